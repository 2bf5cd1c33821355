from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions.families import beta
from fastmc_kernels.runtime.arrays import Floats

from .._family import as_given
from .._fitted import Fitted, shape_where


@dataclass(frozen=True, eq=False)
class Beta(Fitted):
    """Beta: the density is x^(a - 1) (1 - x)^(b - 1) / B(a, b), from 0 to 1.

    For tiny shapes, samples round to 0 or 1.

    >>> Beta(3, 5).ppf(0.5).round(4).item()
    0.3641
    """

    a: Any
    b: Any

    _law = beta.LAW
    _twins = {"beta": as_given}
    _examples = (
        (3.0, 5.0),
        (1, 1),
        (0.5, 0.5),
        (0.1, 30),
        (900, 2),
        (0.01, 0.02),
        (1e-30, 3e-30),
        (1e-9, 4),
        (2, 1e12),
        (1400, 1400),
        (2000, 1e9),
        (1e14, 1e14),
        (1e10, 0.3),
    )

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "beta", self.a, self.b

    @property
    def _is_piled(self) -> bool:
        return bool(min(self.a, self.b) < 1)

    @staticmethod
    def _through(levels: Floats, values: Floats) -> tuple[float, float]:
        from scipy.special import betainc

        def second(a: float) -> float:
            return shape_where(lambda b: betainc(a, b, values[0]) - levels[0])

        first = shape_where(lambda a: betainc(a, second(a), values[1]) - levels[1])
        return first, second(first)
