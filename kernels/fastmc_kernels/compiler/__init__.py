"""What runs users' functions: programs on lanes, and Numba's code for one sample at a time."""
