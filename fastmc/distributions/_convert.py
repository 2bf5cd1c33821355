"""Recognising the arguments that stand for a distribution."""

from typing import Any

from ._base import Distribution


def is_distribution(value: Any) -> bool:
    """A class counts, so that `as_distribution` gets to explain the mistake."""
    return issubclass(value if isinstance(value, type) else type(value), Distribution)


def as_distribution(name: str, value: Any) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if isinstance(value, type) and issubclass(value, Distribution):
        raise TypeError(f"{name} is the class {value.__name__}: call it to make a distribution")
    raise TypeError(f"{name} must be a distribution, not {type(value).__name__}")
