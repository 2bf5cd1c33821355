"""This has the paths that one function has yet to try, from the quickest down.

On lanes there may be several traces to try. The first follows recursions and growing loops only a
little way, and while real samples go further, the next goes twice as far. It also has four times
the room for collections. If one is refused, that of a plainer `Style` may not be.

A trial may be refused for what only its first call does, such as filling a table. So once Python
has run it, the paths are tried again.
"""

import functools
from collections.abc import Callable, Generator, Iterator
from typing import cast

from fastmc_kernels.runtime.host import no_fork

from .._compiler.context.refusal import Cause, Reason
from .._compiler.draws.borrowing import Generators
from .._compiler.frontend.machine import FURTHEST_REACH
from .._compiler.frontend.prelude.outcomes import of_kept, of_outcome, truth_of
from .._compiler.frontend.prelude.picking import picked_and_frozen
from .._compiler.tracing import STREAM
from .attempts import Attempt, Attempts, Style, reach_after
from .bridge import Reference, TrialReference
from .in_python import InBatches, InPython, TrialInPython
from .paths import Host, Linked, OnScalars
from .trials import TrialFunction, advised_for_trials
from .vectorized import is_vectorized

Rung = Callable[[Host], Linked]
_MOST_RETRIED_STEPS, _MOST_DEEPENED = 100_000, 12
_WRAPPERS = {*map(id, [of_outcome, of_kept, truth_of, picked_and_frozen])}


class NotOnLanesError(ValueError):
    def __str__(self) -> str:
        return (
            "trial cannot be traced, so its draws cannot be steered, as antithetic pairs, qmc, "
            f"rare_event and smc need. {self.args[0]}."
        )


def _place_of(function: object) -> tuple[str | None, int | None]:
    function = function.trial if isinstance(function, TrialFunction) else function
    while isinstance(function, functools.partial) and id(function.func) in _WRAPPERS:
        function = function.args[0]
    for name in ("func", "__func__", "py_func"):
        while hasattr(function, name):
            function = getattr(function, name)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (None, None)


class Ladder:
    """`first` is the quickest path that it may take. `draws` is set if Python has seen it draw.

    `points_may_tie` says whether its argument may come from a discrete distribution. While it is on
    lanes, `attempt` has its trace.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., object],
        dim: int | None,
        first: str,
        points_may_tie: bool,
    ) -> None:
        self.draws, self.points_may_tie = False, points_may_tie
        self.name, self.function, self._dim = name, function, dim
        self.reason: Reason | None = None
        self.attempt: Attempt | None = None
        self.has_warned = False
        self._objection: Reason | None = None  # to the last rung
        self._may_retry, self._in_python_before = False, cast(Linked | None, None)
        self._rungs = self._all_rungs(first)
        self._make = next(self._rungs)

    def retries(self, linked: Linked) -> bool:
        """Start from the top, if that is worth it for what Python has run. Return whether it is."""
        if not (self._may_retry and linked.has_run and not self._in_python_before):
            return False
        self._in_python_before, self.reason = linked, None
        self._rungs = self._all_rungs("simd")
        self._make = next(self._rungs)
        return True

    def _blame(self, reason: Reason | None) -> None:
        """The first reason is the one to mend."""
        if reason and not self.reason:
            file, line = (reason.file, reason.line) if reason.file else _place_of(self.function)
            reason = reason._replace(file=file, line=line)
            is_trial = isinstance(self.function, TrialFunction)
            self.reason = advised_for_trials(reason) if is_trial else reason

    def _reference(self, is_jitted: bool) -> Reference:
        kind = TrialReference if isinstance(self.function, TrialFunction) else Reference
        reference = kind(self.name, self.function, self._dim, is_jitted)
        reference.generators = Generators(self.function) if self.draws else None
        return reference

    def _deepening(self, attempts: Attempts, style: Style) -> Generator[Rung, None, Attempt]:
        """Return the last attempt."""
        outgrown, shallower = list[Reason](), None
        while True:
            attempt = attempts.get(style, *outgrown)
            may_deepen = reach_after(outgrown) < FURTHEST_REACH and len(outgrown) < _MOST_DEEPENED
            if reason := attempt.reason:
                if (
                    style is Style.FREE
                    and not outgrown
                    and isinstance(self.function, TrialFunction)
                ):
                    self._may_retry = attempt.steps < _MOST_RETRIED_STEPS or not attempt.has_drawn
                if shallower:  # its samples that go too far may be few enough for Python
                    yield functools.partial(shallower.linked, self._reference, False)
                    shallower, may_deepen, reason = None, False, self._objection
            else:
                shallower = self.attempt = attempt
                yield functools.partial(attempt.linked, self._reference, may_deepen)
                reason = self._objection
            if not (may_deepen and reason and reason.cause is Cause.REACH):
                self._blame(reason)
                return attempt
            outgrown.append(reason)

    def _all_rungs(self, first: str) -> Iterator[Rung]:
        if first == "simd":
            attempts = Attempts(self.name, self.function, self._dim, self.points_may_tie)
            last = yield from self._deepening(attempts, Style.FREE)
            if last.was_bold:
                last = yield from self._deepening(attempts, Style.INLINED)
            if last.has_planned:
                last = yield from self._deepening(attempts, Style.NUMBERS)
            if last.has_guessed:
                yield from self._deepening(attempts, Style.LITERAL)
        if first != "python" and not isinstance(self.function, TrialFunction):
            with no_fork:
                from .scalar.compiler import compile_scalar

            takes = "number" if self._dim is None else "stream" if self._dim == STREAM else "point"
            scalar = compile_scalar(self.function, takes)
            if scalar and not scalar.mismatches:
                yield lambda host: OnScalars(self._reference(scalar.is_jitted), host, scalar)
        yield self._in_python

    def _in_python(self, host: Host) -> Linked:
        if (before := self._in_python_before) and before.host is host:
            return before
        if isinstance(reference := self._reference(False), TrialReference):
            if reference.function.inputs:
                raise NotOnLanesError(self.reason)
            return TrialInPython(reference, host)
        kind = InBatches if is_vectorized(self.function) else InPython
        return kind(reference, host)

    def step_down(self, reason: Reason | None, to_python: bool) -> None:
        if reason and reason.cause is Cause.DRAW:
            self.draws = True
            return
        self._objection = reason
        if to_python := to_python or bool(reason and reason.cause in (Cause.CALL, Cause.OUTPUT)):
            self._blame(reason)
        self._make = self._in_python if to_python else next(self._rungs, self._in_python)

    def linked(self, host: Host) -> Linked:
        linked = self._make(host)
        linked.reason = None if linked.path == "simd" else self.reason
        return linked
