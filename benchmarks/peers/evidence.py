"""The time to an equal error in a log evidence, beside particles and dynesty.

python -m benchmarks.peers.evidence

That time is in proportion to the mean squared error times the time of a run. particles gets batched
likelihoods, and the better of two chain lengths. dynesty is slow to repeat, so it is taken at its
own word for its error.
"""

import time
import warnings

import dynesty
import numpy as np
import particles
from particles import distributions, smc_samplers
from scipy import special

import fastmc as mc
from benchmarks.posteriors import POSTERIORS

NAMES = ["correlated in 2", "egg-box", "shells in 10", "funnel in 10", "3 uneven modes in 10"]
SIZE, SEEDS = 10**5, 10


def cost_of(run, truth):
    run(SEEDS)
    started = time.perf_counter()
    errors = np.array([run(seed) for seed in range(SEEDS)]) - truth
    return np.mean(errors**2), (time.perf_counter() - started) / SEEDS


def with_particles(posterior, length):
    prior = posterior.prior
    if isinstance(prior, mc.Normal):
        law = distributions.MvNormal(prior.loc, prior.scale, np.eye(len(prior.loc)))
    else:
        law = distributions.IndepProd(*(distributions.Uniform(x, prior.high) for x in prior.low))

    class Model(smc_samplers.StaticModel):
        def loglik(self, theta, t=None):
            return posterior.log_likelihood(theta)

    def run(seed):
        np.random.seed(seed)
        tempering = smc_samplers.AdaptiveTempering(Model(prior=law), len_chain=length)
        with np.errstate(all="ignore"):
            (sampler := particles.SMC(fk=tempering, N=SIZE // length)).run()
        return sampler.logLt

    return run


def dynestys_cost(posterior):
    prior, dim = posterior.prior, posterior.prior.sample(rng=0).size

    def transform(u):
        if isinstance(prior, mc.Normal):
            return prior.loc + prior.scale * special.ndtri(u)
        return prior.low + (prior.high - prior.low) * u

    started, rng = time.perf_counter(), np.random.default_rng(0)
    sampler = dynesty.NestedSampler(posterior.log_likelihood, transform, dim, 250, rstate=rng)
    with warnings.catch_warnings(action="ignore"):  # its advice on settings
        sampler.run_nested(print_progress=False)
    return sampler.results.logzerr[-1] ** 2, time.perf_counter() - started


def compare(posterior):
    log_likelihood, prior, truth, _ = posterior
    ours = cost_of(lambda seed: mc.smc(log_likelihood, prior, SIZE, rng=seed).log_normalizer, truth)
    theirs = min((cost_of(with_particles(posterior, k), truth) for k in (50, 250)), key=np.prod)
    for name, cost in [
        ("fastmc", ours),
        ("particles", theirs),
        ("dynesty", dynestys_cost(posterior)),
    ]:
        sooner = np.prod(cost) / np.prod(ours)
        print(
            f"  {name:10} error {cost[0] ** 0.5:.4f} in {cost[1]:6.2f} s  {sooner:8.0f}x",
            flush=True,
        )


if __name__ == "__main__":
    for name in NAMES:
        print(name)
        compare(POSTERIORS[name]())
