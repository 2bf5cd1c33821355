"""This says what a call of `random`, `numpy.random` or SciPy's `rvs` means: a draw from the
sample's stream.

Every generator stands for that one stream, whichever it is and wherever it is held. That is right
as long as the generators are independent, and none starts from the same state in each sample.
"""

import inspect
import itertools
import operator
import random
import types
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from fastmc_kernels.distributions.numpy_forms import FORMS

from ..._inspect.walk import original_of
from ..context.refusal import Fatal, Refusal
from ..frontend import prelude, primitives
from ..frontend.cursors import Counting
from ..frontend.prelude import lists, tables
from ..frontend.semantics import cases, collecting
from ..frontend.state import Arguments, Call, Options
from ..frontend.tracer import Tracer
from ..ir.tape import UNROLLED, active
from ..registry import DECLINED, Function, Matching, intercept, rule_for
from ..values.arrays import current, known
from ..values.chosen import Chosen
from ..values.kinds import Number, Numeric, Real, Traced, Value, call
from ..values.parameters import expose, is_parameter, plain
from ..values.rows import WHOLE, Rows
from ..values.sequences import in_pythons_order
from .on_lanes import Objects, TracedStream, note_draw, stream_of
from .roles import BITS, MAKERS, Role, is_generator, role_of, seed_in
from .seeds import Seeds, children_of, huge_draw, huge_draws, key_of, take_seed
from .source import WIDEST, Picked, UnusualError
from .stand_ins import on_this_thread

_SIZED = {"shuffle", "choice", "permutation"}
"""These take an array, or a number that is its size."""

_WHOLE = {"getrandbits", "integers", "randint", "randrange"}
_OF_NUMPY = {name: getattr(np.random, name) for name in (*MAKERS[1:], *BITS)}


def _generator(name: str, bits: Value = None) -> Value:
    """It is real, but serves only to be recognised."""
    made = _OF_NUMPY.get(name, random.Random)(bits)
    active.tape.generators[id(made)] = made, None
    return made


def _seeded(role: Role, seed: Value, has_more: bool) -> Value:
    if role.name == "default_rng" and is_generator(original_of(seed)):
        return seed
    is_made = id(seed) in active.tape.generators and isinstance(seed, np.random.BitGenerator)
    if not is_made and isinstance(seed, (np.random.BitGenerator, np.random.SeedSequence)):
        raise Fatal("it makes a generator from bits or a seed sequence that outlive the call")
    note_draw()
    if role.name == "SeedSequence" and not has_more:
        return Seeds() if seed is None else Seeds(*key_of(seed))
    take_seed(role.algorithm, None if is_made else seed)
    if has_more or role.name not in ("seed", *MAKERS, *BITS):
        raise Refusal(f"{role.name} cannot be traced. Make a generator with np.random.default_rng")
    return None if role.name == "seed" else _generator(role.name, seed if is_made else None)


def _is_huge(role: Role, arguments: Any, options: Options) -> bool:
    """Return whether it draws whole numbers from a range that is too wide for lanes."""
    given = [*arguments, *options.values()]
    if set(options) - {"size"} or not arguments or not all(type(x) is int for x in given):
        return False
    if role.name == "getrandbits":
        return bool(2 ** arguments[0] > WIDEST)
    low, high = (0, *arguments)[-2:]
    return len(arguments) <= 2 and low >= 0 and high - low > WIDEST and high <= 2**63


def _given(value: Value) -> Value:
    if isinstance(value, Counting) or type(value) is tables.Values:
        source = value if isinstance(value, Counting) else value._table._values
        rows = in_pythons_order(primitives.rows_of(source), source)
        return primitives.holding(lists.List, primitives.as_store(rows))
    return known(current(cases.as_number(primitives.as_real(value))))


def _picked(items: Any, place: Any, into: type | None) -> Value:
    if type(place) is Number or not (isinstance(place, Rows) or np.ndim(place)):
        is_array = isinstance(items, np.ndarray) and items.dtype.kind not in "biuf"
        return Call(operator.getitem, (list(items) if is_array else items, place))
    is_array = isinstance(current(items), (np.ndarray, Traced)) and type(items) is not Chosen
    if into is None and is_array:
        return Call(operator.setitem, (items, ..., TracedStream().take(current(items), place)))
    places = place if isinstance(place, Rows) else primitives.rows_of(place)
    if not primitives.has_rows(source := primitives.as_real(items)):
        order = collecting.list_of(places._replace(schema=WHOLE))
        return Call(prelude.picked if into else prelude.rearrange, (items, order))
    rows = primitives.rows_of(source).taken(places)
    if into is np.ndarray:
        return primitives.holding(lists.Labels, primitives.as_store(rows))
    found = collecting.list_of(rows)
    return found if into else Call(prelude.refill, (items, found))


