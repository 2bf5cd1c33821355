"""The kept outcomes of one or two runs in; a record of other outcomes that follow from them, out.

`mapped` and `chosen` call the user's function through the engine of `simulate`, as a trial that
reads one row of the table. So that function runs on lanes wherever a trial would.
"""

import collections
import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK, Floats, Ints

from .._compiler.frontend.prelude import outcomes as prelude
from .._core import checks as check
from .._linking.arrangement import taken
from .._linking.forms import Form
from .._linking.gaps import Leeway, family_of
from .._linking.memo import one_call
from .._linking.recipes import Recipes
from .._linking.trials import NumberedTrial, TrialFunction
from .._linking.vectorized import is_vectorized
from .._runs.findings import Findings
from .._runs.goal import Goal
from .._statistics.method import Variation
from .._statistics.tally import INT
from .._workers.crew import Staffing
from .part import Part
from .record import Kept, Origin, Record
from .running import Options, run_trial
from .summaries import failed_note
from .tabulating import findings_of, recounted

_NO_REPLAY = "a difference has no trial of its own: replay each of the two runs"


class Derived(NamedTuple):
    """`problem` is what the user must be warned of."""

    part: Part
    problem: str | None


def _notes(record: Record, extent: int) -> list[str]:
    """Return what must be said of anything that comes from the first so many of its trials."""
    gaps, n = record.findings.gaps, record.findings.n
    notes = [*record.notes, *filter(None, [gaps and failed_note(gaps.failures, n)])]
    if extent < (n if record.extent is None else record.extent):
        notes.append(
            f"This rests on the first {extent:,} of {n:,} trials, whose outcomes were kept."
        )
    return notes


def _made(record: Record, table: Floats, like: Findings, name: str) -> Derived:
    """The record has all that the result is to have, but its outcomes."""
    findings = findings_of(table, like, record.origin.design(record.reach, record.places))
    record = record._replace(findings=findings, kept=Kept(table), converged=None, errors=None)
    return Derived(Part(record, name), findings.problem())


def _alone(part: Part) -> Record:
    """Return the record of a part, ready to be that of something which follows from it."""
    part.require_kept()
    record = part.alone()
    return record._replace(extent=record.reach, notes=(*_notes(record, record.reach),))


_run_once = one_call(run_trial)


def _applied(record: Record, f: Callable[[Any], Any]) -> Record:
    """Return the run of a function over the kept outcomes. Any draws that it makes are its own."""
    findings, table, blank = record.findings, record.kept.finish(), None
    gaps, tally = findings.gaps, findings.tally
    recipes = Recipes(tally.kinds, tally.labels, findings.lists, gaps and table, True)
    recipe = recipes.of(findings.form, 0, findings.n)
    if recipe[0] is prelude.unless_missing:
        with contextlib.suppress(TypeError, AttributeError):
            blank = f(None)
    rows = check.kernel_ready(table)
    trial: TrialFunction = NumberedTrial(
        functools.partial(prelude.of_kept, f, recipe, rows, blank), 0, leeway := Leeway()
    )
    n, key = len(table), ~record.origin.draws.key
    options = Options(Goal(n), n, leeway, False, False, Staffing(None, None), False, 0, key)
    return _run_once(trial, options).record


def _checked(f: Any) -> Callable[[Any], Any]:
    if is_vectorized(check.function("f", f)):
        raise TypeError("f is given one outcome at a time, so it cannot be vectorized")
    return f  # type: ignore[no-any-return]


def _replay_mapped(part: Part, f: Callable[[Any], Any], is_missing: Any, index: int) -> Any:
    outcome = part.replay(index)
    return None if outcome is None and is_missing[index] else f(outcome)


def mapped(part: Part, f: Callable[[Any], Any]) -> Derived:
    f, record = _checked(f), _alone(part)
    if not len(record.kept):
        return _made(record, np.empty((0, 1)), record.findings.narrowed(Form("number"), 0), "")
    found, old = _applied(record, f), record.findings
    table, path = found.kept.finish(), found.findings.path if old.path == "simd" else old.path
    like = found.findings._replace(
        path=path,
        seconds=old.seconds + found.findings.seconds,
        dependence=old.dependence or found.findings.dependence,
        variations=[x._replace(is_smooth=None) for x in found.findings.variations],
    )
    replayer = functools.partial(_replay_mapped, part, f, np.isnan(table).all(axis=1))
    return _made(record._replace(replayer=replayer), table, like, "")


def _replay_chosen(part: Part, rows: Ints, index: int) -> Any:
    return part.replay(rows[index])


def chosen(part: Part, f: Callable[[Any], Any]) -> Derived:
    f, record = _checked(f), _alone(part)
    table, rows = record.kept.finish(), np.empty(0, int)
    if len(table):
        tests = _applied(record, functools.partial(prelude.truth_of, f))
        rows = np.flatnonzero(tests.kept.finish()[:, 0] == 1)
    note = f"These are the {len(rows):,} of {len(table):,} trials that meet a condition."
    record = record._replace(
        replayer=functools.partial(_replay_chosen, part, rows),
        notes=(*record.notes, note),
        places=rows if record.places is None else record.places[rows],
    )
    like, table = record.findings, table[rows]
    found = _made(
        record, table, like._replace(form=recounted(like.form, table == table)), part.name
    )
    none = f"None of the {len(record.kept):,} outcomes that were kept meets the condition."
    return found if len(rows) else found._replace(problem=none)


class _Match(NamedTuple):
    """This is the `form` that two parts share, and each one's columns for it."""

    form: Form
    ours: list[int]
    theirs: list[int]


def _keys_of(part: Part) -> tuple[Any, ...]:
    return part.form.names or tuple(range(part.shape[0]))


