"""A run of a trial: besides the sums, it keeps the first outcomes, and tallies those it can."""

import collections
import functools
from typing import Any

import numpy as np

from fastmc_kernels.engines import outcomes as kernels
from fastmc_kernels.engines.expectation import WEIGHT_ROWS
from fastmc_kernels.random.tickets import POSITION
from fastmc_kernels.runtime.arrays import (
    BLOCK,
    CHUNK,
    Floats,
    Ints,
    chunks_in,
    start_of,
)
from fastmc_kernels.runtime.threads import available
from fastmc_kernels.simd.stages import Stage
from fastmc_kernels.statistics.weighted import SLOTS

from .._compiler.context.refusal import Cause, Reason
from .._core import checks as check
from .._core import storage
from .._linking.arrangement import Arrangement, arranged, taken
from .._linking.bridge import ShapeChangedError, TrialReference
from .._linking.descriptions import Classes, described, taken_in
from .._linking.forms import Form
from .._linking.gaps import MOST_COLUMNS, AnyLayout, LooseLayout, not_finite
from .._linking.in_python import TrialInPython
from .._linking.linker import Linker
from .._linking.outcomes import Layout, with_index
from .._linking.paths import OnLanes
from .._linking.replay import Replayer
from .._linking.trials import TrialFunction
from .._linking.vectorized import vectorized
from .._statistics.design import Design
from .._statistics.estimate import Estimate
from .._statistics.method import Method, Variation
from .._statistics.summary import Summary, Tree, empty_tree
from .._statistics.tails import no_tails
from .._statistics.tally import LABEL, MOST_FAILURES, Tally
from .aftermath import Transcript, leave_last
from .findings import Findings, Gaps
from .local import Parcel, Run, State
from .regrouping import as_arranged, counts_in, moved, summed_as_one
from .supply import Supply
from .task import LinkedTask, Task

_BATCH_NUMBERS = 2**20
_MOST_COUNTED = 256
"""The columns of a wider outcome have frequencies only if all the outcomes are kept."""


