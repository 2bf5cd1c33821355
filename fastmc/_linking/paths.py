"""This has a function on one of the compiled paths: its stage, and what Python does when that calls
back.
"""

import collections
import contextlib
import ctypes
import functools
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmc_kernels.compiler import driver, frame
from fastmc_kernels.embedding.exports import OnlyCompiledError
from fastmc_kernels.random.tickets import GENERATOR_WORDS
from fastmc_kernels.runtime.arrays import BLOCK, ROW, WIDTH, Floats, Ints
from fastmc_kernels.simd.stages import Stage

from .._compiler.context.refusal import Cause, Reason
from .._compiler.draws.borrowing import Generators, global_states, put_back
from .._compiler.draws.finding import Search
from .._compiler.tracing import STREAM, Trace
from .._core.errors import show
from .._inspect.signature import Lookup
from .._statistics.estimate import Path
from .._statistics.method import Variation
from .bridge import (
    Block,
    NoReplayError,
    Reference,
    ShapeChangedError,
    TrialReference,
    is_arithmetic,
    view,
)
from .calls import another_shape
from .gaps import LooseLayout
from .memo import users_code
from .outcomes import Layout
from .probation import Objection, most_flagged
from .snapshot import Held
from .spans import Span
from .tiering import FUEL, Tiering
from .witnesses import Witnesses

if TYPE_CHECKING:
    from .scalar.compiler import Scalar

_MARGIN = 50  # by which an interpreted program may be slower than its cost suggests

_EARLY = 128  # trials, whose flags alone may end a probation. The interpreter takes them together
UNSEEN_DRAW = Reason("it draws", cause=Cause.DRAW)


class Host:
    """This is what the stages of one call share. Python runs the user's code for one thread at a
    time.

    A function may draw where no search could see that. So the global generators are watched from
    the time that Python first runs a `suspect`, unless they are on loan, and so seeded.

    While there is a `supply`, a function in Python asks it for its values at a span of samples.
    If there is a `listener`, it gives a context that takes the output of the trial with a number.
    """

    listener: Callable[[int], AbstractContextManager[None]] | None = None

    supply: Callable[[Any, Span], Floats] | None = None
    _running: int | None = None  # the thread that is running samples which the lanes left to Python

    def __init__(self, stop: Ints) -> None:
        self.stop, self.errors, self.turn = stop, list[BaseException](), threading.RLock()
        self._loans: dict[Generators, AbstractContextManager[None]] = {}
        self._suspects: dict[Linked, None] = {}
        self._gate = threading.Lock()
        self._watched: list[object] | None = None
        self.planned = 0  # samples, as far as that is known when a function is linked
        self.compiling_seconds = 0.0
        self.timed_from = 0.0  # the start of a kernel's call, but for the time that does not count

    def lend(self, generators: Generators) -> None:
        """Lend generators until the kernel returns. The path must keep to the caller's thread."""
        if generators not in self._loans:
            self._loans[generators] = loan = generators.borrowed()
            loan.__enter__()

    def suspect(self, linked: "Linked") -> None:
        self._suspects[linked] = None
        if not (self._watched or self._loans):
            self._watched = global_states()

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let `interrupt` end the user's code. Ctrl-C itself reaches only the main thread."""
        self._running = threading.get_ident()
        try:
            if self.stop[0]:
                raise KeyboardInterrupt
            yield
        finally:
            with self._gate:  # an error that was sent before this is raised as it ends
                self._running = None

    def interrupt(self) -> None:
        """The error is never withdrawn, as Python 3.11 would then hang under a profiler."""
        with self._gate:
            if thread := self._running:
                self._running, error = None, ctypes.py_object(KeyboardInterrupt)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error)

    def return_loans(self) -> None:
        """Put the generators back. The next call of a function borrows them again."""
        while self._loans:
            self._loans.popitem()[1].__exit__(None, None, None)

    def after_kernel(self) -> list["Linked"]:
        """Put all generators back. Returns the suspects, if something drew that was not seeded."""
        if not (self._loans or self._suspects):
            return []
        self.return_loans()
        watched, suspects = self._watched, list(self._suspects)
        self._watched, self._suspects = None, {}
        return suspects if watched and put_back(watched) else []


class StepDown(Exception):
    """The function of `owner` belongs on another path."""

    def __init__(self, owner: "Linked", reason: Reason | None) -> None:
        self.owner, self.reason = owner, reason


