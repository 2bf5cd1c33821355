"""Tracing is bounded, goes only as far as samples do, and is not repeated."""

import functools
import math
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, optimize, stats

import fastmc as mc
from fastmc._compiler.context.budget import MOST_STEPS, Budget
from fastmc._linking import attempts
from fastmc._linking.linker import Linker

pytestmark = pytest.mark.filterwarnings(
    "ignore::fastmc.PerformanceWarning", "ignore::fastmc.ReliabilityWarning"
)
NORMAL = mc.Normal()


@pytest.fixture
def budgets(monkeypatch):
    made = []
    monkeypatch.setattr(attempts, "_remembered", {})
    monkeypatch.setattr(attempts, "Budget", lambda: made.append(Budget()) or made[-1])
    return made


def reflected(x):
    return math.sin(x) + reflected(-x) if x > 0 else math.exp(x)


def halvings(x):
    return 0 if abs(x) < 1e-3 else 1 + halvings(x / 2)


def doubling(x):
    cells, clock = [1.0], 0.0
    while clock < 3 + x:
        cells, clock = cells + cells, clock + 1
    return len(cells)


@pytest.mark.parametrize(("f", "most"), [(reflected, 2000), (halvings, 10_000), (doubling, 10_000)])
def test_recursions_and_growing_loops_go_as_far_as_samples_do(f, most, budgets):
    found = mc.expect(f, NORMAL, 10**4, rng=0)
    assert found.path == "simd"
    assert found.value == pytest.approx(np.mean([f(x) for x in NORMAL.sample(10**4, rng=0)]))
    assert budgets[0].spent < most


def forking(x, depth=0):
    return x if depth == 18 else forking(x + 1, depth + 1) + forking(x * 0.5, depth + 1)


def endless(x):
    while x > 50:
        x = str(len(str([1]))) and x
    return x


def squaring(x):
    n = 3
    while x > 50:
        n, x = n * n, x - 1
    return x


def refining(x):
    grid = np.ones(4)
    while grid.size < 4 + x:
        grid = np.concatenate([grid, grid]) * x
    return grid.sum()


@pytest.mark.parametrize("f", [forking, endless, squaring, refining])
def test_no_function_takes_more_than_the_budget(f, budgets):
    tracemalloc.start()
    Linker().link("f", lambda x: f(x) if x > 9 else 0.0, None)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert budgets[0].spent < 1.05 * MOST_STEPS
    assert most < 200e6


class Model:
    rate = 2.0

    def __init__(self):
        self.table, self.law = pd.DataFrame({"t": np.arange(9.0)}), stats.gamma(2)
        self.spline = interpolate.CubicSpline([0, 1, 2, 3], [0, 1, 0, 2])

    def __call__(self, x):
        from math import exp

        self_rate = getattr(type(self), "rate")  # noqa: B009
        return (self.table.t * x).sum() + self.law.logpdf(exp(x)) + self.spline(x) * self_rate


def solved(x, lock):
    return optimize.toms748(lambda y: y - x, -9, 9)


@pytest.mark.parametrize(
    "f",
    [
        Model(),
        doubling,
        lambda x: forking(x) if x > 9 else 0,
        functools.partial(solved, lock=threading.Lock()),
    ],
)
def test_neither_a_trace_nor_a_refusal_is_repeated(f, monkeypatch):
    first = mc.expect(f, NORMAL, 100, rng=0)
    monkeypatch.setattr(attempts, "Machine", None)
    again = mc.expect(f, NORMAL, 100, rng=0)
    assert (again.path, again.value) == (first.path, first.value)
