"""Custom samplers whose length depends on their draws."""

import numpy as np
import pytest

import fastmc as mc
from benchmarks.simulators import simulators
from fastmc import kernels as k
from fastmc._compiler.tracing import STREAM
from fastmc._core.stages import fill
from fastmc._linking.linker import Linker
from support import assert_estimates, running

SIMULATORS = simulators(k.uniform, k.exponential, k.normal)
CHANGES = np.array([[-1, 1, 0], [0, -1, 1]])


def epidemic(s):
    state, time = np.array([30, 2, 0]), k.gamma(s, 2)
    while state[1] > 0:
        rates = np.array([0.1 * state[0] * state[1], state[1]])
        time += k.exponential(s) / rates.sum()
        state += CHANGES[k.categorical(s, rates)]
    return state[2] + k.poisson(s, time), time + k.normal(s)


def with_a_list(s):
    arrivals = [k.exponential(s)]
    while arrivals[-1] < 3:
        arrivals.append(arrivals[-1] + k.exponential(s))
    return len(arrivals), arrivals[len(arrivals) // 2]


def with_a_rare_case(s):
    total = 0
    while k.uniform(s) < 0.5:
        total += 1
    return total, len(str(total)) + k.uniform(s) if total > 9 else 0


def draws(path, sample, dim):
    linker, out = Linker(), np.empty(2500 * (dim or 1))
    linker.link("sample", sample, STREAM, ("simd" if path in ("native", "single") else path))
    with running(path):
        linker.settle(
            lambda: fill(linker, linker.link_sampler(sample, dim), 5, dim or 1, out), True
        )
    assert linker.path == ("simd" if path in ("native", "single") else path)
    return out


@pytest.mark.parametrize("name", SIMULATORS)
def test_their_means_on_lanes(name):
    sample, mean = SIMULATORS[name]
    found = mc.expect(lambda x: x, mc.Custom(sample), 10**5, rng=0)
    assert found.path == "simd"
    assert_estimates(found, mean)


@pytest.mark.parametrize(
    ("sample", "dim"),
    [
        *((sample, None) for sample, _ in SIMULATORS.values()),
        (epidemic, 2),
        (with_a_list, 2),
        (with_a_rare_case, 2),
    ],
)
def test_lanes_draw_what_python_draws_from_the_same_streams(sample, dim):
    found = draws("simd", sample, dim)
    for tier in ("native", "single"):
        np.testing.assert_array_equal(draws(tier, sample, dim), found)
    np.testing.assert_allclose(draws("python", sample, dim), found, 1e-13, 1e-13)
