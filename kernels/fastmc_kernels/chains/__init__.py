"""Markov chains on lanes, and fitting the guide that they follow."""
