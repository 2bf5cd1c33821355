"""The cross-entropy method: rising levels of a score in, a proposal for the rare event out.

The proposal is a mixture of normals in the space of the distribution's standard normals. So one
family of proposals serves every distribution.
"""

import dataclasses
import math
import time

import numpy as np

from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._chains.space import Space
from .._core.stages import chained
from .._fitting.mixtures import Part
from .._fitting.regions import regions_of, wholes_of
from .._fitting.scouting import Scouts
from .._fitting.weights import next_level
from .._linking.linker import Linker
from .._logspace.sums import ess, logsumexp
from .._runs.change import Change
from .._statistics.estimate import Estimate
from .._statistics.unseen import widened
from ..distributions._families.normal import Normal
from ..distributions._mixture import Mixture
from ..distributions._product import Product
from .expect import Posed, expect

_ELITE, _WIDE_SHARE = 0.1, 0.1
_MANY_REGIONS = 32
_RARE, _LEAST_SHARE, _FURTHEST = 1e-2, 2e-3, 37.0
_SCOUTS, _BATCH, _VISITS, _MOST_FOUND = 3, 32, 7, 128


class _Event(Change):
    name = "score"

    def __init__(self, space: Space, threshold: float, seconds: float) -> None:
        self._space, self._threshold = space, threshold
        self.dim, self.seconds = space.law._dim, seconds

    def around(self, linker: Linker, inner: Stage) -> Stage:
        exceeds = Stage(combine.exceeds(), [self._threshold])
        return chained(self._space.of_points(linker, inner), exceeds)

    def points(self, linker: Linker, samples: Floats) -> Floats:
        return self._space.samples(samples, linker)


def _proposal(parts: list[Part]) -> Mixture:
    """Minor regions get more than their share, and a wide part looks for those not yet seen."""
    dim, weights = len(parts[0].centre), np.array([part.weight for part in parts])
    spread = weights @ [part.centre @ part.centre + np.trace(part.shape) for part in parts] / dim
    wide = Product(*[Normal(0, math.sqrt(spread))] * dim)
    shares = (1 - _WIDE_SHARE) * (0.5 * weights + 0.5 / len(parts))
    normals = [part.as_distribution(math.inf) for part in parts]
    return Mixture([*normals, wide], [*shares, _WIDE_SHARE])


def _without_gaps(proposal: Mixture, z: Floats, logs: Floats) -> Mixture:
    """Very many regions may be scraps of one that is wide in many directions, as where a sum can
    be shared among its terms in any way. Parts over them all fill the gaps between the scraps.
    """
    wholes = [part.as_distribution(math.inf) for part in wholes_of(z, logs)]
    shares = np.r_[np.ones(len(wholes)), proposal.weights] / (1 + len(wholes))
    return Mixture([*wholes, *proposal.components], shares)


