from dataclasses import dataclass

from fastmc_kernels.distributions.families import logistic

from .._family import Located, as_given


@dataclass(frozen=True, eq=False)
class Logistic(Located):
    """Logistic: the density is exp(-z) / (scale (1 + exp(-z))^2), where z = (x - loc) / scale.

    >>> Logistic().cdf(1).round(4).item()
    0.7311
    """

    _law = logistic.LAW
    _twins = {"logistic": as_given}
    _in_numpy = "logistic"
