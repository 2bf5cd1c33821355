"""The operations of a tape that reach beyond their operands: memory, draws and foreign calls.

Each takes a `Group`, its whole-number settings and its operands. An index is clamped to its table,
so no program can read or write out of bounds, whatever its dead lanes hold.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from ..random import ziggurat
from ..random.keyed import keyed_word
from ..random.scalar import memory_at
from ..random.source import SPARE
from ..random.stream import step, to_uniform
from ..random.tickets import generator_words
from ..runtime.arrays import BLOCK, ROW, WIDTH
from ..simd.control import either
from ..simd.memory import floats_at, load, read, store, write
from ..simd.operators import fma, lane_numbers, where
from ..simd.trace import Lanes, Memory
from ..simd.value import (
    FLOAT,
    INDEX,
    WORD,
    Value,
    as_float,
    as_word,
    broadcast,
    each_lane,
    lane,
    lane_bits,
    lowest_bit,
    to_float,
    to_word,
    width,
)
from . import frame

Settings = Sequence[Value]
SPARE_CELL = 0
"""No array has this one."""

UFUNC_OPERANDS, UFUNC_WORDS = 4, 12


def generators_of(fields: Sequence[Value], start: Value) -> Value:
    """The address of those for the sixteen samples from `start`."""
    return fields[frame.STREAM] + fields[frame.STREAM_STEP] * start


class Group(NamedTuple):
    """Sixteen samples of a block, from number `start`. Cell c of theirs is at `cells + c * gap`.

    Code for fewer lanes takes only those from `lane` among them. If it `is_single`, so are all its
    values, and `is_by_lane` then says whether an effect's indices would have differed between the
    lanes.
    """

    fields: Sequence[Value]
    start: Value
    cells: Value
    gap: Value
    stream: Memory  # the lanes' generators, or a copy of them
    lane: Value | None = None
    is_single: bool = False
    is_by_lane: bool = False

    @property
    def first(self) -> Value:
        return self.start if self.lane is None else self.start + self.lane

    @property
    def positions(self) -> Value:
        return self.first if self.is_single else lane_numbers(self.first)

    def row(self, field: int) -> Memory:
        return floats_at(self.fields[field] + 8 * self.first)

    @property
    def generators(self) -> Value:
        return generators_of(self.fields, self.start)

    def table(self, number: Value) -> Value:
        return read(memory_at(self.fields[frame.TABLES]), number)

    def load(self, memory: Memory, place: Value | int) -> Lanes:
        return (read if self.is_single else load)(memory, place)

    def store(self, memory: Memory, place: Value | int, x: Value) -> None:
        (write if self.is_single else store)(memory, place, x)

    def update(self, memory: Memory, place: Value | int, mask: Value, x: Value) -> None:
        self.store(memory, place, where(mask != 0, x, self.load(memory, place)))


def _place(group: Group, settings: Settings, i: Value, j: Value) -> Lanes:
    """first + i * down + j * across, kept within `size` of `base`."""
    base, size, first, down, across = settings[:5]
    builder = i.builder

    def whole(x: Value) -> Value:
        if type(x.ir) is ir.Constant and x.ir.constant == 0:
            return x.derive(WORD(0))
        converted = builder.fptosi(x.ir, x.shaped(INDEX))
        frozen = ir.Instruction(builder.block, converted.type, "freeze", [converted])
        frozen.descr = lambda text: text.append(
            f"freeze {converted.type} {converted.get_reference()}"
        )
        builder._insert(frozen)  # out of range, the conversion is any number and not poison
        return x.derive(builder.sext(frozen, x.shaped(WORD)))

    if i.is_vector or j.is_vector or group.is_by_lane:
        place = fma(i, to_float(down), fma(j, to_float(across), to_float(first)))
        return base + whole(where(place > 0, where(place < size, place, size - 1), 0.0))
    place = first + whole(i) * down + whole(j) * across
    inside = place.derive(builder.icmp_unsigned("<", place.ir, size.ir))
    return base + where(inside, place, 0)


def _apart(places: Value) -> list[Value]:
    """The place of each lane. They pass through memory, which is quicker than extracting them."""
    builder = places.builder
    slots = Memory(builder, cgutils.alloca_once(builder, WORD, WIDTH), WORD)
    store(slots, 0, places)
    return [read(slots, k) for k in range(width.lanes)]


def _each(memory: Memory, places: Value) -> Value:
    """Gather."""
    result = broadcast(to_float(places)).ir
    for k, place in enumerate(_apart(places)):
        result = places.builder.insert_element(result, read(memory, place).ir, INDEX(k))
    return places.derive(result)


def _in_own_column(places: Value, gap: Value | int) -> Value:
    own: Value = places * gap + lane_numbers(places.derive(WORD(0)))
    return own


def _from_rows(group: Group, memory: Memory, gap: Value | int, place: Value) -> Lanes:
    if place.is_vector:
        return _each(memory, _in_own_column(place, gap))
    return group.load(memory, place * gap)


def _data(group: Group, settings: Settings, i: Value, j: Value) -> Value:
    memory = floats_at(group.table(settings[0]))
    place = _place(group, [settings[0] * 0, *settings[1:]], i, j)
    return _each(memory, place) if place.is_vector else read(memory, place)


def _input(group: Group, settings: Settings, i: Value, j: Value) -> Lanes:
    return _from_rows(group, group.row(frame.X), ROW, _place(group, settings, i, j))


def _next_input(group: Group, settings: Settings, row: Value, mask: Value) -> Lanes:
    """Read a row of the sample for the lanes of a mask. They mostly want the same one."""
    zero = row.derive(FLOAT(0))
    if group.is_single:
        return _input(group._replace(is_by_lane=True), settings, zero, row)
    row, is_live = broadcast(row), broadcast(mask != 0)
    some = read(_spilled(row), lowest_bit(lane_bits(is_live) | 1 << width.lanes - 1))
    return either(
        lane_bits(is_live & (row != some)) == 0,
        lambda: _input(group._replace(is_by_lane=True), settings, zero, some),
        lambda: _input(group, settings, zero, row),
    )


def _get(group: Group, settings: Settings, i: Value, j: Value) -> Lanes:
    return _from_rows(group, floats_at(group.cells), group.gap, _place(group, settings, i, j))


def _put(group: Group, settings: Settings, i: Value, j: Value, x: Value, mask: Value) -> None:
    """At places that differ by lane, the lanes outside the mask write to `SPARE_CELL`."""
    memory, place = floats_at(group.cells), _place(group, settings, i, j)
    if not place.is_vector:
        group.update(memory, place * group.gap, mask, x)
        return
    values = _spilled(x)
    for k, own in enumerate(_apart(_in_own_column(where(mask != 0, place, SPARE_CELL), group.gap))):
        write(memory, own, read(values, k))


def _output(group: Group, settings: Settings, x: Value) -> None:
    group.store(group.row(frame.OUT), settings[0] * ROW, x)


def _for_set_bits(bits: Value, visit: Callable[[Value], None]) -> None:
    builder = bits.builder
    left = cgutils.alloca_once(builder, WORD)
    builder.store(bits.ir, left)
    test, body, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    bits = bits.derive(builder.load(left))
    builder.cbranch((bits != 0).ir, body, done)
    builder.position_at_end(body)
    visit(lowest_bit(bits))
    builder.store((bits & (bits - 1)).ir, left)
    builder.branch(test)
    builder.position_at_end(done)


def _spilled(x: Value) -> Memory:
    memory = Memory(x.builder, cgutils.alloca_once(x.builder, FLOAT, WIDTH), FLOAT)
    store(memory, 0, x)
    return memory


def _whole_at(positions: Memory, k: Value) -> Value:
    return k.derive(k.builder.fptosi(read(positions, k).ir, WORD))


def _scatter(group: Group, settings: Settings, x: Value, position: Value, mask: Value) -> None:
    """Each lane of the mask writes an output, or with row -1 the flag, of its sample."""
    values, positions, fields = _spilled(x), _spilled(position), group.fields
    row = floats_at(
        where(settings[0] + 1 == 0, fields[frame.FLAGS], fields[frame.OUT] + 8 * ROW * settings[0])
    )
    _for_set_bits(
        lane_bits(broadcast(mask != 0)),
        lambda k: write(row, _whole_at(positions, k), read(values, k)),
    )


def _renew(group: Group, _: Settings, mask: Value, position: Value) -> None:
    """Each lane of the mask swaps its generator for that of its next sample, sixteen further on."""
    positions, own = _spilled(position), memory_at(group.generators)

    def swap(k: Value) -> None:
        theirs = memory_at(generators_of(group.fields, _whole_at(positions, k) - k + WIDTH))
        for place in (k + word for word in range(0, SPARE, WIDTH)):
            last, following = read(own, place), read(theirs, place)
            write(own, place, following)
            write(theirs, place, last)

    for word in range(0, SPARE, WIDTH):
        store(own, word, load(group.stream, word))
    _for_set_bits(lane_bits(broadcast(mask != 0)), swap)
    for word in range(0, SPARE, WIDTH):
        store(group.stream, word, load(own, word))


def _tally(group: Group, settings: Settings, mask: Value) -> None:
    """Count the groups that have lanes in a mask, and those lanes. A lost update does no harm."""
    counts, bits = (
        memory_at(group.fields[frame.TALLIES] + 16 * settings[0]),
        lane_bits(broadcast(mask != 0)),
    )
    write(counts, 0, read(counts, 0) + to_word(bits != 0))
    write(counts, 1, read(counts, 1) + bits.derive(bits.builder.ctpop(bits.ir)))


def _witness(group: Group, settings: Settings, mask: Value, test: Value, position: Value) -> None:
    """Note the samples of the mask that are on one side of a test, while that side wants some.

    An odd setting is the side on which the test holds. A side that has had its samples costs one
    load. Sample `16 * k + lane` has bit k of that lane's word.
    """
    builder, fields, side = mask.builder, group.fields, settings[0]
    with builder.if_then((read(memory_at(fields[frame.WITNESSES]), side) > 0).ir):
        is_there = (mask != 0) & ((test != 0) ^ (side & 1 == 0))
        with builder.if_then((lane_bits(is_there) != 0).ir, likely=False):
            seen, place = memory_at(fields[frame.SPACE] + fields[frame.SEEN]), side * WIDTH
            place = place if group.lane is None else place + group.lane
            if group.is_single:
                sample = group.first
            else:
                sample = to_word(where(position < BLOCK, broadcast(position), BLOCK))
            bit = to_word(is_there & (sample < fields[frame.COUNT])) << (sample >> 4 & 63)
            group.store(seen, place, group.load(seen, place) | bit)
            write(memory_at(fields[frame.MARKED]), 0, side.derive(WORD(1)))


def _words(group: Group, mask: Value) -> Value:
    """Only the generators of the mask move on."""
    return step(group.stream, group.load, lambda to, place, x: group.update(to, place, mask, x))


def _reseed(group: Group, _: Settings, mask: Value, x: Value) -> Value:
    """Start the generators of the mask at the position that x's bits are, and draw a uniform."""
    zero = x.derive(WORD(0))
    for i, word in enumerate(generator_words(zero, as_word(broadcast(x)), zero)):
        group.update(group.stream, i * WIDTH, mask, word)
    first: Value = to_uniform(_words(group, mask))
    return first


