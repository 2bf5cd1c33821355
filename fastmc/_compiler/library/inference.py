"""The summaries and t tests that a trial takes of the data that it has drawn."""

import functools
import statistics
from typing import Any

import numpy as np

from ..tape.record import active
from ..values.elementwise import require_finite
from ..values.traced import (
    Array,
    Function,
    Number,
    Numeric,
    Value,
    as_array,
    call,
    is_number,
    kinds_of,
    no_rule,
    rule,
    term_of,
)

_NOT_FINITE = "some data are not finite"


class _Result(tuple[Value, Value]):
    """It unpacks as SciPy's does."""

    df: Value
    statistic, pvalue = property(lambda self: self[0]), property(lambda self: self[1])


def _row(x: Value) -> Array:
    if (row := as_array(x)).ndim != 1 or len(row) < 2 or row.dtype == np.float32:
        raise no_rule(np.var)
    return row.astype(float)  # type: ignore[no-any-return]


def _result(gap: Any, variance: Any, df: Numeric, alternative: str) -> _Result:
    from scipy.special import stdtr

    t = gap / np.sqrt(variance)
    active.tape.leave_to_python(term_of(~np.isfinite(t)), "a t statistic is not finite")
    below = {"two-sided": -abs(t), "less": t, "greater": -t}[alternative]
    result = _Result((t, stdtr(df, below) * (2 if alternative == "two-sided" else 1)))
    result.df = df
    return result


@rule("scipy.stats:ttest_1samp")
def _one_sample(a: Value, popmean: Numeric, *, alternative: str = "two-sided") -> _Result:
    x = _row(a)
    if np.ndim(popmean):
        raise no_rule(np.var)
    return _result(x.mean() - popmean, x.var(ddof=1) / len(x), np.int64(len(x) - 1), alternative)


@rule("scipy.stats:ttest_rel")
def _paired(a: Value, b: Value, *, alternative: str = "two-sided") -> _Result:
    return _one_sample(_row(a) - _row(b), 0.0, alternative=alternative)


@rule("scipy.stats:ttest_ind")
def _two_samples(
    a: Value, b: Value, *, equal_var: bool = True, alternative: str = "two-sided"
) -> _Result:
    x, y = _row(a), _row(b)
    m, n, first, second = len(x), len(y), x.var(ddof=1), y.var(ddof=1)
    if equal_var:
        df = np.float64(m + n - 2)
        variance = ((m - 1) * first + (n - 1) * second) / df * (1 / m + 1 / n)
    else:  # Welch and Satterthwaite
        variance = first / m + second / n
        df = variance**2 / ((first / m) ** 2 / (m - 1) + (second / n) ** 2 / (n - 1))
    return _result(x.mean() - y.mean(), variance, df, alternative)


@rule("scipy.stats:sem")
def _standard_error(a: Value, *, ddof: int = 1) -> Numeric:
    require_finite(x := _row(a), _NOT_FINITE)
    return np.sqrt(x.var(ddof=ddof) / len(x))  # type: ignore[no-any-return]


def _covariances(x: Value, y: Value, ddof: int) -> Any:
    rows = call(np.stack, [_row(x), _row(y)])
    require_finite(rows, _NOT_FINITE)
    rows = rows - rows.mean(1, keepdims=True)
    return rows @ rows.T / max(rows.shape[1] - ddof, 0)


@rule(np.cov)
def _cov(m: Value, y: Value, *, ddof: int = 1) -> Value:
    return _covariances(m, y, ddof)


@rule(np.corrcoef)
def _corrcoef(x: Value, y: Value) -> Value:
    deviations = np.sqrt(np.diag(products := _covariances(x, y, 1)))
    return np.clip(products / deviations[:, None] / deviations, -1, 1)


def _of_statistics(formula: Function, may_be_whole: bool, data: Any) -> Number:
    """The standard library computes with fractions, and may give an int for ints."""
    if type(data) not in (list, tuple) or not all(map(is_number, data)):
        raise no_rule(statistics.mean)
    if not (kinds := frozenset().union(*map(kinds_of, data))) <= {int, bool, float, np.float64}:
        raise no_rule(statistics.mean)
    require_finite((x := _row(data)) ** 2, _NOT_FINITE)
    whole = {int} if may_be_whole and kinds & {int, bool} else set()
    return Number(term_of(formula(x)), frozenset({float, *whole, *kinds & {np.float64}}))


_STATISTICS: dict[str, tuple[Function, bool]] = {
    "mean": (np.mean, True),
    "fmean": (np.mean, False),
    "median": (np.median, True),
    "variance": (functools.partial(np.var, ddof=1), True),
    "pvariance": (np.var, True),
    "stdev": (functools.partial(np.std, ddof=1), False),
    "pstdev": (np.std, False),
}
for _name, (_formula, _may_be_whole) in _STATISTICS.items():
    rule(getattr(statistics, _name))(functools.partial(_of_statistics, _formula, _may_be_whole))
