import math
import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import fastmc as mc
from support import assert_estimates, assert_within_error, untraced

NORMAL, WIDE = mc.Normal(), mc.Normal(0, 2)


def on_scalars(function):
    """The same function of a number, in a form that lanes cannot run."""
    jitted = numba.njit(function)
    return numba.njit(lambda x: jitted(untraced(x)))


PATHS = {"simd": lambda f: f, "scalar": on_scalars, "numpy": mc.vectorized}


def powers(x):
    return x, x * x, x > 1


def kernel(x):
    return -0.5 * x * x


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("n", [1000, 100_003])
def test_each_estimator_matches_its_formula_on_the_same_samples(path, n):
    f = PATHS[path](powers)
    x = WIDE.sample(n, rng=3)
    values, logs = np.array(powers(x)), stats.norm.logpdf(x) - stats.norm(0, 2).logpdf(x)

    plain = mc.expect(f, WIDE, n, rng=3)
    assert (plain.path, plain.n, plain.ess, plain.log_normalizer) == (path, n, None, None)
    assert_allclose([plain.value, plain.stderr], [values.mean(1), stats.sem(values, 1)], rtol=1e-10)

    standard, terms = mc.expect(f, NORMAL, n, proposal=WIDE, rng=3), values * np.exp(logs)
    assert_allclose([standard.value, standard.stderr], [terms.mean(1), stats.sem(terms, 1)], 1e-10)

    ratio, w = mc.expect(f, PATHS[path](kernel), n, proposal=WIDE, rng=3), special.softmax(logs)
    assert_allclose(ratio.value, values @ w, rtol=1e-10)
    assert_allclose(ratio.stderr, np.sqrt((values.T - values @ w).T ** 2 @ w**2), rtol=1e-10)
    assert_allclose([ratio.ess, standard.ess], 1 / np.sum(w * w), rtol=1e-10)
    assert_allclose(standard.log_normalizer, np.log(np.exp(logs).mean()), rtol=1e-9)
    assert_within_error(
        ratio.log_normalizer, ratio.log_normalizer_stderr, math.log(2 * math.pi) / 2
    )
    assert_estimates(ratio, [0, 1, stats.norm.sf(1)])


def test_self_normalize_overrides_the_default():
    options = {"n": 10**4, "proposal": WIDE, "rng": 0}
    ratio = mc.expect(powers, NORMAL, self_normalize=True, **options)
    assert_allclose(ratio.value, mc.expect(powers, kernel, **options).value, rtol=1e-10)
    integral = mc.expect(lambda x: 1, kernel, self_normalize=False, **options)
    assert_estimates(integral, math.sqrt(2 * math.pi))


@pytest.mark.parametrize(
    "f",
    [lambda x: x, lambda x: np.sort(x), mc.vectorized(lambda x: x), lambda x: (x[0], x[1], x[2])],
)
def test_many_dimensions_and_outputs(f):
    target = mc.Product(mc.Uniform(0, 1), mc.Product(mc.Uniform(1, 2), mc.Uniform(2, 3)))
    estimate = mc.expect(f, target, 10**5, rng=0)
    assert_allclose(estimate.value, target.sample(10**5, rng=0).mean(axis=0), rtol=1e-12)


def test_more_dimensions_than_a_row_is_long():
    target = mc.Product(*[mc.Uniform()] * 1500)
    assert_estimates(mc.expect(lambda x: np.sort(x).sum(), target, 100, rng=0), 750)


def test_the_path_is_the_slowest_used():
    assert mc.expect(powers, on_scalars(kernel), 1000, proposal=WIDE, rng=0).path == "scalar"
    assert (
        mc.expect(on_scalars(powers), mc.vectorized(kernel), 1000, proposal=WIDE, rng=0).path
        == "numpy"
    )


def test_a_constant_in_the_log_density_changes_only_the_normaliser():
    base = mc.expect(powers, kernel, 10**5, proposal=WIDE, rng=0)
    for shift in (1e4, -1e4):
        moved = mc.expect(powers, lambda x, c=shift: kernel(x) + c, 10**5, proposal=WIDE, rng=0)
        assert_allclose([moved.value, moved.stderr], [base.value, base.stderr], rtol=1e-9)
        assert moved.log_normalizer == pytest.approx(base.log_normalizer + shift, abs=1e-9)


def test_a_probability_of_1e_198_has_an_error_bar():
    estimate = mc.expect(lambda x: x > 30, NORMAL, 10**6, proposal=mc.Normal(30), rng=0)
    assert estimate.reliable
    assert 0 < estimate.stderr < 0.01 * estimate.value
    assert_estimates(estimate, stats.norm.sf(30))


