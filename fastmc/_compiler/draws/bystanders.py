"""Keeping the threads of a Dask cluster off Python's global generator while a trial draws from it.

A client or a worker draws at any moment, to spread out its timers. Each such draw would be missing
from a trial's stream, so that the same seed would give other outcomes. For that time, their modules
get a `random` of their own.
"""

import contextlib
import functools
import random
import sys
import types
from collections.abc import Iterator

from ..._inspect.owners import package_of
from .roles import GLOBALS

_WITH_THREADS = {"dask", "distributed", "tornado"}
_OWN = random.Random()


def _diverted(value: object) -> object:
    if type(value) in (types.MethodType, types.BuiltinMethodType):
        return getattr(_OWN, value.__name__) if value.__self__ is GLOBALS[0] else value  # type: ignore[attr-defined]
    return _OWN_MODULE if value is random else value


_OWN_MODULE: object = None
_OWN_MODULE = types.SimpleNamespace(**{name: _diverted(x) for name, x in vars(random).items()})


@functools.lru_cache(maxsize=1)
def _places(modules: int) -> list[tuple[dict[str, object], str]]:
    """Return the globals that lead to the generator, for as long as there are so many modules."""
    scopes = [vars(x) for name, x in [*sys.modules.items()] if package_of(name) in _WITH_THREADS]
    return [
        (scope, name)
        for scope in scopes
        for name, x in [*scope.items()]
        if x is _OWN_MODULE or _diverted(x) is not x
    ]


@contextlib.contextmanager
def kept_off() -> Iterator[None]:
    places = _places(len(sys.modules)) if any(map(sys.modules.get, _WITH_THREADS)) else []
    before = [(scope, name, scope[name]) for scope, name in places]
    try:
        for scope, name, value in before:
            scope[name] = _diverted(value)
        yield
    finally:
        for scope, name, value in before:
            scope[name] = value
