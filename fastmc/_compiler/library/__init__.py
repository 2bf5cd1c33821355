"""What library functions do with traced arguments. Importing this fills the table of rules.

A rule is written with NumPy's own functions, on traced arrays, wherever it can be.
"""

# ruff: noqa: F401

from ..values import complexes, indexing, series
from . import (
    arithmetic,
    calculus,
    draws,
    inference,
    lengths,
    linalg,
    ordering,
    reductions,
    rvs,
    shapes,
    special,
    stats,
    ufuncs,
)
