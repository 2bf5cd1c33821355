"""This is about control flow: merging the two sides of a branch, and keeping a loop as a loop."""
