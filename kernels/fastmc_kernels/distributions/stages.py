"""A family and its parameters in, a stage out. Each stage calls one of the family's loops."""

from collections.abc import Sequence

import numpy as np

from ..random.source import NO_SPARE, SPARE
from ..random.stream import MIRROR
from ..runtime.arrays import BLOCK, WIDTH, Floats, Ints
from ..simd.memory import load, store
from ..simd.stages import Stage, function, links, parameters, sampler
from .law import Law
from .loops import call_loop, code_of


@function
def _mapped(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    (code, option), values = links(stage), parameters(stage).ctypes.data
    for j in range(len(x)):
        call_loop(code, x[j].ctypes.data, values, WIDTH, BLOCK, option, out[j].ctypes.data, count)


@sampler
def _drawn(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """A loop that keeps spare normals borrows the mirror word for them."""
    (code, keeps_spares), values = links(stage), parameters(stage).ctypes.data
    mirror, row = load(stream, MIRROR), out.ctypes.data
    if keeps_spares:
        store(stream, SPARE, NO_SPARE)
    call_loop(code, row, values, WIDTH, BLOCK, stream.ctypes.data, row, count)
    store(stream, MIRROR, mirror)


def function_of(family: type[Law], job: str, values: Sequence[float], option: int = 0) -> Stage:
    """It is applied to each row."""
    return Stage(_mapped(), np.repeat(values, WIDTH), [code_of(family, job), option])


def sampler_of(family: type[Law], values: Sequence[float]) -> Stage:
    if family.block:
        return Stage(family.block(), values, work=1)
    job = "sample" if family.mirrors else "bulk"
    return Stage(_drawn(), np.repeat(values, WIDTH), [code_of(family, job), job == "bulk"])
