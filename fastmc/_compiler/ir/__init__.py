"""This records a tape of what depends on the sample, and puts that in order as a program."""
