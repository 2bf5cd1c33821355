"""The stand-ins for a Generator and for the module `numpy.random`, in plain Python."""

import inspect
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from numpy_laws import LAWS, assert_has_law
from scipy import stats

from benchmarks.numpy_calls import fixed, varied
from fastmc import compat
from fastmc_kernels.distributions.numpy_forms import FORMS
from support import FALSE_ALARM, assert_frequencies, threads

N = 40_000
INF, NAN = np.inf, np.nan


def pair_of(kind, seed=0):
    """fastmc's and NumPy's, in one state."""
    if kind == "Generator":
        return compat.default_rng(seed), np.random.Generator(np.random.PCG64(seed))
    compat.random.seed(seed)
    return compat.random, np.random.RandomState(seed)


def by_fastmc(name, *arguments, kind="Generator", **options):
    """A result that cannot be NumPy's own, as the state has not moved as NumPy's would."""
    ours, theirs = pair_of(kind)
    result = getattr(ours, name)(*arguments, **options)
    copies = [x.copy() if name == "shuffle" and x is arguments[0] else x for x in arguments]
    other = getattr(theirs, name)(*copies, **{k: v for k, v in options.items() if k != "out"})
    assert ours.random() != theirs.random()
    assert type(result) is type(other)
    if isinstance(result, np.ndarray):
        assert (result.shape, result.dtype) == (other.shape, other.dtype)
    return result


each_kind = pytest.mark.parametrize("kind", ["Generator", "module"])
each_law = pytest.mark.parametrize("name", LAWS)


def test_nothing_is_left_out():
    methods = {name for name in dir(np.random.Generator) if not name.startswith("_")}
    assert methods - {"bit_generator", "spawn"} == set(fixed(4)) <= set(vars(compat.Generator))
    assert set(LAWS) == set(FORMS)
    for name in methods - {"bit_generator"}:
        ours, theirs = (getattr(kind, name) for kind in (compat.Generator, np.random.Generator))
        assert inspect.signature(ours) == inspect.signature(theirs)
    assert all(hasattr(compat.random, name) for name in np.random.__all__)


@each_kind
@pytest.mark.parametrize("name", fixed(4))
def test_large_draws_are_fastmcs(kind, name):
    other = {"integers": "randint"}.get(name, name) if kind == "module" else name
    if hasattr(pair_of(kind)[1], other):
        first = by_fastmc(other, *(arguments := fixed(N)[name]), kind=kind)
        with threads(1):
            again = getattr(pair_of(kind)[0], other)(*(same := fixed(N)[name]))
        assert_array_equal(*((arguments, same) if name == "shuffle" else (first, again)))


@each_law
def test_fit(name):
    for parameters in LAWS[name][1]:
        assert_has_law(name, by_fastmc(name, *parameters, 5 * N), parameters)


@each_law
def test_fit_of_small_draws(name):
    """They have a way of their own, without tables."""
    rng = compat.default_rng(0)
    for parameters in LAWS[name][1]:
        x = np.concatenate([getattr(rng, name)(*parameters, 2000) for _ in range(25)])
        assert_has_law(name, x, parameters)


@pytest.mark.parametrize("name", [name for name in LAWS if LAWS[name][1][0]])
def test_fit_with_a_parameter_for_each_draw(name):
    parameters = varied(name, N)
    assert_has_law(name, by_fastmc(name, *parameters), parameters)
    rows = LAWS[name][1]
    x = by_fastmc(
        name, *(np.array(column) for column in zip(*rows, strict=True)), (2 * N, len(rows))
    )
    for column, parameters in zip(x.T, rows, strict=True):
        assert_has_law(name, column, parameters)


def test_a_huge_urn():
    for good, bad, n in [(10**8, 9 * 10**8, 300), (500, 10**9 - 1, 10**8), (10**8, 10**8, 10**8)]:
        x = by_fastmc("hypergeometric", np.full(5 * N, good), bad, n)
        mean, variance = stats.hypergeom.stats(float(good + bad), good, n)
        assert abs(x.mean() - mean) < 5 * (variance / len(x)) ** 0.5
        assert abs(x.var() / variance - 1) < 5 * (2.1 / len(x)) ** 0.5