def _drawn(role: Role, arguments: Arguments, options: Options) -> Value:
    if role.name == "spawn" and isinstance(role.generator, np.random.Generator):
        count = operator.index(*arguments, *options.values())  # type: ignore[arg-type]
        return active.heap.adopt([_generator("default_rng") for _ in range(count)])
    if role.name in _WHOLE and _is_huge(role, arguments, options):
        kind = np.int64 if role.name == "integers" else int
        return huge_draws(cast(int, options["size"])) if options else huge_draw(kind)
    if not role.formula:
        raise Refusal(f"{role.name} cannot be traced")
    originals = [*arguments, *options.values()]
    if role.name == "shuffle":  # which would come to that, after a new start for more room
        active.heap.promote(*(x for x in originals if type(x) is list and len(x) > UNROLLED))
    given = [_given(x) for x in originals]
    named = dict(zip(options, given[len(arguments) :], strict=True))
    try:
        drawn = role.formula(stream_of(role.generator), *given[: len(arguments)], **named)
    except UnusualError:
        raise Refusal(f"{role.name} cannot be traced with these arguments") from None
    if type(drawn) is not Picked:
        return drawn
    if type(drawn.items) is Objects and drawn.items.ndim == 2:
        return Call(prelude.row_at, (drawn.items.items, drawn.place))
    items = drawn.items.items if type(drawn.items) is Objects else drawn.items
    if drawn.into is None:
        items = next(x for x, seen in zip(originals, given, strict=True) if seen is items)
    return _picked(items, drawn.place, drawn.into)


def _numbers_of(role: Role) -> Sequence[str]:
    """Return the names of a draw's first arguments, as far as those may be any traced number."""
    if not isinstance(role.generator, random.Random) and role.name in FORMS:
        return FORMS[role.name].parameters.split()
    if role.name in _SIZED or not inspect.isfunction(role.formula):
        return ()
    kinds = [*inspect.get_annotations(role.formula).items()][1:]
    numbers = itertools.takewhile(lambda x: x[1] in (Numeric, Real, Numeric | None), kinds)
    return [name for name, _ in numbers if name != "return"]


def _stays(x: Any) -> bool:
    """Return whether it is a parameter that a draw may take as it is."""
    return is_parameter(x) and (x.dtype.kind == "f" or abs(x.term.value) <= WIDEST)


def _is_rvs(function: object) -> bool:
    method = function.__func__ if type(function) is types.MethodType else None
    return getattr(method, "__name__", "") == "rvs" and bool(rule_for(method).compute)


@intercept(Matching(lambda x: role_of(original_of(x)) or _is_rvs(x)), takes_parameters=True)
def _draw(tracer: Tracer, function: Function, /, *arguments: Value, **options: Value) -> Value:
    role = role_of(function := original_of(function))
    numbers = _numbers_of(role) if role and not role.takes_seed else ()
    arguments = tuple(
        x if k < len(numbers) and _stays(x) else plain(x) for k, x in enumerate(arguments)
    )
    options = {k: x if k in numbers and is_parameter(x) else plain(x) for k, x in options.items()}
    if not role:
        expose(function)
        if tracer.is_interpreting:
            raise Refusal("it calls both SciPy's rvs and jitted code")
        return call(function.__func__, function.__self__, *map(current, arguments), **options)
    if tracer.is_interpreting:  # where the stream gives real numbers
        if not on_this_thread.replay:
            raise Refusal("it draws")
        drawn = on_this_thread.replay.call(function, arguments, options)
        return active.heap.adopt(drawn) if isinstance(drawn, (list, np.ndarray)) else drawn
    if role.takes_seed:
        return _seeded(role, seed_in(arguments, options), len(arguments) + len(options) > 1)
    return _drawn(role, arguments, options)


def _is_spawn(function: object) -> bool:
    is_of_sequence = type(function) in (types.MethodType, types.BuiltinMethodType) and (
        type(getattr(function, "__self__", None)) is np.random.SeedSequence
    )
    return is_of_sequence and getattr(function, "__name__", "") == "spawn"


@intercept(Matching(_is_spawn))
def _spawn(tracer: Tracer, function: Any, /, *arguments: Any, **options: Any) -> Value:
    if tracer.is_interpreting:
        return DECLINED
    note_draw()
    return active.heap.adopt(children_of(function.__self__, *arguments, **options))
