"""Carrying out `expect`: here or on workers, to a size or a tolerance, with checkpoints."""
