"""A call into an installed package, on known values, in; its result from running it for real out.

    plan = networkx.DiGraph([("dig", "walls"), ("walls", "roof")])

A package's code is traced first, as the user's is, since only a trace sees all that it changes. If
that is refused, the plan notes the package, and the trace starts again. Its calls on known values
are then made as a library's are: on copies first, and under the guard.
"""

import types
from typing import Any

from ...._inspect.owners import is_installed, is_library, package_of
from ...context.heap import content_of
from ...context.plan import Replan
from ...ir.tape import active
from ...registry import DECLINED
from ...values.arrays import current, holds_traced, known
from ...values.kinds import Value
from ...values.parameters import is_parameter, plain
from ..sandbox.guard import as_python_would, is_immutable
from ..sandbox.rehearsal import NeedsTracing, rehearsed
from ..sandbox.trust import home_of
from ..state import Arguments, Options
from .iterables import taken_over


def package_holding(function: object) -> str | None:
    """Return the installed package that a Python function or a class belongs to, if any."""
    inner = function.__func__ if type(function) is types.MethodType else function
    if type(inner) is not types.FunctionType and not isinstance(inner, type):
        return None
    home = inner.__module__ if isinstance(inner, type) else home_of(inner)
    return package_of(home) if is_installed(home) and not is_library(home) else None


def try_for_real(function: object) -> None:
    """Start again with the function's package run for real. It returns if that has been tried."""
    plan, package = active.heap.plan, package_holding(function)
    if package and plan.is_allowed and package not in plan.packages:
        plan.packages.add(package)
        raise Replan


def _is_own(value: Value, depth: int = 0) -> bool:
    """Return whether it, and all that is in it, belongs to this branch or cannot change."""
    heap = active.heap
    if is_immutable([value]) or isinstance(value, type):
        return True
    if id(value) in heap.closed:
        return heap.birth(value) == heap.version.number
    is_made = type(value) is tuple or (
        type(value) in (list, dict, set) and heap.birth(value) is not None
    )
    items: Any = value if type(value) is tuple else content_of(value) if is_made else ()
    return is_made and depth < 6 and all(_is_own(x, depth + 1) for x in items)


def for_real(function: Any, arguments: Arguments, options: Options) -> Value:
    """Decline a call that must be traced."""
    heap = active.heap
    if not heap.plan.packages or package_holding(function) not in heap.plan.packages:
        return DECLINED
    owners: list[Any] = [function.__self__] if type(function) is types.MethodType else []
    if holds_traced([x for x in (*owners, *arguments, *options.values()) if not is_parameter(x)]):
        return DECLINED
    given = [known(current(plain(x))) for x in arguments]
    named = {name: known(current(plain(x))) for name, x in options.items()}
    every = [*map(plain, owners), *given, *named.values()]
    is_closed = all(map(_is_own, every))
    try:
        result = rehearsed(function, given, named)
    except NeedsTracing as need:
        if not (is_closed and need.changed and all(id(x) in heap.closed for x in need.changed)):
            return DECLINED
        result = as_python_would(function, given, named, True, True)
    if is_closed and isinstance(function, type):
        heap.closed[id(result)] = heap.adopt(result)
    return taken_over(result, [])