def _of_counters(one: Part, other: Part) -> _Match:
    """A key that one of them never had is zero there, and has -1 for its column."""
    keys = (*dict.fromkeys(one.form.keys + other.form.keys),)
    places = [{key: x.start + k for k, key in enumerate(x.form.keys)} for x in (one, other)]
    form = Form(one.form.kind, len(keys), keys, (Form("number"),) * len(keys))
    return _Match(form, *([own.get(key, -1) for key in keys] for own in places))


def _matched(one: Part, other: Part) -> _Match | None:
    """Return None if they hold only labels. Where parts come and go, those in both are matched."""
    a, b = one.form, other.form
    had = None if a.had is None and b.had is None else 0
    if a.kind == b.kind == "label":
        return None
    if not (a.parts or b.parts) and (a.kind, a.axes, a.keys) == (b.kind, b.axes, b.keys):
        columns = ([*range(x.start, x.start + a.width)] for x in (one, other))
        return _Match(a._replace(had=had), *columns)
    is_open = bool(one.findings.gaps or other.findings.gaps)
    families = {"row" if x.kind == "row" else family_of(Form(x.kind)) for x in (a, b)}
    ours, theirs = (_keys_of(x) if x.shape else () for x in (one, other))
    are_counters = all(x.parts and issubclass(x.kind, collections.Counter) for x in (a, b))
    keys = [*filter({*theirs}.__contains__, ours)]
    if are_counters and had is None and all(x.kind == "number" for x in a.parts + b.parts):
        return _of_counters(one, other)
    if len(families) > 1 or not keys or not (is_open or len(ours) == len(theirs) == len(keys)):
        place = f" in {one.name}" * bool(one.name)
        raise ValueError(
            f"the outcomes of the two runs differ{place}: one is {a}, and the other {b}. Take the "
            "same part of each"
        )
    found = {key: x for key in keys if (x := _matched(one[key], other[key]))}
    if not found:
        return None
    forms, *sides = zip(*found.values(), strict=True)
    width, columns = sum(x.width for x in forms), ([*itertools.chain(*side)] for side in sides)
    if a.parts or b.parts:
        return _Match(
            Form(a.kind if a.parts else b.kind, width, (*found,), forms, had=had), *columns
        )
    shape = (len(forms), *forms[0].axes) if a.shape else ()
    return _Match(Form("row", width, (*found,) * bool(a.names), shape=shape, had=had), *columns)


def _common_extent(one: Record, other: Record) -> int:
    """Runs to a tolerance may differ in size. Pairs then match only in the whole blocks."""
    (ours := one.origin.draws).require_paired(theirs := other.origin.draws)
    extent = min(one.reach, other.reach)
    return extent - extent % BLOCK if ours.paired and ours.n != theirs.n else extent


def _places_before(record: Record, extent: int) -> Ints:
    return np.arange(extent) if record.places is None else record.places[record.places < extent]


def _origin_of_both(one: Origin, other: Origin) -> Origin:
    return one._replace(
        draws=min(one.draws, other.draws),
        in_python=one.in_python and other.in_python,
        is_fine=one.is_fine and other.is_fine,
        is_difference=True,
    )


def _variation(one: Variation, other: Variation) -> Variation:
    return Variation(True if one.is_smooth and other.is_smooth else None, max(one.jump, other.jump))


def _columns_of(part: Part, columns: list[int], count: int) -> Floats:
    """Return a copy of the first rows. A column of -1 is zero."""
    return taken(part.record.kept.finish()[:count], np.array(columns), 0.0, 1)  # type: ignore[no-any-return]


def difference(one: Part, other: Part) -> Derived:
    extent, a, b = _common_extent(one.record, other.record), one.findings, other.findings
    one.require_kept()
    other.require_kept()
    places = _places_before(one.record, extent)
    if not np.array_equal(places, _places_before(other.record, extent)):
        raise ValueError(
            "the two runs are not paired, because `where` has left them different trials. Subtract "
            "them first"
        )
    if not (match := _matched(one, other)):
        raise TypeError("labels cannot be subtracted: `map` each run to a bool or a number first")
    form, ours, theirs = match
    table = _columns_of(one, ours, len(places))
    table -= _columns_of(other, theirs, len(places))
    sides = (a, np.array(ours)), (b, np.array(theirs))
    kinds = np.max([taken(x.tally.kinds, k, INT) for x, k in sides], axis=0).clip(INT)
    pairs = zip(ours, theirs, strict=True) if a.variations and b.variations else ()
    is_rare = np.any([taken(x.gaps.is_rare, k, False) for x, k in sides if x.gaps], axis=0)
    known = [
        _variation(a.variations[j], b.variations[k]) if min(j, k) >= 0 else Variation()
        for j, k in pairs
    ]
    gaps, is_itself = a.gaps or b.gaps, a is b and ours == theirs
    like = a._replace(
        form=recounted(form, table == table),
        tally=a.tally._replace(kinds=kinds, labels={}),
        path=b.path if a.path == "simd" else a.path,
        seconds=a.seconds + b.seconds,
        dependence=a.dependence or b.dependence,
        variations=[Variation(True)] * len(ours) if is_itself else known,
        gaps=gaps and gaps._replace(is_rare=is_rare),
        lists=frozenset(k for k, column in enumerate(ours) if column in a.lists),
    )
    record = one.record._replace(
        origin=_origin_of_both(one.record.origin, other.record.origin),
        replayer=_NO_REPLAY,
        notes=(*dict.fromkeys(_notes(one.record, extent) + _notes(other.record, extent)),),
        extent=extent,
        places=None if len(places) == extent else places,
    )
    return _made(record, table, like, one.name if one.name == other.name else "")
