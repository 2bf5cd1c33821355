"""Judging from its tails whether an estimate's error bar can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.statistics import pareto
from fastmc_kernels.statistics.pareto import FEWEST_EXCESSES

from .tails import TIE, Tails, tail_length

FEWEST_SAMPLES = 10
"""An estimate that rests on fewer samples than this is far from normally distributed."""


class Diagnosis(NamedTuple):
    pareto_k: float
    problem: str | None


class Evidence(NamedTuple):
    """What is known of the columns besides their tails.

    Attributes:
        means: Those of the outputs, which are the first columns.
        carriers: For each column to be judged, the effective number of samples that carry its
            variance: (sum r^2)^2 / sum r^4. The weights, if they are judged, come last.
        smoothed: For smoothed weights, their k before smoothing and the k up to which they serve.
    """

    n: int
    means: Floats
    carriers: list[float]
    smoothed: tuple[float, float] | None


class _Side(NamedTuple):
    shape: float
    excesses: int

    @property
    def is_heavy(self) -> bool:
        """Above 0.5 by more than the fit's standard error there, which is 1.5 / sqrt(excesses)."""
        return self.shape > 0.5 + 1.5 / math.sqrt(max(self.excesses, 1))


def _excesses(tail: Floats, in_logs: bool) -> Floats:
    """What lies above the threshold by more than rounding, on a scale of about 1."""
    threshold, top = tail[0], tail[-1]
    if top == threshold:
        return tail[:0]
    if in_logs:
        above = tail[tail.searchsorted(threshold + TIE, "right") :]
        excesses = np.empty_like(above)
        pareto.excesses_from_logs(above, threshold, top, excesses)
        return excesses
    above = tail[tail.searchsorted(threshold + 1e-14 * abs(threshold), "right") :]
    return (above / 2 - threshold / 2) / (top / 2 - threshold / 2)  # type: ignore[no-any-return]


def _fit(excesses: Floats) -> _Side:
    size = len(excesses)
    if size < FEWEST_EXCESSES or excesses[-3] >= excesses[-1] * (1 - TIE):
        return _Side(-math.inf, size)  # ties at the top: bounded, as far as can be seen
    return _Side(pareto.fit(excesses)[0], size)


def _column(tails: Floats, column: int, weighted: bool) -> tuple[list[_Side], int | None]:
    """The fits of a column, and how many samples stand out if nearly all are the same."""
    if weighted:
        side = _fit(_excesses(tails[column], in_logs=True))
        return [side], side.excesses if tails[column, 0] == -np.inf else None
    pair = tails[2 * column : 2 * column + 2]
    reaches = pair[:, -1] / 2 - pair[:, 0] / 2
    # A side that reaches far less than the other adds nothing to the variance.
    sides = [
        _fit(_excesses(tail, in_logs=False))
        for tail, reach in zip(pair, reaches, strict=True)
        if reach >= reaches.max() / 10
    ]
    return sides, sum(side.excesses for side in sides) if pair[0, 0] == -pair[1, 0] else None


def _too_rare(evidence: Evidence, column: int, distinct: int | None) -> str | None:
    means = evidence.means
    if column >= len(means) or distinct is None or distinct >= FEWEST_SAMPLES:
        return None
    if not distinct and means[column]:
        return None  # a constant
    subject = f"Output {column}" if len(means) > 1 else "The estimate"
    seen = f"rests on only {distinct}" if distinct else "was zero for all"
    return (
        f"{subject} {seen} of {evidence.n} samples, so its error bar means little. Use more "
        "samples, or a proposal that makes the event common, such as a tilted one."
    )


def diagnose(kept: Tails, evidence: Evidence) -> Diagnosis:
    length = tail_length(evidence.n)
    if length < FEWEST_EXCESSES:
        return Diagnosis(math.nan, f"{evidence.n} samples are too few to check the error bar.")
    tails, pareto_k, heavy, problem = kept.sorted(evidence.n), -math.inf, False, None
    for column, carriers in enumerate(evidence.carriers):
        sides, distinct = _column(tails, column, kept.weighted)
        problem = problem or _too_rare(evidence, column, distinct)
        pareto_k = max(pareto_k, *(side.shape for side in sides))
        # A bump in the density near the threshold also gives a large k. But under a heavy tail
        # the variance rests on a few samples, and under a bump it does not.
        heavy |= any(side.is_heavy for side in sides) and not carriers > length
    rule = "above 0.5 the variance is infinite"
    if evidence.smoothed:
        raw_k, limit = evidence.smoothed
        pareto_k, rule = max(pareto_k, raw_k), f"smoothing copes with up to {limit:.2f}"
        heavy = raw_k > limit or (heavy and pareto_k > limit)
    if heavy:
        advice = (
            "Use a proposal that is wider or has heavier tails, such as a Student t."
            if kept.weighted
            else "Check that the variance exists, or use a proposal that favours large values."
        )
        problem = (
            f"The tail is too heavy for the error bar to be trusted (Pareto k = {pareto_k:.2f}; "
            f"{rule}). {advice}"
        )
    return Diagnosis(pareto_k, problem)
