"""Markov chains on lanes, and grouping the points that they visit."""
