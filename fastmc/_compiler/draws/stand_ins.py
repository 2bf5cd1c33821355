"""This is about feeding a user's own function the draws that a sample had on lanes.

For the time of a replay, each generator and each function that draws is swapped for a `StandIn`.
On the thread that is replaying, that draws by the same formula and stream as the lanes
did. On any other thread, and for any call that has no formula, it is the original.
"""

import contextvars
import operator
import threading
from collections.abc import Mapping
from typing import Any, SupportsIndex

import numpy as np
from numba.extending import typeof_impl
from numpy.random._generator import default_rng

from ..._inspect.walk import StandIn, original_of
from ..registry import Function
from .roles import GENERATORS, MAKERS, is_generator, role_of, seed_in
from .source import DrawOverflowError, Picked, UnusualError

_LEFT_TO_THE_ORIGINAL = (UnusualError, ArithmeticError, LookupError, TypeError, ValueError)


class _DrawingStandIn(StandIn):
    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """A copy is real, and must make the draws that its original then does."""
        if on_this_thread.replay:
            on_this_thread.replay.is_over = True
        return self._original.__reduce_ex__(protocol)


def _attribute_of(original: object, name: str, made: dict[str, StandIn]) -> object:
    """`made` keeps the stand-ins of its methods, as a loop asks for one at each turn."""
    found = getattr(original, name)
    if (known := made.get(name)) and known._original == found:
        return known
    if name != "__class__" and role_of(found):
        made[name] = found = stand_in_for(found)
    return found


class _ForFunction(_DrawingStandIn):
    """This stands in for a function or a class."""

    _formula: Function | None = None

    def __call__(self, *arguments: object, **options: object) -> object:
        if not (replay := on_this_thread.replay):
            return self._original(*arguments, **options)
        if self._formula:
            return replay.draw(self._original, self._formula, arguments, options)
        return replay.call(self._original, arguments, options)

    def __getattr__(self, name: str) -> object:
        return _attribute_of(self._original, name, {})

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value, self._original)

    def __subclasscheck__(self, kind: type) -> bool:
        return issubclass(kind, self._original)

    def __or__(self, other: object) -> object:
        return self._original | original_of(other)

    __ror__ = __or__

    def __mro_entries__(self, _: object) -> tuple[type]:
        return (self._original,)


class _ForGenerator(_DrawingStandIn):
    """Each is a real generator too, with the original's bits, as compiled code may be given it."""

    def __getattribute__(self, name: str) -> object:
        original = object.__getattribute__(self, "_original")
        if original is None or name in ("_original", "__reduce_ex__", "__call__"):
            return object.__getattribute__(self, name)
        return _attribute_of(original, name, object.__getattribute__(self, "_methods"))


_FOR_GENERATORS = {kind: type(kind.__name__, (_ForGenerator, kind), {}) for kind in GENERATORS}
typeof_impl.register(_ForFunction)(lambda value, context: typeof_impl(value._original, context))


def stand_in_for(value: object) -> StandIn:
    made: Any = _ForFunction()
    if is_generator(value):
        kind = next(kind for kind in GENERATORS if isinstance(value, kind))
        made = _FOR_GENERATORS[kind](getattr(value, "_bit_generator", None))
        made._methods = {}
    elif (role := role_of(value)) and not role.takes_seed:
        made._formula = role.formula
    made._original = value
    return made


class Replay:
    """This makes one sample's draws again. `seed` is its own, if it is a trial's.

    Once a generator has been given another seed, or been copied, the replay `is_over`, and the rest
    of the draws are the real generators'. If the trace `reseeds`, it has shown that every seed may
    stand for the sample's stream: see `seeds.py`.
    """

    def __init__(self, source: Any, seed: int | None, reseeds: bool = False) -> None:
        self.source, self._seed, self._reseeds, self.is_over = source, seed, reseeds, False
        with np.errstate(all="ignore"):  # NumPy keeps that in a context variable
            self._quietly = contextvars.copy_context().run
        self.repeats = False  # whether it has started from its own seed twice
        self._algorithms: set[str] = set()
        self._bits: list[object] = []  # the bit generators made from its seed, or from none

    def restarted(self, seed: int) -> int:
        """Take another seed for its own, as the trial is about to be called again."""
        self._seed, self.is_over = seed, False
        self._algorithms.clear()
        return seed

    def begin_run(self, run: int) -> int:
        """See `by_site.begin_run`."""
        return self.restarted(int(self.source.begin_run(float(run))))

    def sampled(self, draw: Function, formula: Function, is_itemwise: bool) -> Any:
        """Draw from one of fastmc's distributions, by `formula(source)` or else by `draw(rng)`."""
        return self.draw(lambda: draw(default_rng()), formula, (), {})

    def _seeded(
        self, function: Function, arguments: tuple[object, ...], options: Mapping[str, object]
    ) -> object:
        role, seed = role_of(function), seed_in(arguments, options)
        if is_generator(original_of(seed)) and role and role.name == "default_rng":
            return seed
        is_own = seed is None or (isinstance(seed, (int, np.integer)) and seed == self._seed)
        if role and is_own and seed is not None and role.name != "SeedSequence":
            self.repeats |= role.algorithm in self._algorithms
            self._algorithms.add(role.algorithm)
        is_own |= self._reseeds or any(seed is bits for bits in self._bits)
        result = function(*arguments, **options)
        self._bits += [result] * (is_own and isinstance(result, np.random.BitGenerator))
        self.is_over |= result is None and not is_own
        return stand_in_for(result) if is_own and role and role.name in MAKERS else result

    def call(
        self, function: Function, arguments: tuple[object, ...], options: Mapping[str, object]
    ) -> Any:
        role = role_of(function)
        if role and role.takes_seed:
            return self._seeded(function, arguments, options)
        if role and role.name == "spawn" and not self.is_over:
            count = operator.index(*arguments, *options.values())  # type: ignore[arg-type]
            return [stand_in_for(default_rng()) for _ in range(count)]
        return self.draw(function, role and role.formula, arguments, options)

    def stands_for(self, rng: object) -> bool:
        """Return whether what `default_rng` takes stands for the sample's stream."""
        if self.is_over:
            return False
        return rng is None or isinstance(self.call(default_rng, (rng,), {}), _ForGenerator)

    def draw(
        self,
        function: Function,
        formula: Function | None,
        arguments: tuple[object, ...],
        options: Mapping[str, object],
    ) -> Any:
        """Make a draw by its formula if that can be done, and otherwise by the real function."""
        if formula and not self.is_over:
            try:
                drawn = self._quietly(formula, self.source, *arguments, **options)
            except DrawOverflowError:
                raise OverflowError("a draw is too large for a float") from None
            except _LEFT_TO_THE_ORIGINAL:
                pass
            else:
                return _looked_up(*drawn) if type(drawn) is Picked else drawn
        return function(*arguments, **options)


def _looked_up(items: Any, place: Any, into: type | None) -> object:
    if into is np.ndarray or not np.ndim(place):
        return items[place]
    if into is None and isinstance(items, np.ndarray):
        items[...] = items[place]
        return None
    found = [items[k] for k in place.tolist()]
    for k, item in enumerate(() if into else found):
        items[k] = item
    return found if into else None


class _OnThisThread(threading.local):
    replay: Replay | None = None


on_this_thread = _OnThisThread()
