"""A run of a trial: besides the sums, it keeps the first outcomes, and tallies those it can."""

import collections
import functools
from typing import Any

import numpy as np

from fastmc_kernels.engines import outcomes as kernels
from fastmc_kernels.engines.expectation import WEIGHT_ROWS
from fastmc_kernels.random.tickets import POSITION
from fastmc_kernels.runtime.arrays import BLOCK, CHUNK, Floats, chunks_in, start_of
from fastmc_kernels.runtime.threads import available
from fastmc_kernels.simd.stages import Stage

from .._compiler.context.refusal import Cause
from .._core import checks as check
from .._core import storage
from .._linking.bridge import TrialReference
from .._linking.in_python import TrialInPython
from .._linking.linker import Linker
from .._linking.outcomes import Form, Layout, with_index
from .._linking.paths import OnLanes
from .._linking.replay import Replayer
from .._linking.trials import TrialFunction
from .._linking.vectorized import vectorized
from .._statistics.design import Design
from .._statistics.estimate import Estimate
from .._statistics.method import Method
from .._statistics.summary import Summary
from .._statistics.tally import LABEL, Tally
from .findings import Findings
from .local import Parcel, Run, State
from .supply import Supply
from .task import Task

_KEPT_NUMBERS, _BATCH_NUMBERS = 2**24, 2**20
_MOST_COUNTED = 256
"""The columns of a wider outcome have frequencies only if all the outcomes are kept."""


def _normals_of(task: Task, n: int, index: int) -> Floats:
    """Those of one of n trials. The engine draws its chunk again, up to the end of its block."""
    blocks, (chunk, place) = list[Floats](), divmod(index, CHUNK)

    def noted(points: Floats) -> Floats:
        blocks[:] = [points]
        return points[:, 0]

    run = Run(task._replace(functions=[("f", vectorized(noted))]), Linker(), False)
    size = min(place - place % BLOCK + BLOCK, n - chunk * CHUNK)
    run.advance(run.empty, size, n, chunk)
    return blocks[0][place % BLOCK].copy()  # type: ignore[no-any-return]


