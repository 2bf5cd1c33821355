"""SciPy's t tests, which simulations of a study's power call in each trial."""

from typing import Any

import numpy as np

from ..tape.record import active
from ..values.traced import Array, Numeric, Value, as_array, no_rule, rule, term_of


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
