"""Finding the greatest ratio of a target to a proposal.

The best points of a pilot sample each start a random search. Its steps are scaled differences
between pilot points, so they have the proposal's shape and respect a constraint such as a simplex.
"""

import math
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._core.errors import EnvelopeError, show
from .._runs.problem import Ratio
from ..distributions._base import apply_stage

MARGIN = math.log(1.02)
_PILOT, _MOST_PILOTS = 2**14, 256
_STARTS, _STEPS = 8, 256


def _scores(ratio: Ratio, points: Floats) -> Floats:
    """The log ratios, less enough that a search cannot climb on their rounding errors."""
    event = ratio.proposal._event
    x = points.reshape(-1, *event)
    with np.errstate(all="ignore"):
        below = apply_stage(ratio.proposal._density, x, event)
        reachable = np.isfinite(below)
        scores = np.full(len(x), -np.inf)
        scores[reachable] = apply_stage(ratio.target_stage, x[reachable], event) - below[reachable]
        scores[reachable] -= 1e-13 * np.abs(below[reachable])
    return np.where(np.isnan(scores), -np.inf, scores).reshape(points.shape[:-1])


def _pilot(ratio: Ratio, rng: np.random.Generator) -> tuple[Floats, Floats]:
    for _ in range(_MOST_PILOTS):
        points = ratio.proposal.sample(_PILOT, rng=rng).reshape(_PILOT, -1).astype(float)
        if (scores := _scores(ratio, points)).max() > -np.inf:
            return points, scores
    raise EnvelopeError(
        f"no bound can be found: none of {_PILOT * _MOST_PILOTS} proposals fell where "
        "target has mass"
    )


def find_bound(ratio: Ratio, rng: np.random.Generator, hint: Any = None) -> float:
    """A log bound with a margin. `hint` is a point to start from, besides the pilot's."""
    pilot, scores = _pilot(ratio, rng)
    best = scores.reshape(_STARTS, -1).argmax(axis=1) + np.arange(_STARTS) * (_PILOT // _STARTS)
    points = pilot[best]
    if hint is not None:
        points[0] = hint
    heights, each = _scores(ratio, points), np.arange(_STARTS)
    start = heights.max()
    whole = np.array([bool(axis.discrete) for axis in ratio.proposal._axes])
    steps, useful_steps, idle = np.ones(_STARTS), np.ones(_STARTS), 0
    for _ in range(200 + 20 * pilot.shape[1]):
        sizes = steps[:, None] * 10 ** rng.uniform(-2, 1, (_STARTS, _STEPS))
        one, other = pilot[rng.integers(_PILOT, size=(2, _STARTS, _STEPS))]
        with np.errstate(all="ignore"):
            trials = points[:, None] + sizes[..., None] * (one - other)
            trials[..., whole] = trials[..., whole].round()
            found = _scores(ratio, trials)
            chosen = found.argmax(axis=1)
            gains = np.nan_to_num(found[each, chosen] - heights)
        moved = gains > 0
        points[moved], heights[moved] = trials[each, chosen][moved], found[each, chosen][moved]
        steps = np.where(moved, sizes[each, chosen], steps / 10)
        useful_steps = np.where(gains > 0.01, steps, useful_steps)
        idle = idle + 1 if gains.max() < 1e-4 else 0
        # A ratio that still grows at steps so small or so large has a pole, or no end.
        escaped = ((useful_steps < 1e-13) | (useful_steps > 1e6)) & (heights > start + 1)
        if (escaped := escaped | (heights == np.inf)).any():
            index = escaped.argmax()
            point = points[index] if ratio.dim else points[index].item()
            raise EnvelopeError(
                f"no bound exists: the log of target over proposal is {heights[index]:.3g} at "
                f"{show(point)}, and still growing. Use a proposal with heavier tails, or with "
                "the same poles.",
                point,
                math.inf,
            )
        if idle == 8:
            break
    return float(heights.max()) + MARGIN
