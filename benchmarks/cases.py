"""Each kernel beside the way to do the same job without fastmc.

A case takes a size and returns two functions without arguments. Both allocate their output.
"""

import itertools
import math
import warnings

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats
from scipy.stats.sampling import DiscreteAliasUrn

import fastmc as mc
import markov_chain
import poisson_groups
import with_numpy

warnings.filterwarnings("ignore", ".*squared histogram")  # SciPy's, on its own rounding

CASES = {}
rng = np.random.default_rng(0)


def case(name, size=10**7):
    def add(make):
        CASES[name] = make, size
        return make

    return add


def draws(name, distribution, baseline):
    case(name)(lambda n: (lambda: distribution.sample(n, rng=rng), lambda: baseline(size=n)))


draws("uniform", mc.Uniform(), rng.random)
draws("normal", mc.Normal(), rng.standard_normal)
draws("exponential", mc.Exponential(), rng.standard_exponential)
draws("cauchy", mc.Cauchy(), rng.standard_cauchy)
draws("gamma", mc.Gamma(3), lambda size: rng.standard_gamma(3, size))
draws("gamma, shape 0.5", mc.Gamma(0.5), lambda size: rng.standard_gamma(0.5, size))
draws("beta", mc.Beta(3, 5), lambda size: rng.beta(3, 5, size))
draws("student t", mc.StudentT(5), lambda size: rng.standard_t(5, size))


draws("lognormal", mc.LogNormal(), rng.lognormal)
draws("poisson, rate 4", mc.Poisson(4), lambda size: rng.poisson(4, size))
draws("poisson, rate 100", mc.Poisson(100), lambda size: rng.poisson(100, size))
draws("binomial", mc.Binomial(100, 0.3), lambda size: rng.binomial(100, 0.3, size))
draws("dirichlet", mc.Dirichlet([2, 3, 4]), lambda size: rng.dirichlet([2, 3, 4], size))
draws(
    "truncated normal",
    mc.TruncatedNormal(0, 1, 1, 3),
    lambda size: stats.truncnorm.rvs(1, 3, size=size, random_state=rng),
)


@case("multivariate normal, d = 10", size=10**6)
def multivariate_normal(n):
    mean, cov = np.zeros(10), np.eye(10) + 0.5
    normal = mc.MultivariateNormal(mean, cov)
    return (
        lambda: normal.sample(n, rng=rng),
        lambda: rng.multivariate_normal(mean, cov, n, method="cholesky"),
    )


@case("alias build", size=10**6)
def alias_build(n):
    weights = rng.random(n)
    return lambda: mc.AliasTable(weights), lambda: DiscreteAliasUrn(weights)


def resampling(scheme, points):
    @case(f"{scheme} resampling", size=10**6)
    def make(n):
        weights = rng.exponential(size=n)

        def with_arrays():
            cumulative = np.cumsum(weights)
            return np.searchsorted(cumulative, points(n) * (cumulative[-1] / n))

        return lambda: mc.resample(weights, scheme=scheme, rng=rng), with_arrays


resampling("systematic", lambda n: np.arange(n) + rng.random())
resampling("stratified", lambda n: np.arange(n) + rng.random(n))
resampling("multinomial", lambda n: np.sort(rng.uniform(0, n, n)))


@case("categorical, rows of 10", size=10**6)
def categorical(n):
    weights = rng.random((n, 10))

    def with_arrays():
        cumulative = weights.cumsum(axis=1)
        return (cumulative > rng.random((n, 1)) * cumulative[:, -1:]).argmax(axis=1)

    return lambda: mc.categorical(weights, rng=rng), with_arrays


@case("dynamic table, 10^3 weights")
def dynamic_table(n):
    weights = rng.random(1000)
    table, p = mc.DynamicTable(weights), weights / weights.sum()
    return lambda: table.sample(n, rng=rng), lambda: rng.choice(1000, n, p=p)


