"""The single draws that have no family, for the lanes of a program and for samplers in Python."""

import functools
from typing import Any

import numpy as np
from numba import types

from ..discrete import alias, sum_tree
from ..discrete.categorical import index_for
from ..embedding import composite, variates
from ..random import scalar, ziggurat
from ..random.keyed import keyed_word
from ..random.stream import to_uniform
from ..runtime.arrays import Floats
from ..runtime.jit import address_of, inline, kernel
from ..simd.memory import array_at, as_rows
from ..simd.operators import first_bit

STANDARD = "uniform", "normal", "exponential"
DRAWS = "accept", "alias", "dynamic", "weights", "integers"

_ACCEPT, _ALIAS, _DYNAMIC, _WEIGHTS, _INTEGERS = range(len(DRAWS))
_EXACT = 2.0**53 - 1


@inline
def _standard(kind: int, word: Any) -> Any:
    if kind == 0:
        return to_uniform(word)
    return ziggurat.normal(word) if kind == 1 else ziggurat.exponential(word)


@kernel
def draw_standard(kind: int, address: int) -> Any:
    """One of `STANDARD`, from the generator at an address. Most replays need nothing else."""
    return _standard(kind, scalar.word(scalar.stream_at(address)))


@kernel
def draw_keyed(kind: int, seed: float, count: float) -> Any:
    """One of `STANDARD`, from a seed and a count."""
    return _standard(kind, keyed_word(seed, count))


@kernel
def draw_one(kind: int, address: int, a: float, b: float) -> Any:
    """From the generator at an address. For a table, `a` and `b` are its address and size."""
    s = scalar.stream_at(address)
    if kind == _ACCEPT:
        return 1.0 if variates.accept(s, a) else 0.0
    if kind == _INTEGERS:
        if not (-_EXACT <= a < b <= _EXACT and a % 1 == 0 and b % 1 == 0):
            raise ValueError("low must be less than high, and both whole numbers below 2**53")
        return float(composite.integers(s, int(a), int(b)))
    if kind == _ALIAS:
        entries = array_at(int(a), int(b), np.int64)
        return float(alias.look_up(entries, first_bit(entries.size), scalar.word(s)))
    floats: Floats = array_at(int(a), int(b), np.float64)
    if kind == _WEIGHTS:
        return float(index_for(floats, False, scalar.uniform(s)))
    if floats[1] == 0:
        raise ValueError("the table has no mass: no weight is above zero")
    return float(sum_tree.look_up(as_rows(floats, 2), scalar.word(s)))


@functools.cache
def draw_one_address() -> int:
    return address_of(draw_one, (types.int64, types.int64, types.float64, types.float64))
