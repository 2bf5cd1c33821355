"""Sums of exponentials, along the rows or the columns of an array of logarithms."""
