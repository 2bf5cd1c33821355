"""The probability of a rare event, by the cross-entropy method.

The distribution is written as a transform of standard normals, and the proposal is a mixture of
normals in that space. So one family of proposals serves every distribution.
"""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.linker import Linker, settled_values
from .._compiler.memo import one_call
from .._core import checks as check
from .._core.errors import warn_unreliable
from .._core.stages import Transform, chained, evaluate_at
from .._fitting.mixtures import Part
from .._fitting.regions import regions_of
from .._runs.change import Change
from .._runs.problem import refuse_values
from .._statistics.estimate import Estimate
from ..distributions._base import Distribution
from ..distributions._convert import as_distribution
from ..distributions._families.normal import Normal
from ..distributions._mixture import Mixture
from ..distributions._product import Product
from .expect import Posed, expect

_REACH = 37.5
"""The normal score whose tail is about the least float."""

_ELITE, _WIDE_SHARE = 0.1, 0.1


class _Event(Change):
    name = "score"

    def __init__(self, score: Any, distribution: Distribution, threshold: float) -> None:
        self._score, self._distribution, self.threshold = score, distribution, threshold
        self.dim, self._linker = distribution._dim, Linker()
        self._transform: Transform | None = None

    def transform(self, linker: Linker) -> Transform:
        """It is made once, unless it has a user's function, whose stage belongs to a linker."""
        if self._transform:
            return self._transform
        transform = self._distribution._from_normals(linker, _REACH)
        self._transform = None if linker.linked else transform
        return transform

    def _of_normals(self, linker: Linker, score: Stage) -> Stage:
        return self.transform(linker).then(score, self.dim or 1).stage

    def around(self, linker: Linker, inner: Stage) -> Stage:
        return chained(self._of_normals(linker, inner), Stage(combine.exceeds(), [self.threshold]))

    def points(self, linker: Linker, samples: Floats) -> Floats:
        return evaluate_at(linker, self.transform(linker).stage, samples, self.dim or 1)

    def scores(self, z: Floats) -> Floats:
        linker = self._linker

        def make() -> tuple[Stage, int]:
            return self._of_normals(linker, linker.link_scalar(self.name, self._score, self.dim)), 1

        values = settled_values(linker, make, z)
        if np.isnan(values).any():
            refuse_values(self.name, values, np.isnan(values), self.points(linker, z), self.dim)
        return values[:, 0]


def _proposal(parts: list[Part]) -> Mixture:
    """Minor regions get more than their share, and a wide part looks for those not yet seen."""
    dim, weights = len(parts[0].centre), np.array([part.weight for part in parts])
    spread = weights @ [part.centre @ part.centre + np.trace(part.shape) for part in parts] / dim
    wide = Product(*[Normal(0, math.sqrt(spread))] * dim)
    shares = (1 - _WIDE_SHARE) * (0.5 * weights + 0.5 / len(parts))
    normals = [part.as_distribution(math.inf) for part in parts]
    return Mixture([*normals, wide], [*shares, _WIDE_SHARE])


def _elite(scores: Floats, threshold: float) -> tuple[Any, bool]:
    """The samples above the next level, and whether that is the threshold."""
    level = min(np.partition(scores, rank := int(len(scores) * (1 - _ELITE)))[rank], threshold)
    if (above := scores > level).any():
        return above, bool(level == threshold)
    return scores == level, False


def _pilot_size(n: int, spent: int, dim: int) -> int:
    """A sixth of what is left of half of n, as the number of levels is not known. Or else 0."""
    left = (n - 1) // 2 - spent
    size = min(max(left // 6, min(n // 16, 500)), 10_000 + 1000 * dim)
    return size if size <= left else 0


@one_call
def rare_event(
    score: Callable[..., Any],
    distribution: Any,
    threshold: float,
    n: float,
    *,
    rng: check.Rng = None,
) -> Estimate:
    """Estimate P(score(X) > threshold) for X from `distribution`, with `n` evaluations in all.

    Up to half of them find a proposal, through rising levels of the score. The rest are fresh
    samples from it. The score must rise towards the event: an indicator gives nothing to climb.

    Warns:
        ReliabilityWarning: If the levels did not reach the threshold, or as for `expect`.
    """
    distribution = as_distribution("distribution", distribution)
    event = _Event(
        check.function("score", score), distribution, check.number("threshold", threshold)
    )
    n, generator = check.count("n", n, least=1000), check.generator(rng)
    _, dim, cut = event.transform(Linker())
    normal = Product(*[Normal()] * dim)
    proposal = Mixture([normal], [1])
    spent, arrivals, started = 0, 0, 0.0
    while arrivals < 2 and (size := _pilot_size(n, spent, dim)):
        z = proposal.sample(size, rng=generator)
        chosen, arrived = _elite(event.scores(z), event.threshold)
        started = started or time.perf_counter()  # the first level may have compiled the score
        z = z[chosen]
        drawn, wide = proposal.logpdf(z), proposal.components[-1].logpdf(z)
        aimed = wide + math.log(proposal.weights[-1]) < drawn - 1
        proposal = _proposal(regions_of(z, normal.logpdf(z) - drawn, aimed))
        spent, arrivals = spent + size, arrivals + arrived
    event.seconds = time.perf_counter() - started
    posed = Posed(normal, change=lambda key, size: event)
    found = expect(score, posed, n - spent, proposal=proposal, rng=generator)
    problem = None
    if not arrivals:
        problem = (
            "The levels did not reach the threshold. Raise n, or use a score that rises steadily "
            "towards the event."
        )
    elif cut > found.stderr / 10 > 0:
        problem = f"The tails of this distribution are resolved only down to a mass of {cut:.0e}."
    if problem:
        warn_unreliable(problem)
    return dataclasses.replace(
        found,
        n=n,
        reliable=found.reliable and not problem,
        variance_reduction=found.variance_reduction * found.n / n,
        ess=None,
        log_normalizer=None,
        log_normalizer_stderr=None,
    )
