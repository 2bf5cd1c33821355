"""Stand-ins for functions of NumPy, SciPy, ArviZ, filterpy and particles.

They draw from the same laws as the originals, but not the same numbers.
"""

from .._logspace.sums import log_softmax, logsumexp, softmax
from . import particles, random
from ._arviz import psislw
from ._filterpy import (
    multinomial_resample,
    residual_resample,
    stratified_resample,
    systematic_resample,
)
from ._numpy.generator import Generator, default_rng
from ._numpy.installing import install, uninstall
from ._scipy import DiscreteAliasUrn

__all__ = [
    "DiscreteAliasUrn",
    "Generator",
    "default_rng",
    "install",
    "log_softmax",
    "logsumexp",
    "multinomial_resample",
    "particles",
    "psislw",
    "random",
    "residual_resample",
    "softmax",
    "stratified_resample",
    "systematic_resample",
    "uninstall",
]
