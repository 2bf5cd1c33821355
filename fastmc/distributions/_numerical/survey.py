"""Finding where a density has its mass: its logarithm in, break points and two ends out.

The whole support is scanned at distances that grow geometrically from zero and from its finite
ends. A much finer sweep, of which only the bumps are kept, looks for narrow modes between those
points. Each peak is then magnified until its top is resolved.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastmc_kernels.distributions.tabulated import find_bumps
from fastmc_kernels.runtime.arrays import WIDTH, Bools, Floats, Ints

from ..._core import checks as check

LogDensity = Callable[[Floats], Floats]
Overflows = Callable[[float], bool]
"""Whether the formula overflows or underflows at a point, so that its value there means nothing."""

_NEGLIGIBLE = math.log(1e-19)
_MOST_PEAKS, _ZOOM = 2000, np.linspace(0, 1, 33)
_POLES = "Only an end of the support may be a pole"
_LEAST_POWER = 1e-3
"""An end whose mass falls more slowly than this power of the distance counts as not integrable."""


class End(NamedTuple):
    """Beyond `origin + offset`, the mass that is left goes as the distance to the 1 / `power`."""

    log_mass: float
    origin: float
    offset: float
    power: float


class Survey(NamedTuple):
    breaks: Floats
    log_total: float  # roughly
    ends: tuple[End, End]
    tiny: float  # nearer to zero than this, a NaN comes from rounding and stands for no mass


def _origins(low: float, high: float) -> set[float]:
    return {low, high, min(max(0.0, low), high)} - {-math.inf, math.inf}


@functools.lru_cache(maxsize=16)
def scan_points(low: float, high: float, reach: float) -> Floats:
    """Distances are kept between 1 / `reach`^2 and `reach`."""
    steps = np.exp2(
        np.r_[np.arange(-1000, 1001, 2.0), np.arange(-60, 60, 1 / 4), np.arange(-8, 20, 1 / 32)]
    )
    parts = [np.linspace(low, high, 513)] if high - low < math.inf else []
    for origin in _origins(low, high):
        kept = steps[(steps >= max(16 * math.ulp(origin), 1 / reach / reach)) & (steps <= reach)]
        parts += [origin - kept, origin + kept]
    x = np.unique(np.concatenate(parts))
    return np.extract((x > low) & (x < high) & (x != 0), x)


@functools.lru_cache(maxsize=8)
def _sweep_points(low: float, high: float, reach: float, digits: int) -> Floats:
    """Rows of even steps. In an open range they hold every number of that many digits."""
    if high - low < math.inf:
        return np.linspace(low, high, 10 ** (digits + 1) + 1)[None, 1:-1]
    origin = low if low > -math.inf else high if high < math.inf else 0.0
    decades = 10.0 ** np.arange(-2, min(5, math.floor(math.log10(reach))))[:, None]
    steps = decades * (
        np.arange(0.9 * 10 ** (digits - 1), 10.1 * 10 ** (digits - 1)) / 10 ** (digits - 1)
    )
    rows = np.concatenate([origin - steps, origin + steps])
    return rows[(rows[:, 0] > low) & (rows[:, 0] < high)]


def _bumps(logs: Floats) -> Ints:
    places = np.empty(len(logs) + WIDTH, np.int64)
    return places[: find_bumps(check.kernel_ready(logs), places)]


def _hidden(log_density: LogDensity, rows: Floats) -> Floats:
    """The points of a sweep that lie around features too narrow for the scan."""
    x, length = rows.ravel(), rows.shape[1]
    logs, found = log_density(x), [x[:0]]
    for stride in (3**k for k in range(5) if 3**k * 100 < length):
        around = (_bumps(logs[::stride])[:, None] + np.arange(-4, 5)) * stride
        found.append(x[around[around[:, 0] // length == around[:, -1] // length].ravel()])
    return np.concatenate(found)


def _is_bad(logs: Floats) -> Bools:
    return ~(logs < math.inf)


def refusal(x: float, value: float) -> ValueError:
    advice = "Give the support on which it is defined" if math.isnan(value) else _POLES
    return ValueError(f"log_density is {value} at x = {x}. {advice}")


def _magnified(log_density: LogDensity, x: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """The scan, with more points around each peak that it did not resolve."""
    middle, lower = logs[1:-1], np.minimum(logs[:-2], logs[2:])
    is_peak = (
        (middle > logs[:-2])
        & (middle >= logs[2:])
        & (middle - lower > 0.1)
        & (np.abs(x[1:-1]) < 1e150)
    )
    peaks = np.flatnonzero(is_peak & (middle < math.inf))
    if not len(peaks):
        return x, logs
    peaks = peaks[np.argsort(-middle[peaks])[:_MOST_PEAKS]]
    left, right, points, values = x[peaks], x[peaks + 2], [x], [logs]
    while len(left):
        grid = left[:, None] + (right - left)[:, None] * _ZOOM
        found = log_density(grid.ravel()).reshape(grid.shape)
        points, values = [*points, grid.ravel()], [*values, found.ravel()]
        rows, best = np.arange(len(grid)), np.nan_to_num(found[:, 1:-1], nan=-np.inf).argmax(axis=1)
        left, right = grid[rows, best], grid[rows, best + 2]
        top = found[rows, best + 1]
        drop = top - np.minimum(found[rows, best], found[rows, best + 2])
        is_steep = (drop > 0.1 + 1e-13 * np.abs(top)) & (
            right - left > 1e-15 * np.abs(left) + 1e-300
        )
        left, right = left[is_steep], right[is_steep]
    x, first = np.unique(np.concatenate(points), return_index=True)
    return x, np.concatenate(values)[first]


def _end(
    x: Floats, logs: Floats, ends: tuple[float, float], log_total: float, is_lost: Overflows
) -> tuple[int, End]:
    """How many of the points are kept, and what lies beyond them.

    They run towards the second of the `ends`, and distances are from the first. Where the formula
    `is_lost`, the density goes on as a power. Otherwise a -inf is a cut-off, in any units.
    """
    origin, end = ends
    distance = np.abs(x - origin)
    shares = np.where(_is_bad(logs), -np.inf, logs + np.log(distance) - log_total)
    last = len(x) - 1 - int(np.argmax(shares[::-1] > _NEGLIGIBLE))
    if last + 1 < len(x):
        is_at_end = distance[last] < 1e-13 * abs(origin) or not 1e-150 < distance[last] < 1e150
        if np.isfinite(logs[last + 1]) or not (is_at_end or is_lost(x[last + 1])):
            if _is_bad(logs[last + 1]):
                raise refusal(x[last + 1], logs[last + 1])
            return last + 2, End(-np.inf, origin, 0.0, 1.0)
    steps = np.abs(np.log(distance[last::-1]) - math.log(distance[last]))
    one, two = (last - int(np.argmax(steps >= span)) for span in (2, 4))
    near, far = (
        (shares[a] - shares[b]) / (steps[last - a] - steps[last - b])
        for a, b in ((two, one), (one, last))
    )
    if not far > _LEAST_POWER:
        raise ValueError(f"the density is not integrable: its mass does not fall off towards {end}")
    floor = 0 if math.isinf(end) else 8 * math.ulp(end) / distance[last]
    if not abs(1 / near - 1 / far) <= 3e-11 * np.exp(-shares[last]) + floor / far / far:
        raise ValueError(
            f"the density is not integrable, or has mass too close to {end} for floats to follow. "
            "Change the variable"
        )
    power = -1 / far if math.isinf(end) else 1 / far
    return last + 1, End(shares[last] + log_total - math.log(far), origin, x[last] - origin, power)


def _breaks(x: Floats, logs: Floats, log_total: float) -> Floats:
    """Wherever the density has changed by a factor of 2, and around each bump, however slight."""
    logs = np.maximum(logs - log_total, -2000)
    matters = np.maximum(logs[:-1], logs[1:]) + np.log(np.diff(x)) > _NEGLIGIBLE - 10
    change = np.where(matters, np.minimum(np.abs(np.diff(logs)), 1), 0)
    is_new = (np.diff(np.floor(np.cumsum(change) / 0.7), prepend=0) > 0) | np.diff(
        matters, append=False
    )
    bumps = _bumps(logs)
    bumps = bumps[matters[bumps]]
    chosen = np.r_[0, np.flatnonzero(is_new) + 1, bumps - 1, bumps, bumps + 1, len(x) - 1]
    return x.take(np.unique(chosen))


def _refuse_poles(x: Floats, logs: Floats) -> None:
    """Peaks with some mass, which stayed steep down to the last places of floats."""
    middle, width = logs[1:-1], x[2:] - x[:-2]
    drops = middle - logs[:-2], middle - logs[2:]
    is_pole = (np.minimum(*drops) >= 0) & (np.maximum(*drops) > 0.1) & (np.maximum(*drops) < np.inf)
    is_pole &= (width < 1e-14 * np.abs(x[1:-1]) + 1e-290) & (
        middle + np.log(width) > math.log(1e-10)
    )
    if is_pole.any():
        raise ValueError(f"the density has a pole at x = {x[1:-1][is_pole][0]:.6g}. {_POLES}")


def survey(
    log_density: LogDensity,
    overflows: Overflows,
    low: float,
    high: float,
    reach: float,
    digits: int,
) -> Survey:
    x = scan_points(low, high, reach)
    if len(x) < 64:
        raise ValueError("the support holds too few floats: move it nearer to zero")
    if len(hidden := _hidden(log_density, _sweep_points(low, high, reach, digits))):
        x = np.union1d(x, hidden[hidden != 0])
    x, logs = _magnified(log_density, x, log_density(x))
    is_bad = _is_bad(logs)
    good = np.where(is_bad, -np.inf, logs)
    masses = np.minimum(good[:-1], good[1:]) + np.log(np.diff(x))
    if (top := masses.max()) == -np.inf:
        if is_bad.any():
            raise refusal(*(values[is_bad][np.abs(x[is_bad]).argmin()] for values in (x, logs)))
        raise ValueError(
            "the density is zero wherever it was tried. If its mass lies in a narrow interval, "
            "give that as the support"
        )
    log_total, centre = top + math.log(np.exp(masses - top).sum()), int(masses.argmax())
    origins = [end if math.isfinite(end) else min(max(0.0, low), high) for end in (low, high)]
    unit = np.abs(x[1:][masses >= top - 10]).max()  # the size of the numbers that have mass
    tiny = max(1e-17 * unit, min(1e-17, 1e-12 * unit))

    def is_lost(point: float) -> bool:
        if abs(point) < tiny and is_bad[x.searchsorted(point)]:
            return True
        return not 1e-15 < abs(point) < 1e15 and overflows(point)

    kept_below, lower = _end(x[::-1], logs[::-1], (origins[0], low), log_total, is_lost)
    kept, upper = _end(x, logs, (origins[1], high), log_total, is_lost)
    inside = slice(min(len(x) - kept_below, centre), max(kept, centre + 2))
    is_far = np.minimum(np.abs(x - low), np.abs(high - x)) < 1e-13 * np.abs(x)
    is_far |= (np.abs(x) > 100 * min(unit, 1)) & ((x < x[inside][0]) | (x > x[inside][-1]))
    if (is_wrong := is_bad & ~is_far & (np.abs(x) > tiny)).any():
        worst = np.flatnonzero(is_wrong)[np.abs(x[is_wrong] - x[centre]).argmin()]
        raise refusal(x[worst], logs[worst])
    _refuse_poles(x[inside], good[inside] - log_total)
    return Survey(_breaks(x[inside], good[inside], log_total), log_total, (lower, upper), tiny)
