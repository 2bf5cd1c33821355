"""A stream of single values, for users' compiled code.

A stream is the address of one lane of a state that is laid out as a chunk's stream is. So sixteen
of them side by side can also be advanced as lanes. The fifth word holds a spare normal, or NaN.

The state lives on its maker's stack. To keep it from outliving that frame, a stream has no stored
form: it cannot be returned or put in a container.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic, models, register_model

from ..runtime.arrays import WIDTH
from ..runtime.jit import inline
from ..simd.memory import borrowed_array, write
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import TRUTH, WORD, Value, unify
from .source import NO_SPARE, SPARE, Source
from .stream import STREAM_WORDS, to_uniform
from .xoshiro import seeded

_USERS = 2**62  # generator numbers from here are never those of a chunk's lanes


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


def memory_at(address: Value) -> Memory:
    return Memory(address.builder, address.builder.inttoptr(address.ir, WORD.as_pointer()), WORD)


def _start(state: Memory, key: Value, position: Value) -> None:
    generator, nothing = unify(_USERS, NO_SPARE, like=key)
    for i, word in enumerate((*seeded(key, position, generator), nothing)):
        write(state, i * WIDTH, word)


@intrinsic
def new_stream(_: Any, key: Any, position: Any) -> Any:
    if not (isinstance(key, types.Integer) and isinstance(position, types.Integer)):
        raise TypingError("a stream needs a key and a position that are whole numbers")

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        state = cgutils.alloca_once(builder, WORD, STREAM_WORDS)
        _start(Memory(builder, state, WORD), *(Value(builder, x) for x in arguments))
        return builder.ptrtoint(state, WORD)

    return stream_type(types.int64, types.int64), lower


@intrinsic
def state_of(_: Any, stream: Any) -> Any:
    if stream != stream_type:
        raise TypingError(f"the first argument must be a stream, not {stream}")
    kind = types.int64[::1]

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        pointer = memory_at(Value(builder, arguments[0])).pointer
        return borrowed_array(context, builder, kind, pointer, [WORD(SPARE + 1)])

    return kind(stream), lower


def source_of(state: Memory) -> Source:
    return Source(state, Value(state.builder, TRUTH(1)))


_word = traced(lambda state: source_of(state).word())


@inline
def word(s: Stream) -> Lanes:
    return _word(state_of(s))


@inline
def uniform(s: Stream) -> Lanes:
    return to_uniform(word(s))
