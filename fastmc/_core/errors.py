"""The exceptions and the warnings that fastmc defines."""

import contextlib
import contextvars
import importlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np


class EnvelopeError(ValueError):
    """A rejection sampler's bound is too low, or no bound exists.

    `point` is where it failed, and `log_bound` is the least bound that would cover that point.
    """

    def __init__(self, message: str, point: Any = None, log_bound: float | None = None) -> None:
        super().__init__(message)
        self.point, self.log_bound = point, log_bound


class BudgetError(RuntimeError):
    """The work allowed ran out. `partial` holds what was done."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class ReliabilityWarning(UserWarning):
    """An error bar should not be trusted."""


class PerformanceWarning(UserWarning):
    """A function runs in Python, as it cannot be compiled, or it then cannot use workers."""


def show(point: Any) -> str:
    return f"x = {np.asarray(point).tolist()}"


_given = contextvars.ContextVar[set[str] | None]("given", default=None)


@contextlib.contextmanager
def each_warning_once(given: set[str]) -> Iterator[None]:
    """Within this, only the first of the warnings that begin with the same sentence is given."""
    token = _given.set(given)
    try:
        yield
    finally:
        _given.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into fastmc."""
    if (given := _given.get()) is not None:
        if (start := message.partition(". ")[0]) in given:
            return
        given.add(start)
    frame: FrameType | None = sys._getframe()
    level, package = 1, Path(__file__).parents[1]
    while frame is not None and (
        Path(frame.f_code.co_filename).is_relative_to(package)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unreliable(message: str) -> None:
    warn(message, ReliabilityWarning)


def from_extra(package: str, user: str) -> Any:
    """An optional package, which fastmc's extra of the same name installs."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"{user} needs {package}: install fastmc's extra '{package}'") from error
