"""Distributions to sample from and weight by. All are also available from `fastmc` itself."""

from ._base import Distribution
from ._bernoulli import Bernoulli
from ._beta import Beta
from ._binomial import Binomial
from ._cauchy import Cauchy
from ._custom import Custom
from ._dirichlet import Dirichlet
from ._exponential import Exponential
from ._gamma import Gamma
from ._inversion import from_cdf, from_ppf
from ._lognormal import LogNormal
from ._mixture import Mixture
from ._multivariate import MultivariateNormal, MultivariateT
from ._normal import Normal
from ._poisson import Poisson
from ._product import Product
from ._student_t import StudentT
from ._truncated_normal import TruncatedNormal
from ._uniform import Uniform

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
