"""This has the tests of counts, such as chi-square and Fisher's, and the analysis of variance."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...ir.nodes import Term
from ...ir.tape import active, op
from ...values.arrays import as_array, holds_traced
from ...values.elementwise import require_finite
from ...values.kinds import Value, call, number
from ...values.numbers import term_of
from .common import (
    ALTERNATIVES,
    NOT_FINITE,
    Result,
    chi_square,
    data_of,
    require,
    require_option,
    rounded,
    test,
)

_POWERS = {None: 1, "pearson": 1, "log-likelihood": 0, 1: 1, 0: 0}
_SAME, _NEGLIGIBLE = 1 + 1e-11, 1e-18
_MOST_TRIES = 100_000


def _divergence(observed: Any, expected: Any, lambda_: Any) -> Any:
    from scipy.special import xlogy

    require_option(lambda_ in _POWERS, "power_divergence")
    require(np.all(expected > 0), "an expected count is zero")
    if _POWERS[lambda_]:
        return np.sum((observed - expected) ** 2 / expected)
    return np.maximum(2 * np.sum(xlogy(observed, observed / expected)), 0.0)


@test("power_divergence")
def _goodness(f_obs: Value, f_exp: Any = None, ddof: int = 0, *, lambda_: Any = None) -> Result:
    observed = data_of(f_obs)
    expected = observed.mean() if f_exp is None else data_of(f_exp)
    if f_exp is not None:
        gap = abs(observed.sum() - expected.sum())
        require(gap <= 1e-8 * expected.sum(), "the observed and expected counts have other sums")
    return Result.of(chi_square(_divergence(observed, expected, lambda_), observed.size - 1 - ddof))


@test("chisquare")
def _chisquare(f_obs: Value, f_exp: Value = None, ddof: int = 0) -> Value:
    return _goodness.__wrapped__(f_obs, f_exp, ddof)


def _table_of(counts: Value, function: str) -> Any:
    table: Any = as_array(counts)
    require_option(table.ndim == 2 and min(table.shape) > 1, function)
    require(np.all(table >= 0), "a count is negative")
    return table


@test("chi2_contingency")
def _contingency(observed: Value, correction: bool = True, lambda_: Any = None) -> Result:
    table = _table_of(observed, "chi2_contingency") * 1.0
    expected = table.sum(1, keepdims=True) * table.sum(0, keepdims=True) / table.sum()
    freedom = (table.shape[0] - 1) * (table.shape[1] - 1)
    if freedom == 1 and correction:  # that of Yates
        table = np.where(
            abs(expected - table) > 0.5, table + np.sign(expected - table) / 2, expected
        )
    found = chi_square(_divergence(table, expected, lambda_), freedom)
    return Result.of({**found, "dof": freedom, "expected_freq": expected})


class _Margins:
    """With its margins fixed, a 2 by 2 table is known by its first count, k."""

    def __init__(self, a: Any, b: Any, c: Any, d: Any) -> None:
        self._row, self._column, self._rest = a + b, a + c, d - a
        self.mode = np.floor((a + b + 1) * (a + c + 1) / (a + b + c + d + 2))

    def ratio(self, k: Any, step: Any) -> Any:
        """Return the chance of k + step over that of k, for a step of 1 or -1."""
        low = np.minimum(k, k + step)
        up, down = (self._row - low) * (self._column - low), (low + 1) * (self._rest + low + 1)
        return np.where(step > 0, up / down, down / up)[()]

    def chance_of(self, goal: Any) -> Any:
        """Return that of a count, over that of the mode."""
        step = np.sign(goal - self.mode)

        def turn(_: Term, *state: Term) -> Sequence[Term]:
            k, chance = (number(x, np.float64) for x in state)
            after = k + step, chance * self.ratio(k, step)
            return [*map(term_of, ((after[0] != goal) & (after[1] > 0), *after))]

        found = active.tape.repeat_while(term_of(step != 0), turn, term_of(self.mode), 1.0)
        return number(found[1], np.float64)

    def sums(self, step: int, least: Any, counts: Any) -> tuple[Any, Any]:
        """Add up the chances on one side of the mode: all of them, and those that count."""

        def turn(_: Term, *state: Term) -> Sequence[Term]:
            k, chance, whole, part = (number(x, np.float64) for x in state)
            k, chance = k + step, chance * self.ratio(k, step)
            part = part + np.where(counts(k, chance), chance, 0.0)[()]
            return [*map(term_of, (chance > least, k, chance, whole + chance, part))]

        is_due = op("less_equal", 0.0, term_of(self.mode))
        found = active.tape.repeat_while(is_due, turn, term_of(self.mode), 1.0, 0.0, 0.0)
        return number(found[2], np.float64), number(found[3], np.float64)


@test("fisher_exact")
def _fisher(table: Value, alternative: str | None = None) -> Result:
    counts, alternative = _table_of(table, "fisher_exact"), alternative or "two-sided"
    require_option(counts.shape == (2, 2) and alternative in ALTERNATIVES, "fisher_exact")
    require(np.all(counts < 1e7))
    a, b, c, d = np.ravel(np.floor(counts * 1.0))
    margins, is_empty = _Margins(a, b, c, d), (a + b) * (c + d) * (a + c) * (b + d) == 0
    seen = margins.chance_of(a)

    def is_extreme(k: Any, chance: Any) -> Any:
        return {"two-sided": chance <= seen * _SAME, "less": k <= a, "greater": k >= a}[alternative]

    sides = [margins.sums(step, seen * _NEGLIGIBLE, is_extreme) for step in (-1, 1)]
    whole, part = (functools.reduce(np.add, each) for each in zip(*sides, strict=True))
    p = (part + is_extreme(margins.mode, 1.0)) / (whole + 1)
    odds = np.where(is_empty, np.nan, np.where(b * c > 0, a * d / (b * c), np.inf))[()]
    return Result.of({"statistic": odds, "pvalue": rounded(np.minimum(p, 1.0))})


@test("f_oneway")
def _analysis_of_variance(*groups: Value) -> Result:
    from scipy.special import fdtrc

    require_option(len(groups) > 1, "f_oneway")
    rows = [data_of(x, 1) for x in groups]
    n, means = sum(x.size for x in rows), [x.mean() for x in rows]
    mean = sum(x.size * own for x, own in zip(rows, means, strict=True)) / n
    between = sum(x.size * (own - mean) ** 2 for x, own in zip(rows, means, strict=True))
    within = sum(np.sum((x - own) ** 2) for x, own in zip(rows, means, strict=True))
    require_finite(between + within, NOT_FINITE)
    require((within > 1e-9 * between + 1e-20 * mean**2) & (n > len(rows)))
    freedoms = len(rows) - 1.0, (n - len(rows)) * 1.0
    f = (between / freedoms[0]) / (within / freedoms[1])
    return Result.of({"statistic": rounded(f), "pvalue": rounded(fdtrc(*freedoms, f))})


@test("levene")
def _levene(*groups: Value, center: str = "median") -> Value:
    require_option(center in ("median", "mean"), "levene")
    return _analysis_of_variance(*(abs(x - getattr(np, center)(x)) for x in map(data_of, groups)))


@test("binomtest")
def _binomial(k: Any, n: Any, p: Any = 0.5, alternative: str = "two-sided") -> Result:
    """Two-sided, it adds up the chances that are no larger than that of k, give or take 1e-7."""
    from scipy.stats import binom

    is_known = not holds_traced([n, p]) and alternative in ALTERNATIVES and 0 <= p <= 1
    require_option(is_known and 1 <= operator.index(n) <= _MOST_TRIES, "binomtest")
    require_option(as_array(k).dtype.kind in "iu" and not np.ndim(k), "binomtest")
    require((k >= 0) & (k <= n), "a count is out of range")
    law, counts = binom(n, p), np.arange(n + 1)
    ordered = np.sort(chances := law.pmf(counts))
    no_larger = np.cumsum(ordered)[np.searchsorted(ordered, chances * (1 + 1e-7), "right") - 1]
    table = {"two-sided": no_larger, "less": law.cdf(counts), "greater": law.sf(counts - 1)}
    found = rounded(call(operator.getitem, np.minimum(table[alternative], 1.0), k))
    return Result.of({}, k=k, n=n, statistic=k / n, proportion_estimate=k / n, pvalue=found)