class Linked:
    """`shape` is that of its result for one sample. `reason` says why it is not on lanes.

    One that `is_proven` has been checked before and leaves no sample to Python, so needs no
    probation.
    """

    path: Path
    shape: tuple[int, ...] = ()
    shape_is_known = may_be_long = is_proven = has_run = False
    known_seconds = tolerance = 0.0
    tiering: Tiering | None = None
    reason: Reason | None = None
    last_served: tuple[Any, Any, Any] = None, (), None  # see `still_serves`

    def __init__(self, reference: Reference, host: Host) -> None:
        self.reference, self.name, self.host = reference, reference.name, host
        self.is_on_probation = True

    @property
    def outputs(self) -> int:
        return math.prod(self.shape)

    @property
    def may_grow(self) -> bool:
        """Return whether it is a trial whose layout may gain columns."""
        return isinstance(self.reference, TrialReference) and bool(self.reference.function.leeway)

    def refresh(self) -> None:
        """Take on the columns that a trial's layout has gained."""
        if isinstance(self.reference, TrialReference) and self.reference.layout:
            self.shape, self.shape_is_known = (self.reference.layout.width,), True

    @property
    def draws(self) -> bool:
        return self.reference.generators is not None

    def _make_stage(self, fields: Mapping[int, object], work: int = 0) -> None:
        def handler(address: int) -> None:
            errors = np.errstate(all=None if self.path == "numpy" else "ignore")
            with self.host.turn, users_code(), errors:
                self._serve(Block(address))

        links: list[object] = [0] * frame.LINKS
        links[frame.HANDLER], links[frame.ERRORS] = id(handler), id(self.host.errors)
        links[frame.STOP], links[frame.DRAWS] = self.host.stop, int(self.draws)
        for place, link in fields.items():
            links[place] = link
        is_sampler, has_inner = self.reference.dim == STREAM, frame.INNER in fields
        code = driver.run_sampler if is_sampler else driver.function_driver(has_inner)
        self.stage = Stage(code(), (), links, 1 + work, owner=(handler, self.host))
        self.stage.most_seconds = math.inf

    def _serve(self, block: Block) -> None:
        raise NotImplementedError

    def _learn_shape(self, shape: tuple[int, ...], rows: int) -> None:
        if self.shape_is_known and shape != self.shape and not self.may_grow:
            raise another_shape(self.name)
        if not math.prod(shape):
            raise ValueError(f"{self.name} returned an empty array")
        self.shape, self.shape_is_known = shape, True
        if self.outputs != rows:
            raise ShapeChangedError

    def _drawing(self, block: Block) -> AbstractContextManager[None]:
        """Return a context for the calls that Python makes of the function, for its values."""
        if not (generators := self.reference.generators):
            self.host.suspect(self)
        elif not self.reference.replays:
            self.host.lend(generators)
            generators.start_block(block.ticket)
        return self.reference.replaying()

    def _run_in_python(self, block: Block, chosen: Iterable[int]) -> None:
        with self._drawing(block), self.host.interruptible():
            for k, sample in self.reference.samples(block, chosen):
                listener = self.host.listener
                with listener(self.reference.position) if listener else contextlib.nullcontext():
                    values = self.reference(sample)
                if values.shape != self.shape or not self.shape_is_known:
                    self._learn_shape(values.shape, len(block.out))
                block.out[:, k] = values

    def variations(self, points_may_tie: bool) -> Sequence[Variation]:
        """Return what its code says of each output."""
        return [Variation()] * self.outputs

    def explain(self, error: BaseException) -> None:
        """Add what is known to an error from a kernel, or raise what should happen instead."""


