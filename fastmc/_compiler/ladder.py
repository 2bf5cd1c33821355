"""The paths that one function has yet to try, from the quickest down."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from fastmc_kernels.runtime.host import no_fork

from .._core.checks import TooManyOutputsError
from .bridge import Reference
from .paths import Host, InPython, Linked, OnLanes, OnScalars
from .python.machine import Machine
from .signature import signature_of
from .tape.refusal import Fatal, Reason, Refusal
from .tracing import STREAM, Traced, trace

_MOST_TRACES, _MOST_NODES = 64, 5000


class _Lanes:
    """A trace. `held` is what keeps its signature valid."""

    def __init__(self, traced: Traced, machine: Machine, held: Any) -> None:
        self._traced, self._held, self._shared = traced, held, list[Linked]()
        self.has_guessed, self._is_jitted = machine.has_guessed, machine.meets_numba

    def linked(self, name: str, function: Any, dim: int | None, host: Host) -> Linked:
        """One that never calls back or waits to be stopped can serve any number of calls."""
        if self._shared:
            return self._shared[0]
        linked = OnLanes(Reference(name, function, dim, self._is_jitted), host, self._traced)
        if linked.is_proven and not linked.may_be_long:
            self._shared.append(linked)
        return linked


_recent: dict[Any, _Lanes] = {}
"""By their signatures."""


def _place_of(function: Any) -> tuple[str | None, int | None]:
    for name in ("func", "__func__", "py_func"):
        while hasattr(function, name):
            function = getattr(function, name)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (None, None)


class Ladder:
    """`first` is the quickest path that it may take."""

    def __init__(self, name: str, function: Any, dim: int | None, first: str) -> None:
        self._name, self._function, self._dim = name, function, dim
        self.reason: Reason | None = None
        self.has_warned = False
        self._rungs = self._all_rungs(first)
        self._make = next(self._rungs)

    def _blame(self, reason: Reason | None) -> None:
        """The first reason is the one to mend."""
        if reason and not self.reason:
            self.reason = reason if reason.file else Reason(reason.text, *_place_of(self._function))

    def _reference(self, is_jitted: bool) -> Reference:
        return Reference(self._name, self._function, self._dim, is_jitted)

    def _trace(self, machine: Machine) -> Traced | None:
        """After a refusal that is final, the machine is left as if it had not guessed."""
        try:
            return trace(machine, self._name, self._function, self._dim)
        except TooManyOutputsError:
            raise
        except Refusal as refusal:
            self._blame(
                refusal.reason if refusal.place[0] else Reason(str(refusal), *machine.locate())
            )
            machine.has_guessed &= not isinstance(refusal, Fatal)
        except Exception as error:  # which may be the tracer's own, so Python decides
            self._blame(Reason(f"tracing it raises {type(error).__name__}: {error}"))
            machine.has_guessed = False
        return None

    def _on_lanes(self) -> Iterator[Callable[[Host], Linked]]:
        signature, held = signature_of(self._function) or (None, None)
        for is_literal in (False, True):
            lanes = _recent.get(key := (signature, self._dim, is_literal))
            if not lanes and (traced := self._trace(machine := Machine(is_literal))):
                lanes = _Lanes(traced, machine, held)
                if signature and len(traced.tape.log) < _MOST_NODES:
                    if len(_recent) >= _MOST_TRACES:
                        _recent.clear()
                    _recent[key] = lanes
            if lanes:
                yield functools.partial(lanes.linked, self._name, self._function, self._dim)
            if not (lanes or machine).has_guessed:
                return

    def _all_rungs(self, first: str) -> Iterator[Callable[[Host], Linked]]:
        if first == "simd":
            yield from self._on_lanes()
        if first != "python":
            with no_fork:
                from .scalar.compiler import compile_scalar  # which takes a while

            takes = "number" if self._dim is None else "stream" if self._dim == STREAM else "point"
            if scalar := compile_scalar(self._function, takes):
                reference = self._reference(scalar.is_jitted)
                yield lambda host: OnScalars(reference, host, scalar.compiled, scalar.data)
        yield lambda host: InPython(self._reference(False), host)

    def step_down(self, reason: Reason | None) -> None:
        self._blame(reason)
        self._make = next(self._rungs)

    def linked(self, host: Host) -> Linked:
        linked = self._make(host)
        linked.reason = None if linked.path == "simd" else self.reason
        return linked
