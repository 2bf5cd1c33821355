"""Laws that NumPy draws and fastmc has no family for. Most are built from the families' draws.

These records have only a `draw`. Their domains leave out extremes, which NumPy is left to handle.
"""

import math
from typing import Any

from ..maths.exponential import exp, expm1, log1p, log_of_normal
from ..maths.levels import is_negative
from ..maths.trigonometric import atan
from ..random.source import Source
from ..random.stream import to_uniform
from ..simd.operators import clip, floor, fma, larger, sqrt, where
from ..simd.trace import Lanes
from ..simd.value import Value, as_float, unify
from .counts import draw_count
from .families import exponential, lognormal, normal
from .families.cauchy import Cauchy
from .families.gamma import draw_scaled_gamma
from .families.geometric import Geometric
from .law import LARGEST_MEAN, POSITIVE, REAL, Domain, Law, Rule

_HALF_STEP = (1023 - 53) << 52  # the bits of 2^-53
_MODEST = Domain(1e-70, 1e70, "between 1e-70 and 1e70")
_FREEDOM = Domain(0.1, 1e70, "between 0.1 and 1e70")
_NONCENTRALITY = Domain(0, LARGEST_MEAN, "between 0 and 1e15")
_OR_ZERO = Domain(0, POSITIVE.high, "finite and not negative")


def _unsigned(name: str) -> tuple[Rule]:
    return (Rule(lambda p: ~is_negative(getattr(p, name)), f"as in NumPy, {name} must not be -0"),)


class Derived(Law):
    is_family = False

    @classmethod
    def name(cls) -> str:
        return f"derived_{cls.__name__.lower()}"


def drawn_from(family: type[Law], source: Source, *values: Any) -> Lanes:
    with family(unify(*values, like=source.live)) as law:
        return law.draw(source)


def _chi_squared(source: Source, df: Value) -> Lanes:
    return draw_scaled_gamma(source, 0.5 * df, *unify(2.0, like=df))


def _noncentral(source: Source, df: Value, nonc: Value) -> Lanes:
    """One degree of freedom carries the shift. Short of one, it is a Poisson mixture."""
    events = source.where(df <= 1, lambda: draw_count(source, 0.5 * nonc, None))
    shifted = where(df > 1, source.normal() + sqrt(nonc), 0.0)
    return fma(shifted, shifted, _chi_squared(source, where(df > 1, df - 1, df + 2 * events)))


class Normal(Derived, normal.Normal):
    """This and the next two are the families, but for a scale that may be zero."""

    domains, rules = {"loc": REAL, "scale": _OR_ZERO}, _unsigned("scale")


class LogNormal(Derived, lognormal.LogNormal):
    domains, rules = {"mean": REAL, "sigma": _OR_ZERO}, _unsigned("scale")


class Exponential(Derived, exponential.Exponential):
    domains, rules = {"scale": _OR_ZERO}, _unsigned("scale")


class Random(Derived):
    """As NumPy's: one of the multiples of 2^-53 from 0 up to 1, where a stream's have 52 bits."""

    domains, defaults = {"scale": POSITIVE}, {"scale": 1.0}

    def draw(self, source: Source) -> Lanes:
        word = source.word()
        half_step = as_float((((word >> 11) & 1) - 1) & _HALF_STEP)  # a select would be a branch
        return (to_uniform(word) - half_step) * self.scale


class Lomax(Derived):
    """A Pareto variate less 1, with all its digits near 0."""

    domains = {"a": POSITIVE}

    def draw(self, source: Source) -> Lanes:
        return expm1(source.exponential() / self.a)


class Power(Derived):
    domains = {"a": POSITIVE}

    def draw(self, source: Source) -> Lanes:
        return exp(-source.exponential() / self.a)


class Rayleigh(Derived):
    domains, rules = {"scale": _OR_ZERO}, _unsigned("scale")

    def draw(self, source: Source) -> Lanes:
        return self.scale * sqrt(2 * source.exponential())


class F(Derived):
    domains = {"dfnum": _FREEDOM, "dfden": _FREEDOM}

    def _numerator(self, source: Source) -> Lanes:
        return _chi_squared(source, self.dfnum)

    def draw(self, source: Source) -> Lanes:
        above = self._numerator(source) * (self.dfden / self.dfnum)
        return above / _chi_squared(source, self.dfden)


class NoncentralF(F):
    domains = {**F.domains, "nonc": _NONCENTRALITY}
    rules = _unsigned("nonc")

    def _numerator(self, source: Source) -> Lanes:
        return _noncentral(source, self.dfnum, self.nonc)


class NoncentralChiSquared(Derived):
    domains = {"df": _MODEST, "nonc": _NONCENTRALITY}
    rules = _unsigned("nonc")

    def draw(self, source: Source) -> Lanes:
        return _noncentral(source, self.df, self.nonc)


class Wald(Derived):
    """Michael, Schucany and Haas (1976): one of two roots, which are the mean over and times q."""

    domains = {"mean": _MODEST, "scale": _MODEST}

    def draw(self, source: Source) -> Lanes:
        z = source.normal()
        y = z * z * (0.5 * self.mean / self.scale)
        q = 1 + y + sqrt(y * (y + 2))
        return where(source.uniform() * (1 + q) > 1, self.mean / q, self.mean * q)


class VonMises(Derived):
    """Best and Fisher's (1979) wrapped Cauchy envelope, in the tangent of half the angle.

    The density over the envelope goes as y exp(-y), for y = least + kappa (1 - cos angle).
    """

    domains = {"mu": Domain(-1e3, 1e3, "within 1000"), "kappa": Domain(0, 1e70, "from 0 to 1e70")}
    rules = _unsigned("kappa")

    def draw(self, source: Source) -> Lanes:
        twice = 2 * self.kappa
        least = 0.5 + 0.5 / (sqrt(fma(twice, twice, 1.0)) + twice)
        width = sqrt(least / (least + twice))

        def propose() -> tuple[Value, Value]:
            t = drawn_from(Cauchy, source, 0.0, width)
            y = fma(twice, t * t / fma(t, t, 1.0), least)
            return t, log_of_normal(y / source.uniform()) >= y - 1

        angle = fma(2, atan(source.until_accepted(propose)), self.mu)
        return clip(fma(floor(angle / math.tau + 0.5), -math.tau, angle), -math.pi, math.pi)


class Zipf(Derived):
    """Devroye's (1986) rejection from a Pareto law. As in NumPy, it stops where int64 does."""

    domains = {"a": Domain(1 + 1e-9, 1e70, "between 1 + 1e-9 and 1e70")}
    is_count = True

    def draw(self, source: Source) -> Lanes:
        power = 1 - self.a
        reach, first = expm1(power * math.log(2.0**63)), expm1(power * math.log(2))

        def propose() -> tuple[Value, Value]:
            k = larger(floor(exp(log1p(source.uniform() * reach) / power)), 1.0)
            is_under = source.uniform() * k * expm1(power * log1p(1 / k)) >= first
            return k, is_under & (k < 2.0**63)

        return source.until_accepted(propose)


class LogSeries(Derived):
    """Kemp (1981): a geometric count, whose chance of success is (1 - p) to a uniform power."""

    domains = {"p": Domain(0, 1 - 1 / LARGEST_MEAN, "between 0 and 1 - 1e-15")}
    is_count = True

    def draw(self, source: Source) -> Lanes:
        return drawn_from(Geometric, source, exp(source.uniform() * log1p(-self.p)))
