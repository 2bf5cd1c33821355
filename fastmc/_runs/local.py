"""Driving the engine of `expect` through chunks, in this process."""

import collections
import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self, cast

from fastmc_kernels.engines import expectation
from fastmc_kernels.runtime.arrays import BLOCK, CHUNK, WIDTH, Floats, chunks_in
from fastmc_kernels.simd.stages import Stage
from fastmc_kernels.statistics.weighted import SLOTS

from .._core import storage
from .._core.pacing import Pace
from .._core.stages import evaluate_at
from .._linking.linker import Lesson, Linker
from .._statistics.estimate import Estimate
from .._statistics.method import Method
from .._statistics.report import assess
from .._statistics.scanning import NO_BUFFERS
from .._statistics.summary import Summary, Tree, empty_tree
from .._statistics.tails import Tails, no_tails, share_in_tail, worth_keeping
from .._statistics.tally import Tally
from .._workers.crew import Staffing
from ..distributions._base import Distribution, Inverted
from .edges import is_piled, problem_at_ends
from .supply import Supply
from .task import LinkedTask, Task

_BATCH_BYTES, _MOST_IDLE, _MOST_IDLE_ROWS = 2**22, 4, 64
_MOST_SCOUTED = 2**22  # numbers
_SLOW_SECONDS = 0.02


class State(NamedTuple):
    """What some consecutive chunks came to. It is never changed, so Ctrl-C cannot tear it."""

    tree: Tree
    tails: Tails
    tally: Tally | None = None  # of a trial's outcomes
    trials: int = 0  # how many of those there are

    @property
    def chunks(self) -> int:
        return self.tree.chunks


class Parcel(NamedTuple):
    """What a worker sends back for a range of chunks. A trial's has its `kept` outcomes, a
    description of their `layout`, and the `output` of any that printed.
    """

    sums: Floats
    tails: Tails
    tally: Tally | None
    kept: Floats | None = None
    layout: dict[str, Any] | None = None
    output: dict[int, Any] | None = None


def _is_plain(task: Task) -> bool:
    """Whether its stages are the same for any key."""
    return not (task.change or task.scramblings)


def idle_runs(source: Distribution) -> dict[object, "Run"]:
    return vars(source).setdefault("_idle_runs", {})  # type: ignore[no-any-return]


def options_of(
    f: Any, functions: int, target: object, self_normalize: bool, paired: bool
) -> object:
    """What else a run's stages depend on. The code only keeps apart those that would not match."""
    return id(getattr(f, "__code__", None)), functions, target, self_normalize, paired


def _options(task: Task) -> object:
    target = task.ratio and (task.ratio.target is None or id(task.ratio.target))
    (_, f), count = task.functions[0], len(task.functions)
    return options_of(f, count, target, task.self_normalize, task.paired)


