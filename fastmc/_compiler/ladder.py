"""The paths that one function has yet to try, from the quickest down."""

from collections.abc import Callable, Iterator
from typing import Any

from fastmc_kernels.runtime.host import no_fork

from .._core.checks import TooManyOutputsError
from .bridge import Reference
from .paths import Host, InPython, Linked, OnLanes, OnScalars
from .python.machine import Machine
from .tape.refusal import Fatal, Reason, Refusal
from .tracing import STREAM, trace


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

    def _on_lanes(self) -> Iterator[Callable[[Host], Linked]]:
        for is_literal in (False, True):
            machine = Machine(is_literal)
            try:
                traced = trace(machine, self._name, self._function, self._dim)
            except TooManyOutputsError:
                raise
            except Refusal as refusal:
                self._blame(
                    refusal.reason if refusal.place[0] else Reason(str(refusal), *machine.locate())
                )
                if isinstance(refusal, Fatal):
                    return
            except Exception as error:  # which may be the tracer's own, so Python decides
                self._blame(Reason(f"tracing it raises {type(error).__name__}: {error}"))
                return
            else:
                reference = self._reference(machine.meets_numba)
                yield lambda host: OnLanes(reference, host, traced)  # noqa: B023
            if not machine.has_guessed:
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