class OnLanes(Linked):
    """With `may_deepen`, there is a trace to be had that follows recursions and loops further.

    If it `gives_outcomes`, it is a trial that Python may not run twice, and its probation is the
    first block alone. `reads` are the names that its trace looked up.
    """

    path, shape_is_known, gives_outcomes = "simd", True, False
    _is_caught = False
    tiering: Tiering

    def __init__(
        self,
        reference: Reference,
        host: Host,
        traced: Trace,
        witnesses: Witnesses,
        may_deepen: bool,
        reads: Iterable[Lookup],
    ) -> None:
        super().__init__(reference, host)
        self._executable, self.tape, form, links, self._variations = traced
        self.tolerance, self._reads = witnesses.tolerance, reads
        layout = form if isinstance(form, (Layout, LooseLayout)) else None
        self.shape = form if isinstance(form, tuple) else ()
        if isinstance(reference, TrialReference) and layout:
            reference.layout, reference.traced_width = layout.copy(), layout.width
            self.shape, self._is_caught = (layout.width,), bool(reference.function.catch)
        if self.tape.draws or layout or reference.generators:
            reference.generators, reference.replays = Generators(reference.function), True
        self._is_searched, reference.reseeds = self.draws, self.tape.reseeds
        self._witnesses, self._may_deepen = witnesses, may_deepen
        self.may_be_long = self._executable.may_be_long or self.tape.is_partial
        self.known_seconds = self._executable.sample_seconds
        space, sides = self._executable.encoded.space, self._executable.sides
        fields = {
            frame.WITNESSES: witnesses.counts,
            frame.SIDES: sides,
            frame.SEEN: 8 * space,
            frame.FUEL: FUEL,
            frame.SEEDS_ITSELF: int(self.tape.seeds_itself),
            frame.CALL: int(not witnesses.has_begun),
        }
        rows = -(-(space + WIDTH * sides) // ROW) + GENERATOR_WORDS * self.draws
        self._make_stage(fields | links, rows)
        self.tiering = Tiering(self._executable, witnesses, self.stage.links, host.planned)
        self.is_proven = witnesses.has_begun and not (self._executable.may_flag or self.draws)
        if witnesses.has_begun and not self.may_be_long and not self.tape.by_lane:
            self.stage.most_seconds = 5e-7 + _MARGIN * self.known_seconds

    def explain(self, error: BaseException) -> None:
        """Some of SciPy's ufuncs set an exception and go on, which Python then trips over."""
        if isinstance(error, SystemError) and self.tape.by_lane:
            text = f"a function that goes lane by lane raises {error.__cause__!r}"
            raise StepDown(self, Reason(text))

    def variations(self, points_may_tie: bool) -> Sequence[Variation]:
        return self._variations(points_may_tie)

    @functools.cached_property
    def _held(self) -> Held:
        return Held(self.reference.function, self._reads, self.tape.scratch.holders)

    def _run_hidden(self, block: Block, chosen: Iterable[int]) -> None:
        """What was not traced may change what the lanes take to be fixed. That is then undone."""
        is_watched = self.tape.is_partial and isinstance(self.reference, TrialReference)
        before = self._held.snapshot() if is_watched else None
        with self.tape.scratch.undone() if is_watched else contextlib.nullcontext():
            self._run_in_python(block, chosen)
        if before and (changed := before.restore()):
            text = f"a branch that was not traced changes {changed} that outlives the call"
            raise StepDown(self, Reason(text, cause=Cause.EFFECT))

    def begin_outcomes(self, key: int, count: int) -> None:
        """Get ready for a run of trials, whose first block has that many."""
        self.gives_outcomes = True
        known = self._witnesses.objections.get(self._may_deepen)
        if known and self.reference.dim is None and known.holds_for(key, count, self._is_caught):
            raise StepDown(self, known.reason)

    def _judge(self, block: Block, seen: int) -> Reason | None:
        """Return the reason, if any, for which the flags of the first samples end the probation."""
        flags = block.flags[:seen]
        sites, counts = [*self.tape.reasons], collections.Counter(flags[flags != 0].tolist())
        reasons = [sites[int(site) - 1] for site, _ in counts.most_common()]
        deeper = [x for x in reasons if x.cause is Cause.REACH and self._may_deepen]
        if not deeper and counts.total() <= most_flagged(block.count, self._is_caught):
            return None
        reason = (deeper or reasons)[0]
        flagged = 0 if deeper and len(reasons) > 1 else counts.total()  # as another may come first
        if self.gives_outcomes:
            objection = Objection(reason, flagged, len(flags), (block.ticket[0], block.count))
            self._witnesses.objections[self._may_deepen] = objection
        return reason

    def _require_no_effects(self, flags: Floats) -> None:
        """Threads and new starts would make a trial's effect out of order, or more than once.

        And a replay that takes any seed for its own would be wrong in a branch that was not traced.
        """
        causes = {Cause.CALL, *[Cause.OUTPUT] * (not self.host.listener)}
        causes = causes if isinstance(self.reference, TrialReference) else set()
        for reason in filter(self.tape.untraced.__contains__, self.tape.reasons):
            is_unsafe = self.tape.reseeds and reason.cause is not Cause.REACH
            if (reason.cause in causes or is_unsafe) and self.tape.reasons[reason] + 1 in flags:
                raise StepDown(self, reason)

    def _take_over(self, block: Block, flagged: Ints) -> None:
        """A sampler's lane is redone from its first sample, as its stream has gone astray."""
        if not self._is_searched and Search(self.reference.function).may_draw:
            raise StepDown(self, UNSEEN_DRAW)  # in a branch that was not traced
        self._is_searched = True
        self._require_no_effects(block.flags[flagged])
        reason = self._judge(block, block.count) if self.is_on_probation else None
        if reason and (self.gives_outcomes or (self._may_deepen and reason.cause is Cause.REACH)):
            raise StepDown(self, reason)
        is_sampler, chosen = self.reference.dim == STREAM, flagged.tolist()
        if is_sampler:
            in_flagged_lane = np.isin(np.arange(block.count) % WIDTH, flagged % WIDTH)
            chosen = np.flatnonzero(in_flagged_lane).tolist()
        chosen = chosen[: 4 * WIDTH if is_sampler else 1] if reason else chosen
        try:  # an error is the caller's, whatever the path
            self._run_hidden(block, chosen)
        except NoReplayError as error:
            raise StepDown(self, Reason(str(error))) from None
        except OnlyCompiledError:
            if not self.is_on_probation:
                raise
            reason = reason or [*self.tape.reasons][int(block.flags[flagged[0]]) - 1]
        if reason:
            raise StepDown(self, reason)

    def _check(self, block: Block) -> None:
        witnesses = self._witnesses
        if not witnesses.mismatch:
            witnesses.check(self.reference, block, self.is_on_probation)
        # A block that fails on one thread is run again, and must then fail again.
        self.stage.links[frame.CALL] = bool(witnesses.mismatch)
        if witnesses.mismatch:
            raise StepDown(self, witnesses.mismatch)
        self.tiering.after_check(block)
        if self._executable.may_flag and len(flagged := np.flatnonzero(block.flags)):
            self._take_over(block, flagged)

    def _serve(self, block: Block) -> None:
        if self.host.stop[0]:
            return
        if self.outputs != len(block.out):  # as another thread's trial has had a new part
            raise ShapeChangedError
        is_paused = block.fields[frame.PAUSED]
        if self.gives_outcomes:
            self.is_on_probation &= block.ticket[1] < BLOCK
            is_ready = not is_paused or block.fields[frame.START] >= _EARLY
            is_due = self.is_on_probation and self._executable.may_flag and is_ready
            if is_due and (reason := self._judge(block, _EARLY)):
                raise StepDown(self, reason)
        if is_paused:
            if seconds := self.tiering.on_pause(block):
                self.host.compiling_seconds += seconds
                self.host.timed_from = time.perf_counter()
        else:
            started = time.perf_counter()
            self._check(block)
            self.host.timed_from += time.perf_counter() - started


class OnScalars(Linked):
    """Python checks its first samples, unless they draw from Numba's own generator."""

    path, may_be_long = "scalar", True

    def __init__(self, reference: Reference, host: Host, scalar: "Scalar") -> None:
        super().__init__(reference, host)
        compiled = scalar.compiled
        reference.generators = Generators(reference.function) if compiled.is_random else None
        self._mismatches, self.shape_is_known = scalar.mismatches, compiled.shape is not None
        self.shape = (1,) if compiled.shape is None else compiled.shape
        self._has_begun = False
        work = -(-(reference.dim or 0) // ROW)
        self._inner = Stage(compiled.code, [1], scalar.data, work, owner=compiled)
        self._make_stage({frame.INNER: self._inner, frame.CALL: not compiled.is_random})

    def _serve(self, block: Block) -> None:
        chosen: list[int] = []
        if self.is_on_probation and not self._has_begun:
            extremes = [int(block.out[0].argmin()), int(block.out[0].argmax())]
            first_batch = range(min(WIDTH, block.count))
            chosen = sorted({*first_batch, *extremes * (self.reference.dim != STREAM)})
        if reason := self.reference.disagreement(block, chosen, 1e-7, is_scalar=True):
            self._mismatches.append(reason)
        self._has_begun, self.stage.links[frame.CALL] = True, bool(self._mismatches)
        if self._mismatches:
            raise StepDown(self, self._mismatches[0])

    def explain(self, error: BaseException) -> None:
        links, dim = self.stage.links, self.reference.dim
        rows, links[frame.INNER_X] = int(links[frame.INNER_X]), 0
        if not self.shape_is_known and (length := int(self._inner.parameters[0])) != 1:
            self._learn_shape((length,), -1)
        if rows:
            at = int(view(int(links[frame.INNER_FLAGS]), float, ROW)[BLOCK])
            x: Floats = view(rows, float, dim or 1, ROW)[:, at]
            if not self.reference.is_jitted and (self.is_on_probation or is_arithmetic(error)):
                raise StepDown(self, None)  # Python may have a value there, or a better message
            error.add_note(f"{self.name} was given {show(x if dim else x[0])}")
