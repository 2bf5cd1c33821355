"""What is learnt about functions during one public call, however many linkers that makes."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
_memo: contextvars.ContextVar[dict[Any, Any] | None] = contextvars.ContextVar("memo", default=None)


def memo() -> dict[Any, Any]:
    found = _memo.get()
    return {} if found is None else found


def one_call(function: F) -> F:
    """Within this function, each of the user's is traced once and warned about once."""

    @functools.wraps(function)
    def wrapper(*arguments: Any, **options: Any) -> Any:
        token = _memo.set(memo())
        try:
            return function(*arguments, **options)
        finally:
            _memo.reset(token)

    return cast(F, wrapper)


@contextlib.contextmanager
def users_code() -> Iterator[None]:
    """It may change its data, and make calls of its own."""
    token = _memo.set(None)
    try:
        yield
    finally:
        _memo.reset(token)
