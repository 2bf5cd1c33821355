"""This has SciPy's solvers, written in Python so that the tracer can follow them into a user's
callback.

Each has SciPy's arguments, as far as it handles them. Where it matters which answer is found, it
takes the steps of the same published method. A lane that fails, or whose way is in doubt, is given
up to SciPy, which then has the value, the warning or the error.
"""

from __future__ import annotations

from typing import NoReturn

from ...frontend.primitives import give_up
from ...values.kinds import Value


class Result:
    """It has the answer, and not the counts and messages that depend on how SciPy got there."""

    def __init__(self, **fields: object) -> None:
        for name, value in fields.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> NoReturn:
        give_up(f"it uses the {name} that a solver reports")

    def __getitem__(self, name: str) -> Value:
        return getattr(self, name)


def as_tuple(arguments: Value) -> tuple[Value, ...]:
    return arguments if isinstance(arguments, tuple) else (arguments,)


def require_option(is_handled: Value, name: str) -> None:
    if not is_handled:
        give_up(f"a solver cannot be traced with this {name}")
