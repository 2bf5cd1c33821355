"""The habits of library code, which checks its input and takes numbers or arrays alike."""

import contextlib
import dataclasses
import functools
import inspect
import math
import numbers
import sys
import types
import warnings
from collections.abc import Iterable

import numpy as np
import pytest
from scipy import special, stats

import fastmc as mc
from benchmarks.libraries import HABITS, friction
from support import on_path

LAW = mc.Uniform(0.1, 1)
POINTS = LAW.sample(100, rng=0)
CASES, SETTINGS, MODE = dict(HABITS), {"scale": 1.0}, "plain"
CONFIG = types.SimpleNamespace(scale=1.0)
ROW = np.array([0.2, 0.5, 0.8])


def case(function):
    CASES[function.__name__] = function
    return function


@case
def outputs_and_masks(x):
    found, other = np.full(3, -1.0), np.zeros((2, 3))
    assert np.log(x - ROW, found, where=x > ROW) is found
    np.multiply(x, ROW, out=other, where=[True, False, True])
    np.sqrt(ROW, out=(other[0],), where=x < ROW)
    whole, rest = np.divmod(7 * x, 2, out=(np.empty(()), None))
    return *found, *other.ravel(), whole, rest


@case
def writes_by_masks(x):
    found, other = x * ROW, np.zeros((2, 3))
    np.putmask(found, x > ROW, [1, x])
    np.putmask(other, other == 0, x)
    np.copyto(other, ROW, where=x < ROW)
    return *found, *other.ravel()


@case
def no_axes(x):
    a = np.asarray(x, float)
    result, is_low = np.zeros_like(a), a < 0.5
    result[is_low] = a[is_low] ** 2
    result[~is_low] += np.sqrt(a[~is_low])
    b, c = np.broadcast_arrays(x, ROW)
    return result[()], np.atleast_1d(result).sum(), (b * c).sum(), a[is_low].size


@case
def asks_what_it_is(x):
    try:
        iter(x)
        answers = [9]
    except TypeError:
        answers = [np.isscalar(x), np.ndim(x), np.iterable(x), hasattr(x, "__len__")]
    try:
        answers.append(len(np.asarray(x)))
    except TypeError:
        answers += [isinstance(x, Iterable), isinstance(x, numbers.Real), np.iterable(x * ROW)]
    return np.array(answers) + x


def in_range(function):
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments, **options):
        bound = signature.bind(*arguments, **options)
        bound.apply_defaults()
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.annotation is not parameter.empty:
                bound.arguments[name] = min(bound.arguments[name], parameter.annotation)
        assert inspect.getfullargspec(function).args[0] == "a"
        return function(*bound.args, **bound.kwargs)

    return checked


@in_range
def limited(a: 0.7, b: 2.0 = 3.0, *, c=1.0):
    return a * b + c


CASES["a signature"] = lambda x: limited(x, c=x) + limited(b=x, a=0.9)


class Mode:
    def __init__(self, mode):
        self._mode = mode

    def __enter__(self):
        global MODE
        self._before, MODE = MODE, self._mode
        return self

    def __exit__(self, *error):
        global MODE
        MODE = self._before


@contextlib.contextmanager
def configured(scale):
    before, CONFIG.scale = (CONFIG.scale, dict(SETTINGS)), scale
    SETTINGS.update(scale=scale)
    yield scale
    CONFIG.scale = before[0]
    SETTINGS.update(before[1])


@case
def nested_managers(x):
    with Mode("double"), configured(x) as scale, contextlib.nullcontext(2) as two:
        if x > 0.5:
            return scale * two * SETTINGS.get("scale") * len(MODE)
        inside = CONFIG.scale * len(sys.modules[__name__].MODE)
    return inside + SETTINGS["scale"] * CONFIG.scale * len(MODE)


@case
def swallowed(x):
    result = -1.0
    with contextlib.suppress(ValueError):
        result = math.sqrt(x - 0.1025)
    return result


@dataclasses.dataclass(frozen=True)
class Point:
    x: float
    y: tuple = (1.0, 2.0)


@dataclasses.dataclass
class Shape:
    corner: Point
    sizes: list


@case
def dataclass_helpers(x):
    shape = Shape(dataclasses.replace(Point(x), y=(x, 3)), [x, {"a": x * ROW}])
    table, row = dataclasses.asdict(shape), dataclasses.astuple(shape)
    names = [field.name for field in dataclasses.fields(shape.corner)]
    assert dataclasses.is_dataclass(shape)
    return table["corner"][names[1]][0], row[0][0], table["sizes"][1]["a"][2]


def parts(z):
    return z.real, z.imag


CASES |= {
    "lambertw": lambda x: (*parts(special.lambertw(x - 1)), *parts(special.lambertw(-x / 3, -1))),
    "a line shape": lambda x: special.wofz((ROW - x + 0.2j) / x).real,
    "complex gamma": lambda x: parts(special.loggamma(x + 2j) * special.erfc(1j * x + 1)),
    "bessel": lambda x: parts(special.hankel1(0, x) + special.jv(x, 1 + 1j) + np.arccos(x + 1j)),
    "several results": lambda x: (*special.fresnel(x), *special.airy(x), *special.ellipj(x, 0.5)),
}


def assert_pythons(function):
    assert (found := mc.explain(function, LAW)).path == "simd", found
    wanted = np.array([function(x) for x in POINTS.tolist()], float)
    np.testing.assert_allclose(on_path("simd", function, POINTS), wanted, 1e-10, 1e-14)


