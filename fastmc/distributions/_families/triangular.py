from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions.families import triangular

from .._family import Family


@dataclass(frozen=True, eq=False)
class Triangular(Family):
    """Triangular: the density rises straight from 0 at `low` to 2 / (high - low) at `mode`, and
    falls straight to 0 at `high`.

    >>> Triangular(0, 1, 4).cdf(1).round(4).item()
    0.25
    """

    low: Any
    mode: Any
    high: Any

    _law = triangular.LAW
    _twins = {"triang": lambda c, loc, scale: (loc, loc + c * scale, loc + scale)}
    _is_located = True
    _examples = (
        (0.0, 1.0, 4.0),
        (0, 0, 1),
        (-1, 0, 0),
        (-2, 5, 6),
        (0, 1e-20, 1),
        (-1e300, 0, 1e300),
    )
    _in_numpy = "triangular"

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return (
            "triang",
            (self.mode - self.low) / (self.high - self.low),
            self.low,
            self.high - self.low,
        )
