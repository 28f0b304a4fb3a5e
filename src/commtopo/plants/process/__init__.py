"""Process plants under PI loops: loop i moves input i to hold output i."""
