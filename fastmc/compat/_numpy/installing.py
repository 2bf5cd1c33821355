"""Pointing the names in `numpy.random` at their stand-ins, and back."""

import functools
import threading
from typing import Any

import numpy as np
from numba.core.caching import Cache

from fastmc_kernels.embedding.numpy_random import has_our_draws, shield_numba

from .functions import STAND_INS

_lock = threading.Lock()
_replaced: dict[tuple[Any, str], tuple[Any, Any]] = {}
"""By owner and name, what was there before, and what is there now."""


def _apart(index_key: Any) -> Any:
    """Numba's disk cache cannot see which draws a function was compiled with, so it is told."""
    return lambda *arguments: (*index_key(*arguments), "fastmc")


@functools.cache
def _guard_cache() -> None:
    """For good. After `uninstall`, new code can still call code that has fastmc's draws.

    Saved under the plain key, it would carry them into processes that never install.
    """
    save = Cache.save_overload

    def save_overload(cache: Any, signature: Any, result: Any) -> None:
        if _replaced or not has_our_draws(getattr(result, "library", result)):
            save(cache, signature, result)

    Cache.save_overload = save_overload


class Installation:
    """Leaving a `with` undoes the `install` that made this, if that changed anything."""

    def __init__(self, is_first: bool) -> None:
        self._is_first = is_first

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: Any) -> None:
        if self._is_first:
            uninstall()


def install() -> Installation:
    """Point `numpy.random`'s functions and `default_rng` at fastmc, for the whole process.

    That includes `@njit` code that is compiled meanwhile. Call it before importing code that says
    `from numpy.random import ...`. `RandomState` objects keep NumPy's streams.

    >>> with install():
    ...     np.random.poisson(np.arange(10_000)).shape
    (10000,)
    """
    with _lock:
        if _replaced:
            return Installation(False)
        shield_numba()
        _guard_cache()
        changes = {(np.random, name): function for name, function in STAND_INS.items()}
        for (owner, name), new in (
            changes | {(Cache, "_index_key"): _apart(Cache._index_key)}
        ).items():
            _replaced[owner, name] = getattr(owner, name), new
            setattr(owner, name, new)
        return Installation(True)


def uninstall() -> None:
    """Undo `install`. Generators that were made meanwhile, and compiled code, keep their draws."""
    with _lock:
        for (owner, name), (old, new) in _replaced.items():
            if getattr(owner, name) is new:  # or else someone has put their own there since
                setattr(owner, name, old)
        _replaced.clear()
