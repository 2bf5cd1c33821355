"""This is about running a library's code for real, and stopping it before it does anything but
compute.

No list of names could say which of SciPy's functions draw, or which of pandas' write files. But to
do either, a function must call something that does. So while a library runs, a profiling hook sees
each call that it makes, and raises a `Refusal` in place of one that is not allowed:

    np.linspace(0, 1, 5)            # calls only NumPy, and runs
    np.savez("dump.npz", a)         # is stopped at `open`, before there is a file
    np.sort(np.array([Card(1)]))    # is stopped at the user's `__lt__`, which only a trace may run

Two things are out of the hook's sight, and are compared afterwards: NumPy's global generator, and
the context variables in which libraries keep their settings. Both are left as they were.
"""

import collections
import contextvars
import pickle
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ...context.heap import Mutable
from ...context.refusal import Lasting, Refusal
from ...context.scratch import UNKNOWN, carried
from ...ir.tape import active
from ...registry import name_of
from ...values.kinds import Traced, Value
from ...values.store import Collection
from ..state import Arguments, Options, Raised
from .holders import reachable
from .sizes import require_room_for_ranges
from .trust import has_effects, is_users_class, may_run, only_computes

_ATOMS = {
    *(bool, int, float, complex, str, bytes, type(None), type(...), range, type),
    *(np.float64, np.float32, np.int64, np.int32, np.bool_, np.complex128),
}
_HOLDERS = (tuple, list, set, frozenset, collections.deque)
_STEPS_A_WATCH = 25
_UNWATCHED = ("importlib._bootstrap", "fastmc", "numba", "_strptime")
_COMPARISONS = {"__hash__", "__eq__", "__lt__", "__le__", "__gt__", "__ge__"}


def _leaves(values: Iterable[Value], depth: int = 0) -> Iterator[Value]:
    """Yield what is in some containers, except for plain numbers and strings."""
    for value in values:
        if (kind := type(value)) in _ATOMS:
            continue
        if isinstance(value, slice):
            parts: Any = value.start, value.stop, value.step
        elif kind is dict and isinstance(value, dict):
            parts = *value, *value.values()
        else:
            parts = value if kind in _HOLDERS and depth < 8 else None
        if parts is None:
            yield value
            continue
        if active.heap.scratch:
            require_visible(value)
        active.tape.budget.spend_on_items(len(parts))
        if not _ATOMS.issuperset(map(type, parts)):
            yield from _leaves(parts, depth + 1)


def _is_inert(leaf: Value) -> bool:
    """Return whether using it can run no Python but the tracer's own."""
    if type(leaf) is np.ndarray:
        return not leaf.dtype.hasobject
    return isinstance(leaf, (Traced, Mutable, np.generic, np.dtype))


def is_immutable(values: Iterable[Value]) -> bool:
    return all(
        type(x) in _ATOMS or isinstance(x, np.number) or (type(x) is tuple and is_immutable(x))
        for x in values
    )


class _Hook:
    """`refusal` is kept, as a library may catch anything."""

    def __init__(self, function: object) -> None:
        self._function = function
        self.refusal: Refusal | None = None
        self._budget, self._allowed = active.tape.budget, set[object]()
        self._unwatched: types.FrameType | None = None

    def _entering(self, frame: types.FrameType) -> None:
        code, module = frame.f_code, str(frame.f_globals.get("__name__"))
        is_dataclass = code.co_name in _COMPARISONS and code.co_filename == "<string>"
        if is_dataclass and not active.heap.scratch:
            self._allowed.add(code)
        elif not may_run(module, code):
            raise _stopped(self._function, module, code)
        elif module.startswith(_UNWATCHED):
            self._unwatched = frame
        else:
            self._allowed.add(code)

    def __call__(self, frame: types.FrameType, event: str, callee: Any) -> None:
        if self._unwatched:
            if frame is self._unwatched and event == "return":
                self._unwatched = None
            return
        try:
            if event == "call":
                self._budget.spend(1)
                if frame.f_code not in self._allowed:
                    self._entering(frame)
            elif event == "c_call":
                self._budget.spend(1)
                key = callee.__name__, callee.__module__ or type(callee.__self__)
                if key not in self._allowed and not only_computes(callee, True):
                    raise has_effects(self._function)
                self._allowed.add(key)
        except Refusal as refusal:
            self.refusal = refusal
            raise


