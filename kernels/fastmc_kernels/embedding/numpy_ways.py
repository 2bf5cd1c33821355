"""What `np.random`'s functions do in compiled code: Numba's types of a call in, a `Way` out.

A way takes the address of the thread's stream, the call's parameters as a tuple, and its size.
Calls that have none, and parameters that it does not find usual, are left to Numba. So the edge
cases and the errors stay Numba's.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from ..discrete.shuffle import fill_distinct, shuffle_front
from ..distributions.families.gamma import Gamma
from ..distributions.law import LARGEST_MEAN
from ..distributions.numpy_forms import FORMS
from ..random.bounded import below, lanes_below
from ..random.scalar import Stream, stream_at, word
from ..random.source import begin
from ..random.stream import STREAM_WORDS
from ..runtime.arrays import WIDTH, Array
from ..runtime.jit import allocating, helper, inline
from ..simd.memory import on_stack, store_until
from ..simd.trace import traced
from ..simd.value import Value, unify
from .composite import multinomial
from .variates import WORTH_LANES, compiled_for

_NUMBERS = types.Number, types.Boolean


class Way(NamedTuple):
    """`kinds` are the types to give the parameters, of which the last have the `defaults`."""

    kinds: tuple[Any, ...]
    is_usual: Any  # (parameters)
    draw: Any  # (address, parameters, size)
    defaults: tuple[Any, ...] = ()


def _single_or_array(one: Any, fill: Any, dtype: Any) -> Any:
    """From `one(address, parameters)` and `fill(address, parameters, out)`, for a thread's stream.

    A single draw has no dtype.
    """
    if dtype is None:
        return inline(lambda at, given, size: one(at, given))

    @allocating
    def draw(at: int, given: Any, size: Any) -> Array:
        out = np.empty(size, dtype)
        fill(at, given, out.reshape(out.size))
        return out

    return draw


def _univariate(name: str, kinds: tuple[Any, ...], dtype: Any) -> Way | None:
    if not all(isinstance(kind, (types.Integer, types.Float)) for kind in kinds):
        return None
    form, like = FORMS[name], compiled_for(FORMS[name].law)
    is_valid, draw, fill = like.is_valid, like.draw, like.fill

    @traced
    def fields(anchor: Value, given: tuple[Value, ...]) -> tuple[Value, ...]:
        return tuple(unify(*form.fields(*given), like=anchor))

    one = inline(lambda at, given: draw(stream_at(at), fields(0.0, given)))
    many = inline(lambda at, given, out: fill(stream_at(at), fields(0.0, given), out))
    if name == "vonmises":
        one, many = _from_zero(one)
    usual = inline(lambda given: is_valid(fields(0.0, given)))
    floats = (types.float64,) * len(form.parameters.split())
    return Way(floats, usual, _single_or_array(one, many, dtype), form.defaults)


def _from_zero(centred: Any) -> tuple[Any, Any]:
    """Numba's angles run from 0 to 2 pi, where NumPy's are centred."""
    one: Any = inline(lambda at, given: centred(at, given) % math.tau)

    @helper
    def fill(at: int, given: Any, out: Array) -> None:
        for i in range(len(out)):
            out[i] = one(at, given)

    return one, fill


@helper
def _fill_integers(s: Stream, bounds: Any, out: Array) -> None:
    low, span = bounds[0], bounds[1] - bounds[0]
    if len(out) < WORTH_LANES:
        for i in range(len(out)):
            out[i] = low + below(s, span)
        return
    stream = on_stack(STREAM_WORDS, np.int64)
    begin(stream, word(s), word(s))
    for i in range(0, len(out), WIDTH):
        store_until(out, i, len(out), lanes_below(stream, span) + low)


def _randint(kinds: tuple[Any, ...], dtype: Any) -> Way | None:
    if not all(isinstance(kind, types.Integer) for kind in kinds):
        return None
    ends = inline((lambda given: given) if len(kinds) == 2 else (lambda given: (0, given[0])))

    @inline
    def one(at: int, given: Any) -> Any:
        low, high = ends(given)
        return low + below(stream_at(at), high - low)

    fill = inline(lambda at, given, out: _fill_integers(stream_at(at), ends(given), out))
    least = 0 if types.uint64 in kinds else -(2**63)  # one past 2^63 has wrapped
    usual = inline(lambda given: least <= ends(given)[0] < ends(given)[1])
    return Way((types.int64,) * len(kinds), usual, _single_or_array(one, fill, dtype))


def _is_row(kind: Any, of: Any = _NUMBERS) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 1 and isinstance(kind.dtype, of)


def _holds(kind: Any, of: Any) -> bool:
    """Whether it is a row, a list or a tuple of those."""
    is_plain = isinstance(kind, (types.List, types.UniTuple))
    return isinstance(kind.dtype, of) if is_plain else _is_row(kind, of)


_always = inline(lambda given: True)


@allocating
def _shuffle_row(at: int, x: Array) -> None:
    shuffle_front(stream_at(at), x, len(x))


@allocating
def _shuffle_table(at: int, x: Array) -> None:
    """By the same swaps as a row of its length."""
    for i in range(len(x) - 1):
        here, there = x[i : i + 1], x[i + below(stream_at(at), len(x) - i) :][:1]
        held = here.copy()
        here[:], there[:] = there, held


def _shuffler(kind: Any) -> Any:
    """For an array of any shape and type."""
    if not isinstance(kind, types.Array) or not kind.ndim:
        return None
    return _shuffle_row if _is_row(kind) else _shuffle_table


def _shuffle(kinds: tuple[Any, ...], dtype: Any) -> Way | None:
    shuffle = _shuffler(kinds[0])
    return shuffle and Way(kinds, _always, inline(lambda at, given, _: shuffle(at, given[0])))


def _permutation(kinds: tuple[Any, ...], dtype: Any) -> Way | None:
    is_count = isinstance(kinds[0], types.Integer)
    shuffle = _shuffle_row if is_count else _shuffler(kinds[0])
    items: Any = allocating((lambda n: np.arange(n)) if is_count else (lambda x: x.copy()))

    @allocating
    def draw(at: int, given: Any, size: None) -> Any:
        x = items(given[0])
        shuffle(at, x)
        return x

    return shuffle and Way(kinds, _always, draw)


def _choice(kinds: tuple[Any, ...], dtype: Any) -> Way | None:
    count: Any
    item: Any
    if isinstance(kinds[0], types.Integer):
        count, item = inline(lambda a: np.int64(a)), inline(lambda a, index: index)
    elif _is_row(kinds[0], types.Type):
        count, item = inline(lambda a: len(a)), allocating(lambda a, index: a[index])
    else:
        return None
    one = allocating(lambda at, given: item(given[0], below(stream_at(at), count(given[0]))))

    @allocating
    def fill(at: int, given: Any, out: Array) -> None:
        (a, replace), s, indices = given, stream_at(at), np.empty(len(out), np.int64)
        if replace:
            _fill_integers(s, (0, count(a)), indices)
        elif len(out) > count(a):
            raise ValueError("Cannot take a larger sample than population when 'replace=False'")
        else:
            fill_distinct(s, count(a), indices)
        for i in range(len(out)):
            out[i] = item(a, indices[i])

    usual = inline(lambda given: count(given[0]) > 0)
    return Way((kinds[0], types.boolean), usual, _single_or_array(one, fill, dtype), (True,))


def _vectors(fill_one: Any, place: int, dtype: Any) -> Any:
    """A sample is as long as the parameter at `place`."""

    @allocating
    def draw(at: int, given: Any, size: Any) -> Array:
        length = len(given[place])
        out = np.empty(_shape_of(size, length), dtype)
        rows, s = out.reshape(out.size // length, length), stream_at(at)
        for i in range(len(rows)):
            fill_one(s, given, rows[i])
        return out

    return draw


@intrinsic
def _shape_of(_: Any, size: Any, length: Any) -> Any:
    """A size of any form, with one more axis."""
    lengths = (
        [] if size == types.none else list(size) if isinstance(size, types.UniTuple) else [size]
    )
    kind = types.UniTuple(types.int64, len(lengths) + 1)

    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        first = (
            cgutils.unpack_tuple(builder, given[0]) if isinstance(size, types.UniTuple) else given
        )
        cast = [context.cast(builder, *x, types.int64) for x in zip(first, lengths, strict=False)]
        return context.make_tuple(builder, kind, [*cast, given[1]])

    return kind(size, types.int64), lower


def _multinomial(kinds: tuple[Any, ...], dtype: Any) -> Way | None:
    @allocating
    def is_usual(given: Any) -> bool:
        """Otherwise the last category takes up the difference from 1."""
        (n, chances), total = given, 0.0
        for chance in chances:
            total += chance if chance >= 0 else math.nan
        return bool(0 <= n <= LARGEST_MEAN and abs(total - 1) < 1e-14)

    fill = allocating(lambda s, given, out: multinomial(s, given[0], np.asarray(given[1]), out))
    way = Way((types.int64, kinds[1]), is_usual, _vectors(fill, 1, dtype))
    return way if _holds(kinds[1], types.Float) else None


def _dirichlet(kinds: tuple[Any, ...], dtype: Any) -> Way | None:
    gamma = compiled_for(Gamma).draw

    @allocating
    def is_usual(given: Any) -> bool:
        """Some gamma variate is sure not to underflow."""
        largest = 0.0
        for alpha in given[0]:
            if not 0 < alpha < 1e70:
                return False
            largest = max(largest, alpha)
        return largest >= 0.1

    @allocating
    def fill(s: Stream, given: Any, out: Array) -> None:
        total = 0.0
        for i in range(len(out)):
            out[i] = gamma(s, (np.float64(given[0][i]), 1.0))
            total += out[i]
        for i in range(len(out)):
            out[i] /= total

    is_real = _holds(kinds[0], (types.Integer, types.Float))
    return Way(kinds, is_usual, _vectors(fill, 0, dtype)) if is_real else None


_MAKERS: dict[str, Callable[..., Way | None]] = {
    **{name: functools.partial(_univariate, name) for name in FORMS},
    "randint": _randint,
    "shuffle": _shuffle,
    "permutation": _permutation,
    "choice": _choice,
    "multinomial": _multinomial,
    "dirichlet": _dirichlet,
}


@functools.cache  # Numba's types hold compiled functions only weakly
def way_for(name: str, kinds: tuple[Any, ...], result: Any) -> Way | None:
    """`kinds` are those of the parameters that were given, and `result` is Numba's own."""
    dtype = as_dtype(result.dtype).type if isinstance(result, types.Array) else None
    return _MAKERS[name](kinds, dtype) if name in _MAKERS else None
