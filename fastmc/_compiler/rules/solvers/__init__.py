"""This has the intercepts for SciPy's solvers. A call that does not depend on the sample is left to
SciPy.

The modules here are written in plain Python, which the tracer follows as it does the prelude.
"""

import functools
import inspect
import math
import types
from typing import Any

from ...context.heap import content_of
from ...context.refusal import Inherent
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import DECLINED, Function, intercept, no_rule
from ...values.arrays import holds_traced
from ...values.kinds import Number, Value
from ..scipy.tableaux import quadrature_rules
from . import matrices, minima, odes, quadrature, roots, systems

_SOLVERS: dict[str, Function] = {
    **{
        f"scipy.optimize:{name}": functools.partial(roots.bracketed, method)
        for name, method in roots.BRACKETING.items()
    },
    "scipy.optimize:newton": roots.newton,
    "scipy.optimize:root_scalar": roots.root_scalar,
    "scipy.optimize:fminbound": minima.fminbound,
    "scipy.optimize:minimize_scalar": minima.minimize_scalar,
    "scipy.optimize:fsolve": systems.fsolve,
    "scipy.integrate:solve_ivp": odes.solve_ivp,
    "scipy.integrate:odeint": odes.odeint,
    "scipy.linalg:expm": matrices.expm,
}


def _may_vary(value: Value, depth: int = 4) -> bool:
    """Return whether the sample is in it, or in what a function of the trace's own making holds."""
    if holds_traced(value):
        return True
    parts: list[Any] = []
    if isinstance(value, types.MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, functools.partial):
        parts = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, types.FunctionType):
        parts = [value.__defaults__, value.__kwdefaults__]
        parts += [x for cell in value.__closure__ or () for x in content_of(cell)]
    return depth > 0 and any(_may_vary(part, depth - 1) for part in parts)


def _solved(own: Function, _: Tracer, solver: Function, *given: Value, **options: Value) -> Value:
    has_written = active.heap.scratch or active.heap.shadows
    if not (has_written or any(map(_may_vary, (*given, *options.values())))):
        return DECLINED
    try:
        inspect.signature(own).bind(*given, **options)
    except TypeError:
        raise no_rule(solver) from None
    return Call(own, given, options)


for _key, _own in _SOLVERS.items():
    intercept(_key)(functools.partial(_solved, _own))


@intercept("scipy.integrate:quad")
def _quad(
    tracer: Tracer, _: Value, func: Function, a: Value, b: Any, args: Value = (), **options: Any
) -> Value:
    """Integrate by fixed rules. A sample that uses the estimate of the error is left to Python."""
    is_loose = max(options.get("epsabs", 0), options.get("epsrel", 0)) > 1.49e-8
    is_usual = options.keys() <= {"epsabs", "epsrel", "limit"} and options.get("limit", 50) >= 50
    if is_loose or not is_usual:
        return DECLINED
    if not holds_traced([a, b]) and math.isinf(b - a):
        return DECLINED
    tracer.remembering.add(getattr(func, "__code__", None))
    work, rules = active.tape.work, quadrature_rules()
    args = args if isinstance(args, tuple) else (args,)
    tracer.evaluate(func, (a + b) / 2, *args)
    if active.tape.work == work:
        return DECLINED
    error = active.tape.placed("unknown", (), Inherent("it uses the error that quad reports"))
    return tracer.evaluate(quadrature.quadrature, func, a, b, rules, args), Number(
        error, frozenset([float])
    )
