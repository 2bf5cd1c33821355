"""A point in, a trial's draws out. So a trial is a function of a point, as a model is.

Given K + 1 numbers, its first K draws come from the first K, by inversion. Any later ones come from
a stream that the bits of the last one seed. For any K, independent numbers give its own law. They
are uniforms for Sobol points, and normals for chains and rare events, which go far into the tails.

    z = [0.0, 1.0, ...]     random() gives 0.5, and then gauss(10, 2) gives 12

For pairs the point is one uniform. u and 1 - u seed the same stream, and the larger of the two
takes the mirror image of each draw. So a normal needs no inversion, and there is no limit to the
draws.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from fastmc_kernels.distributions import derived
from fastmc_kernels.distributions.law import Law

from ..registry import Function
from ..values.kinds import Numeric, Real, Scalar
from .of_numpy import as_numpy_draws
from .source import Source, usually

_HALF_STEP = 2.0**-53


def _from_normal(name: str, z: Real) -> Numeric:
    from scipy import special

    if name == "uniform":
        return np.clip(special.ndtr(z), _HALF_STEP, 1 - _HALF_STEP)
    return z if name == "normal" else -special.log_ndtr(-z)


def signed_level(z: Real) -> Numeric:
    """Return the mass of the nearer tail, which is negative for the upper one."""
    from scipy import special

    return np.copysign(special.ndtr(-abs(z)), -z)


def _from_uniform(name: str, u: Real) -> Numeric:
    if name == "normal":
        from scipy import special

        return special.ndtri(u)
    return u if name == "uniform" else -np.log(1 - u)


class Scale(NamedTuple):
    """These turn a number of a point into a standard draw, and into a signed level."""

    standard: Callable[[str, Real], Numeric]
    level: Callable[[Real], Numeric]


Steerer = Literal["normals", "uniforms", "mirror"]
UNIFORMS = Scale(_from_uniform, lambda u: u - (u > 0.5))
SCALES = {"normals": Scale(_from_normal, signed_level), "uniforms": UNIFORMS}


def _mean_square(source: Source, df: Numeric, nonc: Numeric | None = None) -> Numeric:
    """Return a chi-squared over its degrees of freedom."""
    more = 0 if nonc is None else 2 * as_numpy_draws("poisson", source, nonc / 2)
    return as_numpy_draws("chisquare", source, df + more) / df


def _wald(source: Source, mean: Numeric, scale: Numeric) -> Numeric:
    ratio = np.exp(np.arccosh(1 + source.standard("normal") ** 2 * mean / (2 * scale)))
    return np.where(source.standard("uniform") * (1 + ratio) > 1, mean / ratio, mean * ratio)[()]


_FROM_OTHERS: dict[type[Law], Function] = {
    derived.Lomax: lambda source, a: np.expm1(source.standard("exponential") / a),
    derived.Power: lambda source, a: source.standard("uniform") ** (1 / a),
    derived.Rayleigh: lambda source, scale: scale * np.sqrt(2 * source.standard("exponential")),
    derived.F: lambda source, m, n: _mean_square(source, m) / _mean_square(source, n),
    derived.NoncentralF: lambda source, m, n, nonc: (
        _mean_square(source, m, nonc) / _mean_square(source, n)
    ),
    derived.NoncentralChiSquared: lambda source, df, nonc: df * _mean_square(source, df, nonc),
    derived.Wald: _wald,
}
"""These make NumPy's laws that have no quantile on lanes from some that have.

Any other uses the stream.
"""


class Steering(Source):
    """It goes before the class of a stream, among the bases of another."""

    _scale = UNIFORMS

    @abstractmethod
    def _next(self, by_inversion: Function, from_stream: Callable[[], Scalar]) -> Scalar:
        """Return `by_inversion` of the next number, or draw from the stream if none is left."""

    def _as_draw(self, x: Any) -> Scalar:
        return float(x)

    def _unsteered(self, from_stream: Callable[[], Scalar]) -> Scalar:
        return from_stream()

    def standard(self, name: str) -> Scalar:
        stream: Source = super()  # type: ignore[assignment]
        return self._next(lambda x: self._scale.standard(name, x), lambda: stream.standard(name))

    def variate(self, law: type[Law], *fields: Numeric) -> Scalar:
        stream: Source = super()  # type: ignore[assignment]
        usually(not any(map(np.ndim, fields)))
        if formula := _FROM_OTHERS.get(law):
            for x, domain in zip(fields, law.domains.values(), strict=True):
                self.require((x >= domain.low) & (x <= domain.high) & (x < math.inf))
            return self.as_kind(formula(self, *fields), float)
        if not law.is_family:
            return self._unsteered(lambda: stream.variate(law, *fields))
        drawn = self._next(
            lambda x: self.of_family(law, "signed", self._scale.level(x), *fields),
            lambda: stream.variate(law, *fields),
        )
        self.require(drawn == drawn)
        return drawn


class Mirroring(Steering):
    """Both trials of a pair take the same words from their streams, in the same order."""

    @abstractmethod
    def _own(self, plain: Any, mirrored: Any) -> Scalar:
        """Return the one of two draws that is for this side of the pair."""

    def _plain(self, name: str) -> Any:
        return super(Steering, self).standard(name)  # type: ignore[safe-super]

    def _next(self, by_inversion: Function, from_stream: Callable[[], Scalar]) -> Scalar:
        return self._as_draw(by_inversion(self.standard("uniform")))

    def _unsteered(self, from_stream: Callable[[], Scalar]) -> Scalar:
        """Each side has a draw of its own, as sharing one would add to the variance."""
        return self._own(from_stream(), from_stream())

    def standard(self, name: str) -> Scalar:
        if name == "exponential":
            return super().standard(name)
        x = self._plain(name)
        return self._own(x, -x if name == "normal" else 1 - x)
