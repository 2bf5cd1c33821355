"""A stream of single values, for users' compiled code.

A stream is the address of one lane of a state that is laid out as a chunk's stream is. So sixteen
of them side by side can also be advanced as lanes.

The state lives on its maker's stack. To keep it from outliving that frame, a stream has no stored
form: it cannot be returned or put in a container. A record of dtype STORED holds the same four
words in an array, and stands wherever a stream does.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic, models, register_model
from numba.np.numpy_support import from_dtype

from ..runtime.arrays import WIDTH, Array
from ..runtime.jit import inline, kernel
from ..simd.memory import borrowed_array, write
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import TRUTH, WORD, Value, unify
from .source import Source
from .stream import STREAM_WORDS, to_uniform
from .xoshiro import seeded

_USERS = 2**62  # generator numbers from here are never those of a chunk's lanes

STORED = np.dtype([("fastmc_stream", np.int64, (4,))])
_STORED_TYPE = from_dtype(STORED)


class StreamType(types.Type):
    pass


@register_model(StreamType)
class _StreamModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD)

    def get_data_type(self) -> Any:
        raise TypingError(
            "a stream can only be passed down to other functions: it cannot be returned, stored, "
            "or shared by the iterations of a prange"
        )

    get_return_type = get_data_type


stream_type = StreamType("stream")
Stream = Any


def is_stream(kind: Any) -> bool:
    return kind == stream_type or (
        isinstance(kind, types.Record) and kind.dtype.descr == _STORED_TYPE.dtype.descr
    )


def memory_at(address: Value) -> Memory:
    return Memory(address.builder, address.builder.inttoptr(address.ir, WORD.as_pointer()), WORD)


def _start(state: Memory, gap: Value | int, key: Value, position: Value) -> None:
    for i, word in enumerate(seeded(key, position, *unify(_USERS, like=key))):
        write(state, gap * i, word)


@intrinsic
def new_stream(_: Any, key: Any, position: Any) -> Any:
    if not (isinstance(key, types.Integer) and isinstance(position, types.Integer)):
        raise TypingError("a stream needs a key and a position that are whole numbers")

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        state = cgutils.alloca_once(builder, WORD, STREAM_WORDS)
        _start(Memory(builder, state, WORD), WIDTH, *(Value(builder, x) for x in arguments))
        return builder.ptrtoint(state, WORD)

    return stream_type(types.int64, types.int64), lower


@intrinsic
def stream_at(_: Any, address: Any) -> Any:
    return stream_type(types.int64), lambda context, builder, call, given: given[0]


@intrinsic
def state_of(_: Any, stream: Any) -> Any:
    """Its memory, and the gap between its words."""
    if not is_stream(stream):
        raise TypingError(f"the first argument must be a stream, not {stream}")
    array, gap = types.int64[::1], WIDTH if stream == stream_type else 1
    kind = types.Tuple([array, types.int64])

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        pointer = memory_at(Value(builder, arguments[0])).pointer if gap > 1 else arguments[0]
        words = borrowed_array(context, builder, array, pointer, [WORD(3 * gap + 1)])
        return context.make_tuple(builder, kind, [words, WORD(gap)])

    return kind(stream), lower


State = tuple[Memory, Value]


def source_of(state: State) -> Source:
    return Source(state[0], Value(state[0].builder, TRUTH(1)), state[1])


@inline
def started(s: Stream) -> Any:
    """As `state_of`. A stored stream of zeros would give zeros for ever."""
    words, gap = state = state_of(s)
    if gap == 1 and words[0] | words[1] | words[2] | words[3] == 0:
        raise ValueError("this stream was never started: use streams() or start()")
    return state


_word = traced(lambda state: source_of(state).word())
_restart = traced(lambda state, key, position: _start(state[0], state[1], key, position))


@inline
def start(s: Stream, key: int, position: int) -> None:
    _restart(state_of(s), np.int64(key), np.int64(position))


@kernel
def start_each(key: int, streams: Array) -> None:
    for i in range(len(streams)):
        start(streams[i], key, i)


@inline
def word(s: Stream) -> Lanes:
    return _word(started(s))


@inline
def uniform(s: Stream) -> Lanes:
    return to_uniform(word(s))
