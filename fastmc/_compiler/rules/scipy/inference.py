"""This has the summaries, tests and fits that a trial takes of the data that it has drawn.

The sample may decide how many the data are. Python takes the samples in which they are degenerate.
"""

import functools
import statistics
from typing import Any

import numpy as np

from ...context.refusal import Fatal
from ...ir.tape import active
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array, holds_traced, known
from ...values.elementwise import require_finite
from ...values.kinds import Array, Computed, Number, Numeric, Real, Value, only
from ...values.numbers import term_of
from ...values.selection import Selection
from ...values.sequences import are_numbers, array_of, has_rows, rows_of
from .common import NOT_FINITE, Result, data_of, require

_HIGHEST_DEGREE, _MOST_COLUMNS = 5, 12


def p_value_of_t(t: Computed, df: Numeric, alternative: str) -> Any:
    from scipy.special import stdtr

    require(np.isfinite(t), "a t statistic is not finite")
    below = {"two-sided": -abs(t), "less": t, "greater": -t}[alternative]
    return stdtr(df, below) * (2 if alternative == "two-sided" else 1)


def _t_test(
    mean: Computed, null: Numeric, variance: Computed, df: Numeric, alternative: str
) -> Result:
    from scipy.special import stdtrit

    t = (mean - null) / (error := np.sqrt(variance))

    def interval(confidence_level: float = 0.95) -> Result:
        if alternative != "two-sided" or not 0 < confidence_level < 1:
            raise no_rule(stdtrit)
        half = error * stdtrit(df, (1 + confidence_level) / 2)
        return Result.of({"low": mean - half, "high": mean + half})

    listed = {"statistic": t, "pvalue": p_value_of_t(t, df, alternative)}
    return Result.of(listed, df=df, confidence_interval=interval)


@rule("scipy.stats:ttest_1samp", any_length=True)
def _one_sample(a: Value, popmean: Numeric, *, alternative: str = "two-sided") -> Result:
    x = data_of(a)
    if np.ndim(popmean):
        raise no_rule(np.var)
    return _t_test(x.mean(), popmean, x.var(ddof=1) / x.size, x.size - np.int64(1), alternative)


@rule("scipy.stats:ttest_rel", any_length=True)
def _paired(a: Value, b: Value, *, alternative: str = "two-sided") -> Value:
    return _one_sample(data_of(a) - data_of(b), 0.0, alternative=alternative)


@rule("scipy.stats:ttest_ind", any_length=True)
def _two_samples(
    a: Value, b: Value, *, equal_var: bool = True, alternative: str = "two-sided"
) -> Result:
    x, y = data_of(a), data_of(b)
    m, n, first, second = x.size, y.size, x.var(ddof=1), y.var(ddof=1)
    if equal_var:
        df = m + n - np.float64(2)
        variance = ((m - 1) * first + (n - 1) * second) / df * (1 / m + 1 / n)
    else:  # Welch and Satterthwaite
        variance = first / m + second / n
        df = variance**2 / ((first / m) ** 2 / (m - 1) + (second / n) ** 2 / (n - 1))
    return _t_test(x.mean() - y.mean(), 0.0, variance, df, alternative)


@rule("scipy.stats:sem", any_length=True)
def _standard_error(a: Value, *, ddof: int = 1) -> Numeric:
    require_finite(x := data_of(a), NOT_FINITE)
    return np.sqrt(x.var(ddof=ddof) / x.size)


def _products(rows: list[Any]) -> Array:
    """Return the sums of the products of their deviations."""
    for row in rows:
        require_finite(row, NOT_FINITE)
        require(row.size == rows[0].size, "the lengths of some data differ")
    centred = [row - row.mean() for row in rows]
    lower = ((i, j) for i in range(len(centred)) for j in range(i + 1))
    sums = {(i, j): np.sum(centred[i] * centred[j]) for i, j in lower}
    indices = range(len(rows))
    return as_array([[sums[max(i, j), min(i, j)] for j in indices] for i in indices])


def _variables(m: Value, y: Value, rowvar: bool) -> list[Array | Selection]:
    if y is not None:
        return [data_of(m), data_of(y)]
    if (table := as_array(m)).ndim != 2 or not 1 < len(table := table if rowvar else table.T) <= 12:
        raise no_rule(np.cov)
    return [data_of(x) for x in table]


@rule(np.cov, any_length=True)
def _cov(m: Value, y: Value = None, rowvar: bool = True, *, ddof: int = 1) -> Value:
    rows = _variables(m, y, rowvar)
    require(rows[0].size > ddof)
    return _products(rows) / (rows[0].size - ddof)


@rule(np.corrcoef, any_length=True)
def _corrcoef(x: Value, y: Value = None, rowvar: bool = True) -> Value:
    deviations = np.sqrt(np.diag(products := _products(_variables(x, y, rowvar))))
    return np.clip(products / deviations[:, None] / deviations, -1, 1)


def correlation(x: Computed, y: Computed, alternative: str) -> tuple[Array, Real, Any]:
    """Return the sums of products, Pearson's r and its p-value."""
    sums, df = _products([x, y]), x.size - np.float64(2)
    for k, row in enumerate((x, y)):
        require(sums[k, k] > 1e-12 * row.size * row.mean() ** 2)
    r = sums[0, 1] / np.sqrt(sums[0, 0] * sums[1, 1])
    require(abs(r) < 1 - 1e-7)
    return sums, r, p_value_of_t(r * np.sqrt(df / ((1 - r) * (1 + r))), df, alternative)


