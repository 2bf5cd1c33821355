"""A part of a run in; a line of figures for each of its numbers and labels, out."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import from_extra
from .._estimators import tables
from .._statistics.tally import BOOL, FLOAT, INT, LABEL
from .part import Part


class Figures(NamedTuple):
    """These summarise one number of an outcome, or how often one label came.

    Attributes:
        mean, stderr: The mean, or the label's share, and its standard error.
        sd: The standard deviation of the outcomes.
        percentiles: The quantiles of the kept outcomes, by level. Labels and bools have none.
        n: The number of trials that had this part.
        kept: How many of those the percentiles rest on.
        reliable: Whether the standard error can be trusted.
    """

    mean: float
    stderr: float
    sd: float
    percentiles: dict[float, float]
    n: int
    kept: int
    reliable: bool


Named = tuple[str, Figures]
COLUMNS = ("mean", "error", "sd", *map(tables.level_text, tables.LEVELS))
COLUMNS += "trials", "kept", "reliable"


def cells_of(x: Figures) -> list[Any]:
    """Return its row of a DataFrame, in the order of `COLUMNS`."""
    return [*x[:3], *(x.percentiles.get(q, math.nan) for q in tables.LEVELS), *x[4:]]


def _of_single(part: Part, is_brief: bool) -> Iterator[Named | None]:
    values, n = part.table[:, 0], part.had
    values = values[~np.isnan(values)]
    if not n:
        yield part.title, Figures(math.nan, math.nan, math.nan, {}, 0, 0, False)
    elif part.kind == LABEL:
        pairs = [*part.frequencies.items()]
        for pair in tables.shown(pairs) if is_brief else pairs:
            if pair is None:
                yield None
                continue
            name, x = f"{part.name} = " * bool(part.name) + tables.label_text(pair[0]), pair[1]
            yield name, Figures(x.value, x.stderr, math.nan, {}, n, len(values), bool(x.reliable))
    else:
        has_levels, x = len(values) and part.kind != BOOL, part.judged[0]
        found = np.quantile(values, tables.LEVELS, method="inverted_cdf") if has_levels else ()
        percentiles = dict(zip(tables.LEVELS, map(float, found), strict=False))
        figures = float(x.value), float(x.stderr), float(part.findings.deviations[part.start])
        yield part.title, Figures(*figures, percentiles, n, len(values), bool(x.reliable))


def figures_of(part: Part) -> Iterator[Named]:
    return (x for single in part.singles() for x in _of_single(single, False) if x)


def brief_figures_of(part: Part, most: int = 24) -> Iterator[Named | None]:
    """None stands for those that are left out of a long list."""
    for single in tables.shown([*part.singles()], most):
        yield from _of_single(single, True) if single else [None]


def line_of(x: Figures, share: float | None, levels: Iterable[float] = tables.LEVELS) -> list[str]:
    """Return its cells in a printed table. `share` is that of the trials that had it."""
    rest = [x.sd, *(x.percentiles[q] for q in levels if x.percentiles)] * (x.sd == x.sd)
    cells = tables.line("", x.mean, x.stderr, *rest)[1:] if x.n else []
    return cells if share is None else [tables.percent(share), *cells]


def failed_note(failures: int, n: int) -> str | None:
    if not failures:
        return None
    return (
        f"{failures:,} of {n:,} trials failed, and count as missing. The results may be biased, if "
        "whether a trial fails has to do with its outcome. See `failures` for the errors."
    )


def lacks_some(part: Part) -> bool:
    """Return whether some trials lacked some of it."""
    gaps = part.findings.gaps
    return bool(gaps and gaps.counts[part.columns].min() < part.findings.n)


def notes_on(part: Part) -> list[str]:
    """Return what a reader of its figures must know, besides whether they are reliable."""
    findings, kept = part.findings, len(part.record.kept)
    notes = [*part.record.notes]
    notes += filter(None, [findings.gaps and failed_note(findings.gaps.failures, findings.n)])
    if kept < findings.n and np.isin(findings.tally.kinds[part.columns], [INT, FLOAT]).any():
        notes.append(f"The percentiles are those of the first {kept:,} outcomes.")
    return notes


def table_of(part: Part) -> tables.Summary:
    findings, has_shares, problem = part.findings, lacks_some(part), part.judged[1]
    lines = [
        [x[0], *line_of(x[1], x[1].n / findings.n if has_shares else None)] if x else ["..."]
        for x in brief_figures_of(part)
    ]
    title = f'{findings.n:,} trials in {findings.seconds:.2g} s, on path "{findings.path}"'
    notes = [f"Unreliable. {problem}"] * bool(problem) + notes_on(part)
    return tables.Summary(title, lines, notes, has_shares=has_shares)


class RunSummary(dict[str, Figures]):
    """A dict of `Figures` by the names of a run's numbers and labels, which prints as a table."""

    def __init__(self, part: Part) -> None:
        super().__init__(figures_of(part))
        self._table = table_of(part)

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each name."""
        pandas = from_extra("pandas", "to_pandas")
        index = pandas.Index([*self], name="outcome")
        return pandas.DataFrame([*map(cells_of, self.values())], index, COLUMNS)

    def __repr__(self) -> str:
        return self._table.text()

    def _repr_html_(self) -> str:
        return self._table.html()
