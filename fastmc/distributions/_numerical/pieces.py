"""A table of a quantile function: a survey of the density in, pieces of polynomial out.

As in Derflinger, Hörmann and Leydold (2010), each piece interpolates x as a function of the mass.
The density is taken at 11 Chebyshev points, which give the masses between them. The polynomial goes
through every other point, and the rest test it. All the pieces that fail are split at once, at a
jump if they have one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from fastmc_kernels.distributions.tabulated import PIECE, TERMS
from fastmc_kernels.runtime.arrays import Floats, Ints

from .survey import LogDensity, Survey, refusal

_ERROR, _TAIL_ERROR = 2e-11, 1e-4
"""A piece's error in u may be the first, and at most the second as a share of the nearer tail."""

_LEAST_ERROR, _MOST_PIECES, _GUIDES = 1e-17, 300_000, 4096

_NODES = chebyshev.chebpts2(2 * TERMS - 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TO_MASSES = chebyshev.chebvander(_NODES, len(_NODES)) @ chebyshev.chebint(_TO_SERIES, lbnd=-1) / 2
_TO_SLOPES = chebyshev.chebvander(_NODES, len(_NODES) - 2) @ chebyshev.chebder(_TO_SERIES) * 2
_SHARES = ((_NODES + 1) / 2)[:, None]


class Table(NamedTuple):
    """`ends` and `pieces` are parameters of `tabulated.quantile`, and `guide` is its links."""

    ends: Floats
    pieces: Floats
    guide: Ints
    span: tuple[float, float]
    log_total: float


def _heights(log_density: LogDensity, found: Survey, x: Floats) -> Floats:
    logs = log_density(np.where(x == 0, 1e-300, x).ravel()).reshape(x.shape)
    is_bad = ~(logs < math.inf)
    if (is_wrong := is_bad & (np.abs(x) > found.tiny)).any():
        raise refusal(x[is_wrong][0], logs[is_wrong][0])
    return np.exp(np.where(is_bad, -np.inf, logs) - found.log_total)


def _nodes(left: Floats, right: Floats) -> Floats:
    return np.minimum(left + (right - left) * _SHARES, right)


def _density(log_density: LogDensity, found: Survey, left: Floats, right: Floats) -> Floats:
    """At each piece's nodes. What rounding did to them is undone, beside a pole by its power."""
    x, width = _nodes(left, right), right - left
    density, lost = (
        _heights(log_density, found, x),
        (left - x) + width * _SHARES,
    )
    slope = _TO_SLOPES @ density
    for end in found.ends:
        if end.offset and end.origin and end.power > 0:
            exponent, distance = 1 / end.power - 1, x - end.origin
            slope = slope - exponent * density * (width / distance)
            density = density * (1 + lost / distance) ** exponent
    return np.where(
        width > 1e3 * np.spacing(np.abs(left)), np.abs(density + slope * (lost / width)), density
    )


def _fitted(density: Floats, width: Floats) -> tuple[Floats, Floats, Floats]:
    """Each piece's mass, its polynomial from a share of that to a share of its width, and error."""
    heights = density * width
    masses = _TO_MASSES @ heights
    t = masses / masses[-1]
    known, powers = t[::2], np.repeat(_SHARES[::2], len(width), axis=1)
    for k in range(1, TERMS):  # Newton's divided differences
        powers[k:] = (powers[k:] - powers[k - 1 : -1]) / (known[k:] - known[:-k])
    for k in range(TERMS - 2, 0, -1):  # and from his form to powers
        powers[k:-1] -= known[k] * powers[k + 1 :]
    value = powers[-1]
    for power in powers[-2::-1]:
        value = value * t[1::2] + power
    highest = heights.max(axis=0)
    error = np.abs(value - _SHARES[1::2]).max(axis=0) * highest
    error += 10 * np.abs(_TO_SERIES[-2:] @ heights).sum(axis=0)
    is_rough = ~((np.diff(t, axis=0) > 0).all(axis=0) & (error < 0.01 * highest))
    powers[:, is_rough] = np.eye(TERMS)[1][:, None]
    return np.maximum(masses[-1], 0), powers, np.where(is_rough, 10 * highest, error)


def _split(left: Floats, right: Floats, counts: Ints) -> tuple[Floats, Floats]:
    owner = np.repeat(np.arange(len(left)), counts)
    last = np.cumsum(counts) - 1
    step = np.arange(len(owner)) - (last - counts + 1)[owner]
    starts = left[owner] + (right - left)[owner] * (step / counts[owner])
    stops = np.append(starts[1:], 0.0)
    stops[last] = right
    return starts, stops


def _jumps(
    log_density: LogDensity, found: Survey, x: Floats, density: Floats
) -> tuple[Ints, Floats, Floats]:
    """From pieces' nodes: which pieces have a clear jump, and the points just before and after."""
    changes = np.abs(np.diff(density, axis=0))
    which = np.flatnonzero(changes.max(axis=0) > 0.45 * changes.sum(axis=0))
    step = changes[:, which].argmax(axis=0) + np.array([[0], [1]])
    ends, heights = x[step, which], density[step, which]
    least = np.abs(heights[1] - heights[0]) / 2
    for _ in range(60):
        if not len(which):
            break
        middle = ends[0] / 2 + ends[1] / 2
        height = _heights(log_density, found, middle)
        moved = np.abs(heights - height).argmin(axis=0), np.arange(len(which))
        ends[moved], heights[moved] = middle, height
        kept = np.abs(heights[1] - heights[0]) > least
        which, ends, heights, least = which[kept], ends[:, kept], heights[:, kept], least[kept]
    return which, ends[0], ends[1]


def _refined(log_density: LogDensity, found: Survey, beyond: Floats) -> Floats:
    """Rows of each piece's left end, width, mass and polynomial, in order."""
    left, right, tails = found.breaks[:-1], found.breaks[1:], np.empty(0)
    done: list[Floats] = []
    while len(left):
        width = right - left
        density = _density(log_density, found, left, right)
        mass, powers, error = _fitted(density, width)
        if not done:
            tails = np.minimum(beyond[0] + np.cumsum(mass), beyond[1] + np.cumsum(mass[::-1])[::-1])
        allowed = np.clip(_TAIL_ERROR * tails, _LEAST_ERROR, _ERROR)
        last_place = np.spacing(np.maximum(np.abs(left), np.abs(right)))
        excess = error / (allowed + 0.25 * np.ptp(density, axis=0) * last_place)
        is_good = (excess <= 1) | (width <= 16 * last_place)
        if not np.isfinite(excess).all():
            raise refusal(left[~np.isfinite(excess)][0], math.inf)
        done.append(np.vstack([left, width, mass, powers])[:, is_good])
        left, right, tails, excess = (row[~is_good] for row in (left, right, tails, excess))
        which, before, after = _jumps(log_density, found, _nodes(left, right), density[:, ~is_good])
        counts = np.clip(np.ceil(1.5 * excess ** (1 / TERMS)), 2, 12).astype(int)
        counts[which] = 2
        (left, right), tails = _split(left, right, counts), np.repeat(tails, counts)
        second = np.cumsum(counts)[which] - 1
        right[second - 1], left[second] = before, after
        left, right, tails = (row[left < right] for row in (left, right, tails))
        if len(left) + sum(rows.shape[1] for rows in done) > _MOST_PIECES:
            raise ValueError(
                f"the density is too rough or noisy to invert, as near x = {np.median(left)}"
            )
    rows = np.hstack(done)
    return rows[:, np.argsort(rows[0])]


def tabulate(log_density: LogDensity, found: Survey) -> Table:
    beyond = np.exp([end.log_mass - found.log_total for end in found.ends])
    rows = _refined(log_density, found, beyond)
    rows = rows[:, rows[2] > 1e-30]
    (left, width, mass), total = rows[:3], rows[2].sum() + beyond.sum()
    pieces = np.zeros((len(left) + 1, PIECE))
    pieces[:, 0] = np.append(beyond[0], beyond[0] + np.cumsum(mass)) / total
    pieces[-1, 2] = left[-1] + width[-1]
    pieces[:-1, 1], pieces[:-1, 2], pieces[:-1, 3:] = total / mass, left, (rows[4:] * width).T
    cells = np.minimum(pieces[1:, 0] * _GUIDES + 1, _GUIDES).astype(int)
    guide = np.cumsum(np.bincount(cells, minlength=_GUIDES)[:_GUIDES])
    ends = np.array(
        [(share / total, *end[1:]) for share, end in zip(beyond, found.ends, strict=True)]
    )
    span = found.breaks[0], found.breaks[-1]
    return Table(
        ends.ravel(), pieces.ravel(), guide * PIECE, span, found.log_total + math.log(total)
    )
