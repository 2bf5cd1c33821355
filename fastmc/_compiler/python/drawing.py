"""What a call of `random`, `numpy.random` or SciPy's `rvs` means: a draw from the sample's stream.

Every generator stands for that one stream, whichever it is and wherever it is held. That is right
as long as the generators are independent, and none starts from the same state in each sample.
"""

import operator
import random
import types
from typing import Any

import numpy as np

from ..draws.roles import BITS, MAKERS, Role, is_generator, role_of, seed_in
from ..draws.source import Picked, UnusualError
from ..draws.stand_ins import on_this_thread, original_of
from ..library.draws import Objects, TracedStream, stream_of, take_seed
from ..tape.record import active
from ..tape.refusal import Fatal, Refusal
from ..values.chosen import Chosen
from ..values.rows import WHOLE, Rows
from ..values.traced import Number, Traced, Value, call, current, known, rule_for
from . import cases, collecting, prelude, primitives
from .iterators import Counting
from .prelude import lists, tables
from .state import Arguments, Call, Options
from .tracer import Tracer

_OF_NUMPY = {name: getattr(np.random, name) for name in (*MAKERS[1:], *BITS)}


def _seeded(role: Role, seed: Value, has_more: bool) -> Value:
    """What it makes is real, but serves only to be recognised."""
    met = active.tape.generators
    if role.name == "default_rng" and is_generator(original_of(seed)):
        return seed
    is_made = id(seed) in met and isinstance(seed, np.random.BitGenerator)
    if not is_made and isinstance(seed, (np.random.BitGenerator, np.random.SeedSequence)):
        raise Fatal("it makes a generator from bits or a seed sequence that outlive the call")
    take_seed(role.algorithm, None if is_made else seed)
    if has_more or role.name not in ("seed", *MAKERS, *BITS):
        raise Refusal(f"{role.name} cannot be traced. Make a generator with np.random.default_rng")
    if role.name == "seed":
        return None
    made = _OF_NUMPY.get(role.name, random.Random)(seed if is_made else None)
    met[id(made)] = made, None
    return made


def _given(value: Value) -> Value:
    if isinstance(value, Counting) or type(value) is tables.Values:
        rows = primitives.rows_of(value if isinstance(value, Counting) else value._table._values)
        return primitives.holding(lists.List, primitives.as_store(rows))
    return known(current(cases.as_number(primitives.as_real(value))))


def _picked(items: Any, place: Any, into: type | None) -> Value:
    if type(place) is Number or not (isinstance(place, Rows) or np.ndim(place)):
        is_array = isinstance(items, np.ndarray) and items.dtype.kind not in "biuf"
        return Call(operator.getitem, (list(items) if is_array else items, place))
    if (
        into is None
        and isinstance(current(items), (np.ndarray, Traced))
        and type(items) is not Chosen
    ):
        return Call(operator.setitem, (items, ..., TracedStream().take(current(items), place)))
    places = place if isinstance(place, Rows) else primitives.rows_of(place)
    if not primitives.has_rows(source := primitives.as_real(items)):
        return Call(
            prelude.picked if into else prelude.rearrange,
            (items, collecting.list_of(places._replace(sort=WHOLE))),
        )
    rows = primitives.rows_of(source).taken(places)
    if into is np.ndarray:
        return primitives.holding(lists.Labels, primitives.as_store(rows))
    found = collecting.list_of(rows)
    return found if into else Call(prelude.refill, (items, found))


def _drawn(role: Role, arguments: Arguments, options: Options) -> Value:
    if not role.formula:
        raise Refusal(f"{role.name} cannot be traced")
    originals = [*arguments, *options.values()]
    given = [_given(x) for x in originals]
    named = dict(zip(options, given[len(arguments) :], strict=True))
    try:
        drawn = role.formula(stream_of(role.generator), *given[: len(arguments)], **named)
    except UnusualError:
        raise Refusal(f"{role.name} cannot be traced with these arguments") from None
    if type(drawn) is not Picked:
        return drawn
    items = drawn.items.items if type(drawn.items) is Objects else drawn.items
    if drawn.into is None:
        items = next(x for x, seen in zip(originals, given, strict=True) if seen is items)
    return _picked(items, drawn.place, drawn.into)


def as_draw(tracer: Tracer, function: Value, arguments: Arguments, options: Options) -> Value:
    """NotImplemented for a function that has nothing to do with random numbers."""
    function = original_of(function)
    if role := role_of(function):
        if tracer.is_interpreting:  # where the stream gives real numbers
            if not on_this_thread.replay:
                raise Refusal("it draws")
            drawn = on_this_thread.replay.call(function, tuple(arguments), dict(options))
            return active.heap.adopt(drawn) if isinstance(drawn, (list, np.ndarray)) else drawn
        if role.takes_seed:
            return _seeded(
                role, seed_in(tuple(arguments), dict(options)), len(arguments) + len(options) > 1
            )
        return _drawn(role, arguments, options)
    method = getattr(function, "__func__", None) if type(function) is types.MethodType else None
    if method and getattr(method, "__name__", "") == "rvs" and rule_for(method):
        if tracer.is_interpreting:
            raise Refusal("it calls both SciPy's rvs and jitted code")
        return call(method, function.__self__, *map(current, arguments), **options)
    return NotImplemented
