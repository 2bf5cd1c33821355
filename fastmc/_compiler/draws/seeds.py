"""A seed that a function gives to a generator in; whether that may stand for the sample's stream,
out.

It may if the seed is all but sure to differ from every other, in this sample and in the rest:

    default_rng(seed + 1)                       # from a trial's own seed
    default_rng(random.getrandbits(32))         # from a draw with a million values or more
    SeedSequence().spawn(2)

The lanes then draw other numbers than that generator would, but from the same law.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..context.refusal import Fatal, Refusal, Seeded
from ..ir.needs import is_kept
from ..ir.nodes import KNOWN, Node, Scope, Term
from ..ir.tape import active
from ..registry import Internal
from ..values.arrays import as_array, holds_traced
from ..values.kinds import Array, Number, Value, only

SEEDED_TWICE = "it starts from its seed twice, and so repeats its draws"
_FEWEST_VALUES, _HUGE = 999_000, 2.0**62


class Seeds(Internal):
    """This stands for a `SeedSequence` that the function made. `key` tells it from any other."""

    def __init__(self, key: Hashable = None, scope: Scope | None = None) -> None:
        self.key, self.scope, self._children = key or self, scope or active.tape.scope, 0

    def example(self) -> object:
        return np.random.SeedSequence(0)

    def spawn(self, n_children: int) -> list["Seeds"]:
        """Two sequences from one seed have the same children, so only one of them may spawn."""
        if self.key is not self and not self._children:
            claim("spawn", self.key, self.scope)
        self._children += n_children
        return [Seeds() for _ in range(n_children)]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Value:
        """Two calls would give the same words. Those can serve only as seeds."""
        claim("state", self.key, self.scope)
        return huge_draws(n_words)


def children_of(parent: np.random.SeedSequence, n_children: int) -> list[Seeds]:
    """Spawn from a sequence that outlives the call. Each call then gets new children."""
    state = repr((parent.entropy, parent.spawn_key))
    if active.tape.parents.setdefault(state, parent) is not parent:
        raise Fatal("two of its seed sequences are alike, and so have the same children")
    return Seeds().spawn(n_children)


class _Line(NamedTuple):
    """A term is about `scale` times a `draw`, plus an `offset`. That draw lies within a `width`."""

    draw: Node
    width: float
    scale: float = 1.0
    offset: float = 0.0
    values: float = _HUGE


def _line_of(x: Term) -> _Line | None:
    tape = active.tape
    if not isinstance(x, Node):
        return None
    if x is tape.seed or x in tape.huge:
        return _Line(x, 2.0**32)
    if x in tape.uniforms or x.name in ("uniform", "keyed_uniform"):
        return _Line(x, 1.0)
    unknown = [y for y in x.operands if y.name not in KNOWN]
    if len(unknown) != 1 or not (line := _line_of(unknown[0])):
        return None
    numbers, is_first = (
        [y.value for y in x.operands if y.name in KNOWN],
        unknown[0] is x.operands[0],
    )
    if x.name in ("floor", "trunc", "rint"):
        return line._replace(values=min(line.values, line.width * abs(line.scale)))
    if x.name == "add" or (x.name == "subtract" and is_first):
        return line._replace(offset=line.offset + numbers[0] * (1 if x.name == "add" else -1))
    if x.name == "multiply" or (x.name == "divide" and is_first and numbers[0]):
        factor = numbers[0] if x.name == "multiply" else 1 / numbers[0]
        return line._replace(scale=line.scale * factor, offset=line.offset * factor)
    return None


def key_of(seed: Any, takes_floats: bool = False) -> tuple[Hashable, Scope]:
    """Return what tells a seed from the sample's others, and the scope in which it is new."""
    if type(seed) is Seeds:
        return seed.key, seed.scope
    if not holds_traced(seed):
        raise Seeded("it seeds a generator with a constant, so each call makes the same draws")
    is_row = isinstance(seed, (list, tuple)) or (type(seed) is Array and seed.ndim == 1)
    parts = [*seed] if is_row else [seed]
    are_whole = all(
        isinstance(x, (Number, int, np.integer))
        and np.result_type(getattr(x, "dtype", int)).kind in ("iuf" if takes_floats else "iu")
        for x in parts
    )
    lines = [_line_of(x.term) for x in parts if type(x) is Number] if are_whole else [None]
    if not all(x and x.scale and x.values >= _FEWEST_VALUES for x in lines):
        raise Refusal(
            "it seeds a generator with a number that may repeat. Use its `seed`, or a draw with a "
            "million values or more"
        )
    found = [x for x in lines if x]
    drawn = tuple((x.draw, f"{x.scale:.9g}", round(x.offset)) for x in found)
    others = tuple(None if type(x) is Number else x for x in parts)
    return (drawn, others), max((x.draw.scope for x in found), key=lambda x: x.depth)


def claim(algorithm: str, key: Hashable, scope: Scope) -> None:
    """Two generators of one algorithm and one seed would make the same draws."""
    tape = active.tape
    if tape.scope.depth > scope.depth:
        raise Refusal("a loop seeds a generator from a number that was drawn before it")
    earlier = tape.seeded.get((algorithm, key))
    if earlier and (earlier.is_open or is_kept(earlier)):
        raise Fatal(SEEDED_TWICE)
    tape.seeded[algorithm, key] = tape.scope


def take_seed(algorithm: str, seed: Value) -> None:
    """A generator that starts from no seed needs no check."""
    if seed is not None:
        claim(algorithm, *key_of(seed, algorithm == "Random"))
        active.tape.reseeds |= type(seed) is not Number or seed.term is not active.tape.seed


def huge_draw(kind: type) -> Number:
    """Return a whole number from a range that is too wide for lanes. It serves only as a seed."""
    why = Fatal("it draws a whole number from a range of over 2**44, and that is no seed")
    why.place = active.tape.locate()
    active.tape.huge.add(node := active.tape.placed("unknown", (), why))
    return Number(node, only(kind))


def huge_draws(count: int) -> Array:
    return as_array([huge_draw(np.int64) for _ in range(count)])
