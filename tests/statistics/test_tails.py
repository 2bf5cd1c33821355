"""The tails that kernels collect, against a sort of all the values."""

import copy

import numpy as np
import pytest
from numba import njit

import fastmc as mc
from fastmc._runs.local import Run
from fastmc._runs.task import Task
from fastmc._statistics.tails import tail_length
from fastmc_kernels.simd import memory
from support import threads

ORDERS = {
    "random": lambda x: x,
    "rising": np.sort,
    "falling": lambda x: -np.sort(x),
    "ties": np.round,
    "constant": np.ones_like,
    "rare": lambda x: (x > 3.5) * 1.0,
}


def largest(*sides):
    return np.sort(sides)[:, -1 - tail_length(len(sides[0])) :]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("n", [30, 1024, 10_001, 40_000, 300_007])
def test_one_update(order, n):
    x = ORDERS[order](np.random.default_rng(n).normal(size=n))
    np.testing.assert_array_equal(mc.Moments().update(x)._tails.sorted(n), largest(x, -x))


@pytest.mark.parametrize("sizes", [[1] * 600, [700] * 99, [50_000, 10, 10, 300_000, 9000]])
def test_updates_of_any_size_whose_array_is_then_reused(sizes):
    x, logs = np.random.default_rng(0).normal(size=(2, sum(sizes)))
    plain, weighted = mc.Moments(), mc.WeightedMoments()
    for part in np.split(np.array([x, logs]), np.cumsum(sizes)[:-1], axis=1):
        before, count = copy.copy(plain), plain.count
        plain.update(part[0]), weighted.update(*part)
        part[:] = 1e9
    assert before.count == count
    np.testing.assert_array_equal(plain._tails.sorted(len(x)), largest(x, -x))
    expected = largest(np.log(abs(x)) + logs, logs)
    np.testing.assert_allclose(weighted._tails.sorted(len(x)), expected, atol=1e-8)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("n", [500, 10_000, 200_000])
def test_an_estimate(n, count):
    law, x = mc.StudentT(3), np.empty(n)
    law._fill(7, x)
    with threads(count):
        run = Run.start(Task([("f", lambda x: x)], law, None, False, False, 7), n, n)
        state = run.advance(run.empty, n, n)
    np.testing.assert_array_equal(state.tails.sorted(n), largest(x, -x))


@pytest.mark.parametrize("has_avx2", {False, memory._has_avx2()})
def test_appending_the_chosen_lanes(has_avx2, monkeypatch):
    monkeypatch.setattr(memory, "_has_avx2", lambda: has_avx2)
    append, load = memory.append, memory.load

    @njit
    def positives(x, out):
        size = 0
        for i in range(0, len(x), 16):
            size = append(out, size, load(x, i), load(x, i) > 0)
        return out[:size]

    x = np.random.default_rng(0).normal(size=1600)
    np.testing.assert_array_equal(positives(x, np.empty(1616)), x[x > 0])
