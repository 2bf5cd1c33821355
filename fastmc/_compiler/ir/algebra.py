"""One turn of a loop in; a cheaper way to find what it adds to a total out.

A `Sum` is a constant plus multiples of nodes. The constant and the factors are *fixed*: the same in
each turn, and so computed once. With z = (y[i] - mu) / s, the turn of a normal likelihood,

    total - 0.5 * z * z - log(s)    becomes    -log(s) + 1 * total + (-0.5 / s^2) * (y[i] - mu)^2

There are two tables of rules, with a method for each operation. `summed` may change a value by a
rounding of its largest term, and `scaled` by a rounding of the value itself. A node with no rule is
used as it is. So a difference under a square, or an operand of `floor`, keeps its bits.

The rules hold only for numbers of ordinary size. A lane may rely on them if its total comes out
finite, and all the `margins` are positive in each turn. `sums.py` sees to the other lanes.
"""

import itertools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from .facts import LoopFacts, is_nan_test_for, is_negative, is_uniform
from .nodes import Node, Term
from .tape import negated, op, where

Scaled = tuple[Term, Term]
"""This is a product of a fixed factor, and a node or 1.0."""

_DEEPEST = 40
_LARGEST_FACTOR, _LARGEST_EXPONENT = 1e50, 500.0


class Sum(NamedTuple):
    constant: Term = 0.0
    terms: tuple[tuple[Term, Node], ...] = ()

    def plus(self, other: "Sum") -> "Sum":
        return Sum(_multiply_add(1.0, self.constant, other.constant), self.terms + other.terms)

    def value(self) -> Term:
        total = self.constant
        for factor, x in self.terms:
            total = _multiply_add(factor, x, total)
        return total

    def split(self) -> tuple["Sum", dict[Term, list[Term]]]:
        """Return the part that is no logarithm, and the operands of each factor's logarithms."""
        logs: dict[Term, list[Term]] = {}
        for factor, x in self.terms:
            if x.name == "log":
                logs.setdefault(factor, []).append(x.operands[0])
        return Sum(self.constant, tuple(x for x in self.terms if x[1].name != "log")), logs


def _multiply_add(factor: Term, x: Term, total: Term) -> Term:
    if x == 0.0:
        return total
    if total == 0.0:
        return op("multiply", factor, x)
    if factor in (1.0, -1.0):
        return op("add" if factor == 1 else "subtract", total, x)
    return op("fma", factor, x, total)


def _term(node: Node) -> Term:
    return node.value if node.name in ("literal", "constant") else node


