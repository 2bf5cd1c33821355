import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions.families import truncated_normal
from fastmc_kernels.runtime.arrays import Floats

from ..._core.elementwise import evaluate
from .._family import TiltableFamily

_INTERVALS = (-math.inf, math.inf), (-1, 3), (-0.5, 1), (-9, -1), (5, 5.125), (40, math.inf)


@dataclass(frozen=True, eq=False)
class TruncatedNormal(TiltableFamily):
    """A normal between `low` and `high`, which are in the data's units and may be infinite.

    The density is that of `Normal(loc, scale)`, over its mass between them.

    >>> TruncatedNormal(0, 1, 0, float("inf")).ppf(0.5).round(4).item()
    0.6745
    """

    loc: Any
    scale: Any
    low: Any
    high: Any

    _law = truncated_normal.LAW
    _twins = {
        "truncnorm": lambda a, b, loc, s: (loc, s, loc + a * s, loc + b * s),
        "halfnorm": lambda loc, s: (loc, s, loc, math.inf),
    }
    _is_located = True
    _examples = (
        (0.0, 1.0, 1.0, 3.0),
        *((1, 2, 1 + 2 * a, 1 + 2 * b) for a, b in _INTERVALS),
        (0, 1, 0, math.inf),
        (-1e4, 1, 0, 1),
        (500, 1, -1, 0),
        (3, 1, 0, 1e-100),
    )

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return (
            "truncnorm",
            *((end - self.loc) / self.scale for end in (self.low, self.high)),
            self.loc,
            self.scale,
        )

    def _each_log_mgf(self, t: Floats) -> Any:
        """The two densities differ by it at every point, such as the tilted law's anchor."""
        loc = self.loc + t * self.scale * self.scale
        anchor = np.asarray(np.clip(loc, self.low, self.high))
        tilted = evaluate(self._law, "logpdf", anchor, (self.low, self.high, loc, self.scale))
        return t * anchor + self._apply("logpdf", anchor) - tilted

    def _tilt(self, t: Any) -> Self:
        return replace(self, loc=self.loc + t * self.scale * self.scale)
