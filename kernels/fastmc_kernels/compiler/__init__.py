"""What lets a scalar function written by a user run on lanes, as a stage."""