class Algebra:
    """This rewrites a turn. Its `pinned` nodes are needed as written, so no other form is cheaper.

    `settled` has the tests that a margin now stands for.
    """

    def __init__(self, facts: LoopFacts, pinned: Collection[Node]) -> None:
        self._facts, self._pinned, self._depth = facts, pinned, 0
        self._sums: dict[tuple[Node, bool], Sum] = {}
        self._products: dict[Node, Scaled] = {}
        self.margins: dict[Term, None] = {}
        self.settled: set[Node] = set()

    def _rule(self, table: str, x: Node) -> Callable[..., object] | None:
        is_open = x.scope is self._facts.loop and x not in self._pinned and self._depth < _DEEPEST
        return getattr(self, f"_{table}_{x.name}", None) if is_open else None

    def _applied(self, rule: Callable[..., object] | None, x: Node, *more: bool) -> object:
        """Apply a node's rewrite. Return None if it has none that applies."""
        self._depth += 1
        result = rule and rule(*map(_term, x.operands), *more)
        self._depth -= 1
        return result

    def summed(self, x: Term, is_total: bool = False) -> Sum:
        """With `is_total`, x goes straight into the total, whose cancellation will be checked."""
        if not isinstance(x, Node) or self._facts.is_fixed(x):
            return Sum(x)
        if (x, is_total) not in self._sums:
            found = self._applied(self._rule("sum", x), x, is_total)
            found = found if isinstance(found, Sum) else self._one(*self.scaled(x))
            self._sums[x, is_total] = found
        return self._sums[x, is_total]

    def scaled(self, x: Term) -> Scaled:
        if not isinstance(x, Node) or self._facts.is_fixed(x):
            return x, 1.0
        if x not in self._products:
            found = self._applied(self._rule("scale", x), x)
            self._products[x] = found if isinstance(found, tuple) else (1.0, x)
        return self._products[x]

    def test(self, x: Term) -> Term:
        """Return the same truth value, from the scaled forms where only signs and NaN matter."""
        if not isinstance(x, Node) or self._facts.is_fixed(x) or self._depth >= _DEEPEST:
            return x
        if x.name in ("both", "either", "unless"):
            return self._applied(lambda *given: op(x.name, *map(self.test, given)), x)  # type: ignore[return-value]
        if x.name in ("less", "less_equal", "equal", "not_equal"):
            a, b = map(_term, x.operands)
            if a is b or 0.0 in (a, b):
                return op(x.name, self._near(a), self._near(b))
        return x

    def _one(self, factor: Term, x: Term) -> Sum:
        if isinstance(x, Node) and not self._facts.is_fixed(x):
            return Sum(0.0, ((factor, x),))
        return Sum(op("multiply", factor, x))

    def _near(self, x: Term) -> Term:
        return op("multiply", *self.scaled(x))

    def _ordinary(self, factor: Term) -> Term:
        """Test that a factor is zero or of ordinary size.

        Products of such factors stay far from the ends of the range of floats.
        """
        size = op("absolute", factor)
        is_sizeable = op("either", op("less", 1 / _LARGEST_FACTOR, size), negated(size))
        self.margins[op("both", op("less", size, _LARGEST_FACTOR), is_sizeable)] = None
        return factor

    def _product(self, name: str, a: Term, b: Term) -> Term:
        return self._ordinary(op(name, self._ordinary(a), self._ordinary(b)))

    def _times(self, total: Sum, name: str, by: Term) -> Sum:
        terms = tuple((self._product(name, factor, by), x) for factor, x in total.terms)
        return Sum(0.0 if total.constant == 0.0 else op(name, total.constant, by), terms)

    def _unless_nan(self, test: Term, a: Term, b: Term) -> Term | None:
        """Return the other side of a choice that may be NaN, for the lanes that always get that
        side.
        """
        if (a == a) == (b == b):
            return None
        kept, todo = (a if a == a else b), [test]
        for x in todo:
            if not isinstance(x, Node):
                continue
            self.settled.add(x)
            if x.name == ("both" if a == a else "either"):
                todo += x.operands
            elif not (a == a and is_nan_test_for(x, kept)):
                self.margins[self.test(x) if a == a else negated(self.test(x))] = None
        return kept

    def _non_negative(self, x: Term) -> Sum | None:
        """Return whether a sum has no node that can be negative, and no factor that plainly is."""
        factor, rest = self.scaled(x)
        if is_negative(factor) or not self._facts.is_non_negative(rest):
            return None
        self.margins[op("less_equal", 0.0, factor)] = None
        self._facts.assume_non_negative(factor)
        return self._one(factor, rest)

    # The rules of `summed`. Each takes the operands, and `is_total`.

    def _sum_add(self, a: Term, b: Term, is_total: bool, sign: float = 1.0) -> Sum | None:
        if self._facts.is_given(a) and self._facts.is_given(b):
            return None  # as with two timestamps, whose difference is exact
        first = self.summed(a, is_total)
        return first.plus(self._times(self.summed(b, is_total), "multiply", sign))

    def _sum_subtract(self, a: Term, b: Term, is_total: bool) -> Sum | None:
        return self._sum_add(a, b, is_total, -1.0)

    def _sum_negative(self, a: Term, is_total: bool) -> Sum | None:
        return self._sum_multiply(a, -1.0, is_total)

    def _sum_fma(self, a: Term, b: Term, c: Term, is_total: bool) -> Sum | None:
        return self._sum_add(op("multiply", a, b), c, is_total) if is_total else None

    def _sum_divide(self, a: Term, b: Term, is_total: bool, name: str = "divide") -> Sum | None:
        if not self._facts.is_fixed(b):
            return None
        inner = self.summed(a, is_total)
        return self._times(inner, name, b) if is_total or len(inner.terms) == 1 else None

    def _sum_multiply(self, a: Term, b: Term, is_total: bool) -> Sum | None:
        for x, by in ((a, b), (b, a)):
            if self._facts.is_fixed(by):
                return self._sum_divide(x, by, is_total, "multiply")
            if is_total and self._facts.is_zero_or_one(by):
                return self._switched(self.summed(x, True), by)
        return None

    def _switched(self, total: Sum, flag: Term) -> Sum | None:
        """flag * log(x) is the log of x or of 1, unless x is such that 0 * log(x) is NaN."""
        rest, logs = total.split()
        result = self._one(1.0, _multiply_add(flag, rest.value(), 0.0))
        for factor, operands in logs.items():
            for x in operands:
                self.margins[x] = None
                chosen = op("fma", flag, x, op("subtract", 1.0, flag))
                result = result.plus(self._one(factor, op("log", chosen)))
        return result if logs else None

    def _sum_where(self, test: Term, a: Term, b: Term, is_total: bool) -> Sum | None:
        if (kept := self._unless_nan(test, a, b)) is not None:
            return self.summed(kept, is_total)
        test = self.test(test)
        if -math.inf in (a, b):
            lost = where(test, *(x if x == -math.inf else 0.0 for x in (a, b)))
            return self.summed(b if a == -math.inf else a, is_total).plus(self._one(1.0, lost))
        sides = self.summed(a, is_total), self.summed(b, is_total)
        shared = [x for x in sides[0].terms if sides[0].terms.count(x) == sides[1].terms.count(x)]
        own = (tuple(x for x in side.terms if x not in shared) for side in sides)
        (first, logs), (second, others) = (
            Sum(x.constant, y).split() for x, y in zip(sides, own, strict=True)
        )
        result = Sum(0.0, tuple(shared))
        for factor in logs | others:
            both = logs.get(factor, ()), others.get(factor, ())
            for pair in itertools.zip_longest(*both, fillvalue=1.0):
                result = result.plus(self._one(factor, op("log", where(test, *pair))))
        return result.plus(self._one(1.0, where(test, first.value(), second.value())))

    def _sum_log(self, x: Term, is_total: bool) -> Sum:
        factor, rest = self.scaled(x)
        if isinstance(rest, Node) and rest.name == "exp":
            exponent = rest.operands[0]
            self.margins[op("subtract", _LARGEST_EXPONENT, op("absolute", exponent))] = None
            return Sum(op("log", factor)).plus(self.summed(exponent, is_total))
        return self._one(1.0, op("log", op("multiply", factor, rest)))

    def _sum_log1p(self, x: Term, is_total: bool) -> Sum | None:
        if not is_total:
            return None
        one_more = Sum(1.0).plus(self._non_negative(x) or self._one(1.0, x))
        return self._one(1.0, op("log", one_more.value()))

    def _sum_logaddexp(self, a: Term, b: Term, is_total: bool) -> Sum:
        a, b = self.summed(a).value(), self.summed(b).value()
        if not is_total:
            return self._one(1.0, op("logaddexp", a, b))
        gap = op("absolute", b if a == 0.0 else op("subtract", a, b))
        rest = op("log", op("add", 1.0, op("exp", op("negative", gap))))
        return self._one(1.0, op("larger", a, b)).plus(self._one(1.0, rest))

    # The rules of `scaled`

    def _scale_negative(self, x: Term) -> Scaled:
        return self._scale_multiply(x, -1.0)

    def _scale_absolute(self, x: Term) -> Scaled:
        factor, rest = self.scaled(x)
        return op("absolute", factor), op("absolute", rest)

    def _scale_multiply(self, a: Term, b: Term) -> Scaled:
        (first, x), (second, y) = self.scaled(a), self.scaled(b)
        return self._product("multiply", first, second), op("multiply", x, y)

    def _scale_divide(self, a: Term, b: Term) -> Scaled:
        """A divisor that depends on the data alone is inverted once for all lanes."""
        (first, x), (second, y) = self.scaled(a), self.scaled(b)
        if is_uniform(y):
            return self._product("divide", first, second), op("multiply", x, op("divide", 1.0, y))
        return self._product("divide", first, second), op("divide", x, y)

    def _scale_add(self, a: Term, b: Term) -> Scaled | None:
        first, second = self._non_negative(a), self._non_negative(b)
        return (1.0, first.plus(second).value()) if first and second else None

    def _scale_where(self, test: Term, a: Term, b: Term) -> Scaled:
        if (kept := self._unless_nan(test, a, b)) is not None:
            return self.scaled(kept)
        return 1.0, where(self.test(test), self._near(a), self._near(b))

    def _scale_exp(self, x: Term) -> Scaled:
        exponent = self.summed(x).value()
        if isinstance(exponent, Node) and exponent.name == "log":
            self.margins[exponent.operands[0]] = None
            return 1.0, exponent.operands[0]
        return 1.0, op("exp", exponent)

    def _scale_expit(self, x: Term) -> Scaled:
        return 1.0, op("expit", self.summed(x).value())

    def _scale_log(self, x: Term) -> Scaled:
        return 1.0, self._sum_log(x, False).value()
