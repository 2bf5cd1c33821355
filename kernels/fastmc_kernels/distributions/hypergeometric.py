"""The number of good items in a sample without replacement. The record is only for drawing.

By symmetry the count is of the rarer kind, in the smaller of the sample and the rest. It is drawn
by inversion if its mean is small, and otherwise by Stadlober's (1990) ratio of uniforms.
"""

import math
from typing import Any

from ..maths.exponential import exp, log1p, log_of_normal
from ..maths.saddle import log_peak
from ..random.source import Source
from ..simd.operators import floor, fma, larger, smaller, sqrt, where
from ..simd.trace import Lanes
from ..simd.value import Value
from .counts import invert, is_small, log_binomial
from .derived import Derived
from .law import Domain, Rule

_ITEMS = Domain(0, 10**9 - 1, "a whole number below 1e9", True)
_HAT = 2 * math.sqrt(2 / math.e), 3 - 2 * math.sqrt(3 / math.e)


def _log_mass(k: Value, good: Value, bad: Value, n: Value) -> Lanes:
    """But for a constant, it is that of two binomials with one chance."""
    total = larger(good + bad, 1.0)
    p, q = n / total, (total - n) / total
    first = log_binomial(k, good, good * p, good * q, fma(good, p, -k))
    return first + log_binomial(n - k, bad, bad * p, bad * q, fma(bad, p, k - n))


def _log_peak(good: Value, bad: Value, n: Value) -> Lanes:
    return _log_mass(floor((n + 1) * (good + 1) / (good + bad + 2)), good, bad, n)


def _log_of_none(good: Value, n: Value, total: Value) -> Lanes:
    """The log mass at 0: four factorials in Stirling's form, grouped so that no terms cancel."""
    whole, rest = total + 1, total + 1 - good - n
    terms = rest * log1p(good * n / (rest * whole))
    terms = terms + n * log1p(-good / whole) + good * log1p(-n / whole)
    return (
        terms + (log_peak(rest) - log_peak(whole - good)) + (log_peak(whole) - log_peak(whole - n))
    )


class Hypergeometric(Derived):
    domains = {"ngood": _ITEMS, "nbad": _ITEMS, "nsample": _ITEMS}
    rules = (Rule(lambda p: p.nsample <= p.ngood + p.nbad, "nsample must not exceed the items"),)
    is_count = True

    @staticmethod
    def moments(*values: Any) -> tuple[Any, Any, Any]:
        good, bad, n = values
        total = max(good + bad, 2)
        variance = n * (good / total) * (bad / total) * (total - n) / (total - 1)
        return n * good / total, variance, 1.0

    def logpdf(self, x: Value) -> Lanes:
        """Relative to the mode's, which is all that a table needs."""
        urn = self.ngood, self.nbad, self.nsample
        return _log_mass(x, *urn) - _log_peak(*urn)

    def draw(self, source: Source) -> Lanes:
        total = self.ngood + self.nbad
        rare, n = smaller(self.ngood, self.nbad), smaller(self.nsample, total - self.nsample)
        mean = n * rare / larger(total, 1.0)

        def by_inversion() -> Lanes:
            def ratio(k: Value) -> Lanes:
                return (rare - (k - 1)) * (n - (k - 1)) / (k * (total - rare - n + k))

            found = invert(source, mean, exp(_log_of_none(rare, n, total)), ratio)
            return smaller(found, smaller(rare, n))

        def by_ratio() -> Lanes:
            peak = _log_peak(rare, total - rare, n)
            variance = mean * (1 - rare / total) * (total - n) / (total - 1)
            width = fma(_HAT[0], sqrt(variance + 0.5), _HAT[1])

            def propose() -> tuple[Value, Value]:
                u = source.uniform()
                k = floor(fma(width, (source.uniform() - 0.5) / u, mean + 0.5))
                return k, 2 * log_of_normal(u) <= _log_mass(k, rare, total - rare, n) - peak

            return source.until_accepted(propose)

        k = source.either(is_small(source, mean), by_inversion, by_ratio)
        k = where(self.ngood > self.nbad, n - k, k)
        return where(n < self.nsample, self.ngood - k, k)
