"""One random word in, a normal or an exponential out: Marsaglia and Tsang's ziggurat (2000).

The density is covered by 1,024 layers of equal area. A word's low bits choose a layer, and its
high bits a point across it. All but 1 in 200 of those points are surely under the density. The rest
need more random numbers, which Philox derives from the word, so that each draw takes exactly one.

The lowest layer ends in an exponential curve that touches the density, as in Voss's variant.
Blocks use Box-Muller and inversion instead, which need no table and have mirror images.
"""

import decimal
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from ..maths.exponential import exp_of_usual, log_of_normal
from ..maths.trigonometric import flip_sign
from ..simd.control import iterate
from ..simd.memory import constant_table, gather
from ..simd.operators import where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import FLOAT, TRUTH, WORD, Value, each_lane, lane_bits, patch
from .philox import philox
from .stream import to_uniform

LAYERS = 1024


class Shape(NamedTuple):
    """The density exp(-x^power / power). With its tail from `edge`, the top layer ends at 1."""

    power: int
    edge: str

    def depth(self, x: Any) -> Any:
        return x if self.power == 1 else x * x / 2

    def rate(self, edge: Any) -> Any:
        """That of the exponential curve over the tail."""
        return edge ** (self.power - 1)


NORMAL, EXPONENTIAL = Shape(2, "4.039644109486292532031"), Shape(1, "9.256164544265543686698")


@functools.cache
def layers(shape: Shape) -> tuple[float, list[float]]:
    """Their area, and their widths from the lowest up, ending in 0.

    They are found in decimals, as the last bits of a platform's `exp` would reach the draws.
    """
    with decimal.localcontext(decimal.Context(24, decimal.ROUND_HALF_EVEN, traps=[])):
        edge = decimal.Decimal(shape.edge)
        height = (-shape.depth(edge)).exp()
        widths = [edge + 1 / shape.rate(edge), edge]
        area = height * widths[0]
        while len(widths) < LAYERS:
            height += area / widths[-1]
            widths.append(-height.ln() if shape.power == 1 else (-2 * height.ln()).sqrt())
    return float(area), [*map(float, widths), 0.0]


def _widths(shape: Shape, builder: Any) -> Memory:
    return constant_table(builder, f"ziggurat_{shape.power}", FLOAT, lambda: layers(shape)[1])


def _point(shape: Shape, word: Value) -> tuple[Value, Value, Value]:
    """A point, the width of its layer, and whether it lies under the layer above."""
    widths, layer = _widths(shape, word.builder), word & (LAYERS - 1)
    width = gather(widths, layer)
    x = to_uniform(word) * width
    return x, width, x < gather(widths, layer + 1)


def _settled(shape: Shape, key: Value) -> Value:
    """The draw for a single word whose point may be above the density."""
    edge, zero = float(shape.edge), key * 0

    def attempt(_: Value, __: Value, word: Value, counter: Value, ___: Value) -> tuple[Value, ...]:
        x, width, is_sure = _point(shape, word)
        first, second = philox(key, counter, zero)
        is_tail, fall = (word & (LAYERS - 1) == 0) & ~is_sure, -log_of_normal(to_uniform(second))
        x = where(is_tail, edge + fall / shape.rate(edge), x)
        bottom = exp_of_usual(-where(is_tail, shape.depth(edge) + fall, shape.depth(width)))
        u = to_uniform(first)
        height = where(is_tail, u * bottom, bottom + u * layers(shape)[0] / width)
        is_under = is_sure | (height < exp_of_usual(-shape.depth(x)))
        return ~is_under, philox(key, counter, zero + 1)[0], counter + 1, x

    return iterate(attempt, [key, zero, 0.0], key.derive(TRUTH(1)), float("inf"))[2]


def _aside(shape: Shape, module: Any) -> Callable[[Value], Value]:
    """`_settled` as a function of its own, so that the draws stay short."""
    name = f"fastmc_ziggurat_{shape.power}"
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(FLOAT, [WORD]), name)
        function.linkage = "linkonce_odr"
        for attribute in ("noinline", "cold", "nounwind", "readnone"):
            function.attributes.add(attribute)
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(_settled(shape, Value(builder, function.args[0])).ir)
    return lambda word: word.derive(word.builder.call(module.globals[name], [word.ir]))


def _draw(shape: Shape, word: Value) -> Value:
    (x, _, is_sure), settle = _point(shape, word), _aside(shape, word.builder.module)
    if word.is_vector:
        return patch(x, ~is_sure, lambda: each_lane(settle, lane_bits(~is_sure), [word]))
    return patch(x, ~is_sure, lambda: settle(word))


@traced
def normal(word: Value) -> Lanes:
    return flip_sign(_draw(NORMAL, word), word << 53)


@traced
def exponential(word: Value) -> Lanes:
    return _draw(EXPONENTIAL, word)
