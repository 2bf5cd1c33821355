"""The records of a run or a study in; the content of a file out, and back again.

This is a stored format, which every later release must open. A change to what it holds needs a new
version in `_core/storage.py`, a migration here, and a fixture in the tests.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastmc_kernels.random.sobol import MOST_SCRAMBLINGS
from fastmc_kernels.statistics.summary import CROSS
from fastmc_kernels.statistics.weighted import SLOTS

from .._core import checks as check
from .._linking.calls import bare
from .._linking.descriptions import Classes, error_described, error_from
from .._runs import files
from .._runs.findings import Findings, Gaps
from .._statistics.design import Design
from .._statistics.halves import Draws
from .._statistics.method import Variation
from .._statistics.summary import Summary
from .._statistics.tails import Tails, tail_length
from .._statistics.tally import BOOL, LABEL, Tally
from .container import DamagedError, Reader, Writer
from .part import Part
from .record import Kept, Origin, Record
from .stand_ins import form_from, form_stored, value_from, value_stored

FORMAT = "result"
_NO_REPLAY = (
    "a loaded result cannot be replayed, as its file holds no code. Run the trial again, with "
    "the result's `seed` as `rng`"
)


def _findings_stored(findings: Findings, writer: Writer) -> dict[str, Any]:
    add, tally, gaps = writer.add, findings.tally, findings.gaps
    known = [(-1 if x.is_smooth is None else x.is_smooth, *x[1:]) for x in findings.variations]
    return {
        "form": form_stored(findings.form, writer),
        "sums": add(findings.sums),
        "floors": add(findings.tails.floors),
        "tails": add(findings.tails.kept),
        "kinds": add(tally.kinds),
        "counts": [[k, add(x)] for k, x in tally.columns.items()],
        "codes": add([*tally.labels]),
        "labels": [value_stored(x, writer) for x in tally.labels.values()],
        "failed": add(tally.failed),
        "path": findings.path,
        "seconds": findings.seconds,
        "dependence": findings.dependence,
        "variations": add(np.reshape(known, (-1, 3))),
        "gaps": gaps and {"columns": add(np.array(gaps[:3])), "failures": gaps.failures},
        "lists": sorted(findings.lists),
    }


def record_stored(record: Record, writer: Writer) -> dict[str, Any]:
    return {
        "findings": _findings_stored(record.findings, writer),
        "kept": writer.add(record.kept.finish()),
        "origin": record.origin._asdict() | {"draws": record.origin.draws._asdict()},
        "parameters": [[k, value_stored(x, writer)] for k, x in record.parameters.items()],
        "converged": record.converged,
        "errors": [[k, *error_described(x)] for k, x in record.failures().items()],
        "notes": [*record.notes],
        "extent": record.extent,
        "places": None if record.places is None else writer.add(record.places),
    }


def _require(is_sound: object, what: str) -> None:
    if not is_sound:
        raise DamagedError(f"its {what} do not fit the rest")


def _findings_from(stored: dict[str, Any], reader: Reader, classes: Classes) -> Findings:
    """Kernels read the sums and tails unchecked, so each shape is checked here."""
    form, array = form_from(stored["form"], reader, classes), reader.array
    sums = array(stored["sums"], None, form.width + 1, CROSS)
    floors, tails = (
        array(stored["floors"], 2 * form.width),
        array(stored["tails"], 2 * form.width, None),
    )
    _require(len(sums) == 1 or SLOTS <= len(sums) <= SLOTS + MOST_SCRAMBLINGS, "sums")
    if not 0 <= (n := Summary(sums[0]).count) <= 2**53 or (n and tail_length(n) > tails.shape[1]):
        raise DamagedError(f"it claims {n:,} trials, but has not the tails of so many")
    kinds = array(stored["kinds"], form.width).astype(int)
    labels = (value_from(x, reader, classes) for x in stored["labels"])
    tally = Tally(
        {int(k): array(x, 2, None) for k, x in stored["counts"]},
        kinds,
        dict(zip(array(stored["codes"], None).tolist(), labels, strict=True)),
        array(stored["failed"], None).astype(int),
    )
    known = array(stored["variations"], None, 3).tolist()
    _require(
        ((kinds >= BOOL) & (kinds <= LABEL)).all() and len(known) in (0, form.width), "columns"
    )
    if gaps := stored["gaps"]:
        counts, is_rare, ratios = array(gaps["columns"], 3, form.width)
        _require(((counts >= 0) & (counts <= n)).all(), "counts")
        gaps = Gaps(counts.astype(int), is_rare == 1, ratios, int(gaps["failures"]))
    variations = [Variation(None if x < 0 else bool(x), *rest) for x, *rest in known]
    how = stored["path"], float(stored["seconds"]), stored["dependence"], Design()
    lists = frozenset(stored["lists"])
    return Findings(form, sums, Tails(False, floors, tails), tally, *how, variations, gaps, lists)


def record_from(stored: dict[str, Any], reader: Reader, classes: Classes) -> Record:
    findings, extent = _findings_from(stored["findings"], reader, classes), stored["extent"]
    origin = Origin(**stored["origin"] | {"draws": Draws(**stored["origin"]["draws"])})
    table, design = reader.array(stored["kept"], None, findings.form.width), findings.design
    places = stored["places"] and reader.array(stored["places"], len(table)).astype(int)
    _require(len(table) <= findings.n <= origin.draws.n, "outcomes")
    _require(origin.draws.scramblings in (0, *range(2, MOST_SCRAMBLINGS + 1)), "scramblings")
    if extent is None:
        _require(origin.draws.n == findings.n and places is None, "trials")
        _require(findings.gaps or len(findings.sums) == SLOTS + origin.draws.scramblings, "sums")
        design = Design(origin.draws.paired, origin.draws.scramblings)
    else:
        is_inside = extent == len(table) if places is None else np.all(places.clip(0) < extent)
        _require(is_inside and len(table) == findings.n and findings.gaps, "trials")
        check.require_memory(f"a run of {extent} trials", 4 * extent)
        design = origin.design(extent, places)
    return Record(
        findings._replace(design=design),
        Kept(table),
        origin,
        _NO_REPLAY,
        {k: value_from(x, reader, classes) for k, x in stored["parameters"]},
        stored["converged"],
        {k: bare(error_from(error, classes), k) for k, *error in stored["errors"]},
        tuple(map(str, stored["notes"])),
        extent,
        places,
    )


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Take any error in reading a file's content for damage."""
    try:
        yield
    except DamagedError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, MemoryError) as x:
        raise DamagedError(f"its content cannot be read ({type(x).__name__}: {x})") from None
    except RecursionError:
        raise DamagedError("its content is nested too deep") from None


def write(given: object, kind: str, content: dict[str, Any], writer: Writer) -> None:
    """`kind` is "run", "study" or "sensitivity"."""
    if (path := files.checked_path("the file", given)).is_dir():
        raise IsADirectoryError(f"{path} is a folder: give the name of a file")
    files.replace(path, writer.pieces(FORMAT, {"kind": kind, **content}))


def save(path: object, kind: str, parts: list[Part]) -> None:
    writer = Writer()
    runs = [
        record_stored(part.alone()._replace(errors=part.record.failures()), writer)
        | {"name": part.name}
        for part in parts
    ]
    write(path, kind, {"runs": runs}, writer)
