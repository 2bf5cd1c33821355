"""Laws at the limits of floats: poles, far tails, extreme parameters and singular matrices."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import fastmc as mc
from support import assert_estimates, assert_follows, assert_within_error, unwarned


def with_poles(x):
    return -0.94 * math.log(x * (1 - x)) if 0 < x < 1 else -math.inf


@pytest.mark.parametrize("target", [with_poles, mc.Beta(0.06, 0.06), stats.beta(0.06, 0.06)])
def test_samples_that_round_onto_an_end_keep_their_mass(target):
    proposal = mc.Beta(0.05, 0.05)
    assert_estimates(mc.expect(lambda x: x, target, 10**6, proposal=proposal, rng=0), 0.5)
    weighted = mc.importance_sample(target, proposal, 10**5, rng=0)
    assert_estimates(weighted.expect(lambda x: x), 0.5)
    drawn = mc.rejection_sample(target, proposal, 10**5, rng=0).samples
    assert_within_error(drawn.mean(), 0.5 / 10**2.5, 0.5)


@pytest.mark.parametrize(
    ("target", "proposal", "f", "truth"),
    [
        (mc.Gamma(0.003), mc.Gamma(0.002), lambda x: x < 1e-9, special.gammainc(0.003, 1e-9)),
        (stats.gamma(0.06, 5), stats.gamma(0.05, 5), lambda x: x, 5.06),
        (mc.Beta([0.06, 2], 0.06), mc.Beta([0.05, 1], 0.05), lambda x: x[0], 0.5),
    ],
)
def test_other_laws_with_poles(target, proposal, f, truth):
    assert_estimates(mc.expect(f, target, 10**6, proposal=proposal, rng=0), truth)


def test_a_function_that_tells_an_end_from_its_neighbours_is_flagged():
    with pytest.warns(mc.ReliabilityWarning, match="round onto an end"):
        found = mc.expect(lambda x: x < 1, mc.Beta(0.05, 0.05), 10**4, rng=0)
    assert not found.reliable


def test_a_dirichlet_transform_treats_coordinates_alike():
    tiny = mc.expect(lambda x: x < 1e-30, mc.Dirichlet([0.01] * 3), 2**14, qmc=True, rng=0)
    assert_estimates(tiny, special.betainc(0.01, 0.02, 1e-30))


def test_a_rare_event_of_a_huge_shape():
    found = mc.rare_event(lambda x: -x, mc.Gamma(1e9), -1e9 + 5 * 1e9**0.5, 10**4, rng=0)
    assert_estimates(found, 2.863e-7)


def test_far_tails_and_extreme_parameters():
    assert_allclose(mc.StudentT(3).ppf(1e-250), -2.225769823822442e83, rtol=1e-11)
    assert mc.Poisson(1e12).ppf(0.5) == 1e12
    assert_allclose(mc.Beta(1e14, 1e14).logpdf(0.5), 16.238877888593564, rtol=1e-13)
    assert_allclose(mc.LogNormal(800, 100).cdf(1e300), 0.13736277526575807, rtol=1e-13)


@pytest.mark.parametrize(
    "root",
    [[[1.0], [1]], [[0.0], [2]], [[0.1, 0.3], [0.7, 0.2], [0.8, 0.5]], [[1e-9], [3e9], [-1]]],
    ids=str,
)
@pytest.mark.parametrize("df", [None, 5])
def test_a_singular_matrix_gives_draws_but_no_density(root, df):
    root, centre = np.array(root), np.zeros(len(root))
    matrix = root @ root.T
    law = mc.MultivariateT(df, centre, matrix) if df else mc.MultivariateNormal(centre, matrix)
    x = law.sample(10**5, rng=0)
    assert_follows(x[:, 1] / matrix[1, 1] ** 0.5, stats.t(df or np.inf))
    free = np.linalg.lstsq(root, x.T)[0]
    assert np.all(abs(x.T - root @ free) <= 1e-11 * np.abs(root).sum(axis=1, keepdims=True))
    with unwarned():
        found = mc.expect(lambda x: x[1] > 0.3 * matrix[1, 1] ** 0.5, law, 2**12, qmc=True, rng=0)
    assert abs(found.value - stats.t(df or np.inf).sf(0.3)) < 5 * found.stderr + 1e-3
    with pytest.raises(ValueError, match="singular"):
        law.logpdf(centre)
    with pytest.raises(ValueError, match="singular"):
        mc.expect(lambda x: x[0], lambda x: -x @ x, 1000, proposal=law, rng=0)
