"""Random functions of two numbers, as source text.

Whatever decides a branch is exact arithmetic, so every path takes the same one. Rounded functions
are bounded, and only added to `total`.
"""

import math
import random

import numpy as np

DATA = np.array([0.5, -1.25, 2.0, 0.25, 1.0, -0.5, 3.0, -2.0, 0.75, 1.5, -0.25, 0.125])
ROUNDED = [
    "math.exp(-abs({}))",
    "np.log1p(abs({}))",
    "math.sin({})",
    "np.tanh({})",
    "math.asinh({})",
]


class Box:
    def __init__(self, value):
        self.value = value

    def push(self, amount):
        if amount > self.value:
            self.value = amount
            return 1
        self.value -= 0.5
        return 0


def clipped(value):
    if value > 2:
        return 2
    return -2.0 if value < -2 else value


def indent(lines):
    return ["    " + line for line in lines]


class Writer:
    """With `plain`, it keeps to what Numba compiles too."""

    def __init__(self, seed, plain):
        self._random, self._plain, self._loops = random.Random(seed), plain, 0

    def _one(self, *common, rich=()):
        return self._random.choice([*common, *(() if self._plain else rich)])()

    def real(self, depth=2):
        inner, pick = lambda: self.real(depth - 1), self._random.choice
        if depth <= 0 or self._random.random() < 0.3:
            names = ["a", "b", "t", "u", "n", "0.5", "2", "v[0]", "v[-1]", "w[3]"]
            return pick(names + ["box.value", "items[-1]", "table['k']"] * (not self._plain))
        return self._one(
            lambda: f"({inner()} {pick('+-')} {inner()})",
            lambda: f"({inner()} * clipped({inner()}))",
            lambda: f"{pick(['min', 'max'])}({inner()}, {inner()})",
            lambda: f"({inner()} / (1 + abs({inner()})))",
            lambda: f"({inner()} if {self.test(depth - 1)} else {inner()})",
            lambda: f"({inner()} {pick(['%', '//'])} 0.75)",
            lambda: f"{pick(['DATA', 'w'])}[{self.whole()} % 12]",
            lambda: f"(w * {inner()}).max()",
            lambda: f"np.sum(DATA > {inner()})",
            rich=[
                lambda: f"max(d * {inner()} for d in DATA)",
                lambda: f"np.cumsum(w - {inner()})[7]",
            ],
        )

    def whole(self):
        return self._one(
            lambda: "n", lambda: "(n * 3 - 1)", lambda: f"int(clipped({self.real(1)}) * 3)"
        )

    def test(self, depth=1):
        pick = self._random.choice
        if depth <= 0 or self._random.random() < 0.6:
            return f"{self.real(1)} {pick(['<', '<=', '>', '>=', '==', '!='])} {self.real(1)}"
        return self._one(
            lambda: f"({self.test(depth - 1)} {pick(['and', 'or'])} {self.test(depth - 1)})",
            lambda: f"(not {self.test(depth - 1)})",
            lambda: f"-1 < {self.real(1)} < 1",
        )

    def simple(self, in_loop):
        pick = self._random.choice
        exits = ["break", "continue"] * 2 * in_loop
        return self._one(
            lambda: f"{pick('tu')} = {self.real()}",
            lambda: f"t, u = u, {self.real()}",
            lambda: f"n = ({self.whole()} + 1) % 7",
            lambda: f"total += {pick(ROUNDED).format(self.real())}",
            lambda: f"if {self.test()}: {pick([*exits, 'return total + t + n'])}",
            lambda: f"v[{self.whole()} % 3] = {self.real()}",
            lambda: f"w[{pick(['1::2', ':', '4'])}] {pick('+-')}= {self.real(1)}",
            lambda: pick(["v = v[::-1] * 0.5", "w = np.minimum(w, DATA * t)", "view[0] += 1"]),
            rich=[
                lambda: f"n += box.push({self.real()})",
                lambda: f"items[{self.whole()} % 2] = {self.real()}",
                lambda: f"table['k'] = {self.real()}",
                lambda: pick(
                    ["box = Box(t)", "items = [t, u]", "w[w > t] = u", "v, view = view, v"]
                ),
            ],
        )

    def _loop(self, depth):
        self._loops += 1
        own, body = f"i{self._loops}", indent(self.block(depth - 1, True))
        return self._one(
            lambda: [f"for {own} in DATA:", f"    t += {own}", *body],
            lambda: [
                f"for {own} in range({self._random.choice(['2', '10', 'n'])}):",
                f"    u -= DATA[{own} % 12]",
                *body,
            ],
            lambda: [f"{own} = 0", f"while {own} < 9 and {self.test()}:", f"    {own} += 1", *body],
            rich=[lambda: [f"for {own}, t in enumerate(w * u):", *body, "else:", f"    n = {own}"]],
        )

    def block(self, depth, in_loop):
        def inner():
            return indent(self.block(depth - 1, in_loop))

        lines = []
        for _ in range(self._random.randint(1, 3)):
            compound = [
                lambda: [f"if {self.test()}:", *inner()],
                lambda: [f"if {self.test()}:", *inner(), "else:", *inner()],
                lambda: self._loop(depth),
            ]
            lines += self._one(*[lambda: [self.simple(in_loop)]] * 2, *compound * (depth > 0))
        return lines


def generated(seed, plain=False):
    """A function, and its source."""
    writer = Writer(seed, plain)
    body = [
        "a, b = x",
        "t, u, total, n = a, 0.0, 0.0, 1",
        "v, w = np.array([a, b, 1.0]), DATA * b",
        "view = w[:3]",
        *["box, items, table = Box(0.0), [b, 1], {'k': 0}"] * (not plain),
        *writer.block(2, False),
        *writer.block(1, False),
        "total += t + u / 2 + n + v.sum() + w.sum() + view[1]",
        "return total" if plain else "return total + box.value + sum(items) + table['k']",
    ]
    source = "\n".join(["def f(x):", *indent(body)])
    scope = {"math": math, "np": np, "DATA": DATA, "Box": Box, "clipped": clipped}
    exec(source, scope)
    return scope["f"], source
