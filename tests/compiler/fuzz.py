"""Random programs that use the whole bytecode machine and prelude, beside Python on every sample.

The tests take the first seeds. For a longer run:

    python tests/compiler/fuzz.py FIRST LAST

Unlike those of `programs.py`, these may raise, share objects, and step down.
"""

import collections
import copy
import dataclasses
import functools
import heapq
import itertools
import math
import operator
import random
import sys
import warnings
from pathlib import Path

import numpy as np
from programs import DATA, Box, Writer, clipped, indent

sys.path.append(str(Path(__file__).parents[1]))
from fastmc._linking.bridge import is_arithmetic
from fastmc._linking.linker import Linker
from support import on_path, print_faults

POINTS = np.r_[
    np.round(np.random.default_rng(0).normal(size=(50, 2)) * 64) / 64,
    list(itertools.product([0, 1, -2, 0.5], repeat=2)),
]


@dataclasses.dataclass(order=True)
class Pair:
    first: float
    second: float = 1.0

    def __add__(self, other):
        return Pair(self.first + other.first, self.second)

    def __iter__(self):
        yield self.first
        yield self.second

    @functools.cached_property
    def gap(self):
        return self.first - self.second

    @property
    def top(self):
        return max(self)

    @top.setter
    def top(self, value):
        self.second = value


class Late(LookupError):
    def __init__(self, value):
        super().__init__("late")
        self.value = value


def checked(value):
    if value > 1.5:
        raise Late(value)
    return value


def above(items, level):
    count = 0
    for item in items:
        if item > level:
            count += 1
            yield item
    return count


def relayed(items, level):
    count = yield from above(items, level)
    yield count


def folded(value, depth=0):
    return depth + value if abs(value) <= 1 or depth > 5 else folded(value / -2, depth + 1)


def weighed(*values, by=1, **more):
    return sum(values) * by + len(more)


SETTINGS = Pair(0.5)
_FIRST_SETTING = SETTINGS.second
NUMBERS = """
    sum({S}) | sum({S}, {R}) | max({S}, default={R}) | min({S}, key=abs, default=0) | len(list({S}))
    any(e > {R} for e in {S}) | all(e < {R} for e in {S}) | next(iter({S}), {R}) | ({R} in {S})
    functools.reduce(operator.sub, {S}, {R}) | sum(k * e for k, e in enumerate({S}, 1))
    [*{S}, 1][0] | sum(p - q for p, q in zip({S}, {S})) | weighed(*{S}, by=2, k=t) | checked({R})
    folded({R}) | (lambda q=t: q + u)() | sorted([*{S}, 0])[-1]
    sorted([t, u, a], key=abs, reverse=True)[1] | table.get({W} % 3, {R}) | table[{W} % 2]
    items[{W} % 3 - 1] | [0, 1, 2].index({W} % 4) | len(items) | ([t, u] < [{R}, a])
    ((t, n) == (u, 1)) | pair.gap | pair.top | (pair + Pair({R})).first | other[0]
    (pair < Pair({R})) | (other is items) | (held is None) | (held or {R}) | (t and u)
    counts[{W} % 2] | len(table) | math.fsum({S}) | math.prod([t, n]) | divmod({W}, 3)[1]
    round({R}) | (z := {R}) | bump({R}) | copy.copy(pair).second | dataclasses.astuple(pair)[0]
    next(stream, -1) | len(queue) | getattr(box, 'extra', 2) | hasattr(box, 'extra')
    isinstance(held, float) | SETTINGS.second | operator.itemgetter(0)(items) | grid[{W} % 2, 1]
    row.sum() | sum(dict(zip('ab', {S})).values())
"""
SEQUENCES = """
    items | other | v | w[:3] | (t, u) | table.values() | list(table.values()) | range(n % 4) | pair
    reversed(items) | above(items, {R}) | relayed(v, {R}) | map(clipped, v) | filter(None, [t, n])
    (e + t for e in items) | [e for e in v if e > {R}] | itertools.chain(items, v) | queue | row
    itertools.accumulate(items) | itertools.islice(above(DATA, t), 2) | sorted(items) | v[v > {R}]
    items[::-1] | w[{W} % 5 :][:] | itertools.starmap(max, zip(v, items)) | table | DATA[:9]
"""
STATEMENTS = """
    items.append({R}) | items = items[-2:] | other = items | other = [{R}] | other[0] = {R}
    items.sort() | items += [{R}] | items.reverse() | t = items.pop() if len(items) > 1 else t
    items.insert(0, {R}) | items[:1] = [t] | items.extend(above(v, {R}))
    items, other = other, items | other = items.copy() | table[{W} % 3] = {R} | table[0] += {R}
    table.setdefault(5, {R}) | table.pop(1, None) | t, *_ = items | table.update({{1: {R}}})
    counts[n % 2] += 1 | counts['k'] += {R} | pair.top = {R} | box.extra = {R}
    pair = pair + Pair({R}) | pair.first = {R} | pair = dataclasses.replace(pair, second={R})
    t, u = pair | held = {R} | held = None | queue.append({R}) | queue.rotate()
    stream = above(items, {R}) | stream = iter(items) | stream = zip(v, v) and iter(v)
    row = grid[{W} % 2] | row += {R} | row = grid.T[0] | grid[{W} % 2] *= 0.5 | grid = grid.T
    row[0] = {R} | grid.flat[1] = {R} | grid = np.zeros((2, 2)) | row = np.reshape(grid, 4)[1:3]
    w[{W} % 5 :] -= 1 | np.add(v, {R}, out=v) | v.sort() | grid.fill(n)
    other = copy.deepcopy(items) | SETTINGS.second = {R} | heapq.heappush(plain, 2.0)
    t += plain[0] | assert {R} < 9 | del u; u = {R} | np.negative(row, row) | plain.append(1.0)
    late = {R} | t = late
"""


