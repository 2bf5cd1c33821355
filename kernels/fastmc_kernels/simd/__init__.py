"""Sixteen numbers as one value, in portable LLVM vectors.

`value` holds the primitives. Formulas are plain Python over them, and `trace` makes any such
formula callable from Numba by running it once, at compile time, to emit its instructions.
"""
