"""A function's value is Python's, on every path."""

import math
import re
from pathlib import Path

import kinds_of_numpy
import kinds_of_python
import numba
import numpy as np
import pandas as pd
import pytest
from programs import generated

import fastmc as mc
from benchmarks.models import MODELS
from fastmc._linking.linker import Linker
from support import on_path, unwarned

POINTS = np.random.default_rng(1).normal(size=(100, 3))
CUBE = mc.Product(*[mc.Normal()] * 3)
KINDS = kinds_of_python.CASES | kinds_of_numpy.CASES


def in_python(function, points):
    with np.errstate(all="ignore"):
        return np.array([function(point.copy()) for point in points], float)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_runs_on_lanes(name):
    assert mc.explain(KINDS[name], CUBE).path == "simd"
    sample = mc.WeightedSample(POINTS, np.zeros(len(POINTS)))
    with unwarned():
        found = sample.expect(KINDS[name])
    assert found.path == "simd"
    np.testing.assert_allclose(found.value, in_python(KINDS[name], POINTS).mean(0), 1e-9, 1e-11)


@pytest.mark.parametrize("name", MODELS)
def test_models_as_people_write_them(name):
    function, _, centres, spreads = MODELS[name]
    points = centres + spreads * np.random.default_rng(0).normal(size=(203, len(centres)))
    found = on_path("simd", function, points)
    np.testing.assert_allclose(found, in_python(function, points), 1e-10, 1e-12)
    for tier in ("native", "single"):
        np.testing.assert_array_equal(on_path(tier, function, points), found)
    assert mc.explain(function, mc.Product(*map(mc.Normal, centres, spreads))).path == "simd"


PAIRS = np.r_[np.random.default_rng(0).normal(size=(60, 2)), [[0, 0], [1, 1], [0.5, -1], [-2, 0.5]]]


@pytest.mark.parametrize("seed", range(60))
def test_generated_programs(seed):
    """Compiling is slow, so only some take the paths that need it."""
    function, source = generated(seed, plain=seed % 10 == 0)
    if reason := Linker().link("f", function, 2).reason:  # the one limit that they can reach
        assert "which other names share that object" in reason.text
        return
    wanted, found = in_python(function, PAIRS), on_path("simd", function, PAIRS)
    np.testing.assert_allclose(found, wanted, 1e-11, 1e-11, err_msg=source)
    np.testing.assert_array_equal(on_path("python", function, PAIRS), wanted, err_msg=source)
    if seed % 10 == 0:
        np.testing.assert_allclose(
            on_path("scalar", function, PAIRS), wanted, 1e-11, 1e-11, err_msg=source
        )
    if seed % 4 == 0:
        for tier in ("native", "single"):
            np.testing.assert_array_equal(on_path(tier, function, PAIRS), found, err_msg=source)


DATA = np.array([1.0, 2.0, 4.0, 7.0])
BACKWARDS = pd.Series([10.0, 20.0, np.nan], index=[2, 1, 0])
SMALL = np.array([200, 100], np.uint8)


def put(buffer, value):
    buffer[0] += value
    return buffer[0]


def overlapping_update(x):
    a = DATA * x[0]
    a[1:] += a[:-1]
    return a[-1]


def catches_arithmetic(x):
    try:
        return math.log(x[0] + 2.5) + 1 / int(x[1] + 3.5)
    except (ValueError, ZeroDivisionError):
        return -5.0


def writes_to_its_sample(x):
    x[0] = np.exp(x[0])
    return x.sum()


MEANINGS = {
    "a helper that writes": lambda x: put(np.zeros(1), x[0] ** 2),
    "is True": lambda x: 1.0 if bool(x[0] > 0) is True else 2.0 + ((x[1] > 0) is True),
    "asking about types": lambda x: np.isscalar(x[0]) + 2 * hasattr(x, "__len__") + x[0],
    "negative powers": lambda x: x[0] + sum(2**-k for k in range(40)),
    "past 64 bits": lambda x: x[0] + 10 ** len(DATA) * 10**17 / 1e21,
    "past 53 bits in a few lanes": lambda x: (int(x[0] > 2.2) * 3**20 + 1) ** 2 % 1000,
    "a Series": lambda x: x[0] + BACKWARDS.std() + BACKWARDS[2] + (BACKWARDS * x[1]).sum(),
    "a matrix": lambda x: x[0] + (np.asmatrix(np.ones((2, 2))) ** 2)[0, 0],
    "small integers": lambda x: x[0] + (SMALL + SMALL)[0] + (SMALL * (x[1] > 2.2) + SMALL)[0],
    "rounding": lambda x: round(0.5 + (x[0] > 0)) + (-7 if x[1] > 0 else 7) // 2 + x[2] % -1.5,
    "NumPy's truth values": lambda x: (x[0] > 0) + (x[1] > 0),
    **{f.__name__: f for f in (overlapping_update, catches_arithmetic, writes_to_its_sample)},
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", MEANINGS)
def test_where_numba_would_differ(name):
    points = np.r_[POINTS, [[2.5, 2.5, 0], [-3, -3, 0]]]
    np.testing.assert_allclose(
        on_path("simd", MEANINGS[name], points), in_python(MEANINGS[name], points), 1e-13
    )


def test_a_jitted_function_keeps_numbas_arithmetic():
    f = numba.njit(lambda x: (x[0] > 0) + (x[1] > 0) + 2 ** -(1 + len(x)))
    with unwarned():
        found = mc.WeightedSample(POINTS, np.zeros(len(POINTS))).expect(f).value
    assert found == pytest.approx(np.mean([f(point) for point in POINTS]))


EDGES = np.array(
    [0.0, -0.0, 1e-310, 0.1, 0.75, 1, -1, 3, -7.5, 1000, 2.0**60, 1e300, np.inf, -np.inf, np.nan]
)
NAMES = "remainder floor_divide fmod arctan2 fmax fmin heaviside sign"
NAMES += " log2 log10 exp2 sinh cosh arcsin arccos arctanh"


@pytest.mark.parametrize("name", NAMES.split())
def test_formulas_at_the_edges(name):
    ufunc = getattr(np, name)
    points = np.array(np.meshgrid(*[EDGES] * ufunc.nin)).reshape(ufunc.nin, -1).T
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            on_path("simd", lambda x: ufunc(*x), points), ufunc(*points.T), 1e-15, 1e-320
        )


def test_the_tape_in_the_docs_is_the_one_that_is_printed(capsys):
    page = (Path(__file__).parents[2] / "docs/tracer.md").read_text(encoding="utf-8")
    source, listing = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:2]
    exec(source, {"__name__": "__main__"})
    assert capsys.readouterr().out == listing
