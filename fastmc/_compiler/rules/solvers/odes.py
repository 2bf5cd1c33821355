"""An initial value problem in, its solution out: `solve_ivp` and `odeint`.

The methods are explicit Runge-Kutta pairs, with the first step, the control of steps and the dense
output of Hairer, Nørsett and Wanner (1993), sections II.4 to II.6. Each lane takes its own steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from ...frontend.primitives import agree_within, give_up
from ...registry import Function
from ...values.kinds import Value
from ..scipy.tableaux import Tableau, combined, tableau_of
from .common import Result, require_option

_MOST_STEPS, _MOST_BETWEEN_TIMES = 10_000, 400
_LEAST_RTOL, _ODEINT_TOLERANCE, _STRICTER = 100 * 2.0**-52, 1.49012e-8, 8
_STIFF = "an ODE is stiff, or needs very many steps"
Stages = tuple[Floats, ...]


def _mean_square(v: Floats) -> Any:
    return (v @ v) / len(v)


class _Stepper:
    """It is at (`t`, `y`), where f is `slope`. `size` is that of the next step to try."""

    def __init__(
        self,
        f: Function,
        span: Sequence[float],
        y: Floats,
        method: Value,
        tolerances: tuple[Any, Any],
        longest: float,
    ) -> None:
        self.method: Tableau = tableau_of(method)
        self.f, self.y, self.longest, (self.rtol, self.atol) = f, y, longest, tolerances
        self.t, self.end = np.float64(span[0]), np.float64(span[1])
        if not (np.ndim(y) == 1 and len(y) and 0 < abs(self.end - self.t) < math.inf):
            give_up("an ODE has no time to run, or its state is not a row")
        self.sign = 1.0 if self.end > self.t else -1.0
        self.slope, self.size = self.slope_at(self.t, y), np.float64(0)

    def slope_at(self, t: float, y: Floats) -> Any:
        slope = np.array(self.f(t, y.copy()), float)
        return slope if slope.shape == y.shape else slope.reshape(1) * np.ones(len(y))

    def first_size(self) -> Any:
        scales, span = self.atol + self.rtol * np.abs(self.y), abs(self.end - self.t)
        level = _mean_square(self.y / scales) ** 0.5
        speed = _mean_square(self.slope / scales) ** 0.5
        trial = min(1e-6 if min(level, speed) < 1e-5 else 0.01 * level / speed, span)
        ahead = self.slope_at(self.t + self.sign * trial, self.y + self.sign * trial * self.slope)
        change = max(speed, _mean_square((ahead - self.slope) / scales) ** 0.5 / trial)
        size = max(1e-6, trial / 1000) if change <= 1e-15 else (0.01 / change) ** self.method.power
        return min(100 * trial, size, span)

    def extended(
        self, stages: Stages, rows: Sequence[tuple[float, tuple[float, ...]]], h: float
    ) -> Stages:
        """Add a further stage for each (time, weights) of some rows of the tableau."""
        if not rows:
            return stages
        time, weights = rows[0]
        slope = self.slope_at(self.t + time * h, self.y + h * combined(weights, stages))
        return self.extended((*stages, slope), rows[1:], h)

    def error_of(self, stages: Stages, h: float, after: Floats) -> float:
        scales = self.atol + self.rtol * np.maximum(np.abs(self.y), np.abs(after))
        square = _mean_square(combined(self.method.errors[0], stages) / scales)
        if len(self.method.errors) > 1 and square > 0:  # DOP853 has a rougher estimate too
            rough = _mean_square(combined(self.method.errors[1], stages) / scales)
            square = square * square / (square + 0.01 * rough)
        return abs(h) * np.sqrt(square)

    def run(self, record: Function) -> None:
        """`record(stages, h, time, y)` is called before each step is taken."""
        was_refused = False
        for _ in range(_MOST_STEPS):
            time = self.t + self.sign * min(self.size, self.longest)
            time = self.end if self.sign * (time - self.end) > 0 else time
            h = time - self.t
            stages = self.extended((self.slope,), self.method.rows, h)
            after = self.y + h * combined(self.method.weights, stages)
            stages = (*stages, self.slope_at(time, after))
            error = self.error_of(stages, h, after)
            if not (error < math.inf and self.size > 1e-14 * abs(self.t)):
                give_up("an ODE meets NaN or infinity, or its steps vanish")
            factor = 0.9 * np.exp(-self.method.power * np.log(error))
            self.size = abs(h) * min(max(factor, 0.2), 1.0 if was_refused else 10.0)
            was_refused = error >= 1
            if not was_refused:
                record(stages, h, time, after)
                if time == self.end:
                    return
                self.t, self.y, self.slope = time, after, stages[-1]
        give_up(_STIFF)

    def at_times(self, times: Floats, patience: float) -> Any:
        """Return a column for each time. It may take so many steps from one to the next."""
        found, done, waited = np.zeros((len(self.y), len(times))), 0, 0

        def record(stages: Stages, h: float, time: float, _: Value) -> None:
            nonlocal done, waited
            if (waited := waited + 1) > patience:
                give_up(_STIFF)
            if done < len(times) and self.sign * (time - times[done]) >= 0:
                stages, waited = self.extended(stages, self.method.extra_rows, h), 0
                terms = tuple([h * combined(weights, stages) for weights in self.method.dense])
                while done < len(times) and self.sign * (time - times[done]) >= 0:
                    found[:, done] = self.y + _polynomial(terms, (times[done] - self.t) / h)
                    done += 1

        self.run(record)
        return found


def _polynomial(terms: Stages, x: float) -> Any:
    """Evaluate a polynomial that has no constant term."""
    return x * (terms[0] + _polynomial(terms[1:], x)) if terms else 0.0


class _Steps:
    """This is the `y` of a solution at its own steps.

    The last of them is kept apart, as it is often all that is wanted.
    """

    def __init__(self, rows: Sequence[list[float]], last: Floats) -> None:
        self._rows, self._last = rows, last

    def __getitem__(self, key: Any) -> Floats:
        which, when = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(when, int) and when == -1:
            return self._last[which]
        require_option(isinstance(which, int), "use of its steps. Pass t_eval")
        return np.array(self._rows[which])[when]

    def __iter__(self) -> Value:
        return iter([np.array(row) for row in self._rows])

    def __getattr__(self, name: str) -> NoReturn:
        give_up(f"it uses the {name} of an ODE's own steps. Pass t_eval")


def _at_own_steps(stepper: _Stepper) -> tuple[Any, _Steps]:
    times, rows, last = [stepper.t], tuple([[x] for x in stepper.y]), stepper.y

    def record(_: Value, __: float, time: Any, y: Any) -> None:
        nonlocal last
        last = y
        times.append(time)
        for j in range(len(y)):
            rows[j].append(y[j])

    stepper.run(record)
    return np.array(times), _Steps(rows, last)


def solve_ivp(
    fun: Function,
    t_span: Sequence[float],
    y0: Floats,
    method: Value = "RK45",
    t_eval: Floats | None = None,
    dense_output: bool = False,
    events: Value = None,
    vectorized: bool = False,
    args: Sequence[Value] | None = None,
    *,
    rtol: float = 1e-3,
    atol: Any = 1e-6,
    max_step: float = math.inf,
    first_step: float | None = None,
) -> Result:
    require_option(events is None and not vectorized and not np.iscomplexobj(y0), "option")
    is_usual = rtol >= _LEAST_RTOL and np.all(np.array(atol) >= 0) and max_step > 0
    require_option(is_usual, "tolerance")
    agree_within(rtol)
    (start, end), args = t_span, (*(() if args is None else args),)
    tolerances, y = (rtol, np.array(atol, float)[()]), np.array(y0, float)
    stepper = _Stepper(lambda t, y: fun(t, y, *args), t_span, y, method, tolerances, max_step)
    require_option(first_step is None or 0 < first_step <= abs(end - start), "first_step")
    stepper.size = stepper.first_size() if first_step is None else np.float64(first_step)
    if t_eval is None:
        times, found = _at_own_steps(stepper)
    else:
        times = np.array(t_eval)
        require_option(times.ndim == 1 and len(times), "t_eval")
        is_inside = stepper.sign * (times[0] - start) >= 0 and stepper.sign * (end - times[-1]) >= 0
        require_option(is_inside and np.all(stepper.sign * np.diff(times) > 0), "t_eval")
        found = stepper.at_times(times * 1.0, math.inf)
    return Result(t=times, y=found, success=True, status=0, t_events=None, y_events=None)


def odeint(
    func: Function,
    y0: Floats,
    t: Floats,
    args: Sequence[Value] = (),
    Dfun: Value = None,
    *,
    rtol: Value = None,
    atol: Value = None,
    hmax: float = 0.0,
    mxstep: int = 0,
    tfirst: bool = False,
) -> Any:
    """SciPy's LSODA takes other steps. These are stricter, so that the two differ by its error."""

    def f(t: float, y: Floats) -> Any:
        return func(float(t), y, *args) if tfirst else func(y, float(t), *args)

    rtol = np.array(_ODEINT_TOLERANCE if rtol is None else rtol, float)[()]
    atol = np.array(_ODEINT_TOLERANCE if atol is None else atol, float)[()]
    require_option(np.all(rtol >= _STRICTER * _LEAST_RTOL) and np.all(atol > 0), "tolerance")
    require_option(isinstance(args, tuple) and hmax >= 0 and not 0 < mxstep < 500, "option")
    agree_within(1e4 * max(np.max(rtol), _ODEINT_TOLERANCE))
    times, y = np.array(t, float), np.atleast_1d(np.array(y0, float))
    require_option(times.ndim == 1 and len(times), "t")
    tolerances = rtol / _STRICTER, atol / _STRICTER
    stepper = _Stepper(f, (times[0], times[-1]), y, "RK45", tolerances, hmax or math.inf)
    require_option(np.all(stepper.sign * np.diff(times) >= 0), "t")
    stepper.size = stepper.first_size()
    return stepper.at_times(times, _MOST_BETWEEN_TIMES).T
