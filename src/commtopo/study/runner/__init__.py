"""Running jobs, vouching for their files, and setting up a study folder."""
