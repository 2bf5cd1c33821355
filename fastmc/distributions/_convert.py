"""Recognising the arguments that stand for a distribution."""

from typing import Any

from ._base import Distribution


def _is_frozen(value: Any) -> bool:
    """Without importing SciPy, which is slow."""
    return any(kind.__name__ in ("rv_frozen", "multi_rv_frozen") for kind in type(value).__mro__)


def _is_family(value: Any) -> bool:
    if isinstance(value, type):
        return issubclass(value, Distribution)
    return any(kind.__name__ in ("rv_generic", "multi_rv_generic") for kind in type(value).__mro__)


def is_distribution(value: Any) -> bool:
    """A family counts, so that `as_distribution` gets to explain the mistake."""
    return isinstance(value, Distribution) or _is_frozen(value) or _is_family(value)


def as_distribution(name: str, value: Any) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if _is_frozen(value):
        from ._scipy import from_scipy

        return from_scipy(name, value)
    if _is_family(value):
        raise TypeError(f"{name} is a family of distributions: call it to make one of them")
    raise TypeError(f"{name} must be a distribution, not {type(value).__name__}")
