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

from ..runtime.arrays import Ints, start_of
from ..runtime.jit import address_of, addressed, call_address
from .memory import borrowed_array
from .value import WORD

ROWS = types.float64[:, ::1]
SAMPLER = (types.int64, types.int64[::1], ROWS, ROWS, types.int64)
FUNCTION = (types.int64, ROWS, ROWS, ROWS, types.int64)
_CODE, PARAMETERS, _LINKS, RECORD_WORDS = 0, 1, 3, 5
"""A record has the code, and an address and a size for each of its two arrays."""


def _stage_code(arguments: tuple[Any, ...], function: Callable[..., None]) -> Callable[[], int]:
    return functools.cache(functools.partial(address_of, addressed(function), arguments))


sampler = functools.partial(_stage_code, SAMPLER)
"""Decorate a sampler. The result, when called, compiles it and returns its address."""

function = functools.partial(_stage_code, FUNCTION)
"""The same for a function."""


class Stage:
    """A stage's record, and the memory that it points to.

    `links` are whole numbers, or stages and arrays, which are stored as their addresses. The
    stage is given `work` rows for its own use, followed by as many as any linked stage needs.

    `most_seconds` is a generous bound on the time of one sample, with that of the linked stages.
    """

    def __init__(
        self,
        code: int,
        parameters: ArrayLike = (),
        links: Sequence[Any] | Ints = (),
        work: int = 0,
        owner: object = None,
    ) -> None:
        self.parameters = values = np.array(parameters, np.float64).ravel()
        self._kept, self.work = (links, owner), work
        self.most_seconds: float = 5e-7 + 1e-9 * values.size
        if not isinstance(links, np.ndarray):
            links = [x if type(x) is int else self._link(x, work) for x in links]
        self.links = words = np.asarray(links, np.int64)
        fields = code, start_of(values), values.size, start_of(words), words.size
        self._record = np.array(fields, np.int64)
        self.address = start_of(self._record)

    def _link(self, link: Any, own_work: int) -> int:
        if isinstance(link, Stage):
            self.work = max(self.work, own_work + link.work)
            self.most_seconds += link.most_seconds
            return link.address
        return start_of(link) if isinstance(link, np.ndarray) else int(link)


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


parameters = _array_field(PARAMETERS, types.float64[::1])
links = _array_field(_LINKS, types.int64[::1])
draw = _caller(SAMPLER)
evaluate = _caller(FUNCTION)
