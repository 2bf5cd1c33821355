"""Sums of exponentials: logarithms in, logarithms or normalised weights out."""
