"""What users may write, which path it takes, and that it is never stale."""

import collections
import ctypes
import ctypes.util
import functools
import math
import types

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.special
from numba.extending import register_jitable

import fastmc as mc
from fastmc._compiler.backend import cache
from fastmc._linking.scalar import compiler
from support import assert_estimates, on_path, untraced, unwarned

POINTS = np.random.default_rng(0).normal(size=(101, 3))
MEAN, DATA = np.array([1.0, -2, 0.5]), np.arange(5)
MATRIX = np.random.default_rng(1).normal(size=(3, 3))
DESIGN = np.random.default_rng(2).normal(size=(5, 3))
TABLE = np.array([10.0, 20, 30, 40, 50, 60])
NORMAL, PLANE = mc.Normal(), mc.Product(mc.Normal(), mc.Normal())
CBRT = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(
    ("cbrt", ctypes.CDLL(ctypes.util.find_library("m") or "ucrtbase"))
)


def scaled(x, by=2.0, *, plus=1):
    return x * by + plus


def through_an_array(x):
    local = np.empty(2)
    local[0], local[1] = x, 2 * x
    return local.sum()


def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


@numba.njit("float64(float64)")
def jitted(x):
    return x + 1


@numba.njit("float64(int64)")
def truncating(x):
    return x + 0.5


@numba.vectorize
def doubled(x):
    return 2 * x


def looping(x):
    total = 0
    for i, (value, centre) in enumerate(zip(x, MEAN)):  # noqa: B905
        total += i * (value - centre) ** 2
    for i in range(len(x)):
        total -= x[i] / x.size + x.shape[0]
    return total


ON_LANES = {
    "indexing": lambda x: x[0] - x[-1],
    "loops": looping,
    "sum of squares": lambda x: np.sum(x * x) + sum(x),
    "slices": lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2) + x[::-2][1],
    "dot": lambda x: x @ MEAN + np.dot(MEAN, x) + x.dot(x),
    "quadratic form": lambda x: (x - MEAN) @ MATRIX @ (x - MEAN) + x @ (MATRIX.T @ x),
    "regression": lambda x: -0.5 * ((DATA - DESIGN @ x) ** 2).sum(),
    "lanes with an array": lambda x: np.sum(np.log1p(np.exp(DATA * x[0]))),
    "reductions": lambda x: (np.prod(x), x.mean(), np.min(x), x.max(), np.linalg.norm(x)),
    "masks": lambda x: (np.all(x > 0), (x > 1).any(), np.sum((x > -1) & (x < 1))),
    "where": lambda x: np.sum(np.where(x > 0, x, 0.0)) + np.sum(np.clip(x, -0.5, 0.5)),
    "a branch on a vector": lambda x: -1.0 if np.any(x < -1) else np.sum(np.abs(x)),
    "lane by lane": lambda x: math.asinh(x[0]) + np.hypot(x[1], 2) + x[2] % 0.3 + x[2] // 0.3,
    "lane by lane in a vector": lambda x: np.sum(np.sinh(x)),
    "a table": lambda x: TABLE[int(abs(x[0]))],
    "helpers": lambda x: scaled(x[0]) + scaled(x[1], by=3) + jitted(x[2]) + factorial(4),
    "a helper that needs scalars": lambda x: math.exp(x[0]) + through_an_array(x[1]),
    "foreign code": lambda x: doubled(x[0]) + CBRT(x[1]) + truncating(3 * x[2]),
    "scipy": lambda x: scipy.special.gammaln(x[0] ** 2) + scipy.special.betaln(x[1] ** 2, 2),
    "scipy on arrays": lambda x: (
        np.sum(scipy.special.expit(x)) + scipy.special.gammaln(DATA + 1)[3]
    ),
    "truth values": lambda x: (
        x[0] > 0 and x[1] > 0,
        not x[2] > 0,
        (x[0] > 0) + 2,
        float(x[0] > 0),
    ),
}


@pytest.mark.parametrize("name", ON_LANES)
def test_runs_on_lanes_as_in_python(name):
    function = ON_LANES[name]
    expected = np.array([function(point) for point in POINTS], float)
    np.testing.assert_allclose(on_path("simd", function, POINTS), expected, rtol=1e-12, atol=1e-13)


def value_of(f, target=NORMAL):
    with unwarned():
        return mc.expect(f, target, 100, rng=0).value


def test_sorting_broadcasting_and_many_branches_stay_on_lanes():
    one, grid = np.array([2.0]), np.linspace(-2, 2, 200)

    def f(x):
        count = 0
        for edge in grid:
            if x[0] > edge:
                count += 1
        return np.sort(x)[1], np.sum(x + one), count

    estimate = mc.expect(f, PLANE, 10**5, rng=0)
    assert estimate.path == "simd"
    assert_estimates(estimate, [1 / math.sqrt(math.pi), 4, 100])


