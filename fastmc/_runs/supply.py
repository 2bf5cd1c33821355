"""The engine's requests for a Python function's values in; those values out, by the quickest way.

They come from the ledger if they are known, from the workers if there are any, and otherwise from
calls in this process. Those are cut by time, so that the run can be saved, and workers brought in,
between any two. No value depends on the way that it took.

Workers need to know the samples in advance. So the engine may first be run to *scout*: it then only
says which samples it will ask for, and is given stand-ins for their values.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK, Floats

from .._core.errors import PerformanceWarning, warn
from .._inspect.reach import GLANCE, Reach
from .._inspect.readback import read_back
from .._linking.in_python import InPython
from .._linking.linker import Linker
from .._linking.spans import Span, stretch_at
from .._workers.crew import Crew, Staffing
from .._workers.obstacles import changes
from .ledger import Ledger, Owner
from .timing import Timing

_PIECE_SECONDS, _STEP_SECONDS, _LEAST_SHARED_SECONDS = 0.05, 0.2, 0.02
_DEAR_SECONDS, _WORTH_A_WAIT = 1e-4, 0.3  # for one sample
_ALONE = contextlib.nullcontext()
_WRITING = {"print", "write", "writerow", "writerows", "open", "info", "warning"}


class Supply:
    """`stored` is what a checkpoint had from `Supply.stored`, if anything.

    While it `keeps_pages`, the engine may ask for samples again. Whoever runs the engine says how
    many samples are `expected` in all, and how many it is `sure_of`, and gives a `tick` to call
    between pieces. With `stops_at_nan`, a value that is not finite is an error.
    """

    def __init__(self, staffing: Staffing, stored: dict[str, Any] | None = None) -> None:
        self._staffing, self._stored = staffing, stored or {}
        self.is_fine: bool = self._stored.get("is_fine", True)
        self.ledger, self._timings = Ledger(), dict[int, Timing]()
        self.ledger.restore(self._stored.get("pages", []))
        self.keeps_pages, self.stops_at_nan = True, False
        self.expected = self.sure_of = 0
        self.tick: Callable[[], object] = int
        self._functions: dict[int, InPython] = {}
        self._crew: Crew | None = None
        self._before: Reach | None = None  # the user's objects, after each function's first call
        self._lead: tuple[int, int] | None = None  # the place and turn that a block starts with
        self._is_scouting, self._stand_ins = False, dict[int, Floats]()

    def serve(self, linker: Linker) -> None:
        """Take on the functions that are in Python now. It may be called again, if those change."""
        places = enumerate(linker.linked.values())
        functions = {place: x for place, x in places if isinstance(x, InPython)}
        for place, linked in functions.items():
            if self._functions.get(place) is not linked:
                news = self._stored.get("news", {}).get(str(place), {})
                if linked.calls.take_in(news):
                    continue
                if "parts" in (news.get("layout") or ()):  # so its columns cannot be told apart
                    self.ledger = Ledger()
                else:  # it must be called, to show its shape
                    self.ledger.hide(place)
        self._functions, self._places = functions, {id(x): k for k, x in functions.items()}
        self._lead = None

    @property
    def may_share(self) -> bool:
        return self._staffing.workers != 1

    @property
    def has_stored_pages(self) -> bool:
        return bool(self._stored.get("pages"))

    @property
    def shapes_are_known(self) -> bool:
        return all(linked.shape_is_known for linked in self._functions.values())

    @property
    def seconds(self) -> float:
        """Return the time that the calls have taken."""
        return sum(timing.total for timing in self._timings.values())

    @property
    def each(self) -> float:
        """Return the seconds for one sample, in all the functions."""
        return sum(timing.each for timing in self._timings.values())

    def _glance(self) -> Reach:
        return Reach([x.reference.function for x in self._functions.values()], GLANCE)

    def changed(self) -> list[str]:
        """Return the names of what the functions have visibly changed since their first calls."""
        return self._before.changed_in(self._glance()) if self._before else []

    def carried(self) -> list[str]:
        """Return those of the names whose values seem to pass from one call to the next."""
        if not self._before:
            return []
        now = self._glance()
        names = [*self._before.changed_in(now, counts_growth=False), *now.iterators]
        return read_back([*filter(None, names)], now.functions)

    @property
    def is_dear(self) -> bool:
        """Return whether no call should be repeated, as calls are slow or may have effects."""
        if self.has_stored_pages or self.each >= _DEAR_SECONDS:
            return True
        return bool(self._before and (_WRITING & self._before.names.keys() or self.changed()))

    def stored(self) -> dict[str, Any]:
        news = {str(place): x.calls.news() for place, x in self._functions.items()}
        pages = self.ledger.stored() if self.is_dear else []
        return {"is_fine": self.is_fine, "news": news, "pages": pages}

    def next_stop(self, reached: int) -> int:
        """Return how far the engine should go, if it is to be back in a fraction of a second."""
        workers = max(self._crew.workers, 1) if self._crew else 1
        step = (
            min(int(_STEP_SECONDS * workers / max(self.each, 1e-9)), 8 * reached)
            if self.each
            else 1
        )
        step = max(step, 1 if len(self._functions) == 1 else 2 * workers)
        known = self.ledger.end if not self._timings else 0  # as those of a checkpoint cost nothing
        return max(stretch_at(reached + step - 1, self.is_fine).stop, known)

    def lookahead(self, reached: int) -> int:
        """Return how many samples beyond a step are worth scouting. It is 0 with no workers."""
        if not (self._crew and self._crew.is_worth((self.expected - reached) * self.each)):
            return 0
        return int(max(self._crew.workers, 2) * max(4 * _STEP_SECONDS / max(self.each, 1e-9), 16))

    @contextlib.contextmanager
    def scouting(self) -> Iterator[None]:
        self._is_scouting = True
        try:
            yield
        finally:
            self._is_scouting = False

    def __call__(self, linked: InPython, span: Span) -> Floats:
        place, span = self._places[id(linked)], span._replace(is_fine=self.is_fine)
        self._lead, owner = self._lead or (place, span.turn), Owner(place, linked.draws)
        if self._is_scouting:
            if self._crew and self._lead == (place, span.turn):
                self._crew.lines[self._lead].add(span)
            return np.repeat(self._stand_ins[place], span.size, axis=1)
        while rest := self.ledger.missing(owner, span):
            if not self._from_workers(owner, rest):
                self._from_here(owner, rest)
            if self.stops_at_nan and (faulty := self._faulty(owner, span, rest)) is not None:
                return faulty
            self.tick()
        values = self.ledger.values(owner, span)
        self._stand_ins.setdefault(place, values[:, :1].copy())
        if not self.keeps_pages:
            self.ledger.drop(owner, span)
        return values

    def _faulty(self, owner: Owner, span: Span, rest: Span) -> Floats | None:
        """Fill up a block that has a fault, so that the engine reports that with no more calls."""
        values = self.ledger.values(owner, span)
        calls, start = self._functions[owner.place].calls, rest.first - span.first
        if not (are_faulty := calls.are_faulty(values[:, start:])).any():
            return None
        self.ledger.add(owner, span, values[:, : start + are_faulty.argmax()], calls)
        return np.pad(values, ((0, 0), (0, span.size - values.shape[1])))

    def _hired(self) -> Crew:
        calls = {place: linked.calls for place, linked in self._functions.items()}
        self._crew = self._crew or Crew(self._staffing, calls)
        return self._crew

    @contextlib.contextmanager
    def _first_call(self, place: int, piece: Span) -> Iterator[None]:
        """Time it, and see what it changes. Meanwhile workers may start on the next trials."""
        timing, before = Timing(), self._glance()
        size = min(self.expected - piece.end, -piece.end % BLOCK)
        crew = self._hired() if self._staffing.ending and self.may_share and size > 0 else None
        later = piece._replace(first=piece.end, size=size)
        with crew.meanwhile(place, later, before) if crew else _ALONE, timing.of(piece.size):
            yield
        self._timings[place], self._before = timing, self._glance()
        has_changed = bool(before.changed_in(self._before))
        timing.is_cold |= has_changed or before.has_caches or self._functions[place].meets_numba
        if crew and has_changed:
            crew.drop_early_jobs()

    def _from_here(self, owner: Owner, rest: Span) -> None:
        linked, timing = self._functions[owner.place], self._timings.get(owner.place)
        piece, done = rest.head(timing.samples_in(_PIECE_SECONDS) if timing else 1), list[Floats]()
        try:
            with timing.of(piece.size) if timing else self._first_call(owner.place, piece):
                linked.call(piece, done)
        finally:
            if done:
                self.ledger.add(owner, piece, linked.calls.joined(done), linked.calls)
        if self._crew and (line := self._crew.lines.get((owner.place, rest.turn))):
            line.drop_before(piece.end)

    def _has_workers(self, crew: Crew, linked: InPython, first: int) -> bool:
        """Bring them in if that is worth it. Quick samples go on here while they start."""
        if crew.workers or crew.is_off:
            return not crew.is_off
        seconds = (self.expected - first) * self.each
        is_timed = all(timing.is_telling for timing in self._timings.values())
        is_urgent = crew.is_forced or crew.is_ahead or crew.is_handed_a_pool
        if not (crew.is_worth(seconds) and (is_timed or is_urgent)):
            return False
        linked.host.return_loans()
        if changed := self.changed():
            crew.stay(changes(changed))
        elif not crew.is_starting(seconds) or is_urgent or self.each >= _WORTH_A_WAIT:
            crew.open(seconds)
        return bool(crew.workers)

    def _from_workers(self, owner: Owner, rest: Span) -> bool:
        crew, linked = self._crew, self._functions[owner.place]
        if not (crew and (timing := self._timings.get(owner.place))):
            return False
        is_lead = self._lead == (owner.place, rest.turn)
        if not (is_lead or rest.size * timing.each >= _LEAST_SHARED_SECONDS):
            return False
        if not self._has_workers(crew, linked, rest.first):
            return False
        linked.host.return_loans()  # as an executor may fork
        found = crew.next_job(owner.place, rest, timing.each, self.sure_of if is_lead else rest.end)
        if isinstance(found, str):
            crew.stay(found)
            return False
        for span, values in zip(found.spans, found.values, strict=True):
            self.ledger.add(owner, span, values, linked.calls)
        timing.add(sum(span.size for span in found.spans), found.seconds)
        return True

    @contextlib.contextmanager
    def staffed(self) -> Iterator[None]:
        """Within this, workers may be used."""
        crew = self._hired()
        try:
            yield
        finally:
            self._crew, self.tick, self.keeps_pages, self.expected = None, int, False, 0
            crew.close()
        if crew.reason and crew.is_missed(self.seconds):
            name = next(iter(self._functions.values())).name
            warn(
                f"{name} stayed in this process, on one core, because {crew.reason}.",
                PerformanceWarning,
            )
