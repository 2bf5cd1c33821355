"""Random streams that are reproducible by position."""
