from dataclasses import dataclass

from fastmc_kernels.distributions.families import cauchy

from .._family import Located, as_given


@dataclass(frozen=True, eq=False)
class Cauchy(Located):
    """Cauchy: the density is 1 / (pi scale (1 + z^2)), where z = (x - loc) / scale.

    No sample is more than 2.9e15 `scale` from `loc`.

    >>> Cauchy().cdf(1).round(4).item()
    0.75
    """

    _law = cauchy.LAW
    _twins = {"cauchy": as_given}
