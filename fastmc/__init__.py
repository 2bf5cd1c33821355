"""Fast Monte Carlo with honest error bars. Use it as `import fastmc as mc`."""

from ._accumulators import Moments, WeightedMoments
from ._alias import AliasTable
from ._errors import BudgetError, EnvelopeError, ReliabilityWarning
from ._estimate import Estimate
from ._expect import expect
from ._functions.vectorized import vectorized
from ._logspace import ess, log_softmax, logsumexp, softmax
from ._rejection import RejectionSample, accept, rejection_sample
from .distributions import (
    Beta,
    Cauchy,
    Distribution,
    Exponential,
    Gamma,
    Normal,
    Product,
    StudentT,
    Uniform,
)

__version__ = "0.1.0"

__all__ = [
    "AliasTable",
    "Beta",
    "BudgetError",
    "Cauchy",
    "Distribution",
    "EnvelopeError",
    "Estimate",
    "Exponential",
    "Gamma",
    "Moments",
    "Normal",
    "Product",
    "RejectionSample",
    "ReliabilityWarning",
    "StudentT",
    "Uniform",
    "WeightedMoments",
    "accept",
    "ess",
    "expect",
    "log_softmax",
    "logsumexp",
    "rejection_sample",
    "softmax",
    "vectorized",
]