@pytest.mark.parametrize(
    ("shapes", "size"),
    [
        (((N,), ()), None),
        (((200, 1), (77,)), None),
        (((3,), (1, 1)), (N, 3)),
        (((1025,), (9, 1025)), (2, 9, 1025)),
        (((5, 1, 1), (1, 7)), [5, 400, 7]),
        (((1,), ()), np.array([N])),
        (((), ()), (np.int8(100), np.int8(100))),
    ],
)
def test_broadcasting(shapes, size):
    loc, scale = (np.arange(1, np.prod(shape) + 1.0).reshape(shape) for shape in shapes)
    z = (by_fastmc("normal", 100 * loc, np.asfortranarray(scale) * 1e-9, size) - 100 * loc) / scale
    assert abs(z).max() < 1e-8
    low = loc.astype(np.int32)
    assert_array_equal(x := by_fastmc("integers", low, low + 1, z.shape), low + 0 * x)


def test_parameters_as_users_hold_them():
    rates = np.arange(N) % 50
    expected = by_fastmc("poisson", rates * 1.0)
    for held in (
        rates.tolist(),
        pd.Series(rates, index=rates[::-1]),
        *(rates.astype(kind) for kind in ("i1", "u8", "f2", ">f8")),
        np.repeat(rates * 1.0, 2)[::2],
    ):
        assert_array_equal(by_fastmc("poisson", lam=held), expected)
    assert_array_equal(by_fastmc("normal", rates, np.zeros(N)), rates)


def outcome(function, arguments, options):
    try:
        result = function(*arguments, **options)
    except Exception as error:
        is_about_the_signature = isinstance(error, TypeError) and "argument" in str(error)
        return type(error), is_about_the_signature or str(error)
    return type(result), np.shape(result), np.asarray(result).dtype


def assert_as_numpy(kind, name, *arguments, **options):
    """A call that raises leaves the state alone, if NumPy's does."""
    ours, theirs = pair_of(kind)
    found = outcome(getattr(ours, name), arguments, options)
    assert found == outcome(getattr(theirs, name), arguments, options), (arguments, options)
    if issubclass(found[0], Exception):
        own, other = ours.random(), theirs.random()
        assert own == other or other != pair_of(kind)[1].random()


@each_kind
@each_law
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_edge_cases_and_errors(kind, name):
    good, size = LAWS[name][1][0], 9000
    oddities = [0, -0.0, -1, 1, NAN, 2.5, "1", None, 1j, True, [], np.float32(1), np.longdouble(1)]
    for place, odd in itertools.product(range(len(good)), oddities):
        column = [good[place]] * (size - 1) + [odd]
        for value in (odd, column):
            assert_as_numpy(kind, name, *good[:place], value, *good[place + 1 :], size)
    for odd in (1e4, -size, (size, -1), (0, size), (size, 1.0), (size, True), 10**15, 10**30, "9"):
        assert_as_numpy(kind, name, *good, size=odd)
    assert_as_numpy(kind, name, *good, size, size=size)
    assert_as_numpy(kind, name, *good, size=size, dtype=np.float32)
    assert_as_numpy(kind, name, *good[1:], size=size)
    assert_as_numpy(kind, name, *(np.full(size + 1, x) for x in good), size=size)


def test_an_out_that_holds_the_parameters():
    shapes = np.full(N, 3.0)
    assert compat.default_rng(0).standard_gamma(shapes, out=shapes) is shapes
    assert_has_law("standard_gamma", shapes, (3,))
    out = np.empty(N, np.float32)
    assert compat.default_rng(0).standard_gamma(np.full(N, 3), None, np.float32, out) is out
    assert_has_law("standard_gamma", out, (3,))


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_integers_of_every_type(dtype):
    least, most = (0, 1) if dtype == "?" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    x = by_fastmc("integers", least, most, N + 3, dtype, endpoint=True)
    bits = np.unpackbits(x.view(np.uint8)).reshape(len(x), -1)[:, -1 if dtype == "?" else 0 :]
    assert abs(bits.mean(axis=0) - 0.5).max() < 2.6 / N**0.5
    assert set(by_fastmc("integers", most - 1, most + 1, N, dtype)) == {most - 1, most}
    assert set(by_fastmc("randint", least, least + 1, N, dtype, kind="module")) == {least}
    for bounds, endpoint in itertools.product(
        [(least - 1, most), (least, most + 1), (0, most + 2), (1, 1), (1, 0), (0.5, 1), (0, None)],
        [False, True],
    ):
        assert_as_numpy("Generator", "integers", *bounds, N, dtype, endpoint)


