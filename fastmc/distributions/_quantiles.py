"""A family's quantile as a function of a normal score: its record and parameters in, a stage out.

Where a quantile takes a search, a table of it is made once. It is several times quicker.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fastmc_kernels.distributions import quantiles
from fastmc_kernels.distributions.families.normal import Normal
from fastmc_kernels.distributions.law import Law, remembered
from fastmc_kernels.distributions.quantiles import TERMS
from fastmc_kernels.distributions.stages import function_of
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._core.elementwise import evaluate
from .._core.pacing import Runner
from .._core.stages import chained, evaluate_at

_MOST_STEPS, _WORTH_A_TABLE = 2**17, 2**15
_LEVEL_ERROR, _SCORE_ERROR = 1e-11, 1e-6
"""A table's error may move the cdf by the first, and in the tails the score by the second."""


def normal_scores(below: Floats, above: Floats) -> Floats:
    """The scores with these masses on either side, each from whichever is the smaller."""
    return evaluate(Normal, "quantile", np.where(below < above, below, -above), (0.0, 1.0))


def _at(stage: Stage, z: Floats) -> Floats:
    return evaluate_at(Runner(), stage, z.reshape(-1, 1)).reshape(z.shape)


@np.errstate(all="ignore")
def _polynomials(
    exact: Stage, reach: float, density: int, most: float = _SCORE_ERROR
) -> Stage | None:
    """None unless every piece is accurate."""
    half = math.ceil(reach * density)
    centres, nodes = (np.arange(-half, half) + 0.5) / density, chebyshev.chebpts1(TERMS + 2)
    x = _at(exact, centres[:, None] + nodes / (2 * density))
    level = x[:, TERMS // 2]
    series = (x - level[:, None]) @ np.linalg.inv(chebyshev.chebvander(nodes, TERMS + 1)).T
    allowed = np.minimum(_LEVEL_ERROR * np.exp(centres**2 / 2), most)
    allowed = allowed * series[:, 1] * (2 * density) + 2e-15 * np.abs(level) + 1e-300
    if not (np.abs(series[:, TERMS:]).sum(axis=1) <= allowed).all():
        return None
    to_powers = [
        np.pad(chebyshev.cheb2poly(np.eye(TERMS)[k]), (0, TERMS - 1 - k)) for k in range(TERMS)
    ]
    powers = series[:, :TERMS] @ to_powers
    powers[:, 0] += level
    ends = _at(exact, np.array([-np.inf, np.inf]))
    return Stage(quantiles.piecewise(), np.r_[-half / density, density, ends, powers.ravel()])


def _steps(law: type[Law], values: Any, exact: Stage, reach: float) -> Stage | None:
    low, high = _at(exact, np.array([-reach, reach]))
    if high - low >= _MOST_STEPS:
        return None
    counts, table = np.arange(low, high), np.full(1 << int(high - low).bit_length(), np.inf)
    tails = (evaluate(law, "tail", counts, values, side) for side in (0, 1))
    table[: len(counts) + 1] = low, *normal_scores(*tails)
    return Stage(quantiles.steps(), table)


def _exact(law: type[Law], values: tuple[float, ...]) -> Stage:
    return chained(Stage(quantiles.tail_of()), function_of(law, "quantile", values))


def of_levels(law: type[Law], values: tuple[float, ...], q: Floats) -> Floats:
    """For many levels at once, a table is made that is as accurate as the search."""
    is_worthwhile = law.searches and not law.is_count and q.size >= _WORTH_A_TABLE
    table = _polynomials(_exact(law, values), 5, 64, 1e-13) if is_worthwhile else None
    if table is None:
        return evaluate(law, "quantile", q, values)
    x = _at(chained(Stage(quantiles.score_of()), table), q)
    is_far = (q < 1e-6) | (q > 1 - 1e-6)
    x[is_far] = evaluate(law, "quantile", q[is_far], values)
    return x


@functools.partial(remembered, most=256)
def of_normal(law: type[Law], values: tuple[float, ...], reach: float) -> Stage:
    """For scores that matter up to ± `reach`."""
    exact = _exact(law, values)
    if not law.searches:
        return exact
    if law.is_count:
        return _steps(law, values, exact, reach) or exact
    return _polynomials(exact, reach, 16) or _polynomials(exact, reach, 64) or exact