def _keyed(convert: Callable[[Value], Value]) -> Callable[..., Value]:
    def draw(group: Group, _: Settings, *operands: Value) -> Value:
        return convert(keyed_word(*operands if group.is_single else map(broadcast, operands)))

    return draw


def _call(address: Value, returns: Any, *arguments: Any) -> Value:
    layout = ir.FunctionType(returns, [argument.type for argument in arguments])
    pointer = address.builder.inttoptr(address.ir, layout.as_pointer())
    return address.derive(address.builder.call(pointer, arguments))


def _draw(group: Group, settings: Settings, mask: Value, a: Value, b: Value) -> Value:
    """Lane by lane, through `draws.draw_one` in Numba's convention. It is NaN if that raises."""
    builder, streams = mask.builder, group.generators + 8 * lane_numbers(group.gap * 0)
    result, error = cgutils.alloca_once(builder, FLOAT), cgutils.alloca_once(builder, WORD)

    def one(*values: Value) -> Value:
        given = (x.ir for x in (settings[1], *values))
        status = _call(group.table(settings[0]), INDEX, result, error, *given)
        drawn: Value = where(status == 0, mask.derive(builder.load(result)), math.nan)
        return drawn

    return each_lane(one, lane_bits(broadcast(mask != 0)), [streams, a, b])