def _point_of(task: Task, n: int, index: int) -> Floats:
    """Return the point that steers one of n trials. The engine draws its chunk again for that."""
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

    `lacking` are the chunks of those that a checkpoint stood for, and did not hold. When a trial
    has a new part, the run *widens*, and so does any earlier state that it is then given.
    """

    lacking = range(0)
    _arranged: tuple[State, Arrangement] | None = None  # the last, which is often wanted again

    def __init__(self, task: Task, linker: Linker, threads: bool) -> None:
        self._first_kept = self._filled = 0
        self._was_stored: Floats | None = None
        super().__init__(task, linker, threads)
        self.kept = check.allocate((self._keep, self.columns))
        self._transcript = Transcript(self._classes)
        if isinstance(self.first, OnLanes):
            linker.listen(self._transcript.listening)

    def reached(self, state: State) -> None:
        self._transcript.show_before(state.trials)

    def conclude(self, state: State) -> None:
        if isinstance(self.first, OnLanes):
            scratch, n = self.first.tape.scratch, state.trials
            if place := leave_last(scratch, self.replayer(n), n):
                text = f"it sets {place.name} in very few trials, and that outlives the call"
                raise self.linker.step_down(0, Reason(text, cause=Cause.EFFECT), False)

    def _prepare(self) -> None:
        super()._prepare()
        assert self.task.keeping
        keep, most, is_counted, self._least, numbers = self.task.keeping
        self._keep = min(numbers // self.columns if keep is None else keep, most)
        self._buffer, layout = np.empty((0, self.columns)), self._layout
        is_counted |= self._keep < most
        wanted = (layout.kinds == LABEL) & (is_counted or self.linker.calls_python)
        if is_counted and (self.has_gaps or self.columns <= _MOST_COUNTED):
            wanted[:_MOST_COUNTED] = True
        if isinstance(layout, LooseLayout) and self.trial.catch:
            wanted[layout.failed] = True
        columns = {k: np.empty((2, 0)) for k in np.flatnonzero(wanted).tolist()}
        self.empty = self.empty._replace(tally=Tally(columns, layout.kinds.copy(), {}))

    @property
    def has_gaps(self) -> bool:
        return isinstance(self._layout, LooseLayout)

    @property
    def may_ask_again(self) -> bool:
        return bool(self.trial.leeway) and self.columns < MOST_COLUMNS

    def _padded(self, table: Floats) -> Floats:
        return self._layout.padded(table.T).T

    def _widen(self) -> None:
        """Make room for the columns that the layout has gained, if any."""
        if self._layout.width == self.columns:
            return
        self.first.refresh()
        self._arranged = None
        started = self.started
        LinkedTask.__init__(self, self.task, self.linker)
        self._prepare()
        count = min(len(self.kept), max(self._keep - self._first_kept, 0))
        earlier, self.started = self.kept[: min(self._filled, count)], started
        self.kept = check.allocate((count, self.columns))
        if len(earlier):
            self.kept[: len(earlier)] = self._padded(earlier)

    def _moved(self, state: State, sources: Ints) -> State:
        """Only the columns that this run counts are tallied."""
        found = moved(state, sources, self._layout.kinds.copy())
        assert found.tally
        assert self.empty.tally
        wanted = self.empty.tally.columns
        columns = {k: x for k, x in found.tally.columns.items() if k in wanted}
        return found._replace(tally=found.tally._replace(columns=columns))

    def current(self, state: State) -> State:
        """Return a state with all the columns that the run now has."""
        self._widen()
        assert state.tally
        if (width := len(state.tally.kinds)) == self.columns:
            return state
        if not state.trials:
            return self.empty
        assert isinstance(self._layout, LooseLayout)
        added = np.where(np.isnan(self._layout.blanks(width)), -1, 0)
        return self._moved(state, np.append(np.arange(width), added))

    def _taken_in(self, description: dict[str, Any] | None) -> Ints | None:
        """Return each column's place among those of a parcel or a checkpoint, if they differ."""
        sources = description and taken_in(description, self._reference, self._classes)
        self._widen()
        return sources  # type: ignore[return-value]

    @functools.cached_property
    def _classes(self) -> Classes:
        return Classes(self.trial)

    @property
    def trial(self) -> TrialFunction:
        return self._reference.function

    @property
    def _reference(self) -> TrialReference:
        assert isinstance(self.first.reference, TrialReference)
        return self.first.reference

    @property
    def _layout(self) -> AnyLayout:
        """Until an outcome has shown it, one that will do for finding that out."""
        return self._reference.layout or Layout(Form("number"))

    def _open_in_python(self, supply: Supply, size: int) -> None:
        supply.stops_at_nan, supply.expected = True, min(size, self._least)
        super()._open_in_python(supply, size)

    def count_of(self, state: State) -> int:
        return state.trials

    def stored(self, state: State) -> dict[str, Any]:
        """Outcomes that are dear are stored, so that they need never be made again."""
        tally = (state := self.current(state)).tally
        assert tally
        found = super().stored(state) | {"tally": tally.stored(), "layout": described(self._layout)}
        if (answers := found["answers"]) and answers["pages"]:
            rows = self.kept[: (self.lacking.start if self.lacking else state.chunks) * CHUNK]
            if self._was_stored is not None and len(self._was_stored) > len(rows):
                rows = self._padded(self._was_stored)  # by a call with a larger `keep`
            answers["kept"] = storage.pack(rows)
        return found

    def restored(self, stored: dict[str, Any], like: State | None = None) -> State:
        """The opening has made the first chunk again, unless the trial is in Python."""
        width, chunks = len(stored["tally"]["kinds"]), stored["chunks"]
        is_loose = "parts" in stored.get("layout", ())
        sources = self._taken_in(stored["layout"]) if is_loose or self.has_gaps else None
        tree = empty_tree(
            *(width, 1) if is_loose else (SLOTS + self.task.scramblings, width), False
        )
        assert self.opening.tally
        state = super().restored(stored, State(tree, no_tails(width, False)))
        tally = self.opening.tally._replace(labels=self._layout.labels).restored(stored["tally"])
        state = state._replace(tally=tally, trials=chunks * CHUNK)
        held, self._transcript.shown = 0 if self.supply else CHUNK, state.trials
        if self.supply and "kept" in (stored.get("answers") or ()):
            rows = storage.unpack(stored["answers"]["kept"])
            rows = rows if sources is None else taken(rows, sources, np.nan, 1)
            self.kept[: len(rows)], held = rows[: self._keep], len(rows)
            self._filled = max(self._filled, held)
            self._was_stored = rows if held > self._keep else None
        if held < (wanted := min(chunks * CHUNK, self._keep)):
            self.lacking = range(held // CHUNK, chunks_in(wanted))
        return state if sources is None else self._moved(state, sources)

    def _around(self, functions: Stage) -> Stage:
        layout, width = self._layout, self._reference.traced_width
        labels = np.flatnonzero(layout.kinds == LABEL)
        blanks = layout.blanks(width) if width and isinstance(layout, LooseLayout) else labels[:0]
        return Stage(kernels.keep(), [len(labels), *labels, *blanks], [functions, 0, 0, 0])

    def _rehearse(self, size: int) -> None:
        """No trial is run that was not asked for. The first block settles the path."""
        assert isinstance(self.first, OnLanes)
        self.linker.run(self.first.begin_outcomes, self.task.key, min(size, BLOCK))

    @property
    def _most_chunks(self) -> int:
        if not (self.empty.tally and self.empty.tally.columns):
            return super()._most_chunks
        return max(_BATCH_NUMBERS // (CHUNK * self.columns), available(), 2)

    def advance(self, state: State, size: int, horizon: int, skipped: int = 0) -> State:
        while True:
            try:
                return self._advance(self.current(state), size, horizon, skipped)
            except ShapeChangedError:
                if not self.linker.is_settled:
                    raise
            except Exception:  # which a trial may have led up to with some output
                if self._threads:
                    self._transcript.show_before(self._reference.position + 1)
                raise

    def _advance(self, state: State, size: int, horizon: int, skipped: int) -> State:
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
            tree, tails, *_ = super().advance(state, size, horizon, skipped)
        finally:
            links[kernels.ADDRESS :] = 0
        if table is not kept:
            kept[:] = table[: len(kept)]
        self._filled, layout = max(self._filled, first + size - self._first_kept), self._layout
        tally = state.tally.plus(table, layout.kinds.copy(), layout.labels)
        if isinstance(layout, LooseLayout) and self.trial.catch:
            failed = first + np.flatnonzero(table[:, layout.failed] == 1)
            tally = tally._replace(failed=np.append(tally.failed, failed)[:MOST_FAILURES])
        return State(tree, tails, tally, state.trials + size)

    def on_range(self, start: int, level: int, horizon: int) -> Parcel:
        self._first_kept, self._filled = start * CHUNK, 0
        count = min(max(self._keep - self._first_kept, 0), CHUNK << level)
        self.kept = np.empty((count, self.columns))
        parcel = super().on_range(start, level, horizon)
        events, self._transcript.events = self._transcript.events, {}
        output = {k: x for k, x in events.items() if k >= self._first_kept}
        return parcel._replace(kept=self.kept, layout=described(self._layout), output=output)

    def joined(self, state: State, parcel: Parcel, level: int, horizon: int) -> State:
        assert parcel.kept is not None
        assert parcel.layout
        self._transcript.events |= parcel.output or {}
        rows, is_loose = parcel.kept, self.has_gaps or "parts" in parcel.layout
        if is_loose and (sources := self._taken_in(parcel.layout)) is not None:
            own = self._moved(State(Tree(1, parcel.sums), parcel.tails, parcel.tally), sources)
            parcel, rows = (
                Parcel(own.tree.stack, own.tails, own.tally),
                taken(rows, sources, np.nan, 1),
            )
        state = self.current(state)
        place = self.kept[state.trials :][: len(rows)]
        place[:], self._filled = rows[: len(place)], state.trials + len(place)
        return super().joined(state, parcel, level, horizon)

    def remake(self) -> None:
        """Make the kept outcomes that are lacking."""
        start, end, self.lacking = self.lacking.start, self.lacking.stop, range(0)
        collections.deque(self.states(self.empty, end - start, end * CHUNK, start), 0)

    def replayer(self, n: int) -> Replayer:
        reference, task = self._reference, self.task._replace(functions=(), keeping=None)
        point_of = functools.partial(_point_of, task, n) if self.trial.inputs else None
        how = reference.replays, reference.is_jitted, point_of
        found = Replayer(
            self.trial, task.key, *how, self._layout.blank(), None, self.first.tolerance
        )
        return found._replace(
            reseeds=reference.reseeds, is_fine=not self.supply or self.supply.is_fine
        )

    def _explain(self, space: Floats) -> Exception:
        values = space[WEIGHT_ROWS + (self.trial.dim or 1) :][: self.columns]
        are_faulty = np.isinf(values) if self.has_gaps else ~np.isfinite(values)
        if not are_faulty.any():
            return ValueError("the outcomes of trial span a range too wide for floats")
        k, column = np.argwhere(are_faulty.T)[0]
        index = int(self._spaces[0, -1].view(np.int64)[POSITION] + k)
        if self._reference.replays:  # where lanes give NaN or infinity, Python may raise
            self.replayer(index - int(k) + space.shape[1])(index)
        return with_index(not_finite(values[column, k], self._layout.name_of(column)), index)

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

    def arrangement(self, state: State) -> Arrangement | None:
        if not isinstance(layout := self._layout, LooseLayout):
            return None
        if not self._arranged or self._arranged[0] is not state:
            counts = counts_in(self.current(state).tree.total())
            self._arranged = state, arranged(layout, counts, state.trials)
        return self._arranged[1]

    def _ratios(self, design: Design, arrangement: Arrangement, n: int) -> Floats:
        if not design.is_grouped:
            return np.ones(arrangement.form.width)
        self.remake()
        return np.array([design.of_mean(x, n) for x in arrangement.table(self.kept[:n]).T])

    def _with_gaps(self, state: State, arrangement: Arrangement, design: Design) -> Findings:
        whole, layout = self.current(state), self._layout
        assert isinstance(layout, LooseLayout)
        failures = int(counts_in(whole.tree.total())[layout.failed])
        shown, ratios = (
            as_arranged(whole, arrangement),
            self._ratios(design, arrangement, state.trials),
        )
        assert shown.tally
        gaps = Gaps(counts_in(sums := shown.tree.total()), arrangement.is_rare, ratios, failures)
        is_sure = isinstance(self.first, OnLanes) and not self.first.tape.is_partial
        pairs = zip(arrangement.sources, arrangement.counters, strict=True)
        are_constant = (is_sure and k in layout.constants and x < 0 for k, x in pairs)
        known = [Variation(x or None) for x in are_constant]
        found = arrangement.form, summed_as_one(sums, state.trials), shown.tails, shown.tally
        how = self.linker.path, self.seconds, self.lasting_doubt, design
        return Findings(*found, *how, known, gaps, arrangement.lists)

    def findings(self, state: State) -> Findings:
        design, layout = Design(self.task.paired, self.task.scramblings), self._layout
        if arrangement := self.arrangement(state):
            return self._with_gaps(state, arrangement, design)
        assert state.tally
        assert isinstance(layout, Layout)
        doubt, sums, path = self.lasting_doubt, state.tree.total(), self.linker.path
        form, tails, tally = layout.form, state.tails, state.tally
        lists = frozenset(layout.lists)
        found = Findings(form, sums, tails, tally, path, self.seconds, doubt, design, lists=lists)
        is_needed = design.is_grouped or np.any(
            found.deviations <= 1e-13 * abs(Summary(sums[0]).mean)
        )
        return found._replace(variations=self.first.variations(False)) if is_needed else found

    def assess(self, state: State, method: Method) -> tuple[Estimate, str | None]:
        return self.findings(state).watched()
