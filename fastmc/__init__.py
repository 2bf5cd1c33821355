"""Fast Monte Carlo with honest error bars. Use it as `import fastmc as mc`."""

from . import compat, kernels
from ._accumulators import Moments, WeightedMoments
from ._adaptation.adapt import adapt
from ._adaptation.rare_event import rare_event
from ._alias import AliasTable
from ._categorical import categorical
from ._choice import choice
from ._control_variates import control_variates
from ._dynamic import DynamicTable
from ._errors import BudgetError, EnvelopeError, ReliabilityWarning
from ._estimate import Estimate
from ._expect import expect
from ._functions.vectorized import vectorized
from ._importance import WeightedSample, importance_sample
from ._integrate import integrate
from ._logspace import ess, log_softmax, logsumexp, softmax
from ._psis import psis
from ._rejection import RejectionSample, accept, rejection_sample
from ._resample import resample
from ._setup import show_config, warmup
from .distributions import (
    Bernoulli,
    Beta,
    Binomial,
    Cauchy,
    Custom,
    Dirichlet,
    Distribution,
    Exponential,
    Gamma,
    LogNormal,
    Mixture,
    MultivariateNormal,
    MultivariateT,
    Normal,
    Poisson,
    Product,
    StudentT,
    TruncatedNormal,
    Uniform,
    from_cdf,
    from_ppf,
)

__version__ = "0.2.0"

__all__ = [
    "AliasTable",
    "Bernoulli",
    "Beta",
    "Binomial",
    "BudgetError",
    "Cauchy",
    "Custom",
    "Dirichlet",
    "Distribution",
    "DynamicTable",
    "EnvelopeError",
    "Estimate",
    "Exponential",
    "Gamma",
    "LogNormal",
    "Mixture",
    "Moments",
    "MultivariateNormal",
    "MultivariateT",
    "Normal",
    "Poisson",
    "Product",
    "RejectionSample",
    "ReliabilityWarning",
    "StudentT",
    "TruncatedNormal",
    "Uniform",
    "WeightedMoments",
    "WeightedSample",
    "accept",
    "adapt",
    "categorical",
    "choice",
    "compat",
    "control_variates",
    "ess",
    "expect",
    "from_cdf",
    "from_ppf",
    "importance_sample",
    "integrate",
    "kernels",
    "log_softmax",
    "logsumexp",
    "psis",
    "rare_event",
    "rejection_sample",
    "resample",
    "show_config",
    "softmax",
    "vectorized",
    "warmup",
]