def _of_c_library(group: Group, settings: Settings, mask: Value, a: Value, b: Value) -> Value:
    """Call a C function of one or two floats, lane by lane."""

    def one(*x: Value) -> Value:
        return _call(group.table(settings[0]), FLOAT, *(each.ir for each in x))

    if group.is_single:
        return one(a, b)
    return each_lane(one, lane_bits(broadcast(mask != 0)), [a, b])


def _of_family(group: Group, table: Value, option: Value, *operands: Value) -> Value:
    """Call one of `distributions.loops`, for a point and its parameters."""
    builder, lanes = table.builder, WORD(WIDTH)
    rows = Memory(builder, cgutils.alloca_once(builder, FLOAT, len(operands) * WIDTH), FLOAT)
    for k, x in enumerate(operands):
        store(rows, k * WIDTH, x)
    first, unused = (
        table.derive(builder.ptrtoint(rows.pointer, WORD)),
        cgutils.alloca_once(builder, WORD),
    )
    arguments = first.ir, (first + 8 * WIDTH).ir, lanes, lanes, option.ir, first.ir, lanes
    _call(group.table(table), INDEX, unused, unused, *arguments)
    loaded: Value = load(rows, 0)
    return loaded


def _family(group: Group, settings: Settings, *operands: Value) -> Value:
    return _of_family(group, settings[0], settings[1], *operands)


