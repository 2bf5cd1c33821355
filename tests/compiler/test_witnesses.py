"""With a rule broken on purpose, in a branch that few samples take, the result is Python's."""

import functools
import math
import multiprocessing
from concurrent import futures
from unittest import mock

import numpy as np
import pytest

import fastmc as mc
from fastmc import kernels as k
from fastmc._compiler.registry import REGISTRY, Rule
from fastmc._compiler.rules.numpy.formulas import ELEMENTWISE
from fastmc._compiler.values import elementwise
from fastmc._linking import attempts
from fastmc._linking.witnesses import Witnesses
from stored_problem import bits
from support import running, threads

pytestmark = pytest.mark.filterwarnings(
    "ignore::fastmc.PerformanceWarning", "ignore::fastmc.ReliabilityWarning"
)
LAW, SIZE, SEED = mc.Uniform(), 60_000, 3
SAMPLES = LAW.sample(SIZE, rng=SEED)
CENTRE = next(
    x for x in SAMPLES[30_000:].tolist() if 0.4 < x < 0.6 and min(abs(SAMPLES[:30_000] - x)) > 6e-5
)
"""That of the rare branch, which no sample takes until long after the trial."""

WRONG = {
    (f, None): Rule(functools.partial(elementwise.apply, f, ELEMENTWISE["cos"]))
    for f in (math.tanh, np.tanh)
}


def break_the_rule():
    REGISTRY.rules.update(WRONG)


@pytest.fixture(autouse=True)
def broken_rule(monkeypatch):
    monkeypatch.setattr(attempts, "_remembered", {})
    for function, rule in WRONG.items():
        monkeypatch.setitem(REGISTRY.rules, function, rule)


def is_rare(x):
    """For 1 sample in 10,000, which is no extreme of the function."""
    return abs(x - CENTRE) < 5e-5


def in_a_branch(x):
    return math.tanh(x) if is_rare(x) else x


def in_a_loop(x):
    total = x
    for edge in np.linspace(0, 0.5, 30):
        if edge == 0.5 and is_rare(x):
            total = math.tanh(x)
    return total


FORMS = {
    "a branch": in_a_branch,
    "a loop": in_a_loop,
    "a mask": lambda x: np.where((x > CENTRE - 5e-5) & (x < CENTRE + 5e-5), np.tanh(x), x),
    "a product": lambda x: x + is_rare(x) * np.tanh(x) / 9,
    "a maximum": lambda x: x + max(5e-5 - abs(x - CENTRE), 0.0) * math.tanh(x) * 1e3,
    "an array": lambda x: (
        x + np.tanh(row := np.arange(20.0) + x)[abs(row - 7 - CENTRE) < 5e-5].sum()
    ),
    "a NaN": lambda x: x + (not np.log(abs(x - CENTRE) - 5e-5) < 9) * math.tanh(x) / 9,
}


def in_python(f):
    with np.errstate(all="ignore"):
        return np.array([f(one) for one in SAMPLES.tolist()], float)


@pytest.mark.parametrize("path", ["simd", "native", "single"])
@pytest.mark.parametrize("name", FORMS)
def test_the_run_notices(name, path):
    f, wanted = FORMS[name], in_python(FORMS[name]).mean()
    with running(path):
        with mock.patch.object(Witnesses, "check"):
            assert mc.expect(f, LAW, SIZE, rng=SEED).value != pytest.approx(wanted, rel=1e-9)
        attempts._remembered.clear()
        with pytest.warns(mc.PerformanceWarning, match=r"at x = 0\.[45].*, compiled code gives"):
            found = mc.expect(f, LAW, SIZE, rng=SEED)
    assert (found.path, found.value) == ("python", pytest.approx(wanted, rel=1e-13))


def test_it_notices_in_a_later_call():
    assert mc.expect(in_a_branch, LAW, 4096, rng=SEED).path == "simd"
    for _ in range(2):
        found = mc.expect(in_a_branch, LAW, SIZE, rng=SEED)
        assert found.value == pytest.approx(in_python(in_a_branch).mean(), rel=1e-13)


@pytest.mark.parametrize(
    "options",
    [
        lambda _: {"rng": np.random.default_rng(SEED)},
        lambda _: {"rng": SEED, "progress": lambda _: None},
        lambda folder: {"rng": SEED, "checkpoint": folder / "run.json"},
        lambda _: {"rng": SEED, "executor": futures.ThreadPoolExecutor(2)},
        lambda _: {
            "rng": SEED,
            "executor": futures.ProcessPoolExecutor(
                1, multiprocessing.get_context("spawn"), break_the_rule
            ),
        },
    ],
)
def test_it_starts_again_with_the_same_samples(options, tmp_path):
    found = mc.expect(in_a_branch, LAW, SIZE, **(given := options(tmp_path)))
    if "executor" in given:
        given["executor"].shutdown()
    assert (found.path, found.n) == ("python", SIZE)
    assert found.value == pytest.approx(in_python(in_a_branch).mean(), rel=1e-13)


def test_an_unseeded_run_does_too():
    """Its first samples come twice. No sample of a million takes the branch once in e**100."""
    first = []
    mc.expect(in_a_branch, mc.from_ppf(mc.vectorized(lambda u: first.append(u[0]) or u)), 10**6)
    assert len(set(first)) < len(first)


def test_controls_from_a_generator_survive_it():
    found = mc.expect(in_a_branch, LAW, SIZE, controls=((abs, 0.5) for _ in "a"), rng=SEED)
    assert found.path == "python"
    assert found.stderr < 1e-5


def test_the_bits_do_not_depend_on_the_threads():
    found = []
    for count in (1, 2):
        attempts._remembered.clear()
        with threads(count):
            found.append(bits(mc.expect(in_a_branch, LAW, 4 * SIZE, rng=SEED)))
    assert found[0] == found[1]


def test_other_estimators_notice():
    values, x = in_python(in_a_branch), SAMPLES
    assert mc.WeightedSample(x, 0 * x).expect(in_a_branch).value == pytest.approx(
        values.mean(), 1e-13
    )
    attempts._remembered.clear()
    np.testing.assert_array_equal(
        mc.importance_sample(in_a_branch, LAW, SIZE, rng=SEED).log_weights, values
    )
    attempts._remembered.clear()
    found = mc.quantile(in_a_branch, LAW, 0.7, SIZE, rng=SEED)
    assert found.value == np.quantile(values, 0.7, method="inverted_cdf")


def walks(s):
    steps = 0
    while k.uniform(s) < 0.5:
        steps += 1
    return math.tanh(steps) if steps == 13 else 2.0


@pytest.mark.parametrize("path", ["simd", "native", "single"])
def test_a_sampler_is_witnessed(path):
    with running(path):
        assert set(mc.Custom(walks).sample(10**5, rng=0)) == {2.0, math.tanh(13)}


def test_a_witness_keeps_the_lanes_own_value_and_is_called_once():
    def f(x):
        return math.exp(x) * math.log1p(x) if is_rare(x) or x > 0.9 else math.sin(x)

    first = mc.expect(f, LAW, 10**6, rng=0)
    with mock.patch.object(Witnesses, "check", side_effect=AssertionError):
        assert bits(mc.expect(f, LAW, 10**6, rng=0)) == bits(first)
    assert first.path == "simd"
