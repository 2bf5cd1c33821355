"""Seeded results, as digests. They may change only with a release whose upgrade notes say so."""

import hashlib
import math
import random
import runpy
from pathlib import Path

import numpy as np
from numba import njit

import fastmc as mc
from fastmc import kernels as k
from fastmc.distributions._family import FAMILIES

N = 100_003
CALLS = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "numpy_calls.py"))


@njit
def compiled():
    random = mc.compat.random
    random.seed(1)
    single = [random.normal(), random.exponential(), random.rand(), random.randint(99)]
    return np.concatenate((np.array(single), random.randn(99), random.permutation(9) * 1.0))


def log_density(x):
    a, b = x
    if a > 2:
        return -math.inf
    return math.sin(a) - a * a + math.log(b) - b**1.5 - math.lgamma(b + 1)


def trial(rng, seed):
    return random.randint(1, 6), rng.normal(size=20).max(), rng.poisson(30), seed


def results():
    for distribution in (
        mc.Uniform(),
        mc.Normal(),
        mc.Exponential(),
        mc.Cauchy(),
        mc.Gamma(0.5),
        mc.Beta(3, 5),
        mc.StudentT(4),
        mc.LogNormal(),
        mc.TruncatedNormal(0, 1, 1, 3),
        mc.Bernoulli(0.3),
        mc.Binomial(100, 0.3),
        mc.Poisson(4),
        mc.MultivariateNormal([0, 1], [[4, 2], [2, 2]]),
        mc.MultivariateT(3, [0, 1], [[4, 2], [2, 2]]),
        mc.Dirichlet([0.5, 2, 3]),
        mc.Mixture([mc.Normal(), mc.Gamma(2)], [1, 3]),
        mc.Custom(lambda s: k.normal(s) + k.gamma(s, 2)),
    ):
        yield type(distribution).__name__, distribution.sample(N, rng=1)
    for kind in FAMILIES:
        fields = np.array(kind._examples, float)
        yield f"every {kind.__name__}", [kind(*row).sample(999, rng=1) for row in fields]
        yield f"{kind.__name__} on lanes", kind(*np.tile(fields.T, 67)).sample(9, rng=1)
    rng = mc.compat.default_rng(1)
    for name, arguments in CALLS["fixed"](10_000).items():
        drawn = getattr(rng, name)(*arguments)
        if name == "multivariate_normal":  # whose factor comes from the platform's own LAPACK
            drawn = drawn.round(6)
        yield (
            f"Generator.{name}",
            list(drawn) if name == "bytes" else arguments[0] if drawn is None else drawn,
        )
    each = [getattr(rng, name)(*CALLS["varied"](name, 10_000)) for name in CALLS["VARIED"]]
    yield "Generator, varied", np.concatenate(each, axis=None)
    yield "compiled", compiled()
    yield "Copula", mc.Copula([mc.Pareto(3), mc.Weibull(2)], 0.5, 4).sample(N, rng=1)
    # Its table is made with the platform's own libraries, so the last bits are not pinned.
    yield "from_logpdf", mc.from_logpdf(lambda x: -(x**4)).sample(100, rng=1).round(4)
    x = mc.Normal().sample(3 * N, rng=2)
    yield "alias", mc.AliasTable(log_weights=x[:1000]).sample(N, rng=3)
    yield "dynamic", mc.DynamicTable(x[:1000] ** 2).sample(N, rng=3)
    yield "categorical", mc.categorical(log_weights=x.reshape(N, 3), rng=3)
    yield "choice", mc.choice(N, 100, False, x[:N] ** 2, rng=3)
    for scheme in ("multinomial", "stratified", "systematic", "residual", "ssp"):
        yield scheme, mc.resample(log_weights=x, scheme=scheme, rng=3)
    yield "psis", mc.psis(x.reshape(3, N))[0]
    yield "accept", mc.accept(x, rng=4)
    yield "logspace", [mc.logsumexp(x), mc.ess(x), *mc.softmax(x)]
    moments = mc.Moments().update(x)
    yield "moments", [moments.mean, moments.var, moments.estimate().pareto_k]
    drawn = mc.rejection_sample(mc.Beta(3, 5), mc.Uniform(), N, log_bound=1.0, rng=5)
    yield "rejection", [drawn.proposals, *drawn.samples]
    proposal = mc.Product(mc.Normal(), mc.Exponential())
    found = mc.expect(lambda x: x, log_density, 10 * N, proposal=proposal, rng=6)
    assert found.path == "simd"
    yield "expect", [*found.value, *found.stderr, found.ess, found.log_normalizer, found.pareto_k]
    found = mc.expect(math.cos, mc.StudentT(4), 10 * N, antithetic=True, rng=7)
    yield "antithetic", [found.value, found.stderr]
    found = mc.expect(math.cos, mc.Normal(), N, qmc=True, rng=8)
    yield "qmc", [found.value]
    yield "quantile", mc.quantile(abs, mc.Gamma(2), [0.1, 0.99], N, rng=9).interval()
    yield "tail_mean", mc.tail_mean(abs, mc.Gamma(2), 0.9, 10 * N, rng=9).interval()
    yield "simulate", mc.simulate(trial, N, rng=12).samples
    yield "steered", mc.simulate(trial, N + 1, antithetic=True, qmc=True, rng=12).samples
    yield "noisy", mc.expect(lambda x: x + random.gauss(0, 1), mc.Normal(), N, rng=12).value
    # These are tuned with the platform's own libraries too.
    yield "smc", round(mc.smc(log_density, proposal, 2000, rng=10).log_normalizer, 6)
    found = mc.rare_event(abs, mc.Normal(), 3, 20_000, method="subset", rng=11)
    yield "subset", round(found.value, 8)


def digests():
    return {
        name: hashlib.sha256(np.asarray(values, "<f8").tobytes()).hexdigest()[:12]
        for name, values in results()
    }
