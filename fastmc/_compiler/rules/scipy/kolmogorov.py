"""This has the tests of Kolmogorov and Smirnov, for samples whose sizes are known.

SciPy finds their exact p-values slowly, in Python. So it is asked for a table when tracing.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...ir.tape import active
from ...values.arrays import as_array, holds_traced
from ...values.kinds import Value, call
from ...values.numbers import term_of
from .common import ALTERNATIVES, Result, data_of, require, require_option, rounded, test
from .ranks import ranks_of

_DEGREE, _TOLERANCE, _NARROWEST, _MOST_TABULATED = 7, 1e-10, 1e-9, 5000


def _pieces(function: Callable[[Any], Any], edges: Any) -> tuple[Any, Any]:
    """Return the edges of some intervals, and for each a polynomial that is the function there.

    An interval is halved until its polynomial's last term is negligible, or it is next to nothing.
    """
    nodes, todo, done = chebyshev.chebpts2(_DEGREE + 2), [*itertools.pairwise(edges)], []
    while todo:
        low, high = todo.pop()
        values = function(low + (high - low) * (nodes + 1) / 2)
        series = chebyshev.chebfit(nodes, values, _DEGREE + 1)
        if abs(series[-1]) <= _TOLERANCE * values.min() or high - low < _NARROWEST:
            powers = chebyshev.cheb2poly(series)
            done.append((low, np.pad(powers, (0, len(series) - len(powers)))))
        else:
            todo += (low, (low + high) / 2), ((low + high) / 2, high)
    starts, polynomials = zip(*sorted(done, key=operator.itemgetter(0)), strict=True)
    return np.append(starts, edges[-1]), np.array(polynomials)


@functools.lru_cache(maxsize=16)
def _two_sided_table(n: int) -> tuple[Any, Any]:
    """Beyond its last edge, SciPy's p-value is twice the one-sided one."""
    from scipy.stats import kstwo

    end = min(math.sqrt((4 if n <= 140 else 2.2) / n), 0.5) * (1 - 1e-12)
    kinks = np.arange(1, 2 * n * end) / (2 * n) if n <= 140 else np.linspace(0.5 / n, end, 9)[:-1]
    return _pieces(lambda d: kstwo.sf(d, n), np.append(kinks, end))


def _two_sided_p(d: Any, n: int) -> Any:
    from scipy.special import smirnov

    edges, polynomials = _two_sided_table(n)
    place = np.clip(np.searchsorted(edges, d, "right") - 1, 0, len(polynomials) - 1)
    low, high = (call(operator.getitem, edges, place + k) for k in range(2))
    t, p = 2 * (d - low) / (high - low) - 1, 0.0
    for column in polynomials.T[::-1]:
        p = p * t + call(operator.getitem, column.copy(), place)
    with active.tape.only(term_of(is_far := d > edges[-1])):
        far = 2 * smirnov(n, d)
    return np.where(is_far, far, p)[()]


def _sized(x: Value, function: str) -> Any:
    require_option(not holds_traced((data := data_of(x, 2)).size), function)
    return data


@test("ks_1samp")
def _one_sample(
    x: Value, cdf: Any, args: Any = (), alternative: str = "two-sided", method: str = "auto"
) -> Result:
    from scipy.special import smirnov

    require_option(alternative in ALTERNATIVES and method in ("auto", "exact"), "ks_1samp")
    ordered = np.sort(_sized(x, "ks_1samp"))
    outer, active.tape.approximation = active.tape.approximation, None
    try:
        levels, n = as_array(active.evaluate(cdf, ordered, *args)), ordered.size
    finally:
        active.tape.approximation = outer
    require(np.all((levels >= 0) & (levels <= 1)))
    above: Any = np.max(np.arange(1, n + 1) / n - levels)
    below: Any = np.max(levels - np.arange(n) / n)
    d = {"two-sided": np.maximum(above, below), "greater": above, "less": below}[alternative]
    p = _two_sided_p(d, n) if alternative == "two-sided" else smirnov(n, d)
    return Result.of({"statistic": rounded(d), "pvalue": rounded(np.clip(p, 0, 1))})


@functools.lru_cache(maxsize=16)
def _two_sample_table(m: int, n: int, alternative: str) -> Any:
    """The statistic is a multiple of one over the least common multiple. NaN is for Python."""
    from scipy.stats._stats_py import _attempt_exact_2kssamp as exact

    steps, table = math.lcm(m, n), [1.0]
    while len(table) <= steps and table[-1] > 1e-12:
        is_found, _, p = exact(m, n, math.gcd(m, n), len(table) / steps, alternative)
        table.append(min(p, 1.0) if is_found else 1.0 + 1e-9)
    if m == n:  # for which SciPy is quick
        table += [exact(m, n, m, k / m, alternative)[2] for k in range(len(table), m + 1)]
    found = np.pad(table, (0, steps + 1 - len(table)), constant_values=np.nan)
    return np.where(found > 1, np.nan, found)


@test("ks_2samp")
def _two_samples(
    data1: Value, data2: Value, alternative: str = "two-sided", method: str = "auto"
) -> Result:
    """At each item, the two samples' shares of what is no larger are whole numbers of steps."""
    x, y = _sized(data1, "ks_2samp"), _sized(data2, "ks_2samp")
    m, n, steps = x.size, y.size, math.lcm(x.size, y.size)
    is_rough = (method, alternative) == ("asymp", "two-sided") and min(m, n) > 3
    is_exact = alternative in ALTERNATIVES and method in ("auto", "exact")
    require_option(is_rough or (is_exact and steps <= _MOST_TABULATED), "ks_2samp")
    both, own = ranks_of(np.concatenate([x, y])).high, [ranks_of(z).high for z in (x, y)]
    firsts = np.concatenate([own[0], both[m:] - own[1]])
    gaps = firsts * (steps // m) - (both - firsts) * (steps // n)
    above, below = np.max(gaps), -np.min(gaps) + 0.0
    gap = {"two-sided": np.maximum(above, below), "greater": above, "less": below}[alternative]
    if is_rough:
        p = rounded(np.clip(_two_sided_p(gap * 1.0 / steps, round(m * n / (m + n))), 0, 1))
    else:
        p = call(operator.getitem, _two_sample_table(m, n, alternative), gap.astype(int))
    require(p == p, "SciPy must find this p-value")
    return Result.of({"statistic": gap * 1.0 / steps, "pvalue": p})


@test("kstest")
def _either(
    rvs: Value, cdf: Any, args: Any = (), *, alternative: str = "two-sided", method: str = "auto"
) -> Value:
    from scipy import stats

    cdf = getattr(stats, cdf).cdf if isinstance(cdf, str) else cdf
    if callable(cdf):
        return _one_sample(rvs, cdf, args, alternative, method)
    return _two_samples(rvs, cdf, alternative, method)
