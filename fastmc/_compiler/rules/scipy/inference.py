"""This has the summaries, tests and fits that a trial takes of the data that it has drawn.

The sample may decide how many the data are. Python takes the samples in which they are degenerate.
"""

import functools
import statistics
from typing import Any

import numpy as np

from ...ir.tape import active
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array, known
from ...values.elementwise import require_finite
from ...values.kinds import Array, Computed, Number, Numeric, Real, Value
from ...values.numbers import term_of
from ...values.selection import Selection
from ...values.sequences import are_numbers, array_of, has_rows, rows_of

_NOT_FINITE, _DEGENERATE = "some data are not finite", "the data are too few, or too nearly alike"
_HIGHEST_DEGREE = 5


class _Result(tuple[Value, ...]):
    """It unpacks as SciPy's does."""

    @classmethod
    def of(cls, listed: dict[str, Value], **others: Value) -> "_Result":
        vars(made := cls(listed.values())).update(listed, **others)
        return made


def _require(test: Numeric, why: str = _DEGENERATE) -> None:
    active.tape.leave_to_python(term_of(np.logical_not(test)), why)


def _row(x: Value, least: int = 2) -> Any:
    row = x if type(x) is Selection and not x.is_series else as_array(x)
    if row.ndim != 1 or row.dtype == np.float32:
        raise no_rule(np.var)
    _require(row.size >= least)
    return row.astype(float)


def _p_value(t: Computed, df: Numeric, alternative: str) -> Value:
    from scipy.special import stdtr

    _require(np.isfinite(t), "a t statistic is not finite")
    below = {"two-sided": -abs(t), "less": t, "greater": -t}[alternative]
    return stdtr(df, below) * (2 if alternative == "two-sided" else 1)


def _t_test(
    mean: Computed, null: Numeric, variance: Computed, df: Numeric, alternative: str
) -> _Result:
    from scipy.special import stdtrit

    t = (mean - null) / (error := np.sqrt(variance))

    def interval(confidence_level: float = 0.95) -> _Result:
        if alternative != "two-sided" or not 0 < confidence_level < 1:
            raise no_rule(stdtrit)
        half = error * stdtrit(df, (1 + confidence_level) / 2)
        return _Result.of({"low": mean - half, "high": mean + half})

    listed = {"statistic": t, "pvalue": _p_value(t, df, alternative)}
    return _Result.of(listed, df=df, confidence_interval=interval)


@rule("scipy.stats:ttest_1samp", any_length=True)
def _one_sample(a: Value, popmean: Numeric, *, alternative: str = "two-sided") -> _Result:
    x = _row(a)
    if np.ndim(popmean):
        raise no_rule(np.var)
    return _t_test(x.mean(), popmean, x.var(ddof=1) / x.size, x.size - np.int64(1), alternative)


@rule("scipy.stats:ttest_rel", any_length=True)
def _paired(a: Value, b: Value, *, alternative: str = "two-sided") -> Value:
    return _one_sample(_row(a) - _row(b), 0.0, alternative=alternative)


@rule("scipy.stats:ttest_ind", any_length=True)
def _two_samples(
    a: Value, b: Value, *, equal_var: bool = True, alternative: str = "two-sided"
) -> _Result:
    x, y = _row(a), _row(b)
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
    require_finite(x := _row(a), _NOT_FINITE)
    return np.sqrt(x.var(ddof=ddof) / x.size)


def _products(rows: list[Any]) -> Array:
    """Return the sums of the products of their deviations."""
    for row in rows:
        require_finite(row, _NOT_FINITE)
        _require(row.size == rows[0].size, "the lengths of some data differ")
    centred = [row - row.mean() for row in rows]
    lower = ((i, j) for i in range(len(centred)) for j in range(i + 1))
    sums = {(i, j): np.sum(centred[i] * centred[j]) for i, j in lower}
    indices = range(len(rows))
    return as_array([[sums[max(i, j), min(i, j)] for j in indices] for i in indices])


def _variables(m: Value, y: Value, rowvar: bool) -> list[Array | Selection]:
    if y is not None:
        return [_row(m), _row(y)]
    if (table := as_array(m)).ndim != 2 or not 1 < len(table := table if rowvar else table.T) <= 12:
        raise no_rule(np.cov)
    return [_row(x) for x in table]


