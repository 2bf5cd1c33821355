"""Judging from its tails whether an estimate's error bar can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats
from fastmc_kernels.statistics.diagnosis import FEWEST_SAMPLES, FLAT, SHARE, examine
from fastmc_kernels.statistics.pareto import FEWEST_EXCESSES

from .method import Method
from .summary import Summary
from .tails import Tails, tail_length

_RULE = "above 0.5 the variance is infinite"
_SHORTEST_PATH = 4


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


def _too_rare(n: int, method: Method, output: int, seen: str) -> str:
    subject = f"Output {output}" if math.prod(method.shape) > 1 else "The estimate"
    other = (
        ", or a proposal that makes the event common, such as a tilted one" * method.has_proposal
    )
    return (
        f"{subject} {seen} of {n} samples, so its error bar means little. Use more samples{other}."
    )


def seem_constant(flat: Bools, means: Floats) -> Bools:
    """Where the code does not tell, the zeros and the first items of a row that varies are taken to
    be constants, as they are in a path. `flat` says which items never varied.
    """
    start = int(flat.argmin()) * (len(flat) >= _SHORTEST_PATH)
    return flat & ((np.arange(len(flat)) < start) | ((means == 0) & (not flat.all())))  # type: ignore[no-any-return]


def _never_varied(flat: Bools, samples: Summary, spread: Summary, method: Method) -> str | None:
    """An error of zero is right for a constant, and for an exact proposal."""
    is_plain = abs(samples.log_mean_weight) < 1e-12 and samples.ess > samples.count * (1 - 1e-12)
    is_weighed = method.weighted and not (method.self_normalize or is_plain)
    guesses = seem_constant(flat, spread.mean[: len(flat)])
    for k in np.flatnonzero(flat).tolist():
        if spread.mean[k] == 0 and method.may_be_zero:
            continue
        is_smooth, value = method.variation_of(k).is_smooth, spread.mean[k]
        if value == 0 and method.has_proposal:  # an integrand of zero is seldom what was meant
            is_smooth = False
        if is_smooth is None:
            is_smooth = guesses[k]
        if not (is_smooth or (is_weighed and value)):
            seen = f"was {value:.6g} for all" if value else "was zero for all"
            return _too_rare(samples.count, method, k, seen)
    return None


class Diagnosis(NamedTuple):
    """`problem` is any reason for doubt. `shares` says which outputs were always 0 or 1."""

    pareto_k: float = math.nan
    problem: str | None = None
    shares: Bools | None = None


def diagnose(kept: Tails, samples: Summary, spread: Summary, method: Method) -> Diagnosis:
    """Judge an estimate. `spread` summarises its independent terms."""
    n, outputs = samples.count, math.prod(method.shape)
    length, traits = tail_length(n), np.empty(outputs, np.int64)
    pareto_k, heavy, rare, distinct, found = examine(
        kept.sorted(n),
        kept.weighted,
        len(spread.array) - 1 + method.self_normalize,
        outputs,
        samples.array,
        (spread if method.weighted else samples).array,
        np.empty(length),
        traits,
    )
    shares = traits & SHARE != 0 if found & SHARE and not method.may_be_zero else None
    if shares is not None and found & FLAT:
        shares &= [not method.variation_of(k).is_smooth for k in range(outputs)]
    if length < FEWEST_EXCESSES:
        return Diagnosis(math.nan, f"{n} samples are too few to check the error bar.", shares)
    problem = None if rare < 0 else _too_rare(n, method, rare, f"rests on only {distinct}")
    if found & FLAT:
        problem = problem or _never_varied(traits & FLAT != 0, samples, spread, method)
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
    return Diagnosis(pareto_k, problem, shares)
