"""One function for each rule: datasets and settings in, datasets out."""
