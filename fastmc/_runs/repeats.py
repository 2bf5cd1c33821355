"""A plain call of `expect` that was made before in; its estimate out, with little work in Python.

A small call spends most of its time in choosing stages and in allocating. So the run that is put by
keeps all its arrays too, and a repeat only fills them again. If the samples show anything but a
sound, varying output, the same sums go to `Run.assess`, which knows what to say.
"""

import time
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import CHUNK, chunks_in
from fastmc_kernels.statistics import tails
from fastmc_kernels.statistics.diagnosis import examine
from fastmc_kernels.statistics.summary import MEAN, QUARTIC, SQUARES, standard_errors
from fastmc_kernels.statistics.tree import push
from fastmc_kernels.statistics.weighted import WEIGHTED

from .._core.checks import Rng, key_from
from .._statistics.estimate import Estimate, freedom_of
from .._statistics.method import Method
from .._statistics.summary import Tree
from .._statistics.tails import Tails, share_in_tail, tail_length, worth_keeping
from ..distributions._base import Distribution
from .edges import is_piled
from .local import Run, State, idle_runs, options_of
from .task import Task

_FEWEST, _MOST = 100, 2**20


def _workers_for(run: Run, n: int) -> int:
    return 1 if n <= CHUNK else run.linker.workers_for(round(n / CHUNK))


class _Repeat:
    """It serves one n, and a function of one output that no call need check in Python."""

    def __init__(self, run: Run, n: int) -> None:
        self.n, self._chunks = n, chunks_in(n)
        self.workers, empty = _workers_for(run, n), run.empty
        keep, self._share, length = worth_keeping(n, n), share_in_tail(n), tail_length(n)
        self._sums, self._stack = empty.tree.blank(self._chunks), empty.tree.blank(self._chunks)
        self._total = self._sums[0] if self._chunks == 1 else empty.tree.blank(1)[0]
        self._buffers = empty.tails.buffers(self.workers, keep, self._share)
        self._tails = Tails(False, np.empty(2), np.empty((2, keep)))
        self._pool, self._sorted = np.empty(self._buffers.size), np.empty((2, length + 1))
        self._tiering = run.first.tiering if len(run.linker.linked) == 1 else None
        outputs = empty.tree.scratch(self.workers), self._sums, self._buffers
        self._arguments = run.arguments_for(self.workers, 0, n, *outputs)
        self._summary, self._stderr = self._total[WEIGHTED], np.empty(1)
        given = self._summary, self._summary, np.empty(length), np.empty(1, np.int64)
        self._examined = self._sorted, False, 1, 1, *given

    def _summarise(self, run: Run, key: int) -> None:
        empty, (_, floors, kept) = run.empty.tails, self._tails
        self._arguments[0][0] = key
        self._sums.fill(0)
        tails.open_buffers(self._buffers, empty.floors, self._share)
        is_paced = not (self._tiering and self._tiering.is_at_best and self._chunks <= 2)
        run.run_engine(self.workers, self.n, self._arguments, is_paced)
        if self._chunks > 1:
            self._total.fill(0)
            push(self._stack, 0, self._sums, self._total)
        floors.fill(-np.inf)
        tails.join(self._buffers, empty.kept, self._pool, floors, kept)
        kept.sort()
        tails.last_of(kept, floors, self._sorted)

    def __call__(self, run: Run, key: int) -> tuple[Estimate, str | None]:
        self._summarise(run, key)
        pareto_k, is_heavy, rare, _, traits = examine(*self._examined)
        if is_heavy or rare >= 0 or traits or not standard_errors(self._summary, self._stderr):
            state = State(Tree(1, self._total[None].copy()), self._tails)
            return run.assess(state, Method(()))
        row = self._summary[1].tolist()
        estimate = Estimate(
            value=row[MEAN],
            stderr=self._stderr.item(),
            n=self.n,
            reliable=True,
            pareto_k=pareto_k,
            path="simd",
            seconds=run.seconds,
            _terms=self.n,
            _powers=(row[SQUARES], row[QUARTIC + 3]),
            _freedom=freedom_of(self.n),
        )
        return estimate, None


def prepare_repeat(run: Run, n: int) -> None:
    """A plain run is about to be put by. If it has now had this n twice, it keeps its arrays."""
    is_again, run.last_size = run.last_size == n, n
    is_simple = run.shape == () and run.linker.path == "simd" and not run.task.source._layout
    if is_again and is_simple and _FEWEST <= n <= _MOST and not is_piled(run.task.source):
        run.repeat = _Repeat(run, n)


def repeated(
    f: Any, source: Distribution, n: float, rng: Rng
) -> tuple[Estimate, str | None] | None:
    """Return the estimate and any reason to doubt it, or None if this call is no repeat."""
    runs, key = idle_runs(source), options_of(f, 1, None, False, False)
    if not ((run := runs.get(key)) and run.repeat and run.repeat.n == n):
        return None
    if runs.pop(key, None) is not run or not run.linker.serves({"f": f}):  # as of another thread
        return None
    repeat: _Repeat = run.repeat
    run.task, run.started = Task([("f", f)], source, None, False, False, 0), time.perf_counter()
    found = repeat(run, key_from(rng)) if repeat.workers == _workers_for(run, repeat.n) else None
    del run.task
    runs[key] = run
    return found
