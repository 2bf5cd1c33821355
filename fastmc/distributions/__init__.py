"""Distributions to sample from and weight by. All are also available from `fastmc` itself."""

from . import _traced  # noqa: F401  (which adds its rules to the tracer's)
from ._base import Distribution
from ._custom import Custom
from ._families.bernoulli import Bernoulli
from ._families.beta import Beta
from ._families.binomial import Binomial
from ._families.cauchy import Cauchy
from ._families.dirichlet import Dirichlet
from ._families.exponential import Exponential
from ._families.gamma import Gamma
from ._families.lognormal import LogNormal
from ._families.multivariate import MultivariateNormal, MultivariateT
from ._families.normal import Normal
from ._families.poisson import Poisson
from ._families.student_t import StudentT
from ._families.truncated_normal import TruncatedNormal
from ._families.uniform import Uniform
from ._inversion import from_cdf, from_ppf
from ._mixture import Mixture
from ._product import Product

__all__ = [
    "Bernoulli",
    "Beta",
    "Binomial",
    "Cauchy",
    "Custom",
    "Dirichlet",
    "Distribution",
    "Exponential",
    "Gamma",
    "LogNormal",
    "Mixture",
    "MultivariateNormal",
    "MultivariateT",
    "Normal",
    "Poisson",
    "Product",
    "StudentT",
    "TruncatedNormal",
    "Uniform",
    "from_cdf",
    "from_ppf",
]