@rule(np.cov, any_length=True)
def _cov(m: Value, y: Value = None, rowvar: bool = True, *, ddof: int = 1) -> Value:
    rows = _variables(m, y, rowvar)
    _require(rows[0].size > ddof)
    return _products(rows) / (rows[0].size - ddof)


@rule(np.corrcoef, any_length=True)
def _corrcoef(x: Value, y: Value = None, rowvar: bool = True) -> Value:
    deviations = np.sqrt(np.diag(products := _products(_variables(x, y, rowvar))))
    return np.clip(products / deviations[:, None] / deviations, -1, 1)


def _correlation(x: Computed, y: Computed, alternative: str) -> tuple[Array, Real, Value]:
    """Return the sums of products, Pearson's r and its p-value."""
    sums, df = _products([x, y]), x.size - np.float64(2)
    for k, row in enumerate((x, y)):
        _require(sums[k, k] > 1e-12 * row.size * row.mean() ** 2)
    r = sums[0, 1] / np.sqrt(sums[0, 0] * sums[1, 1])
    _require(abs(r) < 1 - 1e-7)
    return sums, r, _p_value(r * np.sqrt(df / ((1 - r) * (1 + r))), df, alternative)


@rule("scipy.stats:pearsonr", any_length=True)
def _pearson(x: Value, y: Value, *, alternative: str = "two-sided") -> _Result:
    _, r, p = _correlation(_row(x, 3), _row(y, 3), alternative)
    return _Result.of({"statistic": r, "pvalue": p}, correlation=r)


@rule("scipy.stats:linregress", any_length=True)
def _line(x: Value, y: Value, alternative: str = "two-sided") -> _Result:
    sums, r, p = _correlation(x := _row(x, 3), y := _row(y, 3), alternative)
    slope = sums[0, 1] / sums[0, 0]
    error = np.sqrt((1 - r**2) * sums[1, 1] / sums[0, 0] / (x.size - 2))
    intercept = y.mean() - slope * x.mean()
    listed = {"slope": slope, "intercept": intercept, "rvalue": r, "pvalue": p, "stderr": error}
    return _Result.of(listed, intercept_stderr=error * np.sqrt(sums[0, 0] / x.size + x.mean() ** 2))


@rule(np.polyfit, any_length=True)
def _polyfit(x: Value, y: Value, deg: int) -> Value:
    """Fit by modified Gram-Schmidt: each power of x loses its parts along the lower ones."""
    if type(deg) is not int or not 0 <= deg <= _HIGHEST_DEGREE:
        raise no_rule(np.polyfit)
    x, y = known(_row(x, deg + 1)), _row(y)
    _require(x.size == y.size, "the lengths of some data differ")
    require_finite(y, _NOT_FINITE)
    columns, shares = [*(x**k for k in range(deg + 1)), y], {}
    for k in range(deg + 1):
        _require((norm := np.sum(columns[k] ** 2)) > 1e-12 * np.sum(x ** (2 * k)))
        for j in range(k + 1, deg + 2):
            shares[k, j] = np.sum(columns[k] * columns[j]) / norm
            columns[j] = columns[j] - shares[k, j] * columns[k]
    found: dict[int, Any] = {}
    for k in reversed(range(deg + 1)):
        found[k] = shares[k, deg + 1] - sum(shares[k, j] * c for j, c in found.items())
    return as_array(list(found.values()))


def of_statistics(formula: Function, may_be_whole: bool, least: int, data: Value) -> Number:
    """The standard library computes with fractions, and may give an int for ints."""
    if not has_rows(data) or not are_numbers((rows := rows_of(data)).schema):
        raise no_rule(statistics.mean)
    if not (kinds := rows.schema.kinds) <= {int, bool, float, np.float64}:
        raise no_rule(statistics.mean)
    x = _row(data if isinstance(data, (list, tuple, Array)) else array_of(rows), least)
    require_finite(x**2, _NOT_FINITE)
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
        _require(np.all(x > 0), "some data are not positive")
        return back(np.mean(there(x)))

    rule(getattr(statistics, _name), any_length=True)(
        functools.partial(of_statistics, _mean, False, 2)
    )
