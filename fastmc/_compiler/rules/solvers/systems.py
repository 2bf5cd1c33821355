"""A few equations in, a root out: `fsolve`, by Powell's (1970) hybrid method.

The rules for its trust region and for giving up are those in the user guide of MINPACK-1, by Moré,
Garbow and Hillstrom (1980), so that a lane heads for the root that SciPy would.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from ...frontend.primitives import agree_within, give_up
from ...registry import Function
from ...values.kinds import Value
from .common import Result, as_tuple, require_option

_MOST_UNKNOWNS, _MOST_STEPS, _MOST_JACOBIANS, _MOST_SLOW_STEPS = 8, 60, 4, 10
_ROOT_EPSILON = 2.0**-26


def _length(v: Floats) -> Any:
    return np.sqrt(v @ v)


def _differences(f: Function, x: Floats, values: Floats) -> tuple[Value, ...]:
    """Return the columns of the Jacobian."""
    columns: tuple[Floats, ...] = ()
    for j, unit in enumerate(tuple(np.eye(len(x)))):
        step = _ROOT_EPSILON * (abs(x[j]) or 1.0)
        columns += ((f(x + step * unit) - values) / step,)
    return columns


def _dogleg(columns: Sequence[Floats], values: Floats, scales: Floats, radius: float) -> Any:
    """Return Newton's step if it is within the radius.

    If not, return the point at that distance on the way which leads downhill to Cauchy's point, and
    from there towards Newton's.
    """
    newton = -np.linalg.solve(np.array(columns).T, values)
    if _length(scales * newton) <= radius:
        return newton
    downhill = -np.array([column @ values for column in columns]) / scales
    image = _times(columns, downhill / scales)
    cauchy = downhill * ((downhill @ downhill) / (image @ image))
    if _length(cauchy) >= radius:
        return downhill * (radius / _length(downhill)) / scales
    onward = scales * newton - cauchy
    along, room = cauchy @ onward, radius * radius - cauchy @ cauchy
    share = room / (along + np.sqrt(along * along + (onward @ onward) * room))
    return (cauchy + share * onward) / scales


def _times(columns: Sequence[Floats], v: Floats) -> Floats:
    return sum([columns[j] * v[j] for j in range(1, len(v))], columns[0] * v[0])


def _solve(
    f: Function, jacobian_of: Function, x: Floats, xtol: float, factor: float
) -> tuple[Value, Value]:
    """Return the root, and the values there.

    Between Jacobians, Broyden's update keeps one current.
    """
    values = f(x)
    columns = tuple([0.0 * x for _ in range(len(x))])
    scales, radius, has_moved, is_due = 0.0 * x, 0.0, False, True
    jacobians = successes = failures = slow_steps = 0
    for _ in range(_MOST_STEPS):
        if is_due:
            columns, jacobians = jacobian_of(x, values), jacobians + 1
            sizes = np.array([_length(column) for column in columns])
            scales = np.maximum(scales, sizes) if has_moved else np.where(sizes > 0, sizes, 1.0)
            radius = radius if has_moved else factor * (_length(scales * x) or 1.0)
        step = _dogleg(columns, values, scales, radius)
        distance, misfit = _length(scales * step), values @ values
        radius = radius if has_moved else min(radius, distance)
        found, expected = f(x + step), values + _times(columns, step)
        gain, hope = misfit - found @ found, misfit - expected @ expected
        if not math.isfinite(gain + hope):
            break
        ratio = gain / hope if hope > 0 else 0.0
        successes, failures = (successes + 1, 0) if ratio >= 0.1 else (0, failures + 1)
        if ratio < 0.1:
            radius = radius / 2
        elif abs(ratio - 1) <= 0.1:
            radius = 2 * distance
        elif ratio >= 0.5 or successes > 1:
            radius = max(radius, 2 * distance)
        if ratio >= 1e-4:
            x, values, has_moved = x + step, found, True
        if radius <= xtol * _length(scales * x) or values @ values == 0:
            return x, values
        slow_steps, is_due = 0 if gain >= 1e-3 * misfit else slow_steps + 1, failures == 2
        if slow_steps == _MOST_SLOW_STEPS or jacobians + is_due > _MOST_JACOBIANS:
            break
        shares, surprise = scales * scales * step / (distance * distance), found - expected
        columns = tuple([columns[j] + surprise * shares[j] for j in range(len(x))])
    return give_up("fsolve does not converge soon, and might end elsewhere in SciPy")


def fsolve(
    func: Function,
    x0: Floats,
    args: tuple[Value, ...] = (),
    fprime: Function | None = None,
    full_output: bool = False,
    col_deriv: bool = False,
    xtol: float = 1.49012e-8,
    *,
    maxfev: int = 0,
    factor: float = 100,
) -> Value:
    def f(x: Floats) -> Any:
        return np.array(func(x.copy(), *args), float).reshape(len(x))

    def jacobian_of(x: Floats, values: Floats) -> tuple[Value, ...]:
        if fprime is None:
            return _differences(f, x, values)
        matrix = np.array(fprime(x.copy(), *args), float).reshape(len(x), len(x))
        return tuple([matrix[j] if col_deriv else matrix[:, j] for j in range(len(x))])

    start, args = np.ravel(np.array(x0, float)), as_tuple(args)
    require_option(0 < len(start) <= _MOST_UNKNOWNS, "number of unknowns")
    require_option(maxfev == 0 or maxfev >= 100, "maxfev")
    require_option(xtol > 0 and factor > 0, "tolerance")
    agree_within(10 * xtol)
    root, values = _solve(f, jacobian_of, start, xtol, factor)
    return (root, Result(fvec=values), 1, "The solution converged.") if full_output else root
