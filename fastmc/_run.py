"""Driving the engine of `expect` through its chunks."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels import combine, expectation
from fastmc_kernels.arrays import CHUNK, ROW, Floats, aligned, chunks_in
from fastmc_kernels.expectation import WEIGHT_ROWS, Plan
from fastmc_kernels.jit import InvalidValueError
from fastmc_kernels.sums.weighted import SLOTS

from ._functions.linker import Linker
from ._pacing import Pace
from ._problem import Ratio, point_at, show
from ._stages import evaluate_at, stacked
from ._statistics.summary import Tree
from ._statistics.tails import Tails, worth_keeping
from .distributions._base import Distribution

_BATCH_BYTES = 2**22


@dataclass(frozen=True)
class Task:
    """`functions` are the integrand and then the controls, with the names that errors give them."""

    functions: Sequence[tuple[str, Any]]
    source: Distribution
    ratio: Ratio | None
    self_normalize: bool
    paired: bool
    n: int
    key: int


class Run:
    """A task, linked. Making one runs the first chunk, which is the linker's trial."""

    def __init__(self, task: Task, linker: Linker) -> None:
        self.task, self.linker, self.seconds = task, linker, 0.0
        dim, (integrand, *controls) = task.source._dim, task.functions
        first = linker.link(*integrand, dim)
        parts = [(first.stage, first.outputs)]
        parts += [(linker.link_scalar(*control, dim), 1) for control in controls]
        self.first, self.columns = first, first.outputs + len(controls)
        self.integrand = stacked(combine.evaluate_each() if controls else 0, parts)
        sampler = task.source._sampler(linker)
        weight = task.ratio.stage(linker) if task.ratio else None
        self._stages = [self.integrand, sampler, *filter(None, [weight])]
        plan = Plan(
            key=task.key,
            n=task.n,
            sampler=sampler.address,
            log_weight=weight.address if weight else 0,
            integrand=self.integrand.address,
            dim=dim or 1,
            self_normalize=task.self_normalize,
            paired=task.paired,
        )
        self._plan, self._dim = np.array(plan, np.int64), plan.dim
        work = max(stage.work for stage in self._stages) + plan.dim * task.paired
        self._rows = WEIGHT_ROWS + plan.dim + self.columns + work
        self._spaces = aligned(1, self._rows, ROW)
        self.tree = Tree(SLOTS, self.columns, bool(controls), chunks_in(task.n))
        self.tails = Tails(self.columns, task.ratio is not None)
        self._advance(0)  # loads the engine, which is not to be timed
        self.seconds = 0.0
        self._advance(1)

    def finish(self) -> None:
        pace, batch = Pace(_BATCH_BYTES // self.tree.blank(1).nbytes, growth=32), 1
        while left := chunks_in(self.task.n) - self.tree.chunks:
            batch = min(pace.next_batch(batch), left)
            self._advance(batch)

    def _advance(self, chunks: int) -> None:
        started, tree, n = time.perf_counter(), self.tree, self.task.n
        workers = self.linker.workers_for(chunks)
        if len(self._spaces) < workers:
            self._spaces = aligned(workers, self._rows, ROW)
        sums, in_progress = tree.blank(chunks), np.zeros(workers, np.int64)

        def run(*tail: Any) -> None:
            sums[:] = 0
            arguments = self._plan, tree.chunks, in_progress, self._spaces, tree.scratch(workers)
            self.linker.run(expectation.estimate, workers, chunks, *arguments, sums, *tail)

        seen = tree.chunks * CHUNK
        size = min(chunks * CHUNK, n - seen)
        expected = 3 * worth_keeping(seen, n) * size / seen if seen else size
        try:
            extremes = self.tails.collect(run, workers, expected)
        except InvalidValueError:
            worker = in_progress.nonzero()[0][0]
            raise self._explain(self._spaces[worker, :, : in_progress[worker]]) from None
        self.tails.add(extremes, worth_keeping(seen + size, n))
        tree.push(sums)
        self.seconds += time.perf_counter() - started

    def _explain(self, space: Floats) -> ValueError:
        task, points = self.task, space[WEIGHT_ROWS : WEIGHT_ROWS + self._dim]
        if task.ratio and (bad := ~(space[0] < np.inf)).any():
            return task.ratio.explain(point_at(points, bad.argmax(), task.ratio.dim))
        values = space[WEIGHT_ROWS + self._dim :][: self.columns]
        if np.isfinite(values).all():
            return ValueError("the values of f span a range too wide for floats")
        index, column = np.argwhere(~np.isfinite(values.T))[0]
        name = task.functions[max(column - self.first.outputs + 1, 0)][0]
        point = point_at(points, index, task.source._dim)
        return ValueError(f"{name} returned {values[column, index]} at {show(point)}")

    def check_cover(self) -> None:
        """The standard estimate needs a proposal that reaches wherever f matters."""
        points = self.task.ratio.uncovered() if self.task.ratio else ()
        if not len(points):
            return
        values = evaluate_at(self.linker, self.integrand, np.asarray(points), self.columns)
        if (matters := (values != 0).any(axis=1)).any():
            point = point_at(np.transpose(points), matters.argmax(), self.task.source._dim)
            raise ValueError(
                f"proposal never draws {show(point)}, where target has mass and f or a control "
                "is not zero: use one that covers it"
            )
