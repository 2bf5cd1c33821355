"""Stand-ins for functions of NumPy, SciPy, ArviZ, filterpy and particles.

They draw from the same laws as the originals, but not the same numbers.
"""

from .._logspace.sums import log_softmax, logsumexp, softmax
from . import particles
from ._arviz import psislw
from ._filterpy import (
    multinomial_resample,
    residual_resample,
    stratified_resample,
    systematic_resample,
)
from ._numpy import Generator, default_rng
from ._scipy import DiscreteAliasUrn

__all__ = [
    "DiscreteAliasUrn",
    "Generator",
    "default_rng",
    "log_softmax",
    "logsumexp",
    "multinomial_resample",
    "particles",
    "psislw",
    "residual_resample",
    "softmax",
    "stratified_resample",
    "systematic_resample",
]
