"""A family and its parameters in, a stage out. Each stage calls one of the family's loops."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types

from ..random.source import NO_SPARE, SPARE
from ..random.stream import MIRROR
from ..runtime.arrays import BLOCK, WIDTH, Floats, Ints
from ..runtime.jit import inline, kernel, unchecked
from ..simd.memory import load, on_stack, store
from ..simd.stages import Stage, function, links, parameters, sampler
from .law import MOST_PARAMETERS, Law, remembered
from .loops import call_loop, code_of

_PLACES = MOST_PARAMETERS * WIDTH


@inline
def _on_lanes(values: Any, room: Floats) -> int:
    """Give each parameter a group of lanes, as a loop takes them. Returns their address."""
    for k in range(len(values)):
        store(room, k * WIDTH, values[k])
    return int(room.ctypes.data)


@function
def _mapped(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    (code, option), room = links(stage), on_stack(_PLACES, np.float64)
    values = _on_lanes(parameters(stage), room)
    for j in range(len(x)):
        call_loop(code, x[j].ctypes.data, values, WIDTH, BLOCK, option, out[j].ctypes.data, count)


@sampler
def _drawn(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """A loop that keeps spare normals borrows the mirror word for them."""
    (code, keeps_spares), room = links(stage), on_stack(_PLACES, np.float64)
    mirror, row, values = load(stream, MIRROR), out.ctypes.data, _on_lanes(parameters(stage), room)
    if keeps_spares:
        store(stream, SPARE, NO_SPARE)
    call_loop(code, row, values, WIDTH, BLOCK, stream.ctypes.data, row, count)
    store(stream, MIRROR, mirror)


@kernel
def _are_valid(code: int, a: float, b: float, c: float, d: float) -> bool:
    """By the family's loop "valid". Parameters that it does not have are ignored."""
    values = on_stack(_PLACES, np.float64)
    start = _on_lanes((a, b, c, d), values)
    call_loop(code, start, start, WIDTH, WIDTH, 0, start, WIDTH)
    return bool(values[0] == 0)


@remembered
def checker_of(family: type[Law]) -> Callable[..., bool]:
    """A function of `MOST_PARAMETERS` numbers, which says whether they are valid."""
    check = unchecked(_are_valid, types.int64, *[types.float64] * MOST_PARAMETERS)
    return functools.partial(check, code_of(family, "valid"))


def function_of(family: type[Law], job: str, values: Sequence[float], option: int = 0) -> Stage:
    """It is applied to each row."""
    return Stage(_mapped(), values, [code_of(family, job), option])


def bulk_sampler_of(family: type[Law], values: Sequence[float]) -> Stage:
    """It draws the numbers that an array would, whose elements each had these parameters."""
    if family.block and family.block_is_bulk:
        return Stage(family.block(), values, work=1)
    return Stage(_drawn(), values, [code_of(family, "bulk"), 1])


def sampler_of(family: type[Law], values: Sequence[float]) -> Stage:
    if family.block:
        return Stage(family.block(), values, work=1)
    if family.mirrors:
        return Stage(_drawn(), values, [code_of(family, "sample"), 0])
    return bulk_sampler_of(family, values)
