"""This has the scalar path: Numba compiles, for one sample at a time, a function that cannot be
traced.
"""
