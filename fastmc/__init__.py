"""Fast Monte Carlo with honest error bars. Use it as `import fastmc as mc`."""

from . import compat, kernels
from ._core.errors import BudgetError, EnvelopeError, PerformanceWarning, ReliabilityWarning
from ._core.version import __version__ as __version__
from ._discrete.alias import AliasTable
from ._discrete.categorical import categorical
from ._discrete.choice import choice
from ._discrete.dynamic import DynamicTable
from ._discrete.resample import resample
from ._estimators.expect import expect
from ._estimators.explain import explain
from ._estimators.importance import WeightedSample, importance_sample
from ._estimators.integrate import integrate
from ._estimators.quantiles import quantile, tail_mean
from ._estimators.rare_event import rare_event
from ._estimators.rejection import RejectionSample, accept, rejection_sample
from ._estimators.smc import smc
from ._fitting.adapt import adapt
from ._linking.vectorized import vectorized
from ._logspace.sums import ess, log_softmax, logsumexp, softmax
from ._setup import show_config, warmup
from ._simulations.drivers import Sensitivity
from ._simulations.loading import load
from ._simulations.sensitivity import sensitivity
from ._simulations.simulate import simulate
from ._simulations.simulation import Simulation
from ._simulations.solve import Solution, solve
from ._simulations.study import Study
from ._simulations.sweep import sweep
from ._statistics.accumulators import Moments, WeightedMoments
from ._statistics.control_variates import control_variates
from ._statistics.estimate import Estimate
from ._statistics.psis import psis
from .distributions import (
    PERT,
    Bernoulli,
    Beta,
    Binomial,
    Cauchy,
    Copula,
    Custom,
    Dirichlet,
    Distribution,
    Exponential,
    Gamma,
    Geometric,
    Gumbel,
    Laplace,
    Logistic,
    LogNormal,
    Mixture,
    MultivariateNormal,
    MultivariateT,
    NegativeBinomial,
    Normal,
    Pareto,
    Poisson,
    Product,
    StudentT,
    Trial,
    Triangular,
    TruncatedNormal,
    Uniform,
    Weibull,
    from_cdf,
    from_logpdf,
    from_ppf,
)

__all__ = [
    "PERT",
    "AliasTable",
    "Bernoulli",
    "Beta",
    "Binomial",
    "BudgetError",
    "Cauchy",
    "Copula",
    "Custom",
    "Dirichlet",
    "Distribution",
    "DynamicTable",
    "EnvelopeError",
    "Estimate",
    "Exponential",
    "Gamma",
    "Geometric",
    "Gumbel",
    "Laplace",
    "LogNormal",
    "Logistic",
    "Mixture",
    "Moments",
    "MultivariateNormal",
    "MultivariateT",
    "NegativeBinomial",
    "Normal",
    "Pareto",
    "PerformanceWarning",
    "Poisson",
    "Product",
    "RejectionSample",
    "ReliabilityWarning",
    "Sensitivity",
    "Simulation",
    "Solution",
    "StudentT",
    "Study",
    "Trial",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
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
    "explain",
    "from_cdf",
    "from_logpdf",
    "from_ppf",
    "importance_sample",
    "integrate",
    "kernels",
    "load",
    "log_softmax",
    "logsumexp",
    "psis",
    "quantile",
    "rare_event",
    "rejection_sample",
    "resample",
    "sensitivity",
    "show_config",
    "simulate",
    "smc",
    "softmax",
    "solve",
    "sweep",
    "tail_mean",
    "vectorized",
    "warmup",
]