@pytest.mark.parametrize("name", CASES)
def test_each_habit(name):
    assert_pythons(CASES[name])
    assert (SETTINGS, CONFIG.scale, MODE) == ({"scale": 1.0}, 1.0, "plain")


def real_loop(ufunc):
    """The letters of its operands, for floats or else whole numbers."""
    operands = [loop.split("->")[0] for loop in ufunc.types]
    return next((x for kinds in ("d", "dl", "l") for x in operands if {*x} <= {*kinds}), None)


UFUNCS = {x.__name__: x for x in vars(np).values() if isinstance(x, np.ufunc) and real_loop(x)}


@pytest.mark.parametrize("name", sorted(UFUNCS))
def test_every_real_ufunc_of_numpy(name):
    ufunc = UFUNCS[name]
    shapes = {"matvec": [(2, 2), 2], "vecmat": [2, (2, 2)]}.get(name, [2, 2])

    def function(x):
        values = [
            (x + (name == "arccosh")) * np.full(shapes[0], 0.9),
            (3 * x - 0.8) * np.ones(shapes[1]),
        ]
        pairs = zip(values, real_loop(ufunc), strict=False)
        return np.ravel(ufunc(*[x if k == "d" else (9 * x).astype(int) % 7 for x, k in pairs]))

    with np.errstate(all="ignore"):
        assert_pythons(lambda x: function(x + 0.15 * (name == "arccosh")))


def test_whole_results_of_a_loop_keep_their_signs():
    function = lambda x: (*np.frexp(x / 99), np.gcd(int(99 * x), -12), np.ldexp(x, -int(9 * x)))  # noqa: E731
    assert_pythons(function)
    np.testing.assert_array_equal(*(on_path(p, function, POINTS) for p in ("native", "simd")))


def test_a_rare_warning_is_really_given():
    with pytest.warns(UserWarning, match="roughness = 1.000 is outside"):
        assert mc.expect(friction, LAW, 10**5, rng=0).path == "simd"


def test_a_setting_that_is_not_put_back_is_an_effect():
    counts = {"calls": 0}

    def counting(x):
        with contextlib.nullcontext():
            counts["calls"] += 1
        return x

    with pytest.warns(mc.PerformanceWarning, match="outlives the call"):
        mc.expect(counting, LAW, 100, rng=0)
    assert counts["calls"] >= 100


def exponential(x):
    return -x if x > 0 else -math.inf


LAWS = {
    "SciPy's": mc.Product(stats.skewnorm(3), stats.zipf(2, loc=-1)),
    "SciPy's, in cases": mc.Product(stats.genextreme(-0.1), stats.betabinom(5, 2, 3)),
    "SciPy's, by another": mc.Product(stats.fisk(3), stats.hypergeom(20, 7, 12)),
    "a circle": mc.Product(stats.vonmises(2, 3), stats.poisson(2, loc=-1)),
    "from_ppf": mc.Product(mc.from_ppf(lambda u: -math.log(u), exponential), mc.Normal()),
    "from_cdf": mc.Product(
        mc.Normal(), mc.from_cdf(lambda x: x / 3, (0, 3), mc.vectorized(np.sin))
    ),
    "from_logpdf": mc.Product(mc.from_logpdf(lambda x: math.log(x - 0.3) - x, (0.3, 9)), LAW),
    "Custom": mc.Custom(lambda s: (0.0, 0.0), lambda v: -v @ v, 2),
    "a mixture": mc.Product(mc.Mixture([stats.rayleigh(), mc.Normal()], [1, 2]), mc.Normal()),
    "a copula": mc.Copula([mc.Gamma(2), stats.gumbel_l(1, 2)], 0.6, df=4),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_density_of_any_law(name):
    law = LAWS[name]
    assert_pythons(lambda x: np.exp(law.logpdf([x, round(2 * x) or 1])))
    assert_pythons(lambda x: np.exp(law.logpdf(np.array([[x, 1], [1 - x / 2, 1]]))))


def test_the_density_of_a_fitted_proposal():
    start = mc.Product(mc.Beta(2, 2), mc.Gamma(2), mc.Normal())
    law = mc.adapt(lambda v: -9 * np.sum((v - 0.5) ** 2), start, rng=0)
    assert_pythons(lambda x: np.exp(law.logpdf([2 * x - 0.5, x, x])))


def test_a_change_to_a_density_is_seen():
    rate = [1.0]
    law = mc.from_ppf(lambda u: u, lambda x: -rate[0] * x)
    function = lambda x: law.logpdf(x)  # noqa: E731
    before, rate[0] = mc.expect(function, LAW, 100, rng=0).value, 2.0
    assert mc.expect(function, LAW, 100, rng=0).value == pytest.approx(2 * before)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: np.cumsum(x * ROW).view(np.int64)[0] * 0.0, "view"),
        (lambda x: np.isin(x * ROW, ROW, kind="sort").sum(), "isin cannot be traced"),
        (lambda x: np.add(x, 1, casting="unsafe"), "add cannot be traced"),
        (lambda x: x.hex().count("a"), "hex"),
    ],
)
def test_a_reason_is_about_the_users_code(function, reason):
    with warnings.catch_warnings(action="ignore"):
        text = str(mc.explain(function, LAW))
    assert reason in text
    assert not any(word in text for word in ("Node", "Number", "Error", "tracing it"))