def _variate(group: Group, settings: Settings, *operands: Value) -> Value:
    return _of_family(group, settings[0], group.generators, *operands)


def _ufunc(group: Group, settings: Settings, mask: Value, *operands: Value) -> Value:
    """Call a ufunc's own loop on a record of words for each lane: the operands, then the results.

    The settings are the loop's table; the word at which each of its arguments starts, in four bits
    each; a bit for each operand that is a whole number, and one for the result; and that result's
    word. A dead lane gets the operands of a live one.
    """
    builder, bits = mask.builder, lane_bits(broadcast(mask != 0))
    (table, starts, wholes, wanted), result = settings[:4], _spilled(broadcast(mask * 0))
    apart = UFUNC_WORDS * WIDTH  # or NumPy would see an overlap, and use other code
    records = Memory(builder, cgutils.alloca_once(builder, WORD, 2 * apart + UFUNC_WORDS), WORD)
    wanted = wanted + apart
    with builder.if_then((bits != 0).ir):
        rows = [_spilled(where(mask != 0, x, lane(x, lowest_bit(bits)))) for x in operands]
        with cgutils.for_range(builder, WORD(WIDTH)) as each:
            i = bits.derive(each.index)
            for k, x in enumerate(read(row, i) for row in rows):
                word = where(wholes >> k & 1 != 0, to_word(x), as_word(x))
                write(records, i * UFUNC_WORDS + k, word)
            write(records, i * UFUNC_WORDS + wanted, i * 0)  # for a result that is narrower
        places, steps, size = (cgutils.alloca_once(builder, WORD, 8) for _ in range(3))
        first = bits.derive(builder.ptrtoint(records.pointer, WORD))
        for k in range(8):
            word = starts >> 4 * k & 15
            word = where(word < UFUNC_OPERANDS, word, word + apart)
            builder.store((first + 8 * word).ir, builder.gep(places, [WORD(k)]))
            builder.store(WORD(8 * UFUNC_WORDS), builder.gep(steps, [WORD(k)]))
        builder.store(WORD(WIDTH), size)
        loop, context, extra = (read(memory_at(group.table(table)), k) for k in range(3))
        _call(loop, INDEX, context.ir, places, size, steps, extra.ir)
        with cgutils.for_range(builder, WORD(WIDTH)) as each:
            word = read(records, (i := bits.derive(each.index)) * UFUNC_WORDS + wanted)
            write(result, i, where(wholes >> len(rows) != 0, to_float(word), as_float(word)))
    loaded: Value = load(result, 0)
    return loaded


