"""Distributions to sample from and weight by. All are also available from `fastmc` itself."""

from ._base import Distribution
from ._beta import Beta
from ._cauchy import Cauchy
from ._exponential import Exponential
from ._gamma import Gamma
from ._normal import Normal
from ._product import Product
from ._student_t import StudentT
from ._uniform import Uniform

__all__ = [
    "Beta",
    "Cauchy",
    "Distribution",
    "Exponential",
    "Gamma",
    "Normal",
    "Product",
    "StudentT",
    "Uniform",
]