class Run(LinkedTask):
    """`horizon`, wherever it appears, is the least n at which the run may end.

    The further off that is, the fewer extremes need be kept.
    """

    repeat: Any = None  # see `repeats.py`
    last_size = 0

    def __init__(self, task: Task, linker: Linker, threads: bool) -> None:
        super().__init__(task, linker)
        self._threads, self.opened = threads, CHUNK
        self._prepare()
        self.opening = self.empty

    def _prepare(self) -> None:
        """Choose the engine, and make the state of no samples."""
        task, is_varied = self.task, bool(self.task.paired or self.task.scramblings)
        mode = bool(task.ratio), task.self_normalize, is_varied, self.has_gaps
        self._engine = expectation.engine_for(*mode)
        tree = empty_tree(SLOTS + task.scramblings, self.columns, len(task.functions) > 1)
        tree = empty_tree(self.columns, 1, False) if self.has_gaps else tree
        self.empty = State(tree, no_tails(self.columns, task.ratio is not None))

    @property
    def has_gaps(self) -> bool:
        """Return whether some values may be missing, so that each column has its own summary."""
        return False

    @property
    def may_ask_again(self) -> bool:
        """Return whether the engine may have to start a batch again, with more columns."""
        return False

    @classmethod
    def start(
        cls,
        task: Task,
        size: int,
        horizon: int,
        threads: bool = True,
        at_once: bool = False,
        lessons: Sequence[Lesson] = (),
        staffing: Staffing | None = None,
        stored: dict[str, Any] | None = None,
    ) -> Self:
        """Link the task, and run up to `opened` samples into `opening`.

        That is the first chunk, which is the linker's probation. With `at_once` it is all of them,
        if they are few and no probation is needed, and the run may be one that was `put_by`.

        With `staffing`, functions in Python get a supply, which starts from what a checkpoint has
        `stored`. They may be slow, so the opening is then as short as it can be.
        """
        may_be_idle = at_once and _is_plain(task)
        idle = idle_runs(task.source).pop(_options(task), None) if may_be_idle else None
        if type(idle) is cls and size <= idle.opened and idle.takes_on(task):
            idle.opening = idle.advance(idle.empty, size, horizon)
            return idle
        linker, supply = Linker(lessons), None

        def trial() -> Run:
            nonlocal supply
            linker.left = horizon
            run = cls(task, linker, threads)
            linker.restart_clock()
            run.empty.tails.require_room(max(horizon, 1))
            if not run._engine.is_loaded:  # which is not to be timed
                run._probe(0)
                run.started = time.perf_counter()
            if staffing and linker.calls_singly:
                run._open_in_python(supply := supply or Supply(staffing, stored), size)
                return run
            if at_once and not linker.needs_probation and linker.is_brief(size) and run._fits(size):
                run.opened = size
            elif not linker.calls_python:
                run._rehearse(min(size, CHUNK))
            run.opening = run.advance(run.empty, min(size, run.opened), horizon)
            return run

        return cast(Self, linker.settle(trial))

    def _open_in_python(self, supply: Supply, size: int) -> None:
        """Go on until each function has shown its shape, and any compiled one has been checked."""
        self.supply, self.end = supply, size
        self.linker.may_share, self.started = supply.may_share, self.started - supply.seconds
        is_mixed = any(linked.path != "python" for linked in self.linker.linked.values())
        self.opened = min(WIDTH if is_mixed else 1 + self.task.paired, size)
        supply.serve(self.linker)
        self.opening = self.advance(self.empty, self.opened, 0)
        while not supply.shapes_are_known and self.opened < min(size, CHUNK):
            self.opened = min(2 * self.opened, size)
            self.opening = self.advance(self.empty, self.opened, 0)

    def open_fully(self) -> None:
        """Make the opening a whole chunk, if that is cheap. It tells one problem from another."""
        if not (supply := self.supply) or supply.has_stored_pages or self.end < CHUNK:
            return
        for size in (2, WIDTH // 4, 2 * WIDTH):
            if supply.each >= _SLOW_SECONDS or supply.changed():
                return
            self.advance(self.empty, size, 0)
        if not supply.is_dear:
            self.opening = self.advance(self.empty, CHUNK, 0)

    @property
    def may_repeat(self) -> bool:
        """Return whether its functions may be called for other samples than the run's own."""
        return not (self.supply and self.supply.is_dear)

    @property
    def grain(self) -> int:
        """The engine stops only at multiples of this, as pairs and Sobol points span a block."""
        return (
            CHUNK if not self.supply else BLOCK if self.task.paired or self.task.scramblings else 1
        )

    def scout(self, start: int, end: int) -> int:
        """Tell the supply of the samples from `start`, up to `end` or as many as memory allows.

        Return how far that is. Any fault is left for the real samples to show.
        """
        assert self.supply
        tree, done, left = self.empty.tree, start // CHUNK, self.linker.left
        size = min(end - done * CHUNK, self.most_in_a_step)
        with self.supply.scouting(), contextlib.suppress(Exception):
            sums = tree.blank(chunks_in(size))
            self._launch(1, done, size, tree.scratch(1), sums, NO_BUFFERS)
        self.linker.left = left
        return done * CHUNK + size

    @property
    def most_in_a_step(self) -> int:
        """Return the most samples whose points and values a supply should hold."""
        in_memory = _MOST_SCOUTED // (self._plan.dim + self.columns) // CHUNK
        return max(min(in_memory, self._most_chunks), 1) * CHUNK

    def stored(self, state: State) -> dict[str, Any]:
        """Return what a checkpoint holds of a state."""
        return {
            "chunks": state.chunks,
            "sums": storage.pack(state.tree.stack),
            "tails": state.tails.stored(),
            "answers": self.supply.stored() if self.supply else None,
        }

    def restored(self, stored: dict[str, Any], like: State | None = None) -> State:
        """Undo `stored`, to go on from there. The stored columns are `like` a state's."""
        tree, tails, *_ = like or self.empty
        sums = storage.unpack(stored["sums"])
        return State(tree.restored(stored["chunks"], sums), tails.restored(stored["tails"]))

    def reached(self, state: State) -> None:
        """The run will not go back beyond this state."""

    def conclude(self, state: State) -> None:
        """The run has ended with this state."""

    def count_of(self, state: State) -> int:
        """Return how many samples a state has, or 0 if none of them has any weight."""
        sums = Summary(state.tree.total()[0])
        return sums.count if sums.total else 0

    def put_by(self) -> None:
        """Leave a brief run that is over with its source, as linking takes longer than it did."""
        task = self.task
        if _is_plain(task) and not self.linker.needs_probation and self._rows <= _MOST_IDLE_ROWS:
            self._target = task.ratio and task.ratio.target  # whose identity is in the options
            del self.task  # so that the source is freed as soon as its owner lets it go
            idle = idle_runs(task.source)
            if len(idle) >= _MOST_IDLE:
                idle.clear()
            idle[_options(task)] = self

    @property
    def _most_chunks(self) -> int:
        """In one batch."""
        return _BATCH_BYTES // (8 * math.prod(self.empty.tree.stack.shape[1:]))

    def _fits(self, size: int) -> bool:
        return chunks_in(size) <= self._most_chunks

    def plain_sampler(self) -> Stage:
        """One that needs no engine, and links no function that the run has not."""
        source = Inverted(self.task.source) if self.task.scramblings else None
        return source._sampler(self.linker) if source else self._stages[1]

    def _probe(self, size: int) -> None:
        """Time a few samples, and discard them. Any fault is left for the real ones to show."""
        tree = self.empty.tree
        with contextlib.suppress(Exception):
            self._launch(1, 0, size, tree.scratch(1), tree.blank(1), NO_BUFFERS)

    def _rehearse(self, size: int) -> None:
        """Before the first samples, which are that many."""
        if not self.linker.is_brief(size):
            self._probe(2 * WIDTH)

    def states(self, state: State, chunks: int, horizon: int, skipped: int = 0) -> Iterator[State]:
        """Advance in batches until the state has `chunks`."""
        pace, batch = Pace(self._most_chunks, growth=32), 1
        while state.chunks < chunks:
            batch = min(pace.next_batch(batch), chunks - state.chunks)
            state = self.advance(state, batch * CHUNK, horizon, skipped)
            yield state

    def advance(self, state: State, size: int, horizon: int, skipped: int = 0) -> State:
        """Add the next `size` samples, to a state that starts after `skipped` chunks."""
        tree, tails, chunks, done = state.tree, state.tails, chunks_in(size), skipped + state.chunks
        workers = self.linker.workers_for(round(size / CHUNK)) if self._threads else 1
        sums, scratch = tree.blank(chunks), self.empty.tree.scratch(workers)
        horizon = max(horizon, done * CHUNK + size, 1)
        most = worth_keeping(size, horizon)
        buffers = tails.buffers(workers, most, share_in_tail(horizon))
        self._launch(workers, done, size, scratch, sums, buffers)
        keep = worth_keeping(tree.chunks * CHUNK + size, horizon) if tree.chunks else most
        return State(tree.pushed(sums), tails.joined(buffers, keep))

    def on_range(self, start: int, level: int, horizon: int) -> Parcel:
        """On a worker, the 2^level chunks from `start`."""
        (state,) = collections.deque(self.states(self.empty, 1 << level, horizon, start), 1)
        return Parcel(state.tree.total()[None], state.tails, state.tally)

    def joined(self, state: State, parcel: Parcel, level: int, horizon: int) -> State:
        """With the range that follows it."""
        seen = (state.chunks + (1 << level)) * CHUNK
        tails = state.tails.merged(parcel.tails, worth_keeping(seen, max(horizon, seen)))
        tally = state.tally and parcel.tally and state.tally.merged(parcel.tally)
        return State(state.tree.pushed(parcel.sums, level), tails, tally, seen)

    @property
    def lasting_doubt(self) -> str | None:
        """Return a reason to doubt the error bar that no number of samples would remove."""
        return None

    def assess(self, state: State, method: Method) -> tuple[Estimate, str | None]:
        if not (self.task.change and self.task.change.shape is not None):
            found = functools.partial(self.first.variations, self.linker.points_may_tie)
            method = method._replace(variations=found)
        return assess(state.tree.total(), state.tails, method, self.linker.path, self.seconds)

    def reviewed(
        self, estimate: Estimate, problem: str | None, volume: float
    ) -> tuple[Estimate, str | None]:
        """A final estimate, which may have a problem that its own samples could not show."""
        if not problem and (problem := self._hidden_problem(estimate, volume)):
            converged = estimate.converged and False
            estimate = dataclasses.replace(estimate, reliable=False, converged=converged)
        return estimate, problem

    def _hidden_problem(self, estimate: Estimate, volume: float) -> str | None:
        task, linker = self.task, self.linker
        if not task.change and not is_piled(task.source):
            return None

        def values(x: Floats) -> Floats:
            return evaluate_at(linker, self.integrand, x, self.columns) * volume

        def log_weights(x: Floats) -> Floats:
            assert self.log_weight
            level = estimate.log_normalizer if task.self_normalize else 0.0
            return evaluate_at(linker, self.log_weight, x) - (level or 0.0)

        if task.change:
            return task.change.problem(values, estimate)
        return problem_at_ends(task.source, values, log_weights if task.ratio else None, estimate)

    def check_cover(self) -> None:
        """The standard estimate needs a proposal that reaches wherever f matters."""
        if self.task.ratio:
            self.task.ratio.require_cover(
                lambda x: (evaluate_at(self.linker, self.integrand, x, self.columns) != 0).any(
                    axis=1
                )
            )
