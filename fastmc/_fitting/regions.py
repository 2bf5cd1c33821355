"""Covering an event in the space of standard normals, with a normal on each of its regions.

Within one convex region the normal's variance is at most 1 in every direction. So a cluster that
is wider lies across several, or along a curved edge, and is split. EM would need more effective
points to tell regions apart than the uneven weights leave, and a lost region is a silent bias.
"""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats, Ints

from .._logspace.sums import logsumexp
from .mixtures import Part, moments_of
from .weights import effective, temper

_MOST_REGIONS, _FEWEST_TO_SPLIT = 64, 8
_WIDENINGS = (1.5, 3)


def _spikes(shape: Floats, count: float, margin: float) -> Floats:
    """The directions whose variance exceeds 1 by more than noise would, scaled by the excess."""
    variances, directions = np.linalg.eigh(shape)
    clear = variances > (1 + math.sqrt(len(shape) / count)) ** 2 + margin
    return directions[:, clear] * np.sqrt(variances[clear] - 1)  # type: ignore[no-any-return]


def _nearest(points: Floats, centres: Floats) -> Ints:
    return (points @ centres.T - (centres * centres).sum(axis=1) / 2).argmax(axis=1)  # type: ignore[no-any-return]


def _settled(points: Floats, weights: Floats, centres: Floats) -> list[Ints]:
    """The members of each cluster, after some steps of k-means."""
    for _ in range(4):
        members = (_nearest(points, centres) == np.arange(len(centres))[:, None]) * weights
        members = members[members.any(axis=1)]
        centres = members @ points / members.sum(axis=1)[:, None]
    labels = _nearest(points, centres)
    return [np.flatnonzero(labels == k) for k in np.unique(labels)]


def _strays(points: Floats, centres: Floats, most: int) -> list[Floats]:
    """Points that are far from all the centres, and from each other.

    A region without a centre is shared out among many clusters, and hardly widens any of them.
    """
    dim, found = points.shape[1], list[Floats]()
    distances = ((points - centres[_nearest(points, centres)]) ** 2).sum(axis=1)
    odds = math.log(len(points)) + 1  # in Laurent and Massart's bound on a chi-square
    while len(found) < most and distances.max() > dim + 2 * math.sqrt(dim * odds) + 2 * odds:
        nearer = ((points - points[distances.argmax()]) ** 2).sum(axis=1) < distances + dim
        company = nearer & (distances > dim + 3 * math.sqrt(2 * dim))
        found.append(points[company].mean(axis=0))
        distances[company] = 0
    return found


def _clusters(points: Floats, weights: Floats) -> list[Ints]:
    clusters = [np.arange(len(points))]
    while True:
        centres, room = [], _MOST_REGIONS - len(clusters)
        for members in clusters:
            part, count = (
                moments_of(points[members].T, weights[members]),
                effective(weights[members]),
            )
            spikes = _spikes(part.shape, count, 0.2)
            if spikes.size and count >= _FEWEST_TO_SPLIT and room:
                centres += [part.centre - spikes[:, -1], part.centre + spikes[:, -1]]
                room -= 1
            else:
                centres.append(part.centre)
        if len(centres) == len(clusters):
            centres += _strays(points[weights > 0.1], np.array(centres), room)
        if len(centres) == len(clusters):
            break
        before, clusters = len(clusters), _settled(points, weights, np.array(centres))
        if len(clusters) <= before:
            break
    return clusters


def regions_of(points: Floats, logs: Floats, aimed: Bools) -> list[Part]:
    """From (n, d) points of the event and their log weights.

    Those that a part of the last proposal `aimed` at count however light they are: it may have
    been the first, rough, centre of a new region.
    No part is narrower than the standard normal, which could make the weights' variance infinite.
    """
    logs = logs - np.median(logs)
    capped = np.exp(np.clip(logs, np.where(aimed, -1, -30), 0))
    parts, log_total = [], logsumexp(logs)
    for members in _clusters(points, capped):
        weights = temper(logs[members], effective(capped[members]) / 3)[0]
        part, count = moments_of(points[members].T, weights), effective(weights)
        spikes = _spikes(part.shape, count, 2 / math.sqrt(count))
        share = math.exp(logsumexp(logs[members]) - log_total)
        parts.append(Part(share, part.centre, np.eye(len(spikes)) + spikes @ spikes.T))
    return parts


def wholes_of(points: Floats, logs: Floats) -> list[Part]:
    """Normals over all the points, each wider than the last where the points are wide."""
    weights = temper(logs, min(len(logs) / 3, 30 * points.shape[1]))[0]
    part = moments_of(points.T, weights)
    variances, directions = np.linalg.eigh(part.shape)
    excess = directions * np.maximum(variances - 1, 0) @ directions.T
    return [Part(1.0, part.centre, np.eye(len(excess)) + k * excess) for k in _WIDENINGS]
