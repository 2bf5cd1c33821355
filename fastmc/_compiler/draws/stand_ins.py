"""Feeding a user's own function the draws that a sample had on lanes.

For the time of a replay, each generator and each function that draws is swapped for a `StandIn`.
On the thread that is replaying, that draws by the same formula and stream as the lanes
did. On any other thread, and for any call that has no formula, it is the original.
"""

import threading
from typing import Any

import numpy as np
from numba.extending import typeof_impl

from ..values.traced import Value
from .roles import MAKERS, is_generator, role_of, seed_in
from .source import Picked, Source, UnusualError

_LEFT_TO_THE_ORIGINAL = (UnusualError, ArithmeticError, LookupError, TypeError, ValueError)


class StandIn:
    """For a function or a class."""

    __slots__ = ("_original",)

    def __init__(self, original: Any) -> None:
        self._original = original

    def __call__(self, *arguments: Value, **options: Value) -> Value:
        if replay := on_this_thread.replay:
            return replay.call(self._original, arguments, options)
        return self._original(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._original, name)
        return StandIn(found) if role_of(found) else found

    def __instancecheck__(self, value: Value) -> bool:
        return isinstance(value, self._original)

    def __subclasscheck__(self, kind: type) -> bool:
        return issubclass(kind, self._original)

    def __or__(self, other: Value) -> Value:
        return self._original | original_of(other)

    __ror__ = __or__

    def __mro_entries__(self, _: Value) -> tuple[type]:
        return (self._original,)


class _GeneratorStandIn(StandIn):
    __slots__ = ()
    __class__ = property(lambda self: type(self._original))


typeof_impl.register(StandIn)(lambda value, context: typeof_impl(original_of(value), context))


def stand_in_for(value: Value) -> StandIn:
    return _GeneratorStandIn(value) if is_generator(value) else StandIn(value)


def original_of(value: Any) -> Any:
    return value._original if issubclass(type(value), StandIn) else value


class Replay:
    """One sample's draws. `seed` is its own, if it is a trial's."""

    def __init__(self, source: Source, seed: int | None) -> None:
        self._source, self._seed, self._is_reseeded = source, seed, False

    def _seeded(
        self, function: Any, arguments: tuple[Value, ...], options: dict[str, Value]
    ) -> Value:
        role, seed = role_of(function), seed_in(arguments, options)
        if is_generator(original_of(seed)) and role and role.name == "default_rng":
            return seed
        is_own = seed is None or (isinstance(seed, (int, np.integer)) and seed == self._seed)
        result = function(*arguments, **options)
        self._is_reseeded |= result is None and not is_own
        return stand_in_for(result) if is_own and role and role.name in MAKERS else result

    def call(self, function: Any, arguments: tuple[Value, ...], options: dict[str, Value]) -> Value:
        role = role_of(function)
        if role and role.takes_seed:
            return self._seeded(function, arguments, options)
        if not (role and role.formula) or self._is_reseeded:
            return function(*arguments, **options)
        try:
            with np.errstate(all="ignore"):
                drawn = role.formula(self._source, *arguments, **options)
        except _LEFT_TO_THE_ORIGINAL:
            pass
        else:
            return _looked_up(*drawn) if type(drawn) is Picked else drawn
        return function(*arguments, **options)


def _looked_up(items: Any, place: Any) -> Value:
    return [items[k] for k in place.tolist()] if np.ndim(place) else items[place]


class _OnThisThread(threading.local):
    replay: Replay | None = None


on_this_thread = _OnThisThread()
