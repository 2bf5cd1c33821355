"""What every family gets from its record. A new one is picked up with its `_examples`.

The oracle is its own cdf, which test_accuracy.py checks against mpmath.
"""

import dataclasses
import pickle

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastmc as mc
from fastmc import kernels as k
from fastmc.distributions._convert import as_distribution
from fastmc.distributions._family import FAMILIES
from support import assert_estimates, assert_follows, on_path, unwarned

N = 200_000
LEVELS = np.array([1e-4, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-4])

each_family = pytest.mark.parametrize("kind", FAMILIES, ids=lambda kind: kind.__name__)


def examples_of(kind):
    return [kind(*fields) for fields in kind._examples]


def side_by_side(kind, repeats=1):
    return kind(*np.tile(np.array(kind._examples, float).T, repeats))


def twin_of(law):
    name, *arguments = law._in_scipy
    return getattr(stats, name)(*arguments)


@each_family
def test_draws(kind):
    for seed, law in enumerate(examples_of(kind)):
        x = law.sample(5 * N, rng=seed)
        assert x.dtype == (np.int64 if law._axes[0].discrete else np.float64)
        assert_follows(x, law)


@each_family
@pytest.mark.parametrize("repeats", [1, 67], ids=["a row each", "on lanes"])
def test_a_parameter_for_each_coordinate(kind, repeats):
    laws, every = examples_of(kind), side_by_side(kind, repeats)
    x = every.sample(N // repeats, rng=repeats)
    assert x.shape == (N // repeats, len(laws) * repeats)
    for j, law in enumerate(laws):
        assert_follows(x[:, j :: len(laws)].ravel(), law)
    x, q = x[:9], np.linspace(0.1, 0.9, x.shape[1])
    columns = list(zip(laws * repeats, x.T, q, strict=True))
    assert_array_equal(every.cdf(x).T, [law.cdf(column) for law, column, _ in columns])
    assert_array_equal(every.ppf(q), [law.ppf(level) for law, _, level in columns])
    product = mc.Product(*laws * repeats)
    assert_allclose(every.logpdf(x), product.logpdf(x), rtol=1e-12)


@each_family
def test_draws_in_compiled_code(kind):
    draw = getattr(k, kind._law.name())

    one = njit(
        [
            lambda s, p: draw(s, p[0]),
            lambda s, p: draw(s, p[0], p[1]),
            lambda s, p: draw(s, p[0], p[1], p[2]),
            lambda s, p: draw(s, p[0], p[1], p[2], p[3]),
        ][len(kind._law.domains) - 1]
    )

    @njit
    def fill(key, parameters, out):
        for i in range(len(out)):
            out[i] = one(k.stream(key, i), parameters)
        return out

    for seed, law in enumerate(examples_of(kind)):
        x = fill(k.key(seed), tuple(map(float, law._values)), np.empty(N))
        assert_follows(x, law)
    with pytest.raises(ValueError, match="must be"):
        fill(0, (np.nan,) * len(law._values), np.empty(1))


@each_family
def test_draws_in_a_custom_sampler(kind):
    draw, law = getattr(k, kind._law.name()), examples_of(kind)[0]
    custom = mc.Custom(lambda s: draw(s, *law._values))
    assert_follows(custom.sample(N, rng=0), law)
    assert mc.expect(np.arctan, custom, 10**4, rng=0).path == "simd"


@each_family
def test_inversion_needs_no_scipy(kind):
    law = examples_of(kind)[0]
    cut, far = law.ppf([0.3, 1 - 1e-7])
    for options in ({"qmc": True}, {"antithetic": True}):
        found = mc.expect(lambda x: x <= cut, law, 10**5, rng=0, **options)
        assert found.path == "simd"
        assert abs(found.value - law.cdf(cut)) < 5 * found.stderr + 1e-5
    if far < law._axes[0].high:
        with unwarned():
            found = mc.rare_event(lambda x: x, law, far, 10**5, rng=0)
        assert found.path == "simd"
        assert_estimates(found, law._sf(np.array(far)))


@pytest.mark.parametrize("kind", [kind for kind in FAMILIES if kind._law.searches])
def test_many_quantiles_at_once_are_as_accurate(kind):
    q = np.r_[0, 1e-300, 1e-7, mc.Uniform().sample(2**15, rng=0), 1 - 1e-7, 1]
    chosen = np.r_[:300, -2, -1]
    for law in examples_of(kind):
        many, few = law.ppf(q)[chosen], law.ppf(q[chosen])
        is_near = np.isclose(many, few, rtol=1e-14, atol=0)
        assert_allclose(law.cdf(many[~is_near]), q[chosen][~is_near], rtol=5e-12)


@each_family
def test_scipys_twin(kind):
    law = examples_of(kind)[0]
    twin, x = twin_of(law), law.ppf(LEVELS)
    assert_allclose(x, twin.ppf(LEVELS), rtol=1e-9, atol=1e-12)
    assert_allclose(
        law.logpdf(x), (twin.logpmf if law._law.is_count else twin.logpdf)(x), 1e-9, 1e-12
    )
    assert type(as_distribution("twin", twin)) is kind
    assert_allclose(as_distribution("twin", twin).ppf(LEVELS), x, rtol=1e-13)


@each_family
def test_in_a_users_function(kind):
    law = examples_of(kind)[0]
    twin, (first, *rest) = twin_of(law), dataclasses.astuple(law)

    def f(u):
        x = law.ppf(u)
        made = kind(first + 0 * u, *rest)
        return x, law.cdf(x), law.logpdf(x), made.logpdf(x), twin.sf(x), twin.ppf(u)

    assert_allclose(on_path("simd", f, LEVELS), [f(u) for u in LEVELS], 1e-9, 1e-12)


@each_family
def test_parameters(kind):
    law, every = examples_of(kind)[0], side_by_side(kind)
    assert kind.__name__ in mc.__all__
    assert "density" in kind.__doc__ or "mass" in kind.__doc__
    for one in (law, every):
        assert pickle.loads(pickle.dumps(one)) == one != mc.Dirichlet([1, 1])
        assert hash(dataclasses.replace(one)) == hash(one)
    for field in dataclasses.fields(law):
        good = getattr(law, field.name)
        for wrong, error, message in [
            (np.nan, ValueError, field.name),
            ("1", TypeError, field.name),
            ([good, np.nan], ValueError, rf"{field.name}\[1\]"),
            ([[good]], ValueError, field.name),
            ([], ValueError, "empty"),
        ]:
            with pytest.raises(error, match=message):
                dataclasses.replace(law, **{field.name: wrong})


def test_arrays_of_parameters():
    loc = np.array([0.0, 1])
    law = mc.Normal(loc, 2)
    loc[0] = 9
    assert law.sample().shape == (2,)
    assert_estimates(mc.expect(lambda x: (x[0], x[1], x[0] * x[1]), law, 10**5, rng=0), [0, 1, 0])
    assert_estimates(mc.expect(lambda x: x @ x, law, 2**12, qmc=True, rng=0), 9)
    assert_estimates(mc.expect(lambda x: x, law, 10**5, proposal=law.tilt([0.1, 0]), rng=0), [0, 1])
    assert_allclose(law.log_mgf([1, 2]), 2 + 2 * 5)
    assert_estimates(mc.rare_event(np.sum, law, 1 + 5 * 8**0.5, 10**4, rng=0), stats.norm.sf(5))
    assert as_distribution("twin", stats.norm([0, 1], 2)) == law
    with pytest.raises(ValueError, match="one length"):
        mc.Normal([0, 1], [1, 2, 3])
    with pytest.raises(ValueError, match="at index 1"):
        mc.Uniform([0, 2], 1)
    with pytest.raises(ValueError, match="last axis of 2"):
        law.cdf([1, 2, 3])
