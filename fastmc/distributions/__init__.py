"""Distributions to sample from and weight by. All are also available from `fastmc` itself."""

from . import _drawn, _scipy, _traced  # noqa: F401  (which register themselves with lower layers)
from ._base import Distribution
from ._copula import Copula
from ._custom import Custom
from ._dirichlet import Dirichlet
from ._elliptical import MultivariateNormal, MultivariateT
from ._families.bernoulli import Bernoulli
from ._families.beta import Beta
from ._families.binomial import Binomial
from ._families.cauchy import Cauchy
from ._families.exponential import Exponential
from ._families.gamma import Gamma
from ._families.geometric import Geometric
from ._families.gumbel import Gumbel
from ._families.laplace import Laplace
from ._families.logistic import Logistic
from ._families.lognormal import LogNormal
from ._families.negative_binomial import NegativeBinomial
from ._families.normal import Normal
from ._families.pareto import Pareto
from ._families.poisson import Poisson
from ._families.student_t import StudentT
from ._families.triangular import Triangular
from ._families.truncated_normal import TruncatedNormal
from ._families.uniform import Uniform
from ._families.weibull import Weibull
from ._inversion import from_cdf, from_ppf
from ._mixture import Mixture
from ._numerical.law import from_logpdf
from ._pert import PERT
from ._product import Product
from ._trial import Trial

__all__ = [
    "PERT",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Cauchy",
    "Copula",
    "Custom",
    "Dirichlet",
    "Distribution",
    "Exponential",
    "Gamma",
    "Geometric",
    "Gumbel",
    "Laplace",
    "LogNormal",
    "Logistic",
    "Mixture",
    "MultivariateNormal",
    "MultivariateT",
    "NegativeBinomial",
    "Normal",
    "Pareto",
    "Poisson",
    "Product",
    "StudentT",
    "Trial",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "from_cdf",
    "from_logpdf",
    "from_ppf",
]
