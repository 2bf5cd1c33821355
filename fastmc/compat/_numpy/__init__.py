"""Stand-ins for `numpy.random`. Large draws run on fastmc's kernels, and the rest is NumPy's."""