@case("psis, rows of 4000", size=4 * 10**6)
def psis(n):
    logs = rng.standard_normal((n // 4000, 4000))
    negated = -logs  # as arviz-stats takes them
    return lambda: mc.psis(logs), lambda: array_stats.psislw(negated)


def alias_draws(n, categories):
    weights = rng.random(categories)
    table, urn = mc.AliasTable(weights), DiscreteAliasUrn(weights, random_state=rng)
    return lambda: table.sample(n, rng=rng), lambda: urn.rvs(n)


case("alias, 10^3 weights")(lambda n: alias_draws(n, 10**3))
case("alias, 10^6 weights")(lambda n: alias_draws(n, 10**6))


def shifted_exp(x, axis=None):
    peak = x.max(axis, keepdims=True)
    shifted = x - peak
    return peak, np.exp(shifted, out=shifted)


def on_normals(name, ours, baseline):
    @case(name)
    def make(n):
        x = rng.standard_normal(n)
        return lambda: ours(x), lambda: baseline(x)


def numpy_logsumexp(x, axis=None):
    peak, terms = shifted_exp(x, axis)
    return peak + np.log(terms.sum(axis, keepdims=True))


def numpy_softmax(x):
    _, terms = shifted_exp(x)
    terms /= terms.sum()
    return terms


def numpy_ess(x):
    _, terms = shifted_exp(x)
    return terms.sum() ** 2 / np.einsum("i,i", terms, terms)


def mean_and_variance(x):
    moments = mc.Moments().update(x)
    return moments.mean, moments.var


on_normals("logsumexp", mc.logsumexp, numpy_logsumexp)
on_normals("softmax", mc.softmax, numpy_softmax)
on_normals("log_softmax", mc.log_softmax, lambda x: x - numpy_logsumexp(x))
for (size, shape), (lines, axis) in itertools.product(
    [("10^6 x 10", (-1, 10)), ("10^3 x 10^4", (1000, -1))], [("rows", 1), ("columns", 0)]
):
    on_normals(
        f"logsumexp, {lines} of {size}",
        lambda x, shape=shape, axis=axis: mc.logsumexp(x.reshape(shape), axis),
        lambda x, shape=shape, axis=axis: numpy_logsumexp(x.reshape(shape), axis),
    )
on_normals("ess", mc.ess, numpy_ess)
on_normals("mean and variance", mean_and_variance, lambda x: (x.mean(), x.var()))
on_normals("accept", lambda x: mc.accept(x, rng=rng), lambda x: np.log(rng.random(x.size)) < x)


@case("weighted moments")
def weighted_moments(n):
    x, logs = rng.standard_normal((2, n))
    return (
        lambda: mc.WeightedMoments().update(x, logs).estimate(),
        lambda: with_numpy.self_normalised([x], logs),
    )


@case("rejection")
def rejection(n):
    def with_arrays():
        kept, missing = [], n
        while missing > 0:
            x, height = rng.random((2, int(missing * 2.4 * 1.002) + 100))
            rest = np.square(1 - x)
            kept.append(x[2.4 / 105 * height < np.square(x * rest)])
            missing -= kept[-1].size
        return kept[0][:n] if len(kept) == 1 else np.concatenate(kept)[:n]

    target, box, bound = mc.Beta(3, 5), mc.Uniform(), math.log(2.4)
    return lambda: mc.rejection_sample(target, box, n, log_bound=bound, rng=rng), with_arrays


@case("plain")
def plain(n):
    def with_arrays():
        values = np.exp(rng.standard_normal(n))
        return values.mean(), values.std() / n**0.5

    return lambda: mc.expect(math.exp, mc.Normal(), n, rng=rng), with_arrays


@case("self-normalised, cheap density")
def cheap_density(n):
    def log_density(x):
        return -0.5 * x * x - math.log(1 + math.exp(-3 * x))

    def with_arrays():
        x = rng.normal(0, 1.5, n)
        square = x * x
        log_weights = -0.5 * square - np.log(1 + np.exp(-3 * x)) + square * (0.5 / 1.5**2)
        return with_numpy.self_normalised([x], log_weights)

    proposal = mc.Normal(0, 1.5)
    return lambda: mc.expect(lambda x: x, log_density, n, proposal=proposal, rng=rng), with_arrays


def posterior(name, problem, baseline):
    case(name)(lambda n: (lambda: problem.estimate(n, rng), lambda: baseline(n, rng)))


posterior("poisson groups", poisson_groups, with_numpy.poisson_groups)
posterior("markov chain", markov_chain, with_numpy.markov_chain)
