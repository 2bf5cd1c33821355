from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions.families import pareto

from .._family import Family, as_given


@dataclass(frozen=True, eq=False)
class Pareto(Family):
    """Pareto: the density is shape scale^shape / x^(shape + 1), from `scale` on.

    This is SciPy's `pareto`. NumPy's is a standard one less 1.

    >>> Pareto(2).cdf(2).round(4).item()
    0.75
    """

    shape: Any
    scale: Any = 1.0

    _law = pareto.LAW
    _twins = {"pareto": as_given}
    _examples = ((3.0, 1.0), (0.5, 7), (0.01, 1e-200), (1e6, 1))
    _in_numpy = staticmethod(lambda rng, shape, scale, size: rng.pareto(shape, size) + 1)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "pareto", self.shape, 0, self.scale

    @property
    def _is_piled(self) -> bool:
        return bool(self.shape < 0.06)
