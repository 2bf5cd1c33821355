"""A single stream whose normals and exponentials are made on lanes, and handed out one by one.

Its memory is a scalar stream, a stream of lanes, and for each variate a count and a pool.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from ..runtime.arrays import WIDTH
from ..simd.memory import read, store, write
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import TRUTH, WORD, Value, as_float, as_word
from .scalar import memory_at
from .source import Bulk, Source, begin
from .stream import STREAM_WORDS

_POOL = 4 * WIDTH
_NORMALS, _EXPONENTIALS = (2 * STREAM_WORDS + k * (WIDTH + _POOL) for k in range(2))
POOLED_WORDS = _EXPONENTIALS + WIDTH + _POOL


def _lanes_of(address: Value) -> Memory:
    return memory_at(address + 8 * STREAM_WORDS)


def _refill(module: Any, place: int, variate: Callable[[Bulk], Value]) -> Any:
    """A function of its own, so that the draws stay short."""
    name = f"fastmc_refill_{place}"
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [WORD]), name)
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        address = Value(ir.IRBuilder(function.append_basic_block()), function.args[0])
        for i in range(WIDTH, WIDTH + _POOL, WIDTH):
            store(memory_at(address), place + i, as_word(variate(Bulk(_lanes_of(address)))))
        address.builder.ret_void()
    return module.globals[name]


class Pooled(Source):
    def __init__(self, address: Value) -> None:
        super().__init__(memory_at(address), address.derive(TRUTH(1)))
        self._address = address

    def _next(self, place: int, variate: Callable[[Bulk], Value]) -> Lanes:
        builder, left = self._address.builder, read(self._state, place)
        with builder.if_then((left == 0).ir, likely=False):
            builder.call(_refill(builder.module, place, variate), [self._address.ir])
        left = (left - 1) & (_POOL - 1)
        write(self._state, place, left)
        return as_float(read(self._state, left + (place + WIDTH)))

    def normal(self) -> Lanes:
        return self._next(_NORMALS, Bulk.normal)

    def exponential(self) -> Lanes:
        return self._next(_EXPONENTIALS, Bulk.exponential)


@traced
def empty_pools(address: Value) -> None:
    """Call it when the scalar stream has been started."""
    source = Pooled(address)
    begin(_lanes_of(address), source.word(), source.word())
    for place in (_NORMALS, _EXPONENTIALS):
        write(memory_at(address), place, address * 0)
