"""Which of SciPy's solvers are traced, and by which function of `prelude/solvers/`.

Importing this adds them to `SPECIAL`. A call that does not depend on the sample is left to SciPy.
"""

import functools
import inspect
import types

from ..tape.heap import content_of
from ..tape.record import active
from ..values.traced import Function, Value, holds_traced, no_rule
from .prelude.solvers import matrices, minima, odes, roots, systems
from .specials import special
from .state import Call
from .tracer import Tracer

_SOLVERS: dict[tuple[str, str], Function] = {
    **{
        ("scipy.optimize._zeros_py", name): functools.partial(roots.bracketed, method)
        for name, method in roots.BRACKETING.items()
    },
    ("scipy.optimize._zeros_py", "newton"): roots.newton,
    ("scipy.optimize._root_scalar", "root_scalar"): roots.root_scalar,
    ("scipy.optimize._optimize", "fminbound"): minima.fminbound,
    ("scipy.optimize._minimize", "minimize_scalar"): minima.minimize_scalar,
    ("scipy.optimize._minpack_py", "fsolve"): systems.fsolve,
    ("scipy.integrate._ivp.ivp", "solve_ivp"): odes.solve_ivp,
    ("scipy.integrate._odepack_py", "odeint"): odes.odeint,
    ("scipy.linalg._matfuncs", "expm"): matrices.expm,
}


def _may_vary(value: Value, depth: int = 4) -> bool:
    """Whether the sample is in it, or in what a function of the trace's own making holds."""
    if holds_traced(value):
        return True
    parts: list[Value] = []
    if isinstance(value, types.MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, functools.partial):
        parts = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, types.FunctionType):
        parts = [value.__defaults__, value.__kwdefaults__]
        parts += [x for cell in value.__closure__ or () for x in content_of(cell)]
    return depth > 0 and any(_may_vary(part, depth - 1) for part in parts)


def _solved(own: Function, _: Tracer, solver: Function, *given: Value, **options: Value) -> Value:
    has_written = active.heap.scratch or active.heap.shadows or active.heap.copies
    if not (has_written or any(map(_may_vary, (*given, *options.values())))):
        return NotImplemented
    try:
        inspect.signature(own).bind(*given, **options)
    except TypeError:
        raise no_rule(solver) from None
    return Call(own, given, options)


for _key, _own in _SOLVERS.items():
    special(_key)(functools.partial(_solved, _own))
