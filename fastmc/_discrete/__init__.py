"""Discrete draws: weights in, indices out."""
