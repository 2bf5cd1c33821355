"""The means of a trial at some values of a parameter in; where they cross a target, out.

Between two values the mean is taken to be a straight line. The interval is Fieller's: it spans all
the values at which the mean is within so many standard errors of the target. So it needs no slope,
and is right where the curve is flat or bent.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

_STEPS = np.linspace(0, 1, 65)[:-1, None]
_SURE, _REACH, _FINE = 4.5, 3.0, 4.0  # standard errors


@dataclasses.dataclass(frozen=True, eq=False)
class Crossing:
    """The `places` are in order. `gaps` are the means less the target, signed so that they rise.

    `together` has the correlation of each mean's error with that of the next. If it `is_whole`, the
    parameter can take only whole places.
    """

    places: Floats
    gaps: Floats
    errors: Floats
    together: Floats
    is_whole: bool

    def _between(self) -> tuple[Floats, Floats, Floats]:
        """Return many places on the straight lines, with their gaps and errors."""

        def along(x: Floats, lines: Floats) -> Floats:
            return np.append(lines.T, x[-1])

        left, right = self.errors[:-1] * (1 - _STEPS), self.errors[1:] * _STEPS
        errors = np.sqrt(np.maximum(left**2 + right**2 + 2 * self.together * left * right, 0))
        places, gaps = (along(x, x[:-1] + np.diff(x) * _STEPS) for x in (self.places, self.gaps))
        return places, gaps, along(self.errors, errors)

    @staticmethod
    def _first_root(places: Floats, heights: Floats) -> float:
        """Return where some heights first reach zero. It is infinite if that is beyond an end."""
        if heights[0] > 0 or heights.max() < 0:
            return math.copysign(math.inf, (places[0] - places[-1]) * heights[0])
        k = int(np.argmax(heights >= 0))
        return float(np.interp(0, heights[max(k - 1, 0) : k + 1], places[max(k - 1, 0) : k + 1]))

    @property
    def root(self) -> float:
        return self._first_root(self.places, self.gaps)

    def ends(self, width: float) -> tuple[float, float]:
        places, gaps, errors = self._between()
        low = self._first_root(places, gaps + width * errors)
        return low, self._first_root(places[::-1], (width * errors - gaps)[::-1])

    def width_for_steps(self, width: float) -> float:
        """Return the width at which an interval of whole places has the risk that `width` has.

        A place is missed on one side or on the other, but hardly on both if a step is large beside
        the error. Imbens and Manski (2004) give the width for that.
        """
        from scipy.optimize import brentq
        from scipy.special import ndtr

        low, high = self.ends(2.0)
        step = 4 / (high - low) if 0 < high - low < math.inf else 0.0  # in standard errors

        def excess(x: float) -> Any:
            return ndtr(-x) + ndtr(-x - step) - 2 * ndtr(-width)

        return float(brentq(excess, 0, width)) if excess(0) > 0 > excess(width) else width

    def wanted(self, is_slow: bool) -> list[float]:
        """Return further places to try, until the lines near the target are short enough.

        A curve through the means so far says where. If that `is_slow`, the lines are halved too.
        """
        from scipy.interpolate import PchipInterpolator

        places, found = self.places, list[float]()
        allowed = _FINE * np.maximum(self.errors[:-1], self.errors[1:])
        least = 1 if self.is_whole else 1e-7 * (places[-1] - places[0])
        is_coarse = (abs(np.diff(self.gaps)) > allowed) & (np.diff(places) > least)
        for score in (-_REACH, 0, _REACH):
            heights = self.gaps - score * self.errors
            lines = np.flatnonzero((heights[:-1] <= 0) & (heights[1:] > 0))[:1]
            for k in lines[is_coarse[lines]]:
                inner = np.linspace(places[k], places[k + 1], 1025)
                beyond = PchipInterpolator(places, self.gaps - 1.15 * score * self.errors)(inner)
                guess = np.clip(self._first_root(inner, beyond), inner[1], inner[-2])
                for x in guess, *[inner[512]] * is_slow:
                    found.append(
                        np.clip(round(x), inner[0] + 1, inner[-1] - 1) if self.is_whole else x
                    )
        return sorted({*map(float, found)})

    def fall(self, errors_between: Floats) -> tuple[int, int] | None:
        """Return two places between which the gap surely falls, from the errors of all pairs."""
        excess = np.triu(self.gaps[:, None] - self.gaps - _SURE * errors_between, 1)
        first, second = np.unravel_index(np.nanargmax(excess), excess.shape)
        is_sure = excess[first, second] > 1e-12 * np.ptp(self.gaps)
        return (int(first), int(second)) if is_sure else None
