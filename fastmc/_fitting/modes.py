"""Finding the modes that a search passed by.

Tempering favours wide modes, so a narrow one can lose all its samples however much mass it has.
But the way from a point near it to a known mode leads downhill somewhere, which gives it away.
"""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats

from ..distributions._warped import unwarped, warped
from .aim import Landscape
from .mixtures import Fit, Part
from .search import POOR_ESS, Found, Search

_STEPS, _LEAST_FALL = 8, 2.0
_MOST_SEARCHES, _MOST_MISSES = 16, 2
_LEAST_MASS = 1e-6


@np.errstate(invalid="ignore")
def _cut_off(aim: Landscape, x: Floats, heights: Floats, goal: Floats) -> tuple[Floats, Floats]:
    """The highest point before the first valley on the way from each point to `goal`.

    Points whose way has no valley are dropped.
    """
    tops, heights, fallen = x.copy(), heights.copy(), np.zeros(len(x), bool)
    for share in np.arange(1, _STEPS) / _STEPS:
        way = x + share * (goal - x)
        height = aim.log_target(way)
        higher = (height > heights) & ~fallen
        tops[higher], heights[higher] = way[higher], height[higher]
        fallen |= height < heights - _LEAST_FALL
    return tops[fallen], heights[fallen]


def is_within(part: Part, points: Floats) -> Bools:
    """Which of (d, n) points a component could well have drawn."""
    return part.distances(points)[0] <= len(points) + 4 * math.sqrt(2 * len(points))


def _is_new(part: Part, known: list[Part]) -> bool:
    return not any(is_within(other, part.centre[:, None]) for other in known)


def _joined(one: Found, other: Found) -> Found:
    log_mass = float(np.logaddexp(one.log_mass, other.log_mass))
    parts = [
        part._replace(weight=max(part.weight * math.exp(found.log_mass - log_mass), 1e-300))
        for found in (one, other)
        for part in found.fit.parts
    ]
    return Found(one.fit._replace(parts=parts), log_mass, min(one.ess, other.ess))


def with_other_modes(
    found: Found, aim: Landscape, search: Search, x: Floats, rounds: int = 40
) -> Found:
    """Add a component for each separate mode that some of the points `x` are near."""
    x = x[aim.holds(x)]
    heights = aim.log_target(x)
    x, heights = x[np.isfinite(heights)], heights[np.isfinite(heights)]
    fresh, misses = found.fit.parts, 0
    for _ in range(_MOST_SEARCHES):
        for goal in warped(np.array([part.centre for part in fresh]), aim.low, aim.high):
            x, heights = _cut_off(aim, x, heights, goal) if len(x) else (x, heights)
        if not len(x) or misses == _MOST_MISSES:
            break
        centre = unwarped(x[None, heights.argmax()], aim.low, aim.high)[0]
        start = Part(1.0, centre, found.fit.parts[0].shape / 16)
        other = search.run(Fit([start], found.fit.df), 1, rounds, None)
        if other.ess > POOR_ESS and _is_new(other.fit.parts[0], found.fit.parts):
            fresh = other.fit.parts
            if other.log_mass > found.log_mass + math.log(_LEAST_MASS):
                found = _joined(found, other)
        else:
            fresh, misses = [start], misses + 1
    return found
