"""A function of one number and two bounds in, a local minimum out, by Brent (1973), chapter 5."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...frontend.primitives import agree_within, give_up
from ...registry import Function
from ...values.kinds import Value
from .common import Result, as_tuple, require_option

_GOLDEN, _ROOT_EPSILON = (3 - math.sqrt(5)) / 2, math.sqrt(2.2e-16)
Point = tuple[float, float]


def _to_vertex(best: Point, second: Point, third: Point) -> tuple[float, float]:
    """Return the step from the best point to the vertex of a parabola, as a fraction p / q with q
    >= 0.
    """
    near, far = best[0] - second[0], best[0] - third[0]
    one, other = near * (best[1] - third[1]), far * (best[1] - second[1])
    p, q = near * one - far * other, 2 * (other - one)
    return p if q > 0 else -p, abs(q)


def _least(f: Function, low: float, high: float, xtol: float, most: int) -> Point:
    def point_at(x: float) -> Point:
        value = np.float64(f(x))
        if not math.isfinite(value):
            give_up("the search for a minimum meets NaN or infinity")
        return x, value

    are_scalars = np.ndim(low) == np.ndim(high) == 0
    require_option(are_scalars and -math.inf < low <= high < math.inf, "bound")
    agree_within(xtol)
    low, high = np.float64(low), np.float64(high)
    best = second = third = point_at(low + _GOLDEN * (high - low))
    step = older = 0.0
    for _ in range(most - 1):
        x, middle = best[0], (low + high) / 2
        least = _ROOT_EPSILON * abs(x) + xtol / 3
        if abs(x - middle) <= 2 * least - (high - low) / 2:
            return best
        p, q = _to_vertex(best, second, third)
        if (
            abs(older) > least
            and abs(p) < abs(q * older / 2)
            and q * (low - x) < p < q * (high - x)
        ):
            older, step = step, p / q
            if min(x + step - low, high - (x + step)) < 2 * least:
                step = least if middle >= x else -least
        else:
            older = (low if x >= middle else high) - x
            step = _GOLDEN * older
        new = point_at(x + max(abs(step), least) * (1 if step >= 0 else -1))
        if new[1] <= best[1]:
            low, high = (x, high) if new[0] >= x else (low, x)
            best, second, third = new, best, second
            continue
        low, high = (new[0], high) if new[0] < x else (low, new[0])
        if new[1] <= second[1] or second[0] == x:
            second, third = new, second
        elif new[1] <= third[1] or third[0] == x or third[0] == second[0]:
            third = new
    return give_up("the search for a minimum does not converge")


def fminbound(
    func: Function,
    x1: float,
    x2: float,
    args: tuple[Value, ...] = (),
    xtol: float = 1e-5,
    maxfun: int = 500,
) -> float:
    return _least(lambda x: func(x, *args), x1, x2, xtol, maxfun)[0]


def minimize_scalar(
    fun: Function,
    bracket: Value = None,
    bounds: Any = None,
    args: Value = (),
    method: str | None = None,
    tol: None = None,
    options: dict[str, Any] | None = None,
) -> Result:
    """SciPy warns of a `tol`, as that is relative."""
    settings = {"xatol": 1e-5, "maxiter": 500, "disp": 0, **(options or {})}
    require_option(bounds is not None and (method or "bounded").lower() == "bounded", "method")
    require_option(tol is None and len(settings) == 3 and not settings["disp"], "option")
    (low, high), args = bounds, as_tuple(args)
    x, value = _least(lambda x: fun(x, *args), low, high, settings["xatol"], settings["maxiter"])
    return Result(x=x, fun=value, success=True, status=0)
