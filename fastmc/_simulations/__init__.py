"""Simulations and studies: running a trial or many scenarios of it, and reading the results."""
