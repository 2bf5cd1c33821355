"""Samplers of a count from a table of its law. The first parameter is the table's least count."""

from ..discrete.alias import look_up
from ..random.stream import next_words, uniform
from ..runtime.arrays import WIDTH, Floats, Ints
from ..simd.memory import store
from ..simd.operators import any_of, first_bit, splat, where
from ..simd.stages import links, parameters, sampler
from ..simd.trace import Lanes, traced
from ..simd.value import Value, as_float


@sampler
def by_comparison(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """Inversion. The parameters go on with the cdf, and the link says how much of that a group of
    lanes usually needs. Those steps are taken without a branch.
    """
    least, table, usual = parameters(stage)[0], parameters(stage)[1:], links(stage)[0]
    for i in range(0, count, WIDTH):
        u, found = uniform(stream), splat(least)
        for k in range(usual):
            found = where(u > table[k], found + 1, found)
        k = usual
        while k < len(table) and any_of(u > table[k]):
            found, k = found + (u > table[k]), k + 1
        store(out, i, found)


@traced
def _index_as_float(index: Value) -> Lanes:
    """AVX2 has no instruction for it."""
    return as_float(index | 0x4330000000000000) - 2.0**52


@sampler
def by_alias(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """The links are an alias table."""
    least, table = parameters(stage)[0], links(stage)
    for i in range(0, count, WIDTH):
        index = look_up(table, first_bit(table.size), next_words(stream))
        store(out, i, _index_as_float(index) + least)
