"""Stepping down, saying why, errors, limits, and what tracing must leave alone."""

import functools
import itertools
import math
import random
import time
import warnings

import numba
import numpy as np
import pytest
from scipy import special, stats

import fastmc as mc
from fastmc._compiler.backend import tiers
from fastmc._compiler.registry import REGISTRY, Rule
from fastmc._compiler.rules.numpy.formulas import ELEMENTWISE
from fastmc._compiler.values import elementwise
from fastmc._linking.linker import Linker
from support import assert_estimates, running, threads, untraced, unwarned

NORMAL, TABLE = mc.Normal(), np.arange(5.0)


def by_text(x):
    y = x * x
    return float(f"{y:.3f}")


@pytest.mark.parametrize(
    "call",
    [
        lambda f: mc.expect(f, NORMAL, 3000, rng=0),
        lambda f: mc.integrate(f, 0, 1, 3000, adapt=True, rng=0),
        lambda f: mc.rare_event(f, NORMAL, 9, 3000, rng=0),
        lambda f: mc.rejection_sample(f, mc.Uniform(), 10, rng=0),
    ],
)
def test_one_warning_names_the_line_and_the_change(call):
    with pytest.warns(mc.PerformanceWarning) as caught, unwarned():
        found = call(by_text)
    (warning,) = caught
    assert getattr(found, "path", "python") == "python"
    assert f"test_paths.py, line {by_text.__code__.co_firstlineno + 2}: " in str(warning.message)
    assert "as text" in str(warning.message)
    assert warning.filename == __file__


def test_explain():
    assert (mc.explain(abs, NORMAL).path, mc.explain(abs, NORMAL).reason) == ("simd", None)
    for f, path, reason in [
        (by_text, "python", "test_paths.py, line"),
        (lambda x: untraced(x), "scalar", "view"),
        (mc.vectorized(np.sin), "numpy", "batch"),
    ]:
        report = mc.explain(f, NORMAL)
        assert report.path == path
        assert reason in report.reason
        assert report.reason in str(report)
    report = mc.explain(lambda x: special.j0(x) + math.exp(x) + TABLE[int(2 * x)], NORMAL)
    assert [remark.rpartition(" ")[2] for remark in report.lane_by_lane] == ["j0"]
    assert any("index is out of range" in case for case in report.left_to_python)
    assert isinstance(report.error, IndexError)


def raises_rarely(x):
    if x > 4:
        raise KeyError(f"at {x:.1f}")
    return x


def test_an_errors_message_is_not_blamed():
    report = mc.explain(lambda x: by_text(raises_rarely(x)), NORMAL)
    assert f"line {by_text.__code__.co_firstlineno + 2}: " in report.reason
    assert mc.explain(raises_rarely, NORMAL).left_to_python[0].endswith("it raises an error")


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize(
    ("f", "error"),
    [
        (raises_rarely, KeyError),
        (lambda x: TABLE[int(x + 1) * (x > 0)], IndexError),
        (numba.njit(lambda x: TABLE[int(x + 1) * (x > 0)]), IndexError),
        (lambda x: TABLE[int(untraced(x) + 1) * (x > 0)], IndexError),
        (lambda x: by_text(x) + raises_rarely(x), KeyError),
    ],
)
def test_an_error_arrives_with_its_sample(f, error):
    x = NORMAL.sample(10**6, rng=1)
    with pytest.raises(error) as caught:
        mc.expect(f, NORMAL, len(x), rng=1)
    assert caught.value.__notes__ == [f"f was given x = {x[x > 4][0]}"]


def test_an_untaken_side_does_nothing():
    def f(x):
        if x > 20:
            while x > 0:
                x += TABLE[int(x)]
            raise ValueError
        return TABLE[int(x)] if 0 <= x < 5 else 0

    found = mc.expect(f, NORMAL, 10**5, rng=0)
    assert found.path == "simd"
    assert_estimates(found, stats.norm.sf([1, 2, 3, 4]).sum())


def test_a_rare_case_is_left_to_python():
    def f(x):
        return len(str(x).partition(".")[0]) * 1000 if x < -3.5 else 0

    x, found = NORMAL.sample(10**5, rng=0), mc.expect(f, NORMAL, 10**5, rng=0)
    assert (found.path, found.value) == ("simd", pytest.approx(2000 * np.mean(x < -3.5)))


