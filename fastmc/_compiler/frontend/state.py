"""This says where some of the lanes have got to: their calls, their branch and their version of the
heap.
"""

from __future__ import annotations

import enum
import inspect
import types
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from ..._inspect.owners import is_users
from ..context.heap import Changes, Mutable, Version
from ..ir.nodes import Branch
from ..ir.tape import active
from ..registry import Internal
from ..values.kinds import Value
from ..values.parameters import expose, plain, read
from .bytecode import Step, steps_of

Place = tuple[tuple[int, int], ...]
"""This is the code and the step of each call that is under way."""


class _Unset(enum.Enum):
    UNSET = "unset"


UNSET: Any = _Unset.UNSET
"""This is an option of a variable that only some lanes have set."""

Arguments = Sequence[Value]
Options = Mapping[str, Value]


class Call(NamedTuple):
    """This is an instruction's result that takes a call of Python code to find."""

    function: Value
    arguments: Sequence[Value] = ()
    options: Options | None = None


class Raised(BaseException):
    """This is an error that Python would raise here too.

    Any other may be the tracer's own, and so must never reach an `except` of the user's.
    """

    def __init__(self, error: Exception) -> None:
        self.error = error


def _kept(value: Value) -> Value:
    """The prelude hands a constructor its arguments as they came, so they may be parameters."""
    expose(value)
    return value


def _bound(
    function: types.FunctionType, arguments: Sequence[Value], options: Options | None
) -> dict[str, Value]:
    code = function.__code__
    gathers = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    is_plain = not (options or code.co_kwonlyargcount or gathers)
    if is_plain and len(arguments) == code.co_argcount:
        return dict(zip(code.co_varnames, arguments, strict=False))
    count, defaults = code.co_argcount, function.__defaults__ or ()
    names = code.co_varnames[: count + code.co_kwonlyargcount]
    rest = iter(code.co_varnames[len(names) :])
    given, extra = dict(zip(names[:count], arguments, strict=False)), {}
    for name, value in (options or {}).items():
        if name not in names[code.co_posonlyargcount :] or name in given:
            extra[name] = value
        else:
            given[name] = value
    first, named = count - len(defaults), function.__kwdefaults__ or {}
    places: dict[str, tuple[Any, Hashable]] = {x: (named, x) for x in named if x in names}
    places |= {names[first + k]: (defaults, k) for k in range(max(-first, 0), len(defaults))}
    is_own = is_users(function) and active.heap.birth(function) is None
    bound = given | {
        name: read(holder, key, holder[key]) if is_own else holder[key]
        for name, (holder, key) in places.items()
        if name not in given
    }
    fits = len(bound) == len(names)
    gathered = _kept if function.__name__ == "construct" and not is_users(function) else plain
    if code.co_flags & inspect.CO_VARARGS:
        bound[next(rest)] = tuple(map(gathered, arguments[count:]))
    else:
        fits &= len(arguments) <= count
    if code.co_flags & inspect.CO_VARKEYWORDS:
        bound[next(rest)] = active.heap.adopt({name: gathered(x) for name, x in extra.items()})
    if not fits or (extra and not code.co_flags & inspect.CO_VARKEYWORDS):
        error = TypeError(f"{function.__qualname__}() does not take these arguments")
        raise Raised(error) if is_users(function) else error
    return bound


class Start:
    """This is where the tape had got to when a call began, or when it last returned."""

    def __init__(self) -> None:
        tape, self.has_returned = active.tape, False
        self.steps, self.work, self.draws = tape.budget.spent, tape.work, tape.draw_count


class Frame(Internal):
    """This is one call. While it waits for another, `at` stays on the calling instruction.

    The frame of a `generator` gives each item to its `sink`, or else to the caller's `for`.
    """

    def __init__(
        self,
        function: types.FunctionType,
        arguments: Sequence[Value],
        options: Options | None,
        is_jitted: bool,
    ) -> None:
        code = function.__code__
        self.function, self.steps, self.is_jitted = function, steps_of(code), is_jitted
        self.branch = active.tape.branch  # in which it was called
        self.names: dict[str, Any] = _bound(function, arguments, options)
        self.names.update(zip(code.co_freevars, function.__closure__ or (), strict=True))
        self.stack: list[Any] = []
        self.at, self.keywords = 0, tuple[str, ...]()
        self.generator: Mutable | None = None
        self.sink: Value = None
        self.start: Start | None = None  # if the function could be a routine

    @property
    def step(self) -> Step:
        return self.steps[self.at]

    def copy(self) -> Frame:
        other = Frame.__new__(Frame)
        other.__dict__ = vars(self).copy()
        other.names, other.stack, other.keywords = self.names.copy(), self.stack.copy(), ()
        return other

    def pop(self, count: int) -> list[Any]:
        values = self.stack[len(self.stack) - count :]
        del self.stack[len(self.stack) - count :]
        return values


class State:
    """With no frames left it has a `result`. `is_looping` lets it pass the start of its loop."""

    def __init__(self, frames: list[Frame], branch: Branch, version: Version) -> None:
        self.frames, self.branch, self.version = frames, branch, version
        self.result: Value = None
        self.is_looping = False
        self.party: object = None  # the same for all that come from one which could not be merged

    @property
    def position(self) -> tuple[int, ...]:
        return tuple([frame.steps[frame.at].rank for frame in self.frames])

    def enter(self) -> Changes:
        """Make it the one that is being traced. Returns what that changed in the heap."""
        active.tape.branch = self.branch
        return active.heap.move_to(self.version) if active.heap.version is not self.version else {}

    def forked(self, branch: Branch) -> State:
        """This one must not go on after that."""
        self.enter()
        active.tape.budget.spend(2 + len(self.frames))
        other = State([frame.copy() for frame in self.frames], branch, active.heap.branch_off())
        other.party = self.party
        return other


Stays = Callable[[State], bool]
"""Whether a state is still within the stretch of code that is being run."""