@pytest.mark.parametrize("span", [3, 3 * 2**30, 3 * 2**61, 3 * 2**62])
def test_integers_have_no_bias(span):
    """Without rejection, the largest span would give a third of its numbers half the time."""
    for high in (span, np.full(10 * N, span, np.uint64)):
        x = by_fastmc("integers", 0, high, 10 * N, np.uint64)
        assert_frequencies((x % 3).astype(int), [1] * 3)
        assert_frequencies((x // (span // 3)).astype(int), [1] * 3)


def test_integers_with_bounds_for_each_draw():
    low = np.arange(N) - 2**62
    assert_frequencies(by_fastmc("integers", low, low + 6, endpoint=True) - low, [1] * 7)
    assert_as_numpy("Generator", "integers", low, np.r_[low[:-1] + 1, low[-1]])
    assert_as_numpy("module", "randint", low, low + 1, dtype=np.int32)


def test_bytes():
    assert_frequencies(np.frombuffer(data := by_fastmc("bytes", N + 3), np.uint8), [1] * 256)
    assert len(data) == N + 3


def assert_in_random_order(order):
    """By where each tenth of the items goes, by the rises, and by the fixed points."""
    n = len(order)
    assert_array_equal(np.sort(order), np.arange(n))
    assert_frequencies(order * 10 // n * 10 + np.arange(n) * 10 // n, [1] * 100)
    assert abs(np.mean(np.diff(order) > 0) - 0.5) < 5 / (12 * n) ** 0.5
    assert np.sum(order == np.arange(n)) < 10


@each_kind
def test_orders(kind):
    assert_in_random_order(by_fastmc("permutation", N, kind=kind))
    for x in (
        *(np.arange(N).astype(dtype) for dtype in ("u2", "f4", ">i8", "c16", "O", "U5")),
        np.arange(N).repeat(2)[::2],
        np.arange(N).repeat(3).reshape(N, 3),
        list(range(N)),
    ):
        copied = by_fastmc("permutation", x, kind=kind)
        by_fastmc("shuffle", x, kind=kind)
        for result in (np.asarray(x), copied):
            rows = (result.real if result.dtype.kind == "c" else result).astype(int).reshape(N, -1)
            assert_in_random_order(rows[:, 0])
            assert (rows == rows[:, :1]).all()
    locked = np.arange(N)
    locked.setflags(write=False)
    for x in (locked, tuple(range(N)), N, np.ma.array(np.arange(N))):
        assert_as_numpy(kind, "shuffle", x)


def test_orders_along_an_axis():
    x = np.tile(np.arange(N), (3, 1))
    assert_in_random_order(by_fastmc("permutation", x, axis=-1)[1])
    assert_in_random_order(by_fastmc("permuted", np.arange(N).reshape(8, -1)).ravel())
    table = np.tile(np.arange(4)[:, None], (1, N))
    assert by_fastmc("permuted", table, axis=0, out=table) is table
    every = [np.dot(order, [64, 16, 4, 1]) for order in itertools.permutations(range(4))]
    assert_frequencies([64, 16, 4, 1] @ table, np.bincount(every, minlength=256))
    for name in ("shuffle", "permutation", "permuted"):
        assert_as_numpy("Generator", name, x, axis=2)
    assert_as_numpy("Generator", "permuted", x, out=np.empty(3))
    assert_as_numpy("module", "permutation", x, axis=1)


@each_kind
def test_choice(kind):
    assert_frequencies(by_fastmc("choice", [0, 1, 2], (N, 2), kind=kind), [1] * 3)
    assert_frequencies(by_fastmc("choice", 3, N, p=[0.2, 0, 0.8], kind=kind), [1, 0, 4])
    assert_in_random_order(by_fastmc("choice", N, N, False, kind=kind))
    for n in (3 * N, 9 * N, *[10**15] * (kind == "Generator")):
        x = by_fastmc("choice", n, N, replace=False, kind=kind)
        assert_frequencies(x * 10 // n, [1] * 10)
        assert_in_random_order(np.searchsorted(np.unique(x), x))
    for a, options in [
        (0, {}),
        ([], {}),
        (2.5, {}),
        (N - 1, {"replace": False}),
        (np.eye(3), {}),
        (3, {"p": [1, 1, 1]}),
        (3, {"p": [0.5, 0.5]}),
        (2 * N, {"p": np.r_[1, np.zeros(2 * N - 1)], "replace": False}),
    ]:
        assert_as_numpy(kind, "choice", a, N, **options)


def assert_table_fits(x, pmf):
    """Of all the outcomes that are common enough."""
    outcomes, counts = np.unique(x, axis=0, return_counts=True)
    expected = pmf(outcomes) * len(x)
    assert expected.min() > 0
    counts, expected = counts[expected > 20], expected[expected > 20]
    rest = max(len(x) - expected.sum(), 0)
    score = np.sum((counts - expected) ** 2 / expected) + (len(x) - counts.sum() - rest) ** 2 / (
        rest + 1
    )
    assert stats.chi2.sf(score, len(counts)) > FALSE_ALARM


@each_kind
def test_multinomial(kind):
    p = [0.1, 0, 0.3, 0.2, 0.4]
    assert_table_fits(by_fastmc("multinomial", 6, p, N, kind=kind), stats.multinomial(6, p).pmf)
    short = by_fastmc("multinomial", 10**12, [0.25, 0.25], N, kind=kind)  # the last takes the rest
    assert_has_law("binomial", short[:, 1], (10**12, 0.75))
    wide = by_fastmc("multinomial", 10**6, np.full(N + 1, 1 / (N + 1)), kind=kind)
    assert wide.sum() == 10**6
    assert stats.chisquare(wide).pvalue > FALSE_ALARM
    for n, p in [
        (-1, [1]),
        (2.5, [1]),
        (3, [0.7, 0.7, 0]),
        (3, [NAN, 1]),
        (3, []),
        (3, [[1]]),
        (3, 1),
    ]:
        assert_as_numpy(kind, "multinomial", n, p, N)


def test_multinomial_with_parameters_for_each_draw():
    n, p = varied("multinomial", 4 * N)
    x = by_fastmc("multinomial", n, p)
    assert_array_equal(x.sum(axis=1), n)
    assert_has_law("binomial", x[:, 1] + x[:, 2], (n, p[:, 1] + p[:, 2]))
    x = by_fastmc("multinomial", [[5], [50]], [[0.5, 0.5], [0.1, 0.9], [1, 0]], (N, 2, 3))
    assert_has_law("binomial", x[:, 1, 1, 0], (50, 0.1))
    assert (x[:, 0, 2] == [5, 0]).all()


@pytest.mark.parametrize("method", ["marginals", "count"])
def test_multivariate_hypergeometric(method):
    colors = [3, 0, 9, 5, 1]
    x = by_fastmc("multivariate_hypergeometric", colors, 7, N, method)
    assert_table_fits(x, stats.multivariate_hypergeom(colors, 7).pmf)
    x = by_fastmc("multivariate_hypergeometric", [4000, 3000, 2000], 5000, N, method)
    assert_has_law("hypergeometric", x[:, 1], (3000, 6000, 5000))
    for colors, n in [([3, -1], 1), ([3, 1], 5), ([], 0), ([1.5], 1), ([3, 1], [1])]:
        assert_as_numpy("Generator", "multivariate_hypergeometric", colors, n, N, method)


@each_kind
@pytest.mark.parametrize("dim", [3, 40])
def test_dirichlet_and_multivariate_normal(kind, dim):
    alpha = np.linspace(0.2, 5, dim)
    x = by_fastmc("dirichlet", alpha, (2, N // 2), kind=kind).reshape(N, dim)
    assert_has_law(
        "beta", x[:, 0] + x[:, 2], (alpha[0] + alpha[2], alpha.sum() - alpha[[0, 2]].sum())
    )
    cov = np.minimum.outer(alpha, alpha)
    x = by_fastmc("multivariate_normal", alpha, cov, N, kind=kind) - alpha
    assert_has_law("chisquare", np.sum(x @ np.linalg.inv(cov) * x, axis=1), (dim,))
    assert_has_law("normal", x.sum(axis=1), (0, cov.sum() ** 0.5))
    for wrong in (-alpha, alpha * 0, [alpha], alpha[:1], []):
        assert_as_numpy(kind, "dirichlet", wrong, N)
        assert_as_numpy(kind, "multivariate_normal", wrong, cov, N)
    for matrix, options in [
        (-cov, {}),
        (-cov, {"check_valid": "raise"}),
        (cov * 0, {"method": "cholesky"}),
        (cov, {"check_valid": 1}),
    ]:
        assert_as_numpy(kind, "multivariate_normal", alpha, matrix, N, **options)


def test_the_modules_own_names():
    for name in ("rand", "ranf", "sample", "random_sample"):
        assert_has_law("random", getattr(compat.random, name)(N), ())
    assert_has_law("standard_normal", by_fastmc("randn", 2, N, kind="module"), ())
    for lengths in [(), (3,), (N, 1.0), ((N, 2),), (-N,), (None,)]:
        assert_as_numpy("module", "rand", *lengths)
    for function in (compat.random.normal, compat.random.randn, compat.Generator.normal):
        assert pickle.loads(pickle.dumps(function)) is function


@each_kind
@pytest.mark.parametrize("name", sorted(LAWS.keys() & FORMS.keys() - {"hypergeometric"}))
def test_many_small_calls(kind, name):
    ours, good = pair_of(kind)[0], LAWS[name][1][0]
    by_fastmc(name, *good, size=(32, 32), kind=kind)
    assert_has_law(
        name, np.concatenate([getattr(ours, name)(*good, 1025) for _ in range(40)]), good
    )
