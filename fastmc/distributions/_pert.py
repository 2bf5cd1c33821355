"""The PERT distribution, which is a beta that has been moved and stretched."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.lazy import cached_property
from ._affine import Moved
from ._families.beta import Beta
from ._families.triangular import Triangular
from ._product import Product


@dataclass(frozen=True)
class PERT(Moved):
    """A smooth three-point estimate, from the least value, the likeliest and the greatest.

    It is a beta distribution from `low` to `high`, whose mean is (low + 4 mode + high) / 6. Arrays
    of parameters give a `Product` of independent ones.

    >>> round(mc.expect(lambda days: days, PERT(4, 6, 14), 10**6, rng=0).value, 1)
    7.0
    """

    low: Any
    mode: Any
    high: Any

    def __new__(cls, low: Any, mode: Any, high: Any) -> Any:
        if (like := Triangular(low, mode, high))._dim:  # which has the same rules
            return Product(*(cls(**like._coordinate(k)) for k in range(like._dim)))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        vars(self).update({name: float(x) for name, x in vars(self).items()})

    @property
    def loc(self) -> Any:  # type: ignore[override]
        return self.low

    @property
    def scale(self) -> Any:  # type: ignore[override]
        return self.high - self.low

    @staticmethod
    def _shapes(low: Any, mode: Any, high: Any) -> tuple[Any, Any]:
        """They are NaN unless the three are in order."""
        share = np.where((low <= mode) & (mode <= high), (mode - low) / (high - low), np.nan)[()]
        return 1 + 4 * share, 5 - 4 * share

    @cached_property
    def standard(self) -> Beta:
        return Beta(*self._shapes(self.low, self.mode, self.high))