def _on_all_lanes(emit: Callable[..., Value], has_mask: bool = True) -> Callable[..., Value]:
    """For one lane, such an effect is run on sixteen, of which the mask leaves that one."""

    def on_any(group: Group, settings: Settings, *operands: Value) -> Value:
        if group.lane is None or not group.is_single:
            return emit(group, settings, *operands)
        first, *rest = map(broadcast, operands)
        if has_mask:
            first = where(lane_numbers(group.start) == group.first, first, 0.0)
        whole = group._replace(stream=memory_at(group.generators), lane=None, is_single=False)
        return lane(emit(whole, settings, first, *rest), group.lane)

    return on_any


class Effect(NamedTuple):
    emit: Callable[..., Any]
    operands: int
    cost: int = 1


EFFECTS = {
    "data": Effect(_data, 2),
    "input": Effect(_input, 2),
    "next_input": Effect(_next_input, 2, 5),
    "get": Effect(_get, 2),
    "put": Effect(_put, 4),
    "output": Effect(_output, 1),
    "scatter": Effect(_scatter, 3, 5),
    "tally": Effect(_tally, 1),
    "renew": Effect(_renew, 2, 20),
    "flag": Effect(lambda group, _, x: group.store(group.row(frame.FLAGS), 0, x), 1),
    "witness": Effect(_witness, 3, 0),
    "position": Effect(lambda group, _: to_float(group.positions), 0),
    "count": Effect(lambda group, _: to_float(group.fields[frame.COUNT]), 0),
    "uniform": Effect(lambda group, _, mask: to_uniform(_words(group, mask)), 1, 15),
    "exponential": Effect(lambda group, _, mask: ziggurat.exponential(_words(group, mask)), 1, 30),
    "normal": Effect(lambda group, _, mask: ziggurat.normal(_words(group, mask)), 1, 30),
    "keyed_uniform": Effect(_keyed(to_uniform), 2, 20),
    "keyed_exponential": Effect(_keyed(ziggurat.exponential), 2, 35),
    "keyed_normal": Effect(_keyed(ziggurat.normal), 2, 35),
    "reseed": Effect(_on_all_lanes(_reseed), 2, 60),
    "draw": Effect(_on_all_lanes(_draw), 3, 150),
    "variate": Effect(_on_all_lanes(_variate), 5, 150),
    "call": Effect(_of_c_library, 3, 150),
    "family": Effect(_on_all_lanes(_family, has_mask=False), 5, 150),
    "ufunc": Effect(_on_all_lanes(_ufunc), 5, 150),
}

OF_ALL_LANES = {"draw", "variate", "family", "ufunc", "scatter", "renew", "tally"}
"""These take one lane or sixteen, and no number between."""

INDEXED = ("data", "input", "get", "put")
"""These begin with two indices, which are quicker if they are the same in all lanes."""


def must_stop(fields: Sequence[Value]) -> Value:
    stop = memory_at(fields[frame.STOP])
    return Value(stop.builder, stop.builder.load_atomic(stop.pointer, "monotonic", 8)) != 0


def fields_at(address: Value) -> list[Value]:
    return [read(memory_at(address), field) for field in range(frame.SIZE)]
