"""Pictures of outcomes, of studies, and of samplers at work. They need the extra `plot`.

But for `corner`, each function draws on the axes given, or on new ones, and returns them.
"""

from ._curves import curves
from ._outcomes import cdf, histogram, paths
from ._samplers import convergence, corner, density, envelope, weights
from ._tornado import tornado

__all__ = [
    "cdf",
    "convergence",
    "corner",
    "curves",
    "density",
    "envelope",
    "histogram",
    "paths",
    "tornado",
    "weights",
]
