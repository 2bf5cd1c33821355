"""This has the rules for NumPy.

A function of `math` or SciPy that shares a formula is listed with it.
"""