def _stopped(function: object, module: str, code: types.CodeType) -> Refusal:
    if module.startswith(("fastmc", "warnings", "_py_warnings")):
        return has_effects(function)
    caller, callee = name_of(function), code.co_qualname
    return Refusal(f"{caller} calls {callee}, which cannot be traced from there")


def _hooked(
    hook: _Hook, function: Callable[..., Value], arguments: Arguments, options: Options
) -> Value:
    """A profiler gets its hook back afterwards."""
    profiler = sys.getprofile()
    sys.setprofile(hook)
    try:
        return function(*arguments, **options)
    finally:
        sys.setprofile(None)
        getattr(profiler, "enable", lambda: sys.setprofile(profiler))()


def watched(function: Callable[..., Value], /, *arguments: Value, **options: Value) -> Value:
    """Return the result of a call, which is not to draw, read, write, or run the user's code."""
    generator = np.random.mtrand._rand
    hook, context, state = _Hook(function), contextvars.copy_context(), generator.get_state(False)
    try:
        return context.run(_hooked, hook, function, arguments, options)
    finally:
        if has_drawn := pickle.dumps(state) != pickle.dumps(generator.get_state(False)):
            generator.set_state(state)
        if hook.refusal:
            raise hook.refusal
        if has_drawn or any(name.get(None) is not value for name, value in context.items()):
            raise has_effects(function)


def require_visible(value: object) -> None:
    """A library would miss what the function has stored in an object of the user's."""
    if value is UNKNOWN:
        raise carried()
    if any(
        x.place.owner is value or x.place.owner is type(value) for x in active.heap.scratch.values()
    ):
        raise Refusal(f"a library reads a {type(value).__name__} that has just been written to")


def as_python_would(
    function: Callable[..., Value],
    arguments: Arguments,
    options: Options,
    is_watched: bool,
    is_real: bool,
) -> Value:
    """Run a function.

    Unless `is_real`, some arguments are traced, so an error may not be Python's.
    """
    require_room_for_ranges(function, arguments)
    active.tape.budget.spend(_STEPS_A_WATCH if is_watched else 1)
    try:
        if is_watched:
            return active.heap.adopt_if_new([watched(function, *arguments, **options)])
        return active.heap.adopt_if_new([function(*arguments, **options)])
    except (MemoryError, RecursionError, Warning):
        raise  # which depend on the moment
    except Exception as error:
        if is_real:
            raise Raised(error) from None
        raise


def _is_left_to_the_trace(item: Value) -> bool:
    """Return whether what it holds is checked when that is used, as no library can use it."""
    is_own = isinstance(item, (Traced, Mutable, Collection, types.FunctionType))
    return is_own or is_users_class(type(item))


def natively(function: Callable[..., Value], /, *arguments: Value, **options: Value) -> Any:
    """Run a compiled function that changes none of its arguments, or that the heap was told of.

    It is watched only if they could lead it to other code, as a Fraction's `+` does.
    """
    leaves = list(_leaves((*arguments, *options.values())))
    foreign = [leaf for leaf in leaves if not _is_inert(leaf)]
    for leaf in foreign:
        require_visible(leaf)
        if hasattr(type(leaf), "__next__"):
            raise Lasting("it advances an iterator that outlives the call")
    for held in reachable(foreign, _is_left_to_the_trace).values() if active.heap.stale else ():
        active.heap.require_fresh(held)
    is_real = not any(isinstance(leaf, (Traced, Mutable, Collection)) for leaf in leaves)
    return as_python_would(function, arguments, options, bool(foreign), is_real)


def directly(function: Callable[..., Value], /, *arguments: Value, **options: Value) -> Value:
    """Run a function that looks only at the containers that it is given, or at plain keys."""
    return as_python_would(function, arguments, options, False, True)