class TrialRun(Run):
    """`kept` has a row for each outcome that is kept, from that of trial `_first_kept`.

    `lacking` are the chunks of those that a checkpoint stood for, and did not hold.
    """

    lacking = range(0)

    def __init__(self, task: Task, linker: Linker, threads: bool) -> None:
        super().__init__(task, linker, threads)
        assert task.keeping
        keep, most, is_counted, self._least = task.keeping
        self._keep = min(_KEPT_NUMBERS // self.columns if keep is None else keep, most)
        self.kept, self._first_kept = check.allocate((self._keep, self.columns)), 0
        self._buffer = self._was_stored = np.empty((0, self.columns))
        layout = self._layout
        is_counted |= self._keep < most
        labels = (layout.kinds == LABEL) & (is_counted or linker.calls_python)
        counted = np.flatnonzero(labels | (is_counted and self.columns <= _MOST_COUNTED))
        columns = {k: np.empty((2, 0)) for k in counted.tolist()}
        self.empty = self.opening = self.empty._replace(tally=Tally(columns, layout.kinds, {}))

    @property
    def trial(self) -> TrialFunction:
        return self._reference.function

    @property
    def _reference(self) -> TrialReference:
        assert isinstance(self.first.reference, TrialReference)
        return self.first.reference

    @property
    def _layout(self) -> Layout:
        """Until an outcome has shown it, one that will do for finding that out."""
        return self._reference.layout or Layout(Form("number"))

    def _open_in_python(self, supply: Supply, size: int) -> None:
        supply.stops_at_nan, supply.expected = True, min(size, self._least)
        super()._open_in_python(supply, size)

    def stored(self, chunks: int) -> dict[str, Any] | None:
        """Outcomes that are dear are stored, so that they need never be made again."""
        if (stored := super().stored(chunks)) and stored["pages"]:
            count = (self.lacking.start if self.lacking else chunks) * CHUNK
            stored["kept"] = storage.pack(self.kept[:count])
            if len(self._was_stored) > len(self.kept[:count]):  # by a call with a larger `keep`
                stored["kept"] = storage.pack(self._was_stored)
        return stored

    def resume(self, chunks: int, stored: dict[str, Any] | None) -> None:
        """The opening has made the first chunk again, unless the trial is in Python."""
        held = 0 if self.supply else CHUNK
        if self.supply and stored and "kept" in stored:
            rows = storage.unpack(stored["kept"])
            self.kept[: len(rows)], held = rows[: self._keep], len(rows)
            self._was_stored = rows if held > self._keep else self._was_stored
        if held < (wanted := min(chunks * CHUNK, self._keep)):
            self.lacking = range(held // CHUNK, chunks_in(wanted))

    def _around(self, functions: Stage) -> Stage:
        labels = np.flatnonzero(self._layout.kinds == LABEL)
        return Stage(kernels.keep(), labels, [functions, 0, 0, 0])

    def _rehearse(self, size: int) -> None:
        """No trial is run that was not asked for. The first block settles the path."""
        assert isinstance(self.first, OnLanes)
        self.linker.run(self.first.begin_outcomes, self.task.key, min(size, BLOCK))

    @property
    def _most_chunks(self) -> int:
        if not (self.opening.tally and self.opening.tally.columns):
            return super()._most_chunks
        return max(_BATCH_NUMBERS // (CHUNK * self.columns), available(), 2)

    def advance(self, state: State, size: int, horizon: int, skipped: int = 0) -> State:
        assert state.tally
        first = (skipped + state.chunks) * CHUNK
        table = kept = self.kept[first - self._first_kept :][:size]
        if state.tally.columns and len(kept) < size:
            if len(self._buffer) < size:
                self._buffer = np.empty((size, self.columns))
            table = self._buffer[:size]
        links = self.integrand.links
        links[kernels.ADDRESS :] = start_of(table), first, first + len(table)
        try:
            tree, tails, _ = super().advance(state, size, horizon, skipped)
        finally:
            links[kernels.ADDRESS :] = 0
        if table is not kept:
            kept[:] = table[: len(kept)]
        layout = self._layout
        return State(tree, tails, state.tally.plus(table, layout.kinds.copy(), layout.labels))

    def on_range(self, start: int, level: int, horizon: int) -> Parcel:
        self._first_kept = start * CHUNK
        count = min(max(self._keep - self._first_kept, 0), CHUNK << level)
        self.kept = np.empty((count, self.columns))
        return super().on_range(start, level, horizon)._replace(kept=self.kept)

    def joined(self, state: State, parcel: Parcel, level: int, horizon: int) -> State:
        assert parcel.kept is not None
        self.kept[state.chunks * CHUNK :][: len(parcel.kept)] = parcel.kept
        return super().joined(state, parcel, level, horizon)

    def remake(self) -> None:
        """Make the kept outcomes that are lacking."""
        start, end = self.lacking.start, self.lacking.stop
        collections.deque(self.states(self.empty, end - start, end * CHUNK, start), 0)

    def replayer(self, n: int) -> Replayer:
        reference, task = self._reference, self.task._replace(functions=(), keeping=None)
        normals_of = functools.partial(_normals_of, task, n) if self.trial.normals else None
        how = reference.replays, reference.is_jitted, normals_of
        found = Replayer(self.trial, task.key, *how, self._layout.form, self.first.tolerance)
        return found._replace(is_fine=not self.supply or self.supply.is_fine)

    def _explain(self, space: Floats) -> Exception:
        values = space[WEIGHT_ROWS + (self.trial.dim or 1) :][: self.columns]
        if np.isfinite(values).all():
            return ValueError("the outcomes of trial span a range too wide for floats")
        k, column = np.argwhere(~np.isfinite(values.T))[0]
        index = int(self._spaces[0, -1].view(np.int64)[POSITION] + k)
        if self._reference.replays:  # where lanes give NaN or infinity, Python may raise
            self.replayer(index - int(k) + space.shape[1])(index)
        name = next(x for x, start, _ in reversed(self._layout.leaves) if start <= column)
        place = f" for {name}" * bool(name)
        return with_index(ValueError(f"trial returned {values[column, k]}{place}"), index)

    @property
    def lasting_doubt(self) -> str | None:
        reason = self.first.reason
        where = str(reason) if reason and reason.cause is Cause.SEED else None
        if not where and isinstance(self.first, TrialInPython):
            where = self.first.calls.own_seeds.repeated()
        return where and (
            f"The trials are not independent: {where}. Seed with `rng` of simulate, or give "
            "the trial a parameter named `rng` or `seed`."
        )

    def findings(self, state: State) -> Findings:
        assert state.tally
        doubt = self.lasting_doubt
        sums, path = state.tree.total(), self.linker.path
        design = Design(self.task.paired, self.task.qmc)
        form, tails, tally = self._layout.form, state.tails, state.tally
        found = Findings(form, sums, tails, tally, path, self.seconds, doubt, design)
        is_needed = any(design) or np.any(found.deviations <= 1e-13 * abs(Summary(sums[0]).mean))
        return found._replace(variations=self.first.variations(False)) if is_needed else found

    def assess(self, state: State, method: Method) -> tuple[Estimate, str | None]:
        return self.findings(state).watched()
