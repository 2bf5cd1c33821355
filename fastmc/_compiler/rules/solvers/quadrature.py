"""A function and two ends in, its integral out: `scipy.integrate.quad` by fixed rules."""

from __future__ import annotations

from collections.abc import Sequence

from fastmc_kernels.runtime.arrays import Floats

from ...frontend.primitives import give_up
from ...registry import Function
from ...values.kinds import Value


def weighted_sums(
    function: Function, low: float, high: float, rule: Sequence[Floats], arguments: Sequence[Value]
) -> tuple[float, float]:
    """Integrate by each of the two sets of weights that a rule has."""
    one = other = 0.0
    for node, weight, other_weight in zip(*rule, strict=True):
        value = function(float(low + (high - low) * node), *arguments)
        one, other = one + weight * value, other + other_weight * value
    return float(one * (high - low)), float(other * (high - low))


def quadrature(
    function: Function,
    low: float,
    high: float,
    rules: Sequence[Sequence[Floats]],
    arguments: Sequence[Value],
) -> float:
    """SciPy stops at its first pair of rules if they agree. If they are only near each other, two
    finer ones must agree with them and with each other.
    """
    first, rough = weighted_sums(function, low, high, rules[0], arguments)
    if abs(first - rough) <= 1e-12 * abs(first):
        return first
    fine, finer = weighted_sums(function, low, high, rules[1], arguments)
    if not (abs(finer - fine) <= 1e-10 * abs(finer) and abs(finer - first) <= 1e-7 * abs(finer)):
        give_up("this integral needs SciPy's adaptive rule")
    return finer
