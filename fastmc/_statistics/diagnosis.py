"""Judging from its tails whether an estimate's error bar can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels import pareto
from fastmc_kernels.arrays import Floats
from fastmc_kernels.pareto import FEWEST_EXCESSES

from .tails import TIE, Tails, tail_length

FEWEST_SAMPLES = 10
"""An estimate that rests on fewer samples than this is far from normally distributed."""


class Side(NamedTuple):
    shape: float
    excesses: int

    @property
    def is_heavy(self) -> bool:
        """Above 0.5 by more than the fit's standard error there, which is 1.5 / sqrt(excesses)."""
        return self.shape > 0.5 + 1.5 / math.sqrt(max(self.excesses, 1))


class Diagnosis(NamedTuple):
    pareto_k: float
    problem: str | None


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


def _fit(excesses: Floats) -> Side:
    size = len(excesses)
    if size < FEWEST_EXCESSES or excesses[-3] >= excesses[-1] * (1 - TIE):
        return Side(-math.inf, size)  # ties at the top: bounded, as far as can be seen
    return Side(pareto.fit(excesses)[0], size)


def _column(tails: Floats, column: int, weighted: bool) -> tuple[list[Side], int | None]:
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


def diagnose(
    kept: Tails, n: int, means: Floats, with_weights: bool, smoothed: tuple[float, float] | None
) -> Diagnosis:
    """`means` are those of the outputs, which are the first columns. The rest are controls.

    For smoothed weights, `smoothed` is their k before smoothing and the k up to which they serve.
    """
    if tail_length(n) < FEWEST_EXCESSES:
        return Diagnosis(math.nan, f"{n} samples are too few to check the error bar. Use more.")
    tails, sides, problem = kept.sorted(n), [], None
    columns = len(tails) - 1 if kept.weighted else len(tails) // 2
    for column in range(columns + with_weights):
        fits, distinct = _column(tails, column, kept.weighted)
        sides += fits
        if column >= len(means) or distinct is None or distinct >= FEWEST_SAMPLES:
            continue
        subject = f"Output {column}" if len(means) > 1 else "The estimate"
        if distinct or not means[column]:
            seen = f"rests on only {distinct}" if distinct else "was zero for all"
            problem = (
                f"{subject} {seen} of {n} samples, so its error bar means little. Use more "
                "samples, or a proposal that makes the event common, such as a tilted one."
            )
    pareto_k = max(side.shape for side in sides)
    heavy, rule = any(side.is_heavy for side in sides), "above 0.5 the variance is infinite"
    if smoothed:
        pareto_k = max(pareto_k, smoothed[0])
        heavy, rule = pareto_k > smoothed[1], f"smoothing copes with up to {smoothed[1]:.2f}"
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
