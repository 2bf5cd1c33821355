"""Some quantiles that an estimator has stated in; the member of a family that has them, out."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._core import checks as check
from ._family import Family

_LEEWAY = 0.01  # of the distance between the outer quantiles, by which an inner one may be off
_LOG_SHAPES = (-7.0, 30.0)


def line_through(scores: Floats, values: Floats) -> tuple[float, float]:
    """Return the intercept and the slope of the line through two points."""
    slope = float((values[1] - values[0]) / (scores[1] - scores[0]))
    return float(values[0] - slope * scores[0]), slope


def shape_where(excess: Callable[[float], Any]) -> float:
    """Return the shape at which a monotone function is zero, or NaN if there is none in reach."""
    from scipy.optimize import brentq

    logs = np.linspace(*_LOG_SHAPES, 75)
    signs = np.sign([excess(math.exp(x)) for x in logs])
    if not len(crossings := np.flatnonzero(signs[:-1] * signs[1:] <= 0)):
        return math.nan
    return math.exp(brentq(lambda x: excess(math.exp(x)), *logs[crossings[0] :][:2], xtol=1e-13))


def _checked(quantiles: Any) -> tuple[Floats, Floats]:
    if not isinstance(quantiles, Mapping):
        raise TypeError("quantiles must be a dict of levels and values, as {0.1: 800, 0.9: 1500}")
    if len(quantiles) < 2:
        raise ValueError(f"it takes two quantiles to fix two parameters, not {len(quantiles)}")
    pairs = (
        (check.number("a level", q), check.number("a quantile", x)) for q, x in quantiles.items()
    )
    levels, values = np.array(sorted(pairs)).T
    if outside := [q for q in levels.tolist() if not 0 < q < 1]:
        raise ValueError(f"a level must be strictly between 0 and 1, as 0.9 is, not {outside[0]:g}")
    if (falls := np.diff(values) <= 0).any():
        k = int(falls.argmax())
        raise ValueError(
            f"the quantiles must rise with their levels, but that at {levels[k + 1]:g} is "
            f"{values[k + 1]:g}, and that at {levels[k]:g} is {values[k]:g}"
        )
    return levels, values


class Fitted(Family):
    """A family of two parameters, which two quantiles fix."""

    @staticmethod
    def _through(levels: Floats, values: Floats) -> tuple[float, float]:
        """Return the fields for two quantiles, which rise and are inside the support."""
        raise NotImplementedError

    @classmethod
    def from_quantiles(cls, quantiles: Mapping[float, float]) -> Self:
        """Return the distribution that has some quantiles, such as a P10 and a P90.

        >>> mc.LogNormal.from_quantiles({0.1: 800, 0.9: 1500}).ppf([0.1, 0.5, 0.9]).round()
        array([ 800., 1095., 1500.])

        Args:
            quantiles: A dict from each level to its value. The outermost two fix the parameters.
                Any between them must then be met, to within 1% of the distance between those two.

        Raises:
            ValueError: If no member of the family has those quantiles.
        """
        (levels, values), name = _checked(quantiles), cls.__name__
        low, high = cls._law.support(None, np.where)
        if outside := [x for x in values.tolist() if not low < x < high]:
            raise ValueError(
                f"a quantile of a {name} must be strictly between {low:g} and {high:g}, "
                f"not {outside[0]:g}"
            )
        with np.errstate(all="ignore"):
            fields = np.array(cls._through(levels[[0, -1]], values[[0, -1]]))
        domains = zip(fields, cls._law.domains.values(), strict=True)
        law = cls(*fields.tolist()) if all(x.low <= y <= x.high for y, x in domains) else None
        if not law or not np.allclose(law.cdf(values[[0, -1]]), levels[[0, -1]], 1e-6, 0):
            raise ValueError(f"those quantiles are too close, or too far apart, for a {name}")
        misses = abs((own := law.ppf(levels)) - values)
        if misses[k := misses.argmax()] > _LEEWAY * (values[-1] - values[0]):
            raise ValueError(
                f"no {name} has all those quantiles. The one that has the outer two has "
                f"{own[k]:.4g} at {levels[k]:g}, not {values[k]:g}. Give two, or try another family"
            )
        return law