@rule("scipy.stats:pearsonr", any_length=True)
def _pearson(x: Value, y: Value, *, alternative: str = "two-sided") -> Result:
    _, r, p = correlation(data_of(x, 3), data_of(y, 3), alternative)
    return Result.of({"statistic": r, "pvalue": p}, correlation=r)


@rule("scipy.stats:linregress", any_length=True)
def _line(x: Value, y: Value, alternative: str = "two-sided") -> Result:
    sums, r, p = correlation(x := data_of(x, 3), y := data_of(y, 3), alternative)
    slope = sums[0, 1] / sums[0, 0]
    error = np.sqrt((1 - r**2) * sums[1, 1] / sums[0, 0] / (x.size - 2))
    intercept = y.mean() - slope * x.mean()
    listed = {"slope": slope, "intercept": intercept, "rvalue": r, "pvalue": p, "stderr": error}
    return Result.of(listed, intercept_stderr=error * np.sqrt(sums[0, 0] / x.size + x.mean() ** 2))


def _least_squares(columns: list[Any], y: Any) -> tuple[list[Any], Any]:
    """Return the coefficients of some columns, and the sum of the squares of what is left of y.

    This is modified Gram-Schmidt: each column loses its parts along the earlier ones.
    """
    require(columns[0].size == y.size, "the lengths of some data differ")
    require_finite(y, NOT_FINITE)
    left, shares, count = [*columns, y], {}, len(columns)
    for k in range(count):
        require((norm := np.sum(left[k] ** 2)) > 1e-12 * np.sum(columns[k] ** 2))
        for j in range(k + 1, count + 1):
            shares[k, j] = np.sum(left[k] * left[j]) / norm
            left[j] = left[j] - shares[k, j] * left[k]
    found: dict[int, Any] = {}
    for k in reversed(range(count)):
        found[k] = shares[k, count] - sum(shares[k, j] * c for j, c in found.items())
    return [found[k] for k in range(count)], np.sum(left[-1] ** 2)


@rule(np.polyfit, any_length=True)
def _polyfit(x: Value, y: Value, deg: int) -> Value:
    if type(deg) is not int or not 0 <= deg <= _HIGHEST_DEGREE:
        raise no_rule(np.polyfit)
    powers: Any = known(data_of(x, deg + 1))
    return as_array(_least_squares([powers**k for k in range(deg + 1)], data_of(y))[0][::-1])


@rule(np.linalg.lstsq)
def _lstsq(a: Value, b: Value, rcond: float | None = None) -> tuple[Any, ...]:
    """Python takes the samples whose columns are nearly dependent, or of very different sizes."""
    table: Any = known(as_array(a).astype(float))
    if table.ndim != 2 or not len(table) > table.shape[1] <= _MOST_COLUMNS or (rcond or 0) > 1e-12:
        raise no_rule(np.linalg.lstsq)
    sizes = np.sum(table**2, axis=0)
    require(np.min(sizes) > 1e-10 * np.max(sizes))
    found, squares = _least_squares([*table.T], data_of(b))
    why = Fatal("the singular values of lstsq cannot be traced")
    why.place, count = active.tape.locate(), table.shape[1]
    unknown = as_array([Number(active.tape.placed("unknown", (), why), only(np.float64))] * count)
    singular = unknown if holds_traced(table) else np.linalg.svd(table, compute_uv=False)
    return as_array(found), as_array([squares]), np.int32(count), singular


@rule("scipy.linalg:lstsq")
def _scipys_lstsq(a: Value, b: Value) -> Value:
    found, squares, rank, singular = _lstsq(a, b)
    return found, squares[0], int(rank), singular


def of_statistics(formula: Function, may_be_whole: bool, least: int, data: Value) -> Number:
    """The standard library computes with fractions, and may give an int for ints."""
    if not has_rows(data) or not are_numbers((rows := rows_of(data)).schema):
        raise no_rule(statistics.mean)
    if not (kinds := rows.schema.kinds) <= {int, bool, float, np.float64}:
        raise no_rule(statistics.mean)
    x = data_of(data if isinstance(data, (list, tuple, Array)) else array_of(rows), least)
    require_finite(x**2, NOT_FINITE)
    whole = {int} if may_be_whole and kinds & {int, bool} else set()
    return Number(term_of(formula(x)), frozenset({float, *whole, *kinds & {np.float64}}))


_STATISTICS: dict[str, tuple[Function, bool, int]] = {
    "mean": (np.mean, True, 1),
    "fmean": (np.mean, False, 1),
    "median": (np.median, True, 1),
    "variance": (functools.partial(np.var, ddof=1), True, 2),
    "pvariance": (np.var, True, 1),
    "stdev": (functools.partial(np.std, ddof=1), False, 2),
    "pstdev": (np.std, False, 1),
}
for _name, _how in _STATISTICS.items():
    rule(getattr(statistics, _name), any_length=True, exact=_name == "median")(
        functools.partial(of_statistics, *_how)
    )
for _name, (_there, _back) in {
    "geometric_mean": (np.log, np.exp),
    "harmonic_mean": (np.reciprocal,) * 2,
}.items():

    def _mean(x: Numeric, there: Function = _there, back: Function = _back) -> Value:
        require(np.all(x > 0), "some data are not positive")
        return back(np.mean(there(x)))

    rule(getattr(statistics, _name), any_length=True)(
        functools.partial(of_statistics, _mean, False, 2)
    )
