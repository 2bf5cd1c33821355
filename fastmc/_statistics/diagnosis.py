"""Judging from its tails whether an estimate's error bar can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.statistics.diagnosis import examine
from fastmc_kernels.statistics.pareto import FEWEST_EXCESSES

from .summary import Summary
from .tails import Tails, tail_length


class Diagnosis(NamedTuple):
    pareto_k: float
    problem: str | None


class Evidence(NamedTuple):
    """What is known of the columns besides their tails.

    Attributes:
        outputs: How many of the first columns are outputs.
        spread: The summary of the independent terms.
        unpaired: The same, unless the tails are of single samples and the terms are pairs.
        judges_weights: Whether the weights' own tail matters.
        smoothed: For smoothed weights, their k before smoothing and the k up to which they serve.
    """

    n: int
    outputs: int
    spread: Summary
    unpaired: Summary
    judges_weights: bool
    smoothed: tuple[float, float] | None


def _too_rare(evidence: Evidence, output: int, distinct: int) -> str:
    subject = f"Output {output}" if evidence.outputs > 1 else "The estimate"
    seen = f"rests on only {distinct}" if distinct else "was zero for all"
    return (
        f"{subject} {seen} of {evidence.n} samples, so its error bar means little. Use more "
        "samples, or a proposal that makes the event common, such as a tilted one."
    )


def diagnose(kept: Tails, evidence: Evidence) -> Diagnosis:
    n, outputs, spread, unpaired, judges_weights, _ = evidence
    if (length := tail_length(n)) < FEWEST_EXCESSES:
        return Diagnosis(math.nan, f"{n} samples are too few to check the error bar.")
    columns, summaries = len(spread.array) - 1 + judges_weights, (unpaired.array, spread.array)
    pareto_k, heavy, rare, distinct = examine(
        kept.sorted(n), kept.weighted, columns, outputs, *summaries, np.empty(length)
    )
    problem = None if rare < 0 else _too_rare(evidence, rare, distinct)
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
