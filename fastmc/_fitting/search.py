"""Moving a mixture to an aim, in rounds of pilot samples and tempered EM."""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._logspace.sums import ess, logsumexp
from ..distributions._base import Distribution
from ..distributions._mixture import Mixture
from ..distributions._warped import Warped, unwarped
from .aim import Landscape
from .em import Em
from .mixtures import Fit, Part, moments_of, overall, shrink_correlations
from .weights import effective, temper

POOR_ESS = 0.02
_DEFENSIVE_SHARE, _INITIAL_SHARE = 0.05, 0.1
_SETTLED_ROUNDS, _PATIENCE = 3, 12
_MOST_ON_THE_WAY = 2**15  # samples in a round, until their weights need no tempering
_KEPT_ESS = 0.1
"""Weights are tempered until this share of the samples that have any is effective."""


class Found(NamedTuple):
    fit: Fit
    log_mass: float
    ess: float  # as a share of the last pilot samples


def proposal_from(fit: Fit, aim: Landscape, evenness: float = 0.0) -> Distribution:
    """`evenness` moves the weights towards equal ones, so that minor components get samples."""
    scalar, whole = aim.dim is None, overall(fit.parts)
    parts = [part.as_distribution(fit.df, scalar) for part in fit.parts]
    weights = [(1 - evenness) * part.weight + evenness / len(parts) for part in fit.parts]
    defence = whole._replace(shape=2 * whole.shape).as_distribution(min(3, fit.df / 2), scalar)
    shares = [*np.multiply(weights, 1 - _DEFENSIVE_SHARE), _DEFENSIVE_SHARE]
    mixture = Mixture([*parts, defence], shares)
    return Warped(mixture, aim.low, aim.high) if aim.is_bounded else mixture


def _scattered(points: Floats, weights: Floats, count: int, rng: np.random.Generator) -> list[Part]:
    """A fresh start: centres chosen as in k-means++, each with the points that are nearest."""
    shape, chances = np.diag(np.diag(moments_of(points, weights).shape)), weights
    distances: list[Floats] = []
    while len(distances) < count and chances.any():
        centre = points[:, rng.choice(len(weights), p=chances / chances.sum())]
        distances.append(Part(1.0, centre, shape).distances(points)[0])
        chances = np.sqrt(weights) * np.min(distances, axis=0)
    nearest = np.argmin(distances, axis=0)
    shares = [weights * (nearest == k) for k in np.unique(nearest)]
    parts = [(moments_of(points, share), effective(share)) for share in shares]
    return [part._replace(shape=shrink_correlations(part.shape, n)) for part, n in parts]


def _stretched(fit: Fit, before: Fit) -> Fit:
    """Along the way that it moved, so that a long way takes few rounds."""
    start, end = overall(before.parts), overall(fit.parts).centre
    if start.distances(end[:, None])[0] < 1:
        return fit
    stretch = np.outer(end - start.centre, end - start.centre)
    return fit._replace(parts=[part._replace(shape=part.shape + stretch) for part in fit.parts])


def _scouts(around: Part) -> Fit:
    """For when nearly all the samples missed the support: the same shape at many scales."""
    scales = 9.0 ** np.arange(-6, 7)
    return Fit([Part(1 / len(scales), around.centre, around.shape * s) for s in scales], math.inf)


class Search:
    def __init__(self, aim: Landscape, size: int, rng: np.random.Generator) -> None:
        self._aim, self._size, self._rng = aim, size, rng
        self._em = Em(aim.dim or 1, rng)

    def _refit(self, fit: Fit, points: Floats, weights: Floats, components: int) -> Fit:
        kept = weights > 1e-4 / len(weights)
        points, weights = np.ascontiguousarray(points[kept].T), weights[kept] / weights[kept].sum()
        starts = [fit] if len(fit.parts) <= components else []
        if components > 1 or not starts:  # which also replaces the components that died
            starts.append(Fit(_scattered(points, weights, components, self._rng), fit.df))
        return max((self._em.improved(s, points, weights) for s in starts), key=lambda f: f.score)

    def run(self, fit: Fit, components: int, rounds: int, initial: Distribution | None) -> Found:
        """Some of each round's samples come from `initial`, if it is given."""
        aim, home, settled = self._aim, overall(fit.parts), 0
        shares: list[float] = []
        for _ in range(rounds):
            pilot = proposal_from(fit, aim, evenness=0.3)
            if initial is not None:  # the first round is mostly its own
                share = _INITIAL_SHARE if shares or fit.score > -math.inf else 1 - _INITIAL_SHARE
                pilot = Mixture([pilot, initial], [1 - share, share])
            size = self._size if settled else min(self._size, _MOST_ON_THE_WAY)
            x = pilot.sample(size, rng=self._rng).reshape(size, -1)
            logs = aim.log_weights(x, pilot)
            if not (has_mass := logs > -np.inf).all():
                x, logs = x[has_mass], logs[has_mass]
            points = unwarped(x, aim.low, aim.high) if aim.is_bounded else x
            shares.append(ess(logs) / size if len(logs) else 0.0)
            if len(logs) < 2 * x.shape[1] + 4:
                home = home._replace(centre=points[logs.argmax()]) if len(logs) else home
                fit, settled = _scouts(home), 0
                continue
            weights, tempered = temper(logs, max(_KEPT_ESS * len(logs), min(len(logs) / 2, 200)))
            before, fit = fit, self._refit(fit, points, weights, components)
            settled, recent = 0 if tempered else settled + 1, shares[-_PATIENCE:]
            stalled = len(shares) > _PATIENCE and min(recent) > POOR_ESS and recent[-1] < recent[0]
            if settled == _SETTLED_ROUNDS or stalled:
                break
            fit = _stretched(fit, before) if tempered else fit
        return Found(fit, float(logsumexp(logs)) - math.log(size), min(shares[-2:]))