def checked_log(x):
    if np.any(np.asarray(x) <= 0):
        raise ValueError("outside the support")
    return np.log(x)


@pytest.mark.parametrize("path", PATHS)
def test_f_is_not_evaluated_where_the_weight_is_zero(path):
    f = PATHS[path](checked_log)
    assert_estimates(
        mc.expect(f, mc.Gamma(3), 10**5, proposal=mc.Cauchy(3), rng=0), special.digamma(3)
    )


def test_most_blocks_without_weight():
    estimate = mc.expect(
        checked_log, mc.Uniform(1, 2), 10**7, proposal=mc.Uniform(-5000, 5000), rng=0
    )
    assert_estimates(estimate, 2 * math.log(2) - 1)


@pytest.mark.parametrize("path", PATHS)
def test_one_nan_in_a_million_shows_its_sample(path):
    def rarely_nan(x):
        return np.sqrt(x - 1e-6)

    x = mc.Uniform().sample(10**7, rng=0)
    first, f = x[x < 1e-6][0], PATHS[path](rarely_nan)
    with np.errstate(invalid="ignore"):
        with pytest.raises(ValueError, match=f"f returned nan at x = {first}"):
            mc.expect(f, mc.Uniform(), 10**7, rng=0)
        with pytest.raises(ValueError, match=f"target is nan at x = {first}"):
            mc.expect(powers, f, 10**7, proposal=mc.Uniform(), rng=0)


def test_no_sample_with_weight():
    with pytest.raises(ValueError, match="all 1000 samples have zero weight"):
        mc.expect(powers, lambda x: -math.inf, 1000, proposal=NORMAL)


def test_a_proposal_must_cover_what_matters():
    tail = mc.Exponential()
    assert_estimates(
        mc.expect(lambda x: x > 1, NORMAL, 10**4, proposal=tail, rng=0), stats.norm.sf(1)
    )
    with pytest.raises(ValueError, match="proposal never draws x = -"):
        mc.expect(lambda x: x * x, NORMAL, 10**4, proposal=tail)
    with pytest.raises(ValueError, match="proposal never draws x = -"):
        mc.expect(lambda x: x > 1, NORMAL, 10**4, proposal=tail, self_normalize=True)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n": 1.5}, ValueError, "n must be a whole number"),
        ({"n": -1}, ValueError, "n must be at least 2"),
        ({"n": 1e30}, ValueError, "n must be at most"),
        ({"n": "5"}, TypeError, "n must be a real number"),
        ({"n": None}, TypeError, "required"),
        ({"target": kernel}, ValueError, "proposal"),
        ({"target": mc.Normal}, TypeError, "a family"),
        ({"target": mc.Normal, "proposal": WIDE}, TypeError, "a family"),
        ({"target": 3}, TypeError, "target must be a distribution"),
        ({"target": powers, "proposal": WIDE}, TypeError, "target must return one number"),
        ({"target": mc.vectorized(powers), "proposal": WIDE}, TypeError, "must return one number"),
        ({"proposal": kernel}, TypeError, "proposal must be a distribution"),
        ({"proposal": mc.Product(WIDE, WIDE)}, ValueError, "shape"),
        ({"self_normalize": "no"}, TypeError, "self_normalize"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        mc.expect(**{"f": powers, "target": NORMAL, "n": 100, **options})


def test_the_estimate():
    estimate = pickle.loads(pickle.dumps(mc.expect(lambda x: x, NORMAL, 1e6, rng=0)))
    assert type(estimate.value) is type(estimate.stderr) is float
    assert float(estimate) == estimate.value
    assert estimate.seconds > 0
    assert_allclose(
        estimate.interval(0.9), stats.norm(estimate.value, estimate.stderr).interval(0.9)
    )
    with pytest.raises(ValueError, match="level"):
        estimate.interval(95)
    with pytest.raises(TypeError, match="3 outputs"):
        float(mc.expect(powers, NORMAL, 1000, rng=0))


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (1.23456, 0.00123, "1.2346 ± 0.0012"),
        (-1234.56, 12.3, "-1235 ± 12"),
        (4.91234e-198, 2.9e-200, "4.912e-198 ± 2.9e-200"),
        (3.0, 0.0, "3.0 ± 0"),
    ],
)
def test_repr_is_rounded_to_the_error(value, stderr, text):
    fields = {"n": 9, "reliable": True, "pareto_k": 0, "path": "simd", "seconds": 0}
    assert repr(mc.Estimate(value=value, stderr=stderr, **fields)) == f"Estimate({text}, n=9)"
