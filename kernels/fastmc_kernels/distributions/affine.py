"""A univariate law moved by `loc` and stretched by `scale`."""

from ..simd.operators import floor, fma, larger, where
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import pointwise


@pointwise
def from_standard(x: Value, loc: Value, scale: Value) -> Lanes:
    return fma(x, scale, loc)


def _moved_back(x: Value, loc: Value, scale: Value) -> Lanes:
    return (x - loc) / scale


to_standard = pointwise(_moved_back)


@pointwise
def to_count(x: Value, loc: Value, scale: Value) -> Lanes:
    """A point that is a moved count but for rounding gives that count."""
    z = _moved_back(x, loc, scale)
    whole = floor(z + 0.5)
    return where(abs(fma(whole, scale, loc) - x) <= 2.0**-51 * larger(abs(x), abs(loc)), whole, z)
