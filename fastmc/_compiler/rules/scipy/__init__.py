"""This has the rules for SciPy's special functions, distributions and statistical tests."""
