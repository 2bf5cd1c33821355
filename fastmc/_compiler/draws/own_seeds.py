"""Noticing the seeds that a trial gives to generators, as it runs in Python.

    np.random.seed(42)                      # the same in every trial
    random.seed(int(time.time()))           # the same for a second

Either makes trials repeat each other's draws. While generators are on loan, each library's way of
taking in a seed passes through `note`.
"""

import collections
import operator
import sys
import threading
import types
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.random import _mt19937, bit_generator

from ..._inspect.owners import is_installed, is_library

Site = tuple[str, int, str]
"""A file, a line, and the way in which the seed was taken."""

_SEEDS = (int, float, str, bytes, list, tuple, np.integer, np.ndarray)
_MOST_REPEATED = 0.05
_PASSED_THROUGH = ("fastmc.compat", "fastmc._compiler.draws.stand_ins", __name__)


class _Watch(threading.local):
    """`given` has a checksum of the seeds that the current trial has given, at each site."""

    given: dict[Site, int] | None = None


watch = _Watch()


def note(seed: object, way: str, depth: int = 2) -> None:
    """A seed counts if the user's code gave it. A package may fix one for reasons of its own."""
    if (given := watch.given) is None or not isinstance(seed, _SEEDS):
        return
    frame: types.FrameType | None = sys._getframe(depth)
    while frame and is_library(home := str(frame.f_globals.get("__name__"))):
        if home.startswith("fastmc") and not home.startswith(_PASSED_THROUGH):
            return
        frame = frame.f_back
    if frame and not is_installed(home):
        site = frame.f_code.co_filename, frame.f_lineno, way
        text = seed.tobytes() if isinstance(seed, np.ndarray) else repr(seed).encode()
        given[site] = zlib.crc32(text, given.get(site, 0))


def _noting(take: Callable[[Any], Any], way: str) -> Callable[[Any], Any]:
    def noted(seed: object) -> object:
        note(seed, way)
        return take(seed)

    return noted


_COERCE = "_coerce_to_uint32_array"
HOOKS: list[tuple[types.ModuleType, str, object]] = [
    (module, name, make(vars(module)[name]))
    for module, name, make in (
        (bit_generator, _COERCE, lambda x: _noting(x, "sequence")),
        (
            _mt19937,
            "operator",
            lambda _: types.SimpleNamespace(index=_noting(operator.index, "old")),
        ),
    )
    if name in vars(module)
]
"""These are names in NumPy's compiled modules, with what takes their place during a loan."""


class OwnSeeds:
    """These are the seeds that some trials gave, by site and then by trial."""

    def __init__(self) -> None:
        self._seeds: dict[Site, dict[int, int]] = collections.defaultdict(dict)

    def add(self, records: Iterable[Iterable[Any]]) -> None:
        for file, line, way, trial, seed in records:
            self._seeds[file, line, way][trial] = seed

    def records(self) -> list[list[Any]]:
        return [[*site, *pair] for site, seeds in self._seeds.items() for pair in seeds.items()]

    def repeated(self) -> str | None:
        """Say where the trials give the same seeds, if more than a few do."""
        for (file, line, _), seeds in self._seeds.items():
            count, different = len(seeds), len({*seeds.values()})
            if count - different > _MOST_REPEATED * count:
                return (
                    f"{file}, line {line}: it seeds a generator with a constant, or with something "
                    f"that repeats, such as the clock. {count:,} trials gave {different:,} "
                    f"different seed{'s' * (different > 1)}"
                )
        return None