def _pilot_size(n: int, spent: int, dim: int) -> int:
    """A sixth of what is left of half of n, as the number of levels is not known. Or else 0."""
    left = (n - 1) // 2 - spent
    size = min(max(left // 6, min(n // 16, 500)), 10_000 + 1000 * dim)
    return size if size <= left else 0


def _is_squeezed(z: Floats) -> bool:
    """Whether points are narrower than the standard normal in too many coordinates for a proposal.

    No part of that is narrower. The test is about the log of what that costs in variance.
    """
    dim, shortfall = z.shape[1], max(1 - np.median(z.var(axis=0)), 0)
    return bool(dim >= 20 and dim * shortfall**2 / 2 > 1)


class CrossEntropy:
    """Making one spends up to three quarters of `n` evaluations on finding a proposal.

    Attributes:
        has_arrived: Whether the levels reached the threshold.
        log_mass, cost: From the last pilot: the log of its level's probability, and the relative
            variance of one sample. That is raised if it rests on few samples for the dimension.
    """

    def __init__(
        self, space: Space, threshold: float, n: int, rng: np.random.Generator, may_give_up: bool
    ) -> None:
        self._space, self._threshold, self._rng = space, threshold, rng
        self._unseen = 0.0  # the share of the event that may lie in regions which were not found
        self._normal = normal = Product(*[Normal()] * space.dim)
        options, log_gain = [proposal := Mixture([normal], [1])], 0.0
        self.spent, arrivals, started = 0, 0, 0.0
        while arrivals < 2 and (size := _pilot_size(n, self.spent, space.dim)):
            z = proposal.sample(size, rng=rng)
            scores = space.results(z)[0]
            started = started or time.perf_counter()  # the first level may have compiled the score
            z = z[scores > (level := next_level(scores, _ELITE, threshold))]
            is_first, self.spent = not self.spent, self.spent + size
            if may_give_up and is_first and level < threshold and _is_squeezed(z):
                break
            drawn, wide = proposal.logpdf(z), proposal.components[-1].logpdf(z)
            aimed = wide + math.log(proposal.weights[-1]) < drawn - 1
            logs = normal.logpdf(z) - drawn
            if len(options) > 1:  # fresh samples show what filling the gaps would have gained
                plain, filled = (logsumexp(2 * logs + drawn - x.logpdf(z)) for x in options)
                log_gain += plain - filled
            options = [_proposal(parts := regions_of(z, logs, aimed))]
            if len(parts) > _MANY_REGIONS:
                options.append(_without_gaps(options[0], z, logs))
            proposal = options[-1 if log_gain > 0 else 0]
            effective, self.log_mass = ess(logs), logsumexp(logs) - math.log(size)
            self.cost = (size / effective - 1) * (1 + space.dim / effective)
            arrivals += level == threshold
        self._proposal, self.has_arrived = proposal, arrivals > 0
        if self.has_arrived and self.log_mass < math.log(_RARE):
            self._add_lost_regions(self.spent + n // 4)
        self.seconds = time.perf_counter() - started

    def _score(self, z: Floats) -> Floats:
        self.spent += len(z)
        return self._space.unchecked(z)[:, 0]

    def _scout(self, most_spent: int) -> tuple[Floats, Floats, Floats]:
        """Return the design points that matter, their visits, and their shares of the event.

        It goes on while some region has seldom been met, as others are then likely to be missing.
        """
        from scipy.special import log_ndtr

        furthest = min(math.sqrt(-2 * (self.log_mass + math.log(_LEAST_SHARE))), _FURTHEST)
        scouts = Scouts(self._score, self._threshold, self._space.dim, furthest)
        visits, shares, matters = scouts.visits, np.empty(0), np.empty(0, bool)
        while count := min((most_spent - self.spent) // (scouts.most_a_start + _SCOUTS), _BATCH):
            z = self._proposal.components[-1].sample(count * _SCOUTS, rng=self._rng)
            scouts.start_from(z[np.argsort(-self._score(z))[:count]])
            shares = np.exp(log_ndtr(-np.linalg.norm(scouts.points, axis=1)) - self.log_mass)
            visits = scouts.visits[matters := shares > _LEAST_SHARE]
            is_thorough = np.all(visits > 2) and visits.sum() >= _VISITS * len(visits)
            if is_thorough or len(visits) > _MOST_FOUND:
                break
        return scouts.points[matters], visits, np.minimum(shares[matters], 1)

    def _add_lost_regions(self, most_spent: int) -> None:
        """A region is lost if the proposal is far thinner at its design point than its mass asks.

        If one is, or there are so many that their parts are rough, each gets a new part there.
        The share of regions that no start met is about that of the starts which were alone in
        theirs. That is the estimate of Good and Turing. One is added if the starts were few.
        """
        (points, visits, shares), proposal = self._scout(most_spent), self._proposal
        wanted = np.log(shares) + self._normal.logpdf(np.zeros(dim := self._space.dim))
        if len(points) > 2 or (len(points) and np.any(proposal.logpdf(points) < wanted - 2)):
            parts = [Part(1.0, x, np.eye(dim)).as_distribution(math.inf) for x in points]
            weights = [*np.maximum(shares, 0.02), *proposal.weights]
            self._proposal = Mixture([*parts, *proposal.components], weights)
            alone = np.sum(visits == 1) + (visits.sum() < _VISITS * len(visits))
            self._unseen = min(shares.sum(), 1) * alone / visits.sum()
            if shares.sum() > 0.7:  # so the regions are nearly flat, and one part suits each
                self.cost = min(self.cost, 2 * math.sqrt(-2 * self.log_mass))

    def estimate(self, n: int) -> Estimate:
        """From fresh samples, which make up `n` evaluations in all."""
        score = self._space.function
        event = _Event(self._space, self._threshold, self.seconds)
        posed = Posed(self._normal, change=lambda key, size: event)
        found = expect(score, posed, n - self.spent, proposal=self._proposal, rng=self._rng)
        stderr = math.hypot(widened(found).stderr, self._unseen * found.value)
        widening = stderr / found.stderr if found.stderr else 1.0
        return dataclasses.replace(
            found,
            n=n,
            stderr=found.stderr * widening,
            variance_reduction=found.variance_reduction * found.n / n / widening**2,
            ess=None,
            log_normalizer=None,
            log_normalizer_stderr=None,
        )
