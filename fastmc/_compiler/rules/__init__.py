"""This says what library functions mean in a trace. Importing this fills the registry.

A rule is written with NumPy's own functions, on traced arrays, wherever it can be.
"""

# ruff: noqa: F401

from . import exact, numba, pandas, solvers
from .builtins import functions, loops, managers, numbers, objects, output, reflection, totals
from .containers import heaps, iterators, makers
from .numpy import (
    arithmetic,
    calculus,
    complexes,
    indexing,
    interpolation,
    lengths,
    linalg,
    ordering,
    reductions,
    selections,
    shapes,
    ufuncs,
)
from .scipy import counts, inference, kolmogorov, ranks, special, stats
