"""The draws of fastmc.kernels, in compiled code and in a Custom distribution."""

import functools
import math

import numpy as np
import pytest
from numba import TypingError, njit, prange
from scipy import stats

import fastmc as mc
from fastmc import kernels as k
from support import FALSE_ALARM, assert_estimates, assert_frequencies, untraced

N = 100_000
LAWS = [
    stats.uniform(),
    stats.norm(),
    stats.norm(),
    stats.expon(),
    stats.gamma(0.3),
    stats.gamma(4),
    stats.beta(2, 3),
    stats.beta(0.5, 3),
    stats.t(1),
    stats.t(6),
    stats.truncnorm(-1, 1),
    stats.truncnorm(30, np.inf),
    stats.poisson(2),
    stats.poisson(50),
    stats.binom(10, 0.8),
    stats.binom(200, 0.4),
    stats.bernoulli(0.3),
]


def one_of_each(s):
    return (
        k.uniform(s),
        k.normal(s),
        k.normal(s),
        k.exponential(s),
        k.gamma(s, 0.3),
        k.gamma(s, shape=4),
        k.beta(s, 2, 3),
        k.beta(s, 0.5, 3),
        k.student_t(s, 1),
        k.student_t(s, 6),
        k.truncated_normal(s, -1, 1),
        k.truncated_normal(s, 30, math.inf),
        float(k.poisson(s, 2)),
        float(k.poisson(s, 50)),
        float(k.binomial(s, 10, 0.8)),
        float(k.binomial(s, 200, 0.4)),
        1.0 * k.accept(s, math.log(0.3)),
    )


def assert_independent_with_their_laws(x):
    for column, law in zip(x.T, LAWS, strict=True):
        if hasattr(law, "pmf"):  # spread each count over its step of the cdf
            u = law.cdf(column) - law.pmf(column) * np.random.default_rng(0).random(len(column))
        else:
            u = law.cdf(column)
        assert stats.kstest(u, "uniform").pvalue > FALSE_ALARM, law.dist.name
    correlations = stats.spearmanr(np.c_[x[::2], x[1::2]]).statistic - np.eye(2 * len(LAWS))
    assert np.abs(correlations).max() < 5.7 / math.sqrt(len(x) / 2)  # false alarm: 1e-5


def test_in_a_prange():
    draw = njit(one_of_each)

    def simulate(key, out):
        for i in prange(len(out)):
            for j, value in enumerate(draw(k.stream(key, i))):
                out[i, j] = value
        return out

    x = njit(parallel=True)(simulate)(k.key(0), np.empty((N, len(LAWS))))
    assert_independent_with_their_laws(x)
    np.testing.assert_array_equal(x, njit(simulate)(k.key(0), np.empty_like(x)))


@pytest.mark.parametrize(
    ("sample", "path"),
    [
        (one_of_each, "simd"),
        (lambda s: np.array(one_of_each(s)), "simd"),
        (lambda s, by=1: untraced(by + k.uniform(s) * 0) * np.array(one_of_each(s)), "scalar"),
    ],
)
def test_in_a_custom_distribution(sample, path):
    custom = mc.Custom(sample, dim=len(LAWS))
    assert_independent_with_their_laws(custom.sample(N, rng=0))
    assert mc.expect(lambda x: x[0], custom, 1000, rng=0).path == path


def test_branches_do_not_bias_a_sampler_on_lanes():
    def failures(s, p):
        count = 0
        while k.uniform(s) > p and count < 3:
            count += 1
        return count

    custom = mc.Custom(functools.partial(failures, p=0.4))
    assert mc.expect(lambda x: x, custom, 1000, rng=0).path == "simd"
    x, chances = (
        custom.sample(10**6, rng=0).astype(int).reshape(-1, 2, 16),
        [0.4, 0.24, 0.144, 0.216],
    )
    assert_frequencies(4 * x[:, 0] + x[:, 1], np.outer(chances, chances).ravel())
    assert_frequencies(4 * x[..., ::2] + x[..., 1::2], np.outer(chances, chances).ravel())


def test_a_custom_distribution_nests():
    walk = mc.Custom(
        lambda s: k.normal(s) + k.normal(s), lambda x: -x * x / 4 - math.log(4 * math.pi) / 2
    )
    np.testing.assert_allclose(walk.logpdf([0, 3]), stats.norm(0, 2**0.5).logpdf([0, 3]))
    with pytest.raises(ValueError, match="no density"):
        mc.Custom(k.normal).logpdf(0)
    proposal = mc.Product(mc.Mixture([walk, mc.Normal()], [1, 1]), walk)
    target = mc.Product(mc.Normal(1), mc.Normal())
    assert_estimates(mc.expect(lambda x: x * x, target, 10**5, proposal=proposal, rng=0), [2, 1])


@pytest.mark.parametrize(
    ("sample", "dim", "error", "message"),
    [
        (lambda s: k.gamma(s, -1.0), None, ValueError, "shape must be positive"),
        (lambda s: k.poisson(s, math.nan), None, ValueError, "rate must be"),
        (lambda s: k.binomial(s, 2.5, 0.5), None, ValueError, "whole number"),
        (lambda s: k.truncated_normal(s, 1, 1), None, ValueError, "low must be less"),
        (lambda s: math.log(k.normal(s)), None, ValueError, "returned NaN"),
        (lambda s: (k.normal(s), 1.0), None, ValueError, "2 numbers, but dim is None"),
        (lambda s: np.zeros(3), 2, ValueError, "3 numbers, but dim is 2"),
        (lambda s: s.normal(), None, AttributeError, "normal"),
    ],
)
def test_bad_samplers(sample, dim, error, message):
    with pytest.raises(error, match=message):
        mc.Custom(sample, dim=dim).sample(100, rng=0)


def test_a_stream_cannot_outlive_its_maker():
    for escape in (lambda: k.stream(1, 2), lambda: len([k.stream(1, i) for i in range(3)])):
        with pytest.raises(TypingError, match="stream"):
            njit(escape)()
    with pytest.raises(TypeError, match="only for compiled code"):
        k.stream(1, 2)
