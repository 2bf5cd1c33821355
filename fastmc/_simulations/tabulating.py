"""A table of outcomes in; the findings that a run with those outcomes would have, out."""

import itertools

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats, Ints
from fastmc_kernels.statistics import summary

from .._core import checks as check
from .._linking.forms import Form
from .._runs.findings import Findings, Gaps
from .._runs.regrouping import summed_as_one
from .._statistics.design import Design
from .._statistics.scanning import no_extremes, to_keep
from .._statistics.summary import Summary
from .._statistics.tails import Tails
from .._statistics.tally import FLOAT, LABEL, Tally, counts_of


def _sums_and_tails(table: Floats, kinds: Ints, has: Bools) -> tuple[Floats, Tails]:
    """The columns that lack nothing are summed together, and each of the others alone."""
    n, width = table.shape
    sums, floors = summary.empty(width, columns=1, dense=False), np.full((width, 2), -np.inf)
    kept, are_whole = np.full((width, 2, to_keep(n)), -np.inf), np.asarray(has.all(axis=0))
    for columns in np.flatnonzero(are_whole), *np.flatnonzero(~are_whole)[:, None]:
        values = table if len(columns) == width else table[:, columns]
        if not (values := values if are_whole[columns].all() else values[has[:, columns[0]]]).size:
            continue
        are_labels = kinds[columns] == LABEL
        values = check.kernel_ready(
            np.where(are_labels, 1.0, values) if are_labels.any() else values
        )
        own, extremes = no_extremes((len(columns),), False).updated((values,), False)
        tails = extremes.settled().tails
        sums[columns, 1], floors[columns] = own[0, 1:], tails.floors.reshape(-1, 2)
        kept[columns, :, : tails.kept.shape[1]] = tails.kept.reshape(len(columns), 2, -1)
    return summed_as_one(sums, n), Tails(False, floors.ravel(), kept.reshape(2 * width, -1))


def recounted(form: Form, has: Bools) -> Form:
    """Count again the trials that had each part, of those that some had lacked."""
    starts = itertools.accumulate((part.width for part in form.parts), initial=0)
    parts = (
        recounted(x, has[:, k : k + x.width]) for x, k in zip(form.parts, starts, strict=False)
    )
    had = None if form.had is None else int(has.any(axis=1).sum())
    return form._replace(parts=tuple(parts), had=None if had == len(has) else had)


def _may_jump(column: Floats, kind: int, jump: float) -> bool:
    first = column[:1024]
    return bool(kind != FLOAT or jump or 16 * len(np.unique(first)) < len(first))


def findings_of(table: Floats, like: Findings, design: Design) -> Findings:
    """`like` gives the form, the kinds and labels, and all else that is no sum over the trials.

    A column that never varies here gives no warning of its own, unless no other varies.
    """
    has, kinds, n = ~np.isnan(table), like.tally.kinds, len(table)
    sums, tails = _sums_and_tails(table, kinds, has)
    is_rare = (Summary(sums[0]).squares == 0) & (kinds != LABEL)
    is_rare |= like.gaps.is_rare if like.gaps else False
    ratios = np.ones(len(kinds))
    for k, column in enumerate(table.T if design.is_grouped else ()):
        jump = like.variations[k].jump if like.variations else 0.0
        ratios[k] = design.of_mean(column, n, _may_jump(column, kinds[k], jump))
    labelled = np.flatnonzero(kinds == LABEL).tolist()
    counts = {k: x for k in labelled if (x := counts_of(table[:, k], LABEL)) is not None}
    return like._replace(
        sums=sums,
        tails=tails,
        tally=Tally(counts, kinds, like.tally.labels),
        design=design,
        gaps=Gaps(has.sum(axis=0), is_rare & ~is_rare.all(), ratios, 0),
    )
