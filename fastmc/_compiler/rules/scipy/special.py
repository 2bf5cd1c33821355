"""This has the functions of `scipy.special` that have a formula.

Its other ufuncs go lane by lane.
"""

import math
from typing import Any

import numpy as np

from ...registry import rule
from ...values.arrays import as_array
from ...values.elementwise import Elementwise, apply
from ...values.kinds import Axes, Numeric, Value, call
from ..numpy.formulas import ELEMENTWISE, formula, of_floats


def _of(name: str, x: Value) -> Numeric:
    return apply(np.exp, formula(name), x)


def _logit(p: Numeric) -> Value:
    is_central = abs(p - 0.5) < 0.25
    return np.where(is_central, 2 * np.arctanh(2 * p - 1), np.log(p / (1 - p)))


_ROWS: dict[str, Elementwise] = {
    **{name: formula(name) for name in ("erf", "erfc", "expit", "ndtri")},
    "gammaln": of_floats(lambda x: np.where(x == -np.inf, x, _of("gammaln", x)), cost=60),
    **{name: ELEMENTWISE[name] for name in ("log1p", "expm1", "exp2")},
    "ndtr": of_floats(lambda x: 0.5 * _of("erfc", x * -math.sqrt(0.5))),
    "log_expit": of_floats(lambda x: -np.logaddexp(0.0, -x)),
    "logit": of_floats(_logit),
    "xlogy": of_floats(lambda x, y: np.where((x == 0) & (y == y), 0.0, x * np.log(y))),
    "xlog1py": of_floats(lambda x, y: np.where((x == 0) & (y == y), 0.0, x * np.log1p(y))),
}


def _as_floats(*x: Numeric) -> Numeric:
    """SciPy's ufuncs keep float32, and make anything else float64."""
    return np.result_type(*x, 1.0).type(1) if np.result_type(*x) == np.float32 else np.float64(1)


for _name, _row in _ROWS.items():
    rule(f"scipy.special:{_name}")(lambda *x, row=_row: apply(_as_floats, row, *x))


def _shifted(a: Numeric, axis: Axes) -> tuple[Any, Any]:
    peak = np.max(a, axis, keepdims=True)
    peak = np.where(np.isfinite(peak), peak, 0.0)
    return a - peak, peak


@rule("scipy.special:logsumexp", "fastmc:logsumexp", "fastmc:kernels.logsumexp")
def _logsumexp(a: Any, axis: Axes = None, b: Value = None, keepdims: bool = False) -> Value:
    """The largest term is kept apart, so that a small rest is not lost beside it."""
    a = as_array(a) * 1.0
    if b is not None:
        shifted, peak = _shifted(call(np.where, as_array(b) != 0, a, -np.inf), axis)
        total = np.log(np.sum(b * np.exp(shifted), axis, keepdims=True)) + peak
    elif (isinstance(axis, int) and a.shape[axis] == 2) or a.shape == (2,):
        pair = np.moveaxis(a, axis or 0, 0)
        total = np.logaddexp(pair[0], pair[1])
        return np.expand_dims(total, axis or 0) if keepdims else total
    else:
        shifted, peak = _shifted(a, axis)
        rest = np.sum(np.where(shifted == 0, 0.0, np.exp(shifted)), axis, keepdims=True)
        total = np.log1p(rest + (np.sum(shifted == 0, axis, keepdims=True) - 1)) + peak
    return total if keepdims else np.squeeze(total, axis)[()]


@rule("scipy.special:softmax", "fastmc:softmax")
def _softmax(x: Value, axis: Axes = None) -> Value:
    terms = np.exp(as_array(x) - call(np.max, x, axis, keepdims=True))
    return terms / np.sum(terms, axis, keepdims=True)


@rule("scipy.special:log_softmax", "fastmc:log_softmax")
def _log_softmax(x: Value, axis: Axes = None) -> Value:
    shifted = _shifted(as_array(x), axis)[0]
    return shifted - np.log(np.sum(np.exp(shifted), axis, keepdims=True))


@rule("scipy.special:factorial")
def _factorial(n: Numeric) -> Numeric:
    from scipy.special import gamma

    return np.where(n < 0, 0.0, gamma(n + 1.0))


@rule("scipy.special:comb", exact=True)
def _comb(N: Numeric, k: Numeric) -> Value:
    from scipy.special import binom

    return call(np.where, (k <= N) & (N >= 0) & (k >= 0), binom(N * 1.0, k * 1.0), 0.0)
