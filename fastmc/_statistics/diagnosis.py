"""Judging from its tails whether an estimate's error bar can be trusted."""

import math

import numpy as np

from fastmc_kernels.statistics.diagnosis import FEWEST_SAMPLES, examine
from fastmc_kernels.statistics.pareto import FEWEST_EXCESSES

from .method import Method
from .summary import Summary
from .tails import Tails, tail_length

_RULE = "above 0.5 the variance is infinite"


def no_weight(n: int) -> ValueError:
    return ValueError(f"all {n} samples have zero weight: none fell where the target has mass")


def too_heavy(pareto_k: float, weighted: bool, rule: str = _RULE, has_proposal: bool = True) -> str:
    advice = "Check that the variance exists."
    if has_proposal and weighted:
        advice = "Use a proposal that is wider or has heavier tails, such as a Student t."
    elif has_proposal:
        advice = "Check that the variance exists, or use a proposal that favours large values."
    return (
        f"The tail is too heavy for the error bar to be trusted (Pareto k = {pareto_k:.2f}; "
        f"{rule}). {advice}"
    )


def _too_rare(n: int, method: Method, output: int, distinct: int) -> str:
    subject = f"Output {output}" if math.prod(method.shape) > 1 else "The estimate"
    seen = f"rests on only {distinct}" if distinct else "was zero for all"
    other = (
        ", or a proposal that makes the event common, such as a tilted one" * method.has_proposal
    )
    return (
        f"{subject} {seen} of {n} samples, so its error bar means little. Use more samples{other}."
    )


def diagnose(
    kept: Tails, samples: Summary, spread: Summary, method: Method
) -> tuple[float, str | None]:
    """The Pareto k, and any reason for doubt. `spread` summarises the independent terms."""
    n, outputs = samples.count, math.prod(method.shape)
    if (length := tail_length(n)) < FEWEST_EXCESSES:
        return math.nan, f"{n} samples are too few to check the error bar."
    columns, unpaired = (
        len(spread.array) - 1 + method.self_normalize,
        spread if method.weighted else samples,
    )
    pareto_k, heavy, rare, distinct = examine(
        kept.sorted(n),
        kept.weighted,
        columns,
        outputs,
        method.may_be_zero,
        unpaired.array,
        spread.array,
        np.empty(length),
    )
    problem = None if rare < 0 else _too_rare(n, method, rare, distinct)
    rule = _RULE
    if method.smoothed:
        raw_k, limit = method.smoothed
        pareto_k, rule = max(pareto_k, raw_k), f"smoothing copes with up to {limit:.2f}"
        heavy = raw_k > limit or (heavy and pareto_k > limit)
    if heavy:
        problem = too_heavy(pareto_k, kept.weighted, rule, method.has_proposal)
    if method.self_normalize and samples.ess < FEWEST_SAMPLES:
        problem = problem or (
            f"The weights leave only {samples.ess:.1f} effective samples. Use more samples, or a "
            "proposal that is closer to the target."
        )
    return pareto_k, problem