def _choices(text):
    return [each.strip() for line in text.strip().splitlines() for each in line.split(" | ")]


class WildWriter(Writer):
    def __init__(self, seed):
        super().__init__(seed, plain=False)
        self._depth = 0

    def _filled(self, text):
        self._depth += 1
        form = self._random.choice(_choices(text)).replace("{{", "{").replace("}}", "}")
        makers = {"{R}": lambda: self.real(1), "{W}": self.whole, "{S}": self._sequence}
        for mark, make in makers.items():
            while mark in form:
                form = form.replace(mark, make(), 1)
        self._depth -= 1
        return form

    def _sequence(self):
        return self._filled(SEQUENCES)

    def real(self, depth=2):
        is_wild = self._depth < 2 and self._random.random() < 0.25
        return f"(0 + {self._filled(NUMBERS)})" if is_wild else super().real(min(depth, 1))

    def simple(self, in_loop):
        if self._random.random() < 0.6:
            return self._filled(STATEMENTS)
        return f"total += {self.real()}" if self._random.random() < 0.5 else super().simple(in_loop)

    def block(self, depth, in_loop):
        lines, pick = super().block(depth, in_loop), self._random.choice
        if depth <= 0 or self._random.random() < 0.5:
            return lines
        kind = pick(["try", "finally", "for", "with", "match"])
        inner, more = (indent(self.block(depth - 1, in_loop)) for _ in range(2))
        if kind == "try":
            caught = pick(["Late", "LookupError", "Exception", "(ValueError, TypeError)"])
            handler = [f"except {caught} as error:", "    t = getattr(error, 'value', 3)"]
            return [*lines, "try:", *inner, f"    u = checked({self.real()})", *handler, *more]
        if kind == "finally":
            return [*lines, "try:", *inner, "finally:", *indent(self.block(0, False))]
        if kind == "for":
            self._loops += 1
            head = f"for i{self._loops}, e in enumerate({self._sequence()}):"
            stop = f"    if i{self._loops} > 6: break"
            return [*lines, head, stop, "    total += e", *indent(self.block(depth - 1, True))]
        if kind == "with":
            return [*lines, "with np.errstate(all='ignore'):", *inner]
        cases = ["case (0, _) | (2, _):", *inner, "case (_, level) if level > 0:", *more]
        return [*lines, f"match {self.whole()} % 3, {self.real(1)}:", *indent(cases)]


START = """
a, b = x
t, u, total, n, held, bumps = a, 0.0, 0.0, 1, None, 0
v, w = np.array([a, b, 1.0]), DATA * b
view, grid, plain, SETTINGS.second = w[:3], np.ones((2, 2)), [3.0], 1.0
box, items, table, pair = Box(0.0), [b, 1], {'k': 0, 0: a, 1: 2.0}, Pair(b)
other, row, stream, seen = [a], grid[0], iter([a, b, 2.0]), table.values()
counts, queue = collections.defaultdict(int), collections.deque([a], 2)
def bump(by):
    nonlocal bumps
    bumps += by > 0
    return bumps
if a > -1.5: late = 1
"""
ENDS = "t u n v.sum() w.sum() view[1] box.value sum(items) sum(other) sum(table.values()) bumps"
ENDS += (
    " pair.first pair.second grid[0,1] grid.sum() row[0] sum(counts.values()) sum(queue) plain[0]"
    " sum(seen)"
)


def generated(seed):
    writer = WildWriter(seed)
    ends = random.Random(seed).sample(ENDS.split(), 6)
    body = [*START.strip().splitlines(), *writer.block(2, False)]
    source = "\n".join(["def f(x):", *indent([*body, f"return total + {' + '.join(ends)}"])])
    scope = globals() | {"__name__": "generated"}
    exec(source, scope)
    return scope["f"], source


def _in_python(function, point):
    try:
        return float(function(point.copy()))
    except Exception as error:
        return error


def _on_lanes(function, points):
    SETTINGS.second = _FIRST_SETTING  # as what an earlier call left there may decide the path
    return on_path("simd", function, points)


def outcome(seed):
    """Whether it ran on lanes, and what differs from Python if anything does."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        (function, source), SETTINGS.second = generated(seed), _FIRST_SETTING
        if Linker().link("f", function, 2).path != "simd":
            return False, None
        wanted = [_in_python(function, point) for point in POINTS]
        is_fine = np.array([isinstance(x, float) for x in wanted])
        values = np.array(list(itertools.compress(wanted, is_fine)))
        found = _on_lanes(function, POINTS[is_fine]) if is_fine.any() else values
        for k in np.flatnonzero(~np.isclose(found, values, 1e-10, 1e-10, equal_nan=True)):
            return True, f"{source}\nat {POINTS[is_fine][k]}: {found[k]}, and not {values[k]}"
        for point, error in zip(POINTS, wanted, strict=True):
            if isinstance(error, Exception) and not is_arithmetic(error):
                try:
                    (value,) = _on_lanes(function, [point])
                except type(error):
                    continue
                return True, f"{source}\nat {point}: {value}, and not {error!r}"
    return True, None


__all__ = [
    "DATA",
    "Box",
    "clipped",
    "collections",
    "copy",
    "heapq",
    "math",
    "operator",
]  # for the programs

if __name__ == "__main__":
    print_faults(outcome, *sys.argv[1:])
