from dataclasses import dataclass

from fastmc_kernels.distributions.families import laplace

from .._family import Located, as_given


@dataclass(frozen=True, eq=False)
class Laplace(Located):
    """Laplace: the density is exp(-|x - loc| / scale) / (2 scale).

    >>> Laplace().cdf(1).round(4).item()
    0.8161
    """

    _law = laplace.LAW
    _twins = {"laplace": as_given}
    _in_numpy = "laplace"
