"""A task in, its linked stages out, with the means to run an engine over chunks of its samples.

`local.Run` sums those samples, and `sifting.Sifter` sifts them for quantiles.
"""

import contextlib
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from fastmc_kernels.engines import combine
from fastmc_kernels.engines.expectation import WEIGHT_ROWS, Plan
from fastmc_kernels.random.tickets import TICKET_ROWS
from fastmc_kernels.runtime.arrays import CHUNK, ROW, Floats, aligned, chunks_in
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.simd.stages import Stage

from .._core.errors import show
from .._core.stages import stacked
from .._linking.linker import Linker
from ..distributions._base import Distribution
from .change import Change
from .problem import Ratio, point_at
from .sobol import sobol_sampler
from .supply import Supply

_NO_SPACES, _NO_SUPPLY = np.empty((0, 0, 0)), contextlib.nullcontext()


class Keeping(NamedTuple):
    """This says how many outcomes to keep if not the default, and the most and least to expect.

    With `is_counted`, they are tallied as they come even if all are kept. The default is to keep
    as many as hold so many `numbers`.
    """

    keep: int | None
    most: int
    is_counted: bool
    least: int
    numbers: int


class Task(NamedTuple):
    """`functions` are the integrand and then the controls, with the names that errors give them.

    With a `change` of variables, they are not given the source's samples as they are.
    """

    functions: Sequence[tuple[str, Any]]
    source: Distribution
    ratio: Ratio | None
    self_normalize: bool
    paired: bool
    key: int
    scramblings: int = 0  # of the Sobol points, or 0 without them
    change: Change | None = None
    keeping: Keeping | None = None


class LinkedTask:
    """`columns` are the outputs, in `shape`, and then the controls or what a change watches.

    A `supply` gives the values of the functions that are in Python. The engine may then be stopped
    within a block, so `end` is the size of the whole run.
    """

    end, supply = 0, cast(Supply | None, None)

    _engine: Any

    def __init__(self, task: Task, linker: Linker) -> None:
        self.task, self.linker = task, linker
        (integrand, *controls), change = task.functions, task.change
        dim = change.dim if change else task.source._dim
        linker.points_may_tie = task.source._may_tie
        first = linker.link(*integrand, dim)
        parts = [(first.stage, first.outputs)]
        parts += [(linker.link_scalar(*control, dim), 1) for control in controls]
        self.first = first
        self.shape = change.shape if change and change.shape is not None else first.shape
        self.columns = math.prod(self.shape) + len(controls) + (change.watched if change else 0)
        self.functions = stacked(combine.evaluate_each() if controls else 0, parts)
        self.integrand = self._around(self.functions)
        source = task.source._mirrorable() if task.paired and not task.scramblings else task.source
        sampler = (
            sobol_sampler(source, linker, task.key, task.scramblings)
            if task.scramblings
            else source._stage("_sampler", linker)
        )
        self.log_weight = weight = task.ratio.stage(linker) if task.ratio else None
        self._stages = [self.integrand, sampler, *filter(None, [weight])]
        self._plan = Plan(
            sampler=sampler.address,
            log_weight=weight.address if weight else 0,
            integrand=self.integrand.address,
            dim=source._dim or 1,
            paired=task.paired,
            qmc=bool(task.scramblings),
        )
        work = max(stage.work for stage in self._stages) + self._plan.dim * task.paired
        self._rows = WEIGHT_ROWS + self._plan.dim + self.columns + work + TICKET_ROWS
        self._spaces = _NO_SPACES
        linker.will_run(*self._stages)
        self.started = time.perf_counter()

    def takes_on(self, task: Task) -> bool:
        """Become another task with the same source and options, if the same stages suit it."""
        target = {"target": task.ratio.function} if task.ratio else {}
        if not self.linker.serves({**dict(task.functions), **target}):
            return False
        self.task, self.started = task, time.perf_counter()
        return True

    def _around(self, functions: Stage) -> Stage:
        """What is averaged."""
        return self.task.change.around(self.linker, functions) if self.task.change else functions

    @property
    def seconds(self) -> float:
        seconds = time.perf_counter() - self.started - self.linker.compiling_seconds
        return seconds + (self.task.change.seconds if self.task.change else 0)

    def arguments_for(self, workers: int, done: int, size: int, *outputs: Any) -> tuple[Any, ...]:
        """Return an engine's, for the `size` samples that follow the first `done` chunks.

        The first is the plan, which starts with the key.
        """
        if len(self._spaces) < workers:
            self._spaces = aligned(workers, self._rows, ROW)
        n = done * CHUNK + size
        plan = np.array((self.task.key, *self._plan, n, max(n, self.end)), np.int64)
        return plan, done, np.zeros(workers, np.int64), self._spaces, *outputs

    def _launch(self, workers: int, done: int, size: int, *outputs: Any) -> None:
        with self.linker.supplied_by(self.supply) if self.supply else _NO_SUPPLY:
            self.run_engine(workers, size, self.arguments_for(workers, done, size, *outputs))

    def run_engine(
        self, workers: int, size: int, arguments: tuple[Any, ...], is_paced: bool = True
    ) -> None:
        """A call that is brief, and whose code can get no better, need not be paced."""
        linker, chunks = self.linker, chunks_in(size) or 1
        try:
            if is_paced:
                linker.run_paced(self._engine, workers, chunks, size, *arguments)
            else:
                linker.run(self._engine, workers, chunks, linker.stop, *arguments)
        except InvalidValueError:
            raise self._explain(arguments[3][0, :, : arguments[2][0]]) from None

    def _explain(self, space: Floats) -> Exception:
        """From the workspace of the block at fault."""
        task = self.task
        dim = task.source._dim or 1
        points = space[WEIGHT_ROWS : WEIGHT_ROWS + dim]
        if task.ratio and (bad := ~(space[0] < np.inf)).any():
            return task.ratio.explain(point_at(points, bad.argmax(), task.ratio.dim))
        values = space[WEIGHT_ROWS + dim :][: self.columns]
        if np.isfinite(values).all():
            return ValueError("the values of f span a range too wide for floats")
        index, column = np.argwhere(~np.isfinite(values.T))[0]
        name = task.functions[max(column - math.prod(self.shape) + 1, 0)][0]
        if task.change:
            points = task.change.points(self.linker, points.T).T
        point = point_at(points, index, task.change.dim if task.change else task.source._dim)
        return ValueError(f"{name} returned {values[column, index]} at {show(point)}")