class Counter:
    def __init__(self):
        self.calls, self.log, self.total = 0, [], np.zeros(1)

    def counts(self, x):
        self.calls += 1
        return self.calls

    def logs(self, x):
        self.log.append(x)
        return len(self.log)

    def accumulates(self, x):
        self.total[0] += 1
        return self.total[0]


@pytest.mark.parametrize("name", ["counts", "logs", "accumulates"])
def test_state_is_carried_from_call_to_call_as_in_python(name):
    with pytest.warns(mc.PerformanceWarning, match="one sample"):
        assert mc.expect(getattr(Counter(), name), NORMAL, 101, rng=0).value == 51


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize(
    "source",
    [
        random.random,
        np.random.default_rng(0).random,
        stats.uniform().rvs,
        NORMAL.sample,
        time.perf_counter_ns,
        itertools.count().__next__,
        functools.partial(next, itertools.count()),
    ],
)
def test_what_varies_is_not_frozen(source):
    with unwarned():
        found = mc.expect(lambda x: source(), NORMAL, 100, rng=0)
    assert found.stderr > 0


def test_python_has_the_last_word(monkeypatch):
    wrong = functools.partial(elementwise.apply, math.exp, ELEMENTWISE["cos"])
    monkeypatch.setitem(REGISTRY.rules, (math.exp, None), Rule(wrong))
    with pytest.warns(mc.PerformanceWarning):
        found = mc.expect(lambda x: math.exp(x / 3), NORMAL, 10**5, rng=0)
    assert found.path == "python"
    assert_estimates(found, math.exp(1 / 18))


@pytest.mark.parametrize(
    "differs", [lambda x: 2 ** -int(1 + abs(x)), lambda x: (10**18 + int(x > -9)) * 100 / 1e20]
)
def test_numbas_own_values_are_not_taken(differs):
    with pytest.warns(mc.PerformanceWarning), unwarned():
        found = mc.expect(lambda x: differs(untraced(x)), NORMAL, 100, rng=0)
    assert found.value == pytest.approx(
        np.mean([differs(x) for x in NORMAL.sample(100, rng=0).tolist()])
    )


def test_a_small_first_estimate_compiles_nothing(monkeypatch):
    monkeypatch.setattr(tiers.native, "compiled", lambda *_: pytest.fail("it was compiled"))
    found = mc.expect(lambda x: math.sin(x) * math.cos(x) + abs(x) ** 0, NORMAL, 8192, rng=0)
    assert_estimates(found, 1)


def test_a_function_without_source():
    scope = {"math": math}
    exec("def f(x):\n    return math.exp(x) if x < 0 else 1.0", scope)
    assert mc.explain(scope["f"], NORMAL).path == "simd"


def by_loop(x, data):
    total = 0.0
    for y in data:
        total += math.log1p((y - x) ** 2)
    return total


@pytest.mark.parametrize(
    "f",
    [
        by_loop,
        lambda x, data: np.sum(np.log1p((data - x) ** 2)),
        lambda x, data: sum(math.log1p((y - x) ** 2) for y in data),
    ],
)
def test_long_data_does_not_lengthen_the_tape(f):
    data = np.random.default_rng(0).normal(size=10**5)
    tapes = [
        Linker().link("f", functools.partial(f, data=data[:n]), None).tape for n in (1000, 10**5)
    ]
    assert len(tapes[1].log) <= len(tapes[0].log) < 100
    with unwarned():
        found = mc.expect(functools.partial(f, data=data), NORMAL, 20, rng=0)
    wanted = np.log1p((data - NORMAL.sample((20, 1), rng=0)) ** 2).sum(1).mean()
    assert found.value == pytest.approx(wanted, rel=1e-12)


def test_a_program_past_the_limit_steps_down_before_it_is_written_out():
    def f(x):
        path = None, x
        for _ in range(10**6):
            path = path, path[1] * 0.5 + x
        return path[1]

    linked = Linker().link("f", f, None)
    assert linked.path == "python"
    assert "more than 250,000 operations" in str(linked.reason)


def test_the_same_bits_interpreted_or_compiled_on_any_threads():
    def f(x):
        while abs(x) > 0.1:
            x = math.sin(x) * 0.8
        return x, special.j0(x)

    found = set()
    for path, count in itertools.product(["simd", "native", "single"], [1, 2]):
        with running(path), threads(count), warnings.catch_warnings(action="ignore"):
            found.add(mc.expect(f, NORMAL, 100_003, rng=0).value.tobytes())
    assert len(found) == 1
