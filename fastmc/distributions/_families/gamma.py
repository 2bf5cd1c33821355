from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions.families import gamma
from fastmc_kernels.runtime.arrays import Floats

from .._family import TiltableFamily, as_given
from .._fitted import Fitted, shape_where


def _chi_squared(df: Any) -> tuple[Any, ...]:
    return df / 2, 2.0


@dataclass(frozen=True, eq=False)
class Gamma(TiltableFamily, Fitted):
    """Gamma: the density is x^(shape - 1) exp(-x / scale) / (Gamma(shape) scale^shape), from 0.

    For a tiny `shape`, samples underflow to 0.

    >>> Gamma(3).ppf(0.5).round(4).item()
    2.6741
    """

    shape: Any
    scale: Any = 1.0

    _law = gamma.LAW
    _twins = {"gamma": as_given, "erlang": as_given, "chi2": _chi_squared}
    _examples = (
        (3.0, 1.0),
        *((a, 3.0) for a in (1e-40, 1e-8, 0.05, 0.1, 0.5, 1, 1.01, 27, 1400, 1e4, 1e9, 1e15)),
        (0.2, 1e200),
    )

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "gamma", self.shape, 0, self.scale

    @property
    def _is_piled(self) -> bool:
        return bool(self.shape < 1)

    def _each_log_mgf(self, t: Floats) -> Any:
        return -self.shape * np.log1p(np.maximum(-t * self.scale, -1))

    def _tilt(self, t: Any) -> Self:
        return replace(self, scale=self.scale / (1 - t * self.scale))

    @staticmethod
    def _through(levels: Floats, values: Floats) -> tuple[float, float]:
        from scipy.special import gammaincinv

        shape = shape_where(lambda a: np.diff(np.log(gammaincinv(a, levels) / values))[0])
        return shape, values[1] / gammaincinv(shape, levels[1])
