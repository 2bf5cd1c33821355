"""One call of `expect` or `simulate`, from its first samples to its estimate."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

from fastmc_kernels.runtime.arrays import CHUNK, chunks_in

from .._statistics.estimate import Estimate
from .._statistics.method import Method
from .checkpoint import Checkpoint
from .goal import Goal
from .identity import Identity
from .local import Run, State
from .progress import Progress
from .remote import Remote
from .supply import Supply


class Session:
    """`state` holds whole chunks only, so that a later run with a larger n can go on from it.

    `last` has all the samples.
    """

    def __init__(
        self,
        run: Run,
        method: Method,
        goal: Goal,
        checkpoint: Checkpoint | None,
        identity: Identity | None,
    ) -> None:
        self.run, self.method, self.checkpoint = run, method, checkpoint
        self.goal, self._identity = goal._replace(grain=run.grain), identity
        self.state = self.last = run.empty if run.supply or goal.most < CHUNK else run.opening
        stored = checkpoint and identity and checkpoint.resume(run, identity, self.goal)
        self.state = stored if stored and stored.chunks else self.state
        self._reached = self._scouted = self.state.chunks * CHUNK
        self._is_watched = bool(checkpoint or goal.has_tolerance)

    def _running(self, state: State) -> Estimate | None:
        """None while there are too few samples, or none has had any weight."""
        is_enough = self.run.count_of(state) > len(self.run.task.functions)
        return self.run.assess(state, self.method)[0] if is_enough else None

    def _in_chunks(self, size: int, horizon: int, source: Any) -> Iterator[State]:
        """Yield a state after each batch, and leave `last` with `size` samples."""
        with contextlib.closing(source.states(self.state, size // CHUNK, horizon)) as states:
            for self.state in states:
                yield self.state
        if size < CHUNK:
            self.last = self.run.opening
        else:
            self.last = (
                self.run.advance(self.state, size % CHUNK, size) if size % CHUNK else self.state
            )

    def _in_steps(self, size: int, horizon: int, supply: Supply) -> Iterator[State]:
        """Do the same for functions in Python, in steps that may be as short as one sample."""
        run, grain = self.run, self.run.grain if self._is_watched else CHUNK
        supply.keeps_pages = self._is_watched or run.may_ask_again
        supply.sure_of, self.last = size, self.state
        while self._reached < size:
            start, stop = self.state.chunks * CHUNK, supply.next_stop(self._reached)
            stop = stop - stop % CHUNK if stop >= start + CHUNK else stop + -stop % grain
            most = min(run.most_in_a_step, 4 * CHUNK if run.may_ask_again else size)
            stop = min(stop, start + most, size)
            ahead = supply.lookahead(self._reached)
            if ahead and self._scouted < min(stop + min(ahead, run.most_in_a_step) // 2, size):
                first = max(self._scouted, self._reached)
                self._scouted = run.scout(first, min(chunks_in(stop + ahead) * CHUNK, size))
            if whole := stop - stop % CHUNK - start:
                self.state = run.advance(self.state, whole, horizon)
                supply.ledger.drop_before(start + whole, run.opened)
            self.last = run.advance(self.state, stop % CHUNK, size) if stop % CHUNK else self.state
            self._reached = stop
            if stop < size or self.goal.has_tolerance:
                yield self.last

    def _save_if_due(self) -> None:
        if self.checkpoint:
            self.checkpoint.save_if_due(self.state)

    def _reach(self, size: int, source: Any, progress: Progress) -> State:
        horizon = 0 if self.checkpoint else size  # a later call may end a stored run at any n
        done = 0 if self.goal.has_tolerance else self.state.chunks * CHUNK  # or as many may follow
        self.run.linker.left = size - done
        if supply := self.run.supply:
            supply.expected, supply.tick = max(supply.expected, size), self._save_if_due
        states = (self._in_steps if supply else self._in_chunks)(size, horizon, supply or source)
        with contextlib.closing(states):  # type: ignore[type-var]
            for state in states:
                self.run.reached(state)
                self._save_if_due()
                progress.running(functools.partial(self._running, state))
        self.run.reached(self.last)
        return self.last

    def _pursue(self, source: Any, progress: Progress) -> tuple[Estimate, str | None]:
        run, goal = self.run, self.goal
        for size in goal.looks(self.state.chunks * CHUNK):
            state = self._reach(size, source, progress)
            if size < goal.most and (found := self._running(state)):
                shortfall = goal.shortfall(found)
                if shortfall <= 1 and (found.reliable or run.lasting_doubt):
                    return dataclasses.replace(found, converged=found.reliable), run.lasting_doubt
                if run.supply:
                    needed = size * max(shortfall, 1 if found.reliable else 2)
                    run.supply.expected = int(min(needed, goal.most))
        estimate, problem = run.assess(state, self.method)
        if not goal.has_tolerance:
            return estimate, problem
        converged = goal.is_met(estimate)
        if not converged:
            advice = problem or "Raise it, loosen the tolerance, or reduce the variance."
            problem = f"The run did not converge within max_samples = {estimate.n}. {advice}"
        return dataclasses.replace(estimate, converged=converged), problem

    def finish(self, executor: Any, progress: Any) -> tuple[Estimate, str | None]:
        """The estimate, and any reason to doubt it."""
        run, self._is_watched = self.run, self._is_watched or bool(progress)
        source: Any = run
        if (
            executor is not None
            and not run.supply
            and self._identity
            and self.goal.most >= 2 * CHUNK
        ):
            source = Remote(executor, run, self._identity.describe(run))
        total = None if self.goal.has_tolerance else self.goal.most
        unit = "trials" if run.task.keeping else "samples"
        with contextlib.closing(Progress(progress, total, unit)) as shown:
            with run.supply.staffed() if run.supply else contextlib.nullcontext():
                try:
                    if self.checkpoint:
                        self.checkpoint.save(self.state)  # an unwritable path shows now, not later
                    estimate, problem = self._pursue(source, shown)
                    run.conclude(self.last)
                finally:
                    if self.checkpoint:
                        self.checkpoint.close(self.state)
            estimate, problem = run.reviewed(estimate, problem, self.method.volume)
            shown.final(estimate)
        return estimate, problem
