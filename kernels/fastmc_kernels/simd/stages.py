"""Stages: block functions that are called through a pointer.

Distributions and user functions all become stages, so the engines are compiled once and any
combination of them costs no compilation. There are two kinds:

    sampler(stage, stream, out, work, count)     fills one row of `out` for each coordinate
    function(stage, x, out, work, count)         maps the rows of `x` to the rows of `out`

Rows are `ROW` long, and a stage may write anywhere in its `out` and `work` rows. `count` is at
most `BLOCK`. `stage` is the address of a record, read with `parameters` and `links`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from ..runtime.arrays import Ints
from ..runtime.jit import address_of, call_address, kernel
from .memory import borrowed_array
from .value import WORD

ROWS = types.float64[:, ::1]
SAMPLER = (types.int64, types.int64[::1], ROWS, ROWS, types.int64)
FUNCTION = (types.int64, ROWS, ROWS, ROWS, types.int64)
_CODE, _PARAMETERS, _LINKS = 0, 1, 3


def _stage_code(arguments: tuple[Any, ...], function: Callable[..., None]) -> Callable[[], int]:
    return functools.cache(functools.partial(address_of, kernel(function), arguments))


sampler = functools.partial(_stage_code, SAMPLER)
"""Decorate a sampler. The result, when called, compiles it and returns its address."""

function = functools.partial(_stage_code, FUNCTION)
"""The same for a function."""


class Stage:
    """A stage's record, and the memory that it points to.

    `links` are whole numbers, or stages and arrays, which are stored as their addresses. The
    stage is given `work` rows for its own use, followed by as many as any linked stage needs.
    """

    def __init__(
        self,
        code: int,
        parameters: ArrayLike = (),
        links: Sequence[Any] | Ints = (),
        work: int = 0,
        owner: object = None,
    ) -> None:
        self.parameters = np.array(parameters, np.float64).ravel()
        self._kept = links, owner
        words = links if isinstance(links, np.ndarray) else [_as_word(link) for link in links]
        self.links = np.asarray(words, np.int64)
        fields = [code, *_span(self.parameters), *_span(self.links)]
        self._record = np.array(fields, np.int64)
        self.address: int = self._record.ctypes.data
        inner = [] if words is links else [link for link in links if isinstance(link, Stage)]
        self.work: int = work + max((stage.work for stage in inner), default=0)


def _span(array: Any) -> tuple[int, int]:
    return (array.ctypes.data if array.size else 0), array.size


def _as_word(link: Any) -> int:
    if isinstance(link, np.ndarray):
        return int(link.ctypes.data)
    return link.address if isinstance(link, Stage) else int(link)


def read_word(builder: Any, address: Any, index: int) -> Any:
    return builder.load(builder.gep(builder.inttoptr(address, WORD.as_pointer()), [WORD(index)]))


def links_address(builder: Any, stage: Any) -> Any:
    return read_word(builder, stage, _LINKS)


def _array_field(index: int, kind: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        start, size = (read_word(builder, arguments[0], index + i) for i in range(2))
        pointer = builder.inttoptr(start, cgutils.voidptr_t)
        return borrowed_array(context, builder, kind, pointer, [size])

    return intrinsic(lambda _, stage: (kind(types.int64), lower))


def _caller(kinds: tuple[Any, ...]) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        code = read_word(builder, arguments[0], _CODE)
        status = call_address(context, builder, code, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return intrinsic(lambda _, stage, source, out, work, count: (types.none(*kinds), lower))


parameters = _array_field(_PARAMETERS, types.float64[::1])
links = _array_field(_LINKS, types.int64[::1])
draw = _caller(SAMPLER)
evaluate = _caller(FUNCTION)
