"""Standard normals in, a trial's draws out. So a trial is a function of a point, as a model is.

Given K + 1 normals, its first K draws come from the first K, by inversion. Any later ones come from
a stream that the bits of the last one seed. For any K, independent normals give its own law.

    z = [0.0, 1.0, ...]     random() gives 0.5, and then gauss(10, 2) gives 12

Pairs, Sobol points and Markov chains need nothing more than to choose the normals.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from fastmc_kernels.distributions import derived
from fastmc_kernels.distributions.law import Law

from ..registry import Function
from ..values.kinds import Numeric, Real, Scalar
from .of_numpy import as_numpy_draws
from .source import Source, usually

_HALF_STEP = 2.0**-53


def from_normal(name: str, z: Real) -> Numeric:
    from scipy import special

    if name == "uniform":
        return np.clip(special.ndtr(z), _HALF_STEP, 1 - _HALF_STEP)
    return z if name == "normal" else -special.log_ndtr(-z)


def signed_level(z: Real) -> Numeric:
    """Return the mass of the nearer tail, which is negative for the upper one."""
    from scipy import special

    return np.copysign(special.ndtr(-abs(z)), -z)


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

    @abstractmethod
    def _next(self, by_inversion: Function, from_stream: Callable[[], Scalar]) -> Scalar:
        """Return `by_inversion` of the next normal, or draw from the stream if none is left."""

    def standard(self, name: str) -> Scalar:
        stream: Source = super()  # type: ignore[assignment]
        return self._next(lambda z: from_normal(name, z), lambda: stream.standard(name))

    def variate(self, law: type[Law], *fields: Numeric) -> Scalar:
        stream: Source = super()  # type: ignore[assignment]
        usually(not any(map(np.ndim, fields)))
        if formula := _FROM_OTHERS.get(law):
            for x, domain in zip(fields, law.domains.values(), strict=True):
                self.require((x >= domain.low) & (x <= domain.high) & (x < math.inf))
            return self.as_kind(formula(self, *fields), float)
        if not law.is_family:
            return stream.variate(law, *fields)
        drawn = self._next(
            lambda z: self.of_family(law, "signed", signed_level(z), *fields),
            lambda: stream.variate(law, *fields),
        )
        self.require(drawn == drawn)
        return drawn
