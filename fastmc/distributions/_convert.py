"""Recognising the arguments that stand for a distribution."""

from collections.abc import Callable
from typing import Any

from ._base import Distribution

CONVERTERS: dict[str, Callable[[str, Any], Distribution]] = {}
"""`_scipy` adds itself, as it builds on the combinators that call this module."""

_FROZEN = {"rv_frozen", "multi_rv_frozen", "_ProbabilityDistribution"}


def _descends(kind: type, names: set[str]) -> bool:
    """Without importing SciPy, which is slow."""
    return any(base.__name__ in names for base in kind.__mro__)


def _is_frozen(value: Any) -> bool:
    return _descends(type(value), _FROZEN)


def _is_family(value: Any) -> bool:
    if isinstance(value, type):
        return issubclass(value, Distribution) or _descends(value, _FROZEN)
    return _descends(type(value), {"rv_generic", "multi_rv_generic"})


def is_distribution(value: Any) -> bool:
    """A family counts, so that `as_distribution` gets to explain the mistake."""
    return isinstance(value, Distribution) or _is_frozen(value) or _is_family(value)


def as_distribution(name: str, value: Any) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if _is_frozen(value):
        return CONVERTERS["scipy"](name, value)
    if _is_family(value):
        raise TypeError(f"{name} is a family of distributions: call it to make one of them")
    raise TypeError(f"{name} must be a distribution, not {type(value).__name__}")