def test_builtins_and_ufuncs_are_functions_too():
    assert value_of(np.exp) == value_of(math.exp) == value_of(lambda x: math.exp(x))
    assert value_of(jitted) == value_of(lambda x: x + 1)


LEVEL, LEVELS = 1.0, np.array([1.0])


@numba.njit
def jitted_level():
    return LEVEL


@register_jitable
def registered_level():
    return LEVEL


def test_changed_globals_are_noticed(monkeypatch):
    def f(x):
        return LEVEL, LEVELS[0], jitted_level(), registered_level()

    assert value_of(f).tolist() == [1, 1, 1, 1]
    monkeypatch.setitem(globals(), "LEVEL", 2.0)
    assert value_of(f).tolist() == [2, 1, 2, 2]
    LEVELS[0] = 3
    assert value_of(f).tolist() == [2, 3, 2, 2]


def test_changed_closures_lists_and_modules_are_noticed():
    settings, items, level = types.ModuleType("settings"), [1, 2.5], 0.0
    settings.rate, settings.helper = 1, lambda x: 5

    def f(x):
        return math.copysign(1, level), settings.rate, settings.helper(x), items[1]

    assert value_of(f).tolist() == [1, 1, 5, 2.5]
    level, settings.rate, settings.helper, items[1] = -0.0, 2, lambda x: 6, 7
    assert value_of(f).tolist() == [-1, 2, 6, 7]


def compilations():
    return frozenset(compiler._kept), frozenset(cache._remembered)


def test_new_data_and_recreated_lambdas_compile_nothing():
    Prior = collections.namedtuple("Prior", "mean weight")

    def f(factor, x, data, prior, flip=False):
        return factor * np.sum(data) + prior.mean * prior.weight + flip

    counts = []
    for k in range(3, 7):
        data = [np.ones(k), np.ones(2 * k)[::2], pd.Series(np.ones(k)), np.ones(k, ">f8")][k - 3]
        bound = functools.partial(f, 0.5 * k, data=data, prior=Prior(2.0, k))
        assert value_of(bound) == 0.5 * k * k + 2 * k
        assert value_of(lambda x, k=k: k) == k
        assert value_of(lambda x: 3.0) == 3
        assert value_of(lambda x, k=k: untraced(k + 0 * x)) == k
        counts.append(compilations())
    assert len(set(counts)) == 1


def test_functions_can_be_data():
    def apply(x, *, mode, g):
        return g(x) if mode == "call" else 0.0

    assert value_of(functools.partial(apply, g=scaled, mode="call")) == value_of(scaled)


def forgets_to_return(x):
    if x > 0:
        return x


@pytest.mark.parametrize(
    ("f", "target"),
    [
        (forgets_to_return, NORMAL),
        (lambda x: x * 1j, NORMAL),
        (lambda x: "a", NORMAL),
        (lambda x: np.outer(x, x), PLANE),
        (3.0, NORMAL),
    ],
)
def test_unusable_functions(f, target):
    with pytest.raises(TypeError, match=r"^f "):
        mc.expect(f, target, 100)


def test_indices_are_checked():
    with pytest.raises(IndexError):
        mc.expect(lambda x: x[2], PLANE, 100)
    with pytest.raises(IndexError):
        mc.expect(lambda x: TABLE[int(x * 100)], NORMAL, 100, rng=0)


@pytest.mark.parametrize("wrap", [lambda f: f, mc.vectorized])
def test_an_exception_on_any_thread_arrives(wrap):
    def f(x):
        if np.sum(x > 4.5):
            raise KeyError("too far")
        return x

    with pytest.raises(KeyError, match="too far"):
        mc.expect(wrap(f), NORMAL, 10**7, rng=0)


@pytest.mark.parametrize("f", [lambda x: 1.0, lambda x: x[1:], lambda x: np.ones((len(x), 2, 2))])
def test_vectorized_results_are_checked(f):
    with pytest.raises(ValueError, match="for each of 100 samples"):
        mc.expect(mc.vectorized(f), NORMAL, 100)


def test_an_object_that_does_not_show_its_dict_may_be_in_reach():
    """The objects of SWIG, on which OpenTURNS is built, are of this kind."""

    class Hidden:
        def __call__(self, x):
            return x + 3

        @property
        def __dict__(self):
            raise AttributeError("__dict__")

    model = Hidden()
    assert_estimates(mc.expect(mc.vectorized(lambda x: model(x)), mc.Normal(), 5000, rng=0), 3)
