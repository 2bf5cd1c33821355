"""One call of `expect`, from its first chunk to its estimate."""

import contextlib
import dataclasses
import functools
from typing import Any

from fastmc_kernels.runtime.arrays import CHUNK

from .._statistics.estimate import Estimate
from .._statistics.method import Method
from .._statistics.summary import Summary
from .checkpoint import Checkpoint
from .goal import Goal
from .identity import Identity
from .local import Run, State
from .progress import Progress
from .remote import Remote


class Session:
    """`state` holds whole chunks only, so that a later run with a larger n can go on from it.

    `last` has all the samples, and `resumed` is the number of chunks that a checkpoint gave.
    """

    def __init__(
        self,
        run: Run,
        method: Method,
        goal: Goal,
        checkpoint: Checkpoint | None,
        identity: Identity | None,
    ) -> None:
        self.run, self.method, self.goal, self.checkpoint = run, method, goal, checkpoint
        self._identity = identity
        stored = checkpoint and identity and checkpoint.resume(run, identity, goal.most // CHUNK)
        self.state = self.last = run.opening if goal.most >= CHUNK else run.empty
        self.resumed = 0
        if stored and stored.chunks:
            self.state, self.resumed = stored, stored.chunks

    def _running(self, state: State) -> Estimate | None:
        """None while no sample has had any weight."""
        return (
            self.run.assess(state, self.method)[0] if Summary(state.tree.total()[0]).total else None
        )

    def _reach(self, size: int, source: Any, progress: Progress) -> State:
        if size < CHUNK:
            return self.run.opening
        horizon = 0 if self.checkpoint else size  # a later call may end a stored run at any n
        done = 0 if self.goal.has_tolerance else self.state.chunks * CHUNK  # or as many may follow
        self.run.linker.left = size - done
        with contextlib.closing(source.states(self.state, size // CHUNK, horizon)) as states:
            for state in states:
                self.state = state
                if self.checkpoint:
                    self.checkpoint.save_if_due(state)
                progress.running(functools.partial(self._running, state))
        return self.run.advance(self.state, size % CHUNK, size) if size % CHUNK else self.state

    def _pursue(self, source: Any, progress: Progress) -> tuple[Estimate, str | None]:
        for size in self.goal.looks(self.state.chunks * CHUNK):
            state = self.last = self._reach(size, source, progress)
            if (
                size < self.goal.most
                and (found := self._running(state))
                and self.goal.is_met(found)
            ):
                return dataclasses.replace(found, converged=True), None
        estimate, problem = self.run.assess(state, self.method)
        if not self.goal.has_tolerance:
            return estimate, problem
        converged = self.goal.is_met(estimate)
        if not converged:
            advice = problem or "Raise it, loosen the tolerance, or reduce the variance."
            problem = f"The run did not converge within max_samples = {estimate.n}. {advice}"
        return dataclasses.replace(estimate, converged=converged), problem

    def finish(self, executor: Any, progress: Any) -> tuple[Estimate, str | None]:
        """The estimate, and any reason to doubt it."""
        source: Any = self.run
        if executor is not None and self._identity and self.goal.most >= 2 * CHUNK:
            source = Remote(executor, self.run, self._identity.describe(self.run))
        with contextlib.closing(
            Progress(progress, None if self.goal.has_tolerance else self.goal.most)
        ) as shown:
            try:
                if self.checkpoint:
                    self.checkpoint.save(self.state)  # an unwritable path shows now, and not later
                estimate, problem = self._pursue(source, shown)
            finally:
                if self.checkpoint:
                    self.checkpoint.close(self.state)
            estimate, problem = self.run.reviewed(estimate, problem, self.method.volume)
            shown.final(estimate)
        return estimate, problem
