"""Each public kernel beside the way to do the same job without fastmc.

A way takes a case's data and returns the function to time, which allocates its output.
"""

import functools
import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.stats.sampling import DiscreteAliasUrn

import fastmc as mc
import markov_chain
import poisson_groups
import with_numpy

warnings.filterwarnings("ignore", ".*squared histogram")  # SciPy's, on its own rounding
rng = np.random.default_rng(0)


class Case(NamedTuple):
    """`result` is "draws", "numbers", "estimates" (means, then errors), "tables", or None.

    A case with None cannot have peers, as nothing could check them.
    """

    data: Callable  # of a size
    ours: Callable
    baseline: Callable
    result: str | None
    size: int = 10**7
    baseline_name: str = "NumPy"

    def runs(self, size=None):
        data = self.data(size or self.size)
        return self.ours(*data), self.baseline(*data)


def direct(function):
    """The way of a function that needs no preparation."""
    return lambda *data: functools.partial(function, *data)


CASES = {}


def add(name, data, ours, baseline, result, **options):
    CASES[name] = Case(data, direct(ours), direct(baseline), result, **options)


def draws(name, distribution, baseline, numbers=1, **options):
    """The size counts numbers, of which a sample may have several."""

    def ours(n):
        return distribution.sample(n, rng=rng)

    add(name, lambda n: (n // numbers,), ours, lambda n: baseline(size=n), "draws", **options)


MEAN, COV = np.zeros(10), np.eye(10) + 0.5
draws("uniform", mc.Uniform(), rng.random)
draws("normal", mc.Normal(), rng.standard_normal)
draws("exponential", mc.Exponential(), rng.standard_exponential)
draws("cauchy", mc.Cauchy(), rng.standard_cauchy)
draws("gamma", mc.Gamma(3), lambda size: rng.standard_gamma(3, size))
draws("gamma, shape 0.5", mc.Gamma(0.5), lambda size: rng.standard_gamma(0.5, size))
draws("beta", mc.Beta(3, 5), lambda size: rng.beta(3, 5, size))
draws("student t", mc.StudentT(5), lambda size: rng.standard_t(5, size))
draws("lognormal", mc.LogNormal(), rng.lognormal)
draws("bernoulli", mc.Bernoulli(0.3), lambda size: (rng.random(size) < 0.3).astype(np.int64))
draws("poisson, rate 4", mc.Poisson(4), lambda size: rng.poisson(4, size))
draws("poisson, rate 100", mc.Poisson(100), lambda size: rng.poisson(100, size))
draws("binomial", mc.Binomial(100, 0.3), lambda size: rng.binomial(100, 0.3, size))
draws("dirichlet", mc.Dirichlet([2, 3, 4]), lambda size: rng.dirichlet([2, 3, 4], size), 3)
draws(
    "truncated normal",
    mc.TruncatedNormal(0, 1, 1, 3),
    lambda size: stats.truncnorm.rvs(1, 3, size=size, random_state=rng),
    baseline_name="SciPy",
)
draws(
    "multivariate normal, d = 10",
    mc.MultivariateNormal(MEAN, COV),
    lambda size: rng.multivariate_normal(MEAN, COV, size, method="cholesky"),
    10,
)
draws(
    "multivariate t, d = 10",
    mc.MultivariateT(5, MEAN, COV),
    lambda size: stats.multivariate_t.rvs(MEAN, COV, 5, size, random_state=rng),
    10,
    baseline_name="SciPy",
)
draws(
    "mixture of two normals",
    mc.Mixture([mc.Normal(), mc.Normal(3)], [0.7, 0.3]),
    lambda size: rng.standard_normal(size) + 3 * (rng.random(size) < 0.3),
)
draws("logistic, from its ppf", mc.from_ppf(lambda u: math.log(u / (1 - u))), rng.logistic)


def weights(n):
    values = rng.exponential(size=n)
    return (values / values.sum(),)


def tabled(name, categories, table, baseline, **options):
    def ours(p, n):
        return functools.partial(table(p).sample, n, rng=rng)

    CASES[name] = Case(lambda n: (*weights(categories), n), ours, baseline, "draws", **options)


def from_urn(p, n):
    return functools.partial(DiscreteAliasUrn(p, random_state=rng).rvs, n)


def by_choice(p, n):
    return functools.partial(rng.choice, len(p), n, p=p)


tabled("alias, 10^3 weights", 10**3, mc.AliasTable, from_urn, baseline_name="SciPy")
tabled("alias, 10^6 weights", 10**6, mc.AliasTable, from_urn, baseline_name="SciPy")
tabled("dynamic table, 10^3 weights", 10**3, mc.DynamicTable, by_choice)
add(
    "alias build",
    weights,
    mc.AliasTable,
    DiscreteAliasUrn,
    "tables",
    size=10**6,
    baseline_name="SciPy",
)


def by_exponential_keys(p):
    """In the order drawn, as `Generator.choice` gives them, which is several times slower."""
    keys = rng.standard_exponential(len(p))
    keys /= p
    first = np.argpartition(keys, len(p) // 10 - 1)[: len(p) // 10]
    return first[np.argsort(keys[first])]


add(
    "choice of a tenth, without replacement",
    weights,
    lambda p: mc.choice(len(p), len(p) // 10, False, p, rng=rng),
    by_exponential_keys,
    "draws",
    size=10**6,
)


def inverted(p, points):
    """The indices on which sorted points in [0, their number) fall."""
    cumulative = np.cumsum(p)
    return np.searchsorted(cumulative, points * (cumulative[-1] / len(points)))


def multinomial(p, n):
    return inverted(p, np.sort(rng.uniform(0, n, n)))


def residual(p):
    fractions, counts = np.modf(p * len(p))
    extra = multinomial(fractions, len(p) - int(counts.sum()))
    return np.repeat(np.arange(len(p)), counts.astype(int) + np.bincount(extra, minlength=len(p)))


for scheme, baseline in {
    "systematic": lambda p: inverted(p, np.arange(len(p)) + rng.random()),
    "stratified": lambda p: inverted(p, np.arange(len(p)) + rng.random(len(p))),
    "multinomial": lambda p: multinomial(p, len(p)),
    "residual": residual,
}.items():
    resample = functools.partial(mc.resample, scheme=scheme, rng=rng)
    add(f"{scheme} resampling", weights, resample, baseline, "draws", size=10**6)


def by_rows(rows):
    cumulative = rows.cumsum(axis=1)
    return (cumulative > rng.random((len(rows), 1)) * cumulative[:, -1:]).argmax(axis=1)


add(
    "categorical, rows of 10",
    lambda n: (rng.random((n // 10, 10)),),
    functools.partial(mc.categorical, rng=rng),
    by_rows,
    "draws",
)


def normals(*shape):
    return lambda n: (rng.standard_normal(n).reshape(shape or n),)


def two_normals(n):
    return tuple(rng.standard_normal((2, n)))


def shifted_exp(x, axis=None):
    peak = x.max(axis, keepdims=True)
    shifted = x - peak
    return peak, np.exp(shifted, out=shifted)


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


def mean_and_variance(x, **options):
    moments = mc.Moments(**options).update(x)
    return moments.mean, moments.var


def with_errors(estimate):
    return estimate.value, estimate.stderr


def regressed(y, control):
    control = control - control.mean()
    slope = np.einsum("i,i", y, control) / np.einsum("i,i", control, control)
    return y.mean(), (y - slope * control).std() / len(y) ** 0.5


def arviz_psis(logs):
    from arviz_stats.base import array_stats

    negated = -logs  # as it takes them
    return lambda: array_stats.psislw(negated)


add("logsumexp", normals(), mc.logsumexp, numpy_logsumexp, "numbers")
add("softmax", normals(), mc.softmax, numpy_softmax, "numbers")
add("log_softmax", normals(), mc.log_softmax, lambda x: x - numpy_logsumexp(x), "numbers")
for (size, shape), (lines, axis) in itertools.product(
    [("10^6 x 10", (-1, 10)), ("10^3 x 10^4", (1000, -1))], [("rows", 1), ("columns", 0)]
):
    pair = (functools.partial(function, axis=axis) for function in (mc.logsumexp, numpy_logsumexp))
    add(f"logsumexp, {lines} of {size}", normals(*shape), *pair, "numbers")
add("ess", normals(), mc.ess, numpy_ess, "numbers")
for name, options in {
    "mean and variance": {},
    "mean and variance, lean": {"diagnostics": False},
}.items():
    ours = functools.partial(mean_and_variance, **options)
    add(name, normals(), ours, lambda x: (x.mean(), x.var(ddof=1)), "numbers")
add(
    "weighted moments",
    two_normals,
    lambda x, logs: with_errors(mc.WeightedMoments().update(x, logs).estimate()),
    lambda x, logs: with_numpy.self_normalised([x], logs),
    "estimates",
)
add(
    "control variates",
    two_normals,
    lambda y, control: with_errors(mc.control_variates(y, control[:, None], [0])),
    regressed,
    "estimates",
)
add(
    "accept",
    normals(),
    lambda x: mc.accept(x, rng=rng),
    lambda x: np.log(rng.random(x.size)) < x,
    "draws",
)
add(
    "gamma log density",
    weights,
    mc.Gamma(3).logpdf,
    lambda x: 2 * np.log(x) - x - special.gammaln(3),
    "numbers",
)
CASES["psis, rows of 4000"] = Case(
    normals(-1, 4000), direct(mc.psis), arviz_psis, None, 4 * 10**6, "arviz-stats"
)


def numpy_rejection(n):
    kept, missing = [], n
    while missing > 0:
        x, height = rng.random((2, int(missing * 2.4 * 1.002) + 100))
        rest = np.square(1 - x)
        kept.append(x[2.4 / 105 * height < np.square(x * rest)])
        missing -= kept[-1].size
    return kept[0][:n] if len(kept) == 1 else np.concatenate(kept)[:n]


def numpy_plain(n):
    values = rng.standard_normal(n)
    np.exp(values, out=values)
    return values.mean(), values.std() / n**0.5


def cheap_density(x):
    return -0.5 * x * x - math.log(1 + math.exp(-3 * x))


def numpy_cheap_weights(n):
    x = rng.normal(0, 1.5, n)
    logs = -3 * x
    np.exp(logs, out=logs)
    logs += 1
    return x, np.subtract(x * x * (0.5 / 1.5**2 - 0.5), np.log(logs, out=logs), out=logs)


def numpy_cheap(n):
    x, logs = numpy_cheap_weights(n)
    return with_numpy.self_normalised([x], logs)


def fused(name, ours, baseline):
    add(name, lambda n: (n,), lambda n: with_errors(ours(n)), baseline, "estimates")


BETA, BOX, NORMAL, WIDE = mc.Beta(3, 5), mc.Uniform(), mc.Normal(), mc.Normal(0, 1.5)
add(
    "rejection",
    lambda n: (n,),
    lambda n: mc.rejection_sample(BETA, BOX, n, log_bound=math.log(2.4), rng=rng).samples,
    numpy_rejection,
    "draws",
)
add(
    "importance sample, cheap density",
    lambda n: (n,),
    lambda n: mc.importance_sample(cheap_density, WIDE, n, rng=rng),
    numpy_cheap_weights,
    None,
)
fused("plain", lambda n: mc.expect(math.exp, NORMAL, n, rng=rng), numpy_plain)
fused(
    "self-normalised, cheap density",
    lambda n: mc.expect(lambda x: x, cheap_density, n, proposal=WIDE, rng=rng),
    numpy_cheap,
)
fused(
    "poisson groups",
    lambda n: poisson_groups.estimate(n, rng),
    lambda n: with_numpy.poisson_groups(n, rng),
)
fused(
    "markov chain",
    lambda n: markov_chain.estimate(n, rng),
    lambda n: with_numpy.markov_chain(n, rng),
)
