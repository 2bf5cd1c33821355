"""Samplers and log densities, one family a file, each working on a block at a time."""
