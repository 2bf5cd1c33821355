"""This has what the rules for statistical tests share: their data, their results, their doubts."""

import functools
from typing import Any

import numpy as np

from ...ir.nodes import Approximation
from ...ir.tape import active
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array
from ...values.kinds import Number, Numeric, Value, only
from ...values.numbers import term_of
from ...values.selection import Selection

NOT_FINITE, DEGENERATE = "some data are not finite", "the data are too few, or too nearly alike"
ALTERNATIVES = ("two-sided", "less", "greater")


class Result(tuple[Value, ...]):
    """It unpacks as SciPy's does."""

    @classmethod
    def of(cls, listed: dict[str, Value], **others: Value) -> "Result":
        vars(made := cls(listed.values())).update(listed, _fields=tuple(listed), **others)
        return made


def require(test: Numeric, why: str = DEGENERATE) -> None:
    """Leave to Python the samples in which a test fails."""
    active.tape.leave_to_python(term_of(np.logical_not(test)), why)


def require_option(is_known: object, function: str) -> None:
    if not is_known:
        raise no_rule(function)


def data_of(x: Value, least: int = 2) -> Any:
    """Return some data as a row of floats, whose length the sample may decide."""
    row = Selection(*x.parts) if type(x) is Selection else as_array(x)
    if row.ndim != 1 or row.dtype == np.float32:
        raise no_rule(np.var)
    require(row.size >= least)
    return row.astype(float)


def test(*names: str) -> Function:
    """Make the decorated function the rule of some of `scipy.stats`. It must call `rounded`.

    A tie is judged by the largest number that an approximation has had, and a test passes through
    numbers that are far larger than its results. So only those results count as approximations.
    """

    def register(compute: Function) -> Function:
        @functools.wraps(compute)
        def traced(*arguments: Value, **options: Value) -> Value:
            tape, outer = active.tape, active.tape.approximation
            tape.approximation = Approximation(names[0], tape.locate(), False, is_whole=True)
            try:
                return compute(*arguments, **options)
            finally:
                tape.approximation = outer

        rule(*(f"scipy.stats:{name}" for name in names), any_length=True, exact=True)(traced)
        return traced

    return register


def rounded(x: Numeric) -> Any:
    """Return a result of a test, and note that its last bits may not be SciPy's."""
    if type(x) is not Number:
        return np.float64(x)
    tape, outer = active.tape, active.tape.approximation
    assert outer
    tape.approximation = Approximation(outer.name, outer.line, False)
    try:
        return Number(tape.pure("fma", [x.term, 1.0, 0.0]), only(np.float64))
    finally:
        tape.approximation = outer


def normal_p(z: Any, alternative: str) -> Any:
    from scipy.special import ndtr

    below = {"two-sided": -abs(z), "less": z, "greater": -z}[alternative]
    return rounded(ndtr(below) * (2 if alternative == "two-sided" else 1))


def chi_square(statistic: Numeric, freedom: Numeric) -> dict[str, Any]:
    """Return a statistic and its p-value, by their names."""
    from scipy.special import chdtrc

    require(np.isfinite(statistic))
    return {"statistic": rounded(statistic), "pvalue": rounded(chdtrc(freedom * 1.0, statistic))}
