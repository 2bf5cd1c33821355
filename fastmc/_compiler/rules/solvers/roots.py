"""A function of one number in, a root out: `brentq`, `bisect`, `newton` and `root_scalar`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...frontend.primitives import agree_within, give_up
from ...registry import Function
from ...values.kinds import Value
from .common import Result, as_tuple, require_option

_LEAST_RTOL, _ROOT_EPSILON = 4 * 2.0**-52, 2.0**-26
_MOST_SWINGS = 2
_NO_ROOT = "the search for a root does not converge"


def _finite(f: Function, x: float, arguments: tuple[Value, ...]) -> float:
    value = float(f(x, *arguments))
    if not math.isfinite(value):
        give_up("the search for a root meets NaN or infinity")
    return value


def _reported(root: float, full_output: bool) -> Any:
    return (root, Result(root=root, converged=True, flag="converged")) if full_output else root


def _by_brent(
    f: Function, ends: tuple[float, float, float, float], xtol: float, rtol: float, most: int
) -> float:
    """This follows Brent (1973), chapter 4.

    The root stays between the `best` point and the `other`.
    """
    last, f_last, best, f_best = ends
    other, f_other, step, older = last, f_last, 0.0, 0.0
    for _ in range(most):
        if (f_last < 0) != (f_best < 0):
            other, f_other = last, f_last
            step = older = best - last
        if abs(f_other) < abs(f_best):
            last, best, other = best, other, best
            f_last, f_best, f_other = f_best, f_other, f_best
        least, half = (xtol + rtol * abs(best)) / 2, (other - best) / 2
        if f_best == 0 or abs(half) < least:
            return best
        guess = math.inf
        if abs(older) > least and abs(f_best) < abs(f_last):
            near = (f_last - f_best) / (last - best)
            if last == other:  # a secant, or else an inverse parabola
                guess = -f_best / near
            else:
                far = (f_other - f_best) / (other - best)
                numerator = -f_best * (f_other * far - f_last * near)
                guess = numerator / (far * near * (f_other - f_last))
        if 2 * abs(guess) < min(abs(older), 3 * abs(half) - least):
            older, step = step, guess
        else:
            older = step = half
        last, f_last = best, f_best
        best += step if abs(step) > least else math.copysign(least, half)
        f_best = f(best)
    return give_up(_NO_ROOT)


def _by_halving(
    f: Function, ends: tuple[float, float, float, float], xtol: float, rtol: float, most: int
) -> float:
    start, f_start, end, _ = ends
    width = end - start
    for _ in range(most):
        width /= 2
        middle = start + width
        value = f(middle)
        if value == 0 or abs(width) < xtol + rtol * abs(middle):
            return middle
        if (value < 0) == (f_start < 0):
            start = middle
    return give_up(_NO_ROOT)


def bracketed(
    method: Function,
    f: Function,
    a: float,
    b: float,
    args: tuple[Value, ...] = (),
    xtol: float = 2e-12,
    rtol: float = _LEAST_RTOL,
    maxiter: int = 100,
    full_output: bool = False,
    disp: bool = True,
) -> Any:
    require_option(xtol > 0 and rtol >= _LEAST_RTOL and maxiter > 0, "tolerance")
    agree_within(max(xtol, rtol))
    a, b, args = float(a), float(b), as_tuple(args)
    f_a, f_b = _finite(f, a, args), _finite(f, b, args)
    if f_a == 0 or f_b == 0:
        return _reported(a if f_a == 0 else b, full_output)
    if (f_a < 0) == (f_b < 0):
        raise ValueError("f(a) and f(b) must have different signs")
    root = method(lambda x: _finite(f, x, args), (a, f_a, b, f_b), xtol, float(rtol), maxiter)
    return _reported(root, full_output)


BRACKETING = {"brentq": _by_brent, "bisect": _by_halving}


def _swings(count: int, step: float, before: float) -> int:
    """A step that turns back and grows magnifies rounding, which may then decide the root."""
    count += step * before < 0 and abs(step) > abs(before)
    if count > _MOST_SWINGS or not math.isfinite(step):
        give_up("the search for a root wanders, and might end elsewhere in SciPy")
    return count


def _by_tangents(
    functions: tuple[Any, Any, Any],
    x: float,
    args: tuple[Value, ...],
    tol: float,
    rtol: float,
    most: int,
) -> float:
    """This is Newton's method, or Halley's if there is a second derivative."""
    f, slope_of, curvature_of = functions
    swings, before = 0, 0.0
    for _ in range(most):
        value = _finite(f, x, args)
        if value == 0:
            return x
        slope = _finite(slope_of, x, args)
        step = value / slope
        if curvature_of:
            bend = step * _finite(curvature_of, x, args) / slope / 2
            if abs(bend) < 1:
                step /= 1 - bend
        swings, before = _swings(swings, step, before), step
        if abs(step) <= tol + rtol * abs(x):
            return x - step
        x = x - step
    return give_up(_NO_ROOT)


def _by_secants(
    f: Function, x0: float, x1: float, args: tuple[Value, ...], tol: float, rtol: float, most: int
) -> float:
    f0, f1 = _finite(f, x0, args), _finite(f, x1, args)
    if abs(f1) < abs(f0):
        x0, x1, f0, f1 = x1, x0, f1, f0
    swings, before = 0, 0.0
    for _ in range(most):
        step = float(x1 - x0) * (f1 / (f1 - f0))
        swings, before = _swings(swings, step, before), step
        if abs(step) <= tol + rtol * abs(x1):
            return x1 - step
        x0, f0, x1 = x1, f1, x1 - step
        f1 = _finite(f, x1, args)
    return give_up(_NO_ROOT)


def _of_number(f: Function, shape: tuple[int, ...]) -> Function:
    return lambda x, *arguments: np.array(f(np.full(shape, x), *arguments)).item()


def newton(
    func: Function,
    x0: float,
    fprime: Function | None = None,
    args: tuple[Value, ...] = (),
    tol: float = 1.48e-8,
    maxiter: int = 50,
    fprime2: Function | None = None,
    x1: float | None = None,
    rtol: float = 0.0,
    full_output: bool = False,
    disp: bool = True,
) -> Any:
    require_option(np.size(x0) == 1 and not np.iscomplexobj(x0), "x0")
    if shape := np.shape(x0):  # an array of one number stays so
        func, fprime, fprime2 = [f and _of_number(f, shape) for f in (func, fprime, fprime2)]
        x0, x1 = [x if x is None else np.array(x).item() for x in (x0, x1)]
    require_option(tol > 0 and maxiter > 0, "tolerance")
    agree_within(max(tol, rtol))
    x0, args = np.float64(x0), (*args,)
    if fprime is not None:
        root = _by_tangents((func, fprime, fprime2), x0, args, tol, rtol, maxiter)
    else:
        x1 = x0 * 1.0001 + (1e-4 if x0 >= 0 else -1e-4) if x1 is None else np.float64(x1)
        root = _by_secants(func, x0, x1, args, tol, rtol, maxiter)
    return _reported(np.full(shape, root) if shape else root, full_output)


def root_scalar(
    f: Function,
    args: tuple[Value, ...] = (),
    method: str | None = None,
    bracket: Any = None,
    fprime: Any = None,
    fprime2: Any = None,
    x0: Any = None,
    x1: Any = None,
    xtol: float | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
) -> Any:
    def difference(x: float, *arguments: Value) -> float:
        nearby = x + _ROOT_EPSILON * max(1.0, abs(x)) * (1 if x >= 0 else -1)
        return (f(nearby, *arguments) - f(x, *arguments)) / (nearby - x)

    require_option(fprime is not True and fprime2 is not True, "derivative")
    if not method and bracket is not None:
        method = "brentq"
    elif not method:
        method = "halley" if fprime and fprime2 else "newton" if fprime or x1 is None else "secant"
    method = method.lower()
    limits = {"xtol" if method in BRACKETING else "tol": xtol, "rtol": rtol, "maxiter": maxiter}
    options: Any = {name: x for name, x in limits.items() if x is not None}
    if method in BRACKETING:
        require_option(isinstance(bracket, (list, tuple, np.ndarray)), "bracket")
        root = bracketed(BRACKETING[method], f, bracket[0], bracket[1], args, **options)
        return _reported(root, True)[1]
    is_complete = method in ("secant", "newton") or (method == "halley" and fprime and fprime2)
    require_option(is_complete and x0 is not None, "method")
    slope = None if method == "secant" else fprime or difference
    curvature = fprime2 if method == "halley" else None
    root = newton(f, x0, slope, as_tuple(args), fprime2=curvature, x1=x1, **options)
    return _reported(root, True)[1]
