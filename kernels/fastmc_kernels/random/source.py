"""What a formula draws from: one generator, or the sixteen of a stream.

Only the generators of the `live` lanes move on. So a lane draws the same numbers that its generator
would give alone, whatever its neighbours do.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..maths.exponential import log_of_normal
from ..runtime.arrays import WIDTH
from ..simd.control import either, if_any, iterate
from ..simd.memory import load, read, store, write
from ..simd.operators import where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import TRUTH, Value, as_float, as_word, broadcast, unify
from . import ziggurat
from .stream import seek, step, to_normal_pair, to_uniform

SPARE = 4 * WIDTH
"""The place, after the generators, where a `Bulk` keeps its spare normals or NaN."""

NO_SPARE = 0x7FF8 << 48


class Source:
    """The words of a single generator may lie another `gap` apart than those of a lane do."""

    def __init__(self, state: Memory, live: Value, gap: Value | int = WIDTH) -> None:
        self._state, self._live, self._gap = state, live, gap

    def _get(self, state: Memory, place: int) -> Lanes:
        if self._live.is_vector:
            return load(state, place)
        return read(state, self._gap * (place // WIDTH))

    def _put(self, state: Memory, place: int, word: Value) -> None:
        if self._live.is_vector:
            store(state, place, where(self._live, word, load(state, place)))
        else:
            write(state, self._gap * (place // WIDTH), word)

    @contextlib.contextmanager
    def _only(self, live: Value) -> Iterator[None]:
        before, self._live = self._live, live
        yield
        self._live = before

    def _within(self, test: Value, compute: Callable[[], Any]) -> Callable[[], Any]:
        def narrowed() -> Any:
            with self._only(self._live & test):
                return compute()

        return narrowed

    def word(self) -> Value:
        return step(self._state, self._get, self._put)

    def uniform(self) -> Lanes:
        return to_uniform(self.word())

    def exponential(self) -> Lanes:
        return ziggurat.exponential(self.word())

    def normal(self) -> Lanes:
        return ziggurat.normal(self.word())

    def either(self, test: Value, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        """Each lane makes only the draws of its own side."""
        return either(test, self._within(test, yes), self._within(~test, no))

    def where(self, test: Value, compute: Callable[[], Any]) -> Any:
        """As `either`, for a result that is used only in the lanes of `test`."""
        return if_any(self._live & test, self._within(test, compute))

    def until_accepted(self, propose: Callable[[], Sequence[Value]]) -> Value:
        """`propose` gives a candidate, and whether to accept it."""

        def attempt(_: Value, live: Value, __: Value) -> tuple[Value, Value]:
            with self._only(live):
                candidate, accepted = propose()
            return ~accepted, candidate

        return iterate(attempt, [0.0], self._live, math.inf)[0]

    @property
    def live(self) -> Value:
        return self._live


class Bulk(Source):
    """All sixteen generators move on together, which is quicker where no lane has to match one."""

    def __init__(self, stream: Memory, live: Value | None = None) -> None:
        super().__init__(
            stream, broadcast(Value(stream.builder, TRUTH(1))) if live is None else live
        )

    def _put(self, state: Memory, place: int, word: Value) -> None:
        store(state, place, word)

    def exponential(self) -> Lanes:
        return -log_of_normal(self.uniform())

    def normal(self) -> Lanes:
        def fresh() -> Lanes:
            first, second = to_normal_pair(self.word(), self.word())
            store(self._state, SPARE, as_word(second))
            return first

        def kept() -> Lanes:
            spare = as_float(load(self._state, SPARE))
            store(self._state, SPARE, *unify(NO_SPARE, like=spare))
            return spare

        return either(read(self._state, SPARE) == NO_SPARE, fresh, kept)


@traced
def begin(stream: Memory, key: Value, chunk: Value) -> None:
    """As `seek`, for a stream that a `Bulk` will draw from."""
    seek(stream, key, chunk)
    store(stream, SPARE, key * 0 + NO_SPARE)
