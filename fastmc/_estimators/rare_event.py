"""The probability of a rare event, by whichever of two methods suits it."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from .._chains.space import Space
from .._core import checks as check
from .._core.errors import warn_unreliable
from .._linking.memo import one_call
from .._statistics.estimate import Estimate
from ..distributions._convert import as_distribution
from .cross_entropy import CrossEntropy
from .subset import Subsets, cost_of

_METHODS = ("auto", "cross_entropy", "subset")


def _is_better(search: CrossEntropy) -> bool:
    """Whether its last pilot promises less error than subset simulation would have."""
    return search.has_arrived and search.cost < max(cost_of(search.log_mass), 10)


@one_call
def rare_event(
    score: Callable[..., Any],
    distribution: Any,
    threshold: float,
    n: float,
    *,
    method: str = "auto",
    rng: check.Rng = None,
) -> Estimate:
    """Estimate P(score(X) > threshold) for X from `distribution`, with `n` evaluations in all.

    Both methods climb through rising levels of the score, so it must rise towards the event: an
    indicator gives nothing to climb.

    >>> found = mc.rare_event(lambda x: x, mc.Exponential(), 20, 10**5, rng=0)
    >>> f"{found.value:.0e}"
    '2e-09'

    Args:
        method: "cross_entropy" fits a proposal with up to half of the evaluations, and is the more
            accurate where it can. "subset" moves particles within each level, and copes with many
            dimensions and curved regions. "auto" starts with the first, and turns to the second if
            the proposal is poor.

    Warns:
        ReliabilityWarning: If the levels did not reach the threshold, or the error bar is in doubt.
    """
    law = as_distribution("distribution", distribution)
    space = Space(("score", "distribution"), score, law, math.inf)
    threshold, n = check.number("threshold", threshold), check.count("n", n, least=1000)
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f"method must be 'auto', 'cross_entropy' or 'subset', not {method!r}")
    if space.lack and method == "cross_entropy":
        raise space.lack
    generator, is_tried = check.generator(rng), method != "subset" and not space.lack
    search = CrossEntropy(space, threshold, n, generator, method == "auto") if is_tried else None
    if search and (method == "cross_entropy" or _is_better(search)):
        found, problem, has_arrived = search.estimate(n), None, search.has_arrived
    else:
        spent, seconds = (search.spent, search.seconds) if search else (0, 0.0)
        subsets = Subsets(space, threshold, n - spent, generator)
        (found, problem), has_arrived = subsets.estimate(spent, seconds), subsets.has_arrived
    if not has_arrived:
        problem = (
            "The levels did not reach the threshold. Raise n, or use a score that rises steadily "
            "towards the event."
        )
    elif space.cut > found.stderr / 10 > 0:
        problem = (
            f"The tails of this distribution are resolved only down to a mass of {space.cut:.0e}."
        )
    if problem:
        warn_unreliable(problem)
    return dataclasses.replace(found, reliable=found.reliable and not problem)
