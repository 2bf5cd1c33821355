"""A loop and a term in; what is known of the term's values in that loop out."""

import numpy as np

from fastmc_kernels.compiler.formulas import FORMULAS, TRUTHS

from .nodes import KNOWN, Node, Scope, Term, is_in
from .tape import Tape, is_surely

_READS = ("data", "input", "get")
_KEEPING_NAN = ("add", "subtract", "multiply", "divide", "negative", "exp", "log", "log1p")
_DEEPEST = 12  # beyond which nothing is known


def is_uniform(x: Term, depth: int = _DEEPEST) -> bool:
    """Return whether it depends on the data alone."""
    if not isinstance(x, Node) or x.name in KNOWN:
        return True
    if x.name == "variable":
        return x is x.scope.index
    is_pure = depth > 0 and (x.name in FORMULAS or x.name == "data")
    return is_pure and all(is_uniform(y, depth - 1) for y in set(x.operands))


def is_negative(factor: Term, depth: int = _DEEPEST) -> bool:
    """Return whether a product is, if all its unknown parts are positive."""
    if not isinstance(factor, Node) or not factor.operands:
        return is_surely("less", factor, 0.0)
    if factor.name not in ("multiply", "divide", "negative") or not depth:
        return False
    signs = sum(is_negative(x, depth - 1) for x in factor.operands)
    return (signs + (factor.name == "negative")) % 2 == 1


def _only_tested_for_nan(test: Node) -> Node | None:
    """Return the x of `x == x`, or of a chance that is compared with 0 or 1."""
    if test.name not in ("equal", "less_equal"):
        return None
    a, b = test.operands
    if a is b:
        return a
    for x, bound, end in ((b, a, 0), (a, b, 1)) if test.name == "less_equal" else ():
        if x.name == "expit" and bound.name == "literal" and bound.value == end:
            return x
    return None


def is_nan_test_for(test: Node, result: Term) -> bool:
    """Return whether it fails only for a NaN that would show in the result anyway."""
    subject = _only_tested_for_nan(test)

    def shows_in(x: Term, depth: int) -> bool:
        if x is subject or not isinstance(x, Node) or not depth:
            return x is subject
        if x.name == "where":
            return all(shows_in(y, depth - 1) for y in x.operands[1:])
        return x.name in _KEEPING_NAN and any(shows_in(y, depth - 1) for y in set(x.operands))

    return subject is not None and shows_in(result, _DEEPEST)


class LoopFacts:
    def __init__(self, tape: Tape, loop: Scope) -> None:
        self.loop, self._tape = loop, tape
        self._non_negative: set[Term] = set()

    def is_fixed(self, x: Term) -> bool:
        """Return whether it is the same in each turn."""
        return not isinstance(x, Node) or not is_in(x.scope, self.loop)

    def is_given(self, x: Term) -> bool:
        """Return whether the loop takes it as it is, and so has not rounded it."""
        return not isinstance(x, Node) or x.name in _READS or self.is_fixed(x)

    def is_zero_or_one(self, x: Term) -> bool:
        if not isinstance(x, Node):
            return False
        if x.name == "subtract" and x.operands[0].name == "literal":
            return x.operands[0].value == 1 and self.is_zero_or_one(x.operands[1])
        if x.name != "data":
            return x.name in TRUTHS
        return bool(np.isin(self._tape.numbers_in(x), (0, 1)).all())

    def assume_non_negative(self, x: Term) -> None:
        self._non_negative.add(x)

    def is_non_negative(self, x: Term, depth: int = _DEEPEST) -> bool:
        """It may be NaN."""
        if not isinstance(x, Node) or not x.operands:
            return is_surely("less_equal", 0.0, x)
        if x in self._non_negative or x.name in ("exp", "expit", "absolute"):
            return True
        if x.name == "multiply" and x.operands[0] is x.operands[1]:
            return True
        is_kept = depth > 0 and x.name in ("add", "multiply", "fma")
        return is_kept and all(self.is_non_negative(y, depth - 1) for y in x.operands)

    def is_at_least_one(self, x: Term) -> bool:
        if not isinstance(x, Node) or x.name not in ("add", "fma") or not self.is_non_negative(x):
            return False
        added = x.operands[2 * (x.name == "fma") :]
        return any(is_surely("less_equal", 1.0, y) for y in added)
