"""A new value of a number compiles nothing, is seldom traced, and always gives its own answer."""

import copy
import dataclasses
import functools
import math
import random
import sys
import types

import numpy as np
import pytest

import fastmc as mc
from fastmc._compiler import tracing
from fastmc._compiler.registry import REGISTRY, Rule
from fastmc._linking import attempts
from fastmc._linking.witnesses import Witnesses
from fastmc_kernels.compiler import native
from support import running

RATE, THIS = 0.0, sys.modules[__name__]
VALUES = [3.7, 1.0, 2.0, 5.0, 0.5, 4.0]


def profit(rate):
    total = 0.0
    for _ in range(30):
        if random.expovariate(rate) < 0.5:
            total += math.exp(-rate / 9) * np.random.normal(
                rate, 5.0
            ) / rate + 2 * np.random.poisson(rate)
    return min(total, 40 * rate)


@dataclasses.dataclass
class Model:
    rate: float

    def __call__(self):
        return profit(self.rate)


def in_a_global(value):
    THIS.RATE = value
    return lambda: profit(RATE)


def in_a_class(value, kind=type("Kind", (), {})):  # noqa: B008
    kind.rate = value
    return lambda: profit(kind.rate)


HOLDERS = {
    "global": in_a_global,
    "module": lambda value: in_a_global(value) and (lambda: profit(THIS.RATE)),
    "class": in_a_class,
    "closure": lambda value: lambda: profit(value),
    "default": lambda value: lambda rate=value: profit(rate),
    "keyword default": lambda value: lambda *, rate=value: profit(rate),
    "partial": lambda value: functools.partial(profit, value),
    "keyword": lambda value: functools.partial(profit, rate=value),
    "attribute": Model,
    "numpy": lambda value: Model(np.float64(value)),
    "method": lambda value: Model(value).__call__,
    "namespace": lambda x: lambda held=types.SimpleNamespace(x=x): profit(held.x),  # noqa: B008
    "dict": lambda value: lambda held={"a": {"rate": value}}: profit(held["a"]["rate"]),
    "list": lambda value: lambda held=[0, value]: profit(held[1]),
    "constructor": lambda value: lambda: Model(value)(),
}


@pytest.fixture
def made(monkeypatch):
    """Lists each trace and each compile. No witness runs, so none can mend a stale trace."""
    calls = []
    for module, name in ((attempts, "trace"), (native, "compiled")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *x, f=real, n=name: calls.append(n) or f(*x))
    monkeypatch.setattr(attempts, "_remembered", {})
    monkeypatch.setattr(Witnesses, "_compare", lambda *_: None)
    return calls


def checked(trial):
    run = mc.simulate(trial, 200, rng=0)
    assert run.path == "simd"
    np.testing.assert_allclose(run.samples[:12], [run.replay(k) for k in range(12)], 1e-9)
    return run.samples


@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_new_value_is_neither_traced_nor_compiled(holder, made):
    with running("single"):
        for _ in range(2):  # the second time, its witnesses are done
            checked(HOLDERS[holder](VALUES[0]))
        made.clear()
        found = [checked(HOLDERS[holder](value)) for value in VALUES[1:]]
    assert made == []
    attempts._remembered.clear()
    assert np.array_equal(checked(HOLDERS[holder](VALUES[-1])), found[-1])


@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
def test_a_new_count_of_a_loop_compiles_nothing(made):
    def walk(steps):
        x = 0.0
        for day in range(steps):
            x = max(x + random.gauss(0, 100), 0) + day / steps
        return x / steps

    with running("native"):
        for _ in range(2):
            checked(functools.partial(walk, 77))
        made.clear()
        for steps in (100, 31, 5000):
            checked(functools.partial(walk, steps))
    assert "compiled" not in made


class Settings:
    size = 3

    def __init__(self, x):
        self.x, self.table = x, {"x": x, "y": 1}


class Shape:
    def __init__(self, rows):
        self.rows = rows


def spread(*given, **named):
    return sum(given) + sum(named.values())


UNSEEN_USES = """
    s.x if s.x > 2.5 else -1
    np.linspace(0, s.x, 4)[1]
    vars(s)["x"]
    s.__dict__["x"]
    getattr(s, "x")
    copy.copy(s).x
    copy.deepcopy([s])[0].table["x"]
    [s, Settings(9)][random.random() < 0.5].x
    (s if random.random() < 0.5 else other).x
    (s.table if random.random() < 0.5 else other.table)["x"]
    sum(s.table.values())
    s.table.get("x")
    {**s.table}["x"]
    spread(**s.table)
    spread(s.x, 1)
    len(f"{s.x:.9g}" * int(s.x))
    max(map(lambda one: one.x, [s, other]))
    len(range(int(s.x)))
    random.random() ** s.x
    s.x ** random.random() + (-s.x) ** random.randint(0, 3)
    random.random() * 9 % s.x + random.random() * 9 // s.x
    np.zeros(tuple(vars(Shape(int(s.x) + 1)).values())).size
    random.randint(0, int(s.x) + 1)
    np.random.normal(size=int(s.x) + 1).sum()
    math.log(s.x - 1) if s.x != 1 and s.x != 0.5 else 0
    round(s.x) % 2 and 7
    Settings.size + Settings(1).size
"""


@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
@pytest.mark.parametrize("use", UNSEEN_USES.strip().split("\n    "))
def test_any_other_use_of_a_number_is_seen(use, made, monkeypatch):
    scope = {**globals(), "copy": copy, "other": Settings(8.0)}
    exec(f"def trial(): return random.random() * s.x * s.table['x'] + ({use})", scope)
    for value in VALUES:
        monkeypatch.setattr(Settings, "size", int(value))
        scope["s"] = Settings(value)
        checked(scope["trial"])


def test_a_value_that_makes_a_draw_invalid_raises_pythons_error():
    def trial(scale):
        return np.random.normal(0, scale)

    mc.simulate(functools.partial(trial, 2.0), 100, rng=0)
    with pytest.raises(ValueError, match="scale < 0"):
        mc.simulate(functools.partial(trial, -2.0), 100, rng=0)


def test_a_parameter_is_a_constant_of_its_own():
    tape = tracing.tape_of(functools.partial(lambda a, b, x: a * x + b * (x + 1), 1.0, 1.0))
    assert tape.constants == [1.0, 1.0]


@pytest.mark.filterwarnings(
    "ignore::fastmc.PerformanceWarning", "ignore::fastmc.ReliabilityWarning"
)
def test_a_wrong_rule_is_noticed_for_each_value(monkeypatch):
    def f(x, level):
        return math.erf(x) if x > level else 0.0

    monkeypatch.setattr(attempts, "_remembered", {})
    monkeypatch.setitem(REGISTRY.rules, (math.erf, None), Rule(lambda x: x))
    runs = (
        mc.expect(functools.partial(f, level=x), mc.Normal(), 9000, rng=0) for x in (9.0, 3.0, 2.9)
    )
    assert [run.path for run in runs] == ["simd", "python", "python"]
