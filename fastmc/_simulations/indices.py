"""The findings of a pick-and-freeze run in; Sobol indices with their errors, out.

`_compiler/frontend/prelude/picking.py` says what that run's columns are.
"""

from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats
from fastmc_kernels.statistics.summary import MEAN
from fastmc_kernels.statistics.weighted import SLOTS

from .._linking.forms import Form
from .._runs.findings import Findings
from .._statistics.summary import Summary
from .census import Census

FIRST, TOTAL = range(2)
_FEWEST_IN_A_TENTH = 10


class Indices(NamedTuple):
    """Each has an axis for `FIRST` and `TOTAL`, one for the sources, and one for the parts."""

    values: Floats
    errors: Floats
    are_reliable: Bools


def _columns(row: Floats, census: Census) -> tuple[Floats, Floats, Floats]:
    """Return the spreads, the terms, and the sums of the two. Any other axes of the row lead."""
    parts, shape = len(census.parts), (2, census.picking.runs - 2, len(census.parts))
    both = row[..., parts : parts + 2 * np.prod(shape)].reshape(*row.shape[:-1], 2, *shape)
    return row[..., None, None, :parts], both[..., 0, :, :, :], both[..., 1, :, :, :]


@np.errstate(all="ignore")
def ratios_of(means: Floats, variances: Floats, census: Census) -> tuple[Floats, Floats]:
    """Return the indices, and their errors by the delta method."""
    (spread, terms, _), (below, above, both) = _columns(means, census), _columns(variances, census)
    values = terms / spread
    left = above - values * (both - above - below) + values**2 * below
    return values, np.sqrt(np.where(left > 1e-13 * above, left, 0.0)) / spread


def _variances(findings: Findings) -> Floats:
    """Those of the means, with no allowance that would upset the covariances."""
    if findings.design.scramblings:
        means = findings.sums[SLOTS:, 1:, MEAN]
        return means.var(axis=0, ddof=1) / len(means)  # type: ignore[no-any-return]
    return findings.deviations**2 / findings.n


def indices_of(findings: Findings, census: Census) -> tuple[Indices, str | None]:
    """Also return the first reason to doubt one. A term that was always zero is taken to be so."""
    means, parts = Summary(findings.sums[0]).mean, len(census.parts)
    values, errors = ratios_of(means, _variances(findings), census)
    deviations = findings.deviations
    problems = [
        findings.mean(Form("number"), k)[1] if deviations[k] else None
        for k in range(parts + values.size)
    ]
    has_problem = np.array([*map(bool, problems)])
    is_doubted = has_problem[parts:].reshape(values.shape) | has_problem[:parts] | np.isnan(values)
    return Indices(values, errors, ~is_doubted), next(filter(None, problems), None)


def tenths_of(table: Floats, census: Census) -> Floats:
    """Return each part's mean in the lowest and the highest tenth of each source's draws.

    The axes are those of `Indices`. A source that is not one number has NaN.
    """
    units, parts, size = len(census.names), len(census.parts), len(table) // 10
    outcomes = table[:, -units - parts : -units] * census.scales[1] + census.scales[0]
    found = np.full((2, census.picking.runs - 2, parts), np.nan)
    for unit in np.flatnonzero(census.are_single) if size >= _FEWEST_IN_A_TENTH else ():
        order = table[:, unit - units].argpartition([size - 1, -size])
        found[:, unit] = outcomes[order[:size]].mean(axis=0), outcomes[order[-size:]].mean(axis=0)
    return found
