"""This keeps what one public call learns about its functions, and starts that call again."""

import contextlib
import contextvars
import functools
from collections.abc import Hashable, Iterator
from typing import Any, cast

from numpy.random import BitGenerator, SeedSequence

from .._compiler.context.refusal import Reason
from .._compiler.registry import F

_memo = contextvars.ContextVar[dict[Hashable, Any] | None]("memo", default=None)


def memo() -> dict[Hashable, Any]:
    found = _memo.get()
    return {} if found is None else found


class StartAgain(BaseException):
    """A function has changed its path, so what was computed with it is void.

    `place` is its position among those of its linker. This is no Exception, as nothing but a
    probation or the whole call may catch it.
    """

    def __init__(self, place: int, reason: Reason | None) -> None:
        super().__init__(place, reason)
        self.place, self.reason = place, reason


class Unseeded(SeedSequence):
    """This replaces `rng=None`, so that a call which starts again draws the same samples."""


def _bits_of(rng: object) -> BitGenerator | None:
    bits = getattr(rng, "_bit_generator", rng)
    return bits if isinstance(bits, BitGenerator) else None


def one_call(function: F) -> F:
    """Within this function, each of the user's is traced once and warned about once.

    If one steps down after its probation, the call starts again from the same `rng`. New samples
    would bias it, as it is the runs that met a rare branch which start again.
    """
    is_random = "rng" in (function.__kwdefaults__ or ())

    @functools.wraps(function)
    def wrapper(*arguments: object, **options: Any) -> object:
        if is_random and options.get("rng") is None:
            options["rng"] = Unseeded()
        state = bits.state if (bits := _bits_of(options.get("rng"))) else None
        options = {k: tuple(x) if hasattr(x, "__next__") else x for k, x in options.items()}
        token = _memo.set(memo())
        try:
            while True:
                try:
                    return function(*arguments, **options)
                except StartAgain:
                    if bits and state:
                        bits.state = state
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
