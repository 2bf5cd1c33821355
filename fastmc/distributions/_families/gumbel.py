from dataclasses import dataclass

from fastmc_kernels.distributions.families import gumbel

from .._family import Located, as_given


@dataclass(frozen=True, eq=False)
class Gumbel(Located):
    """Gumbel's law of a maximum: the density is exp(-z - exp(-z)) / scale,
    where z = (x - loc) / scale.

    >>> Gumbel().cdf(0).round(4).item()
    0.3679
    """

    _law = gumbel.LAW
    _twins = {"gumbel_r": as_given}
    _in_numpy = "gumbel"
