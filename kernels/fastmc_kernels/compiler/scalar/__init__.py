"""The scalar path: a user's function in, a stage that Numba compiled for single values out."""
