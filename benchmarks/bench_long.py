"""Runs that take minutes, for `make bench-long`: hard evidence, and coverage over many seeds."""

import math
import time
import warnings

import numpy as np
from scipy import integrate, stats

import fastmc as mc

from . import steered
from .generated import KINDS, generated
from .posteriors import POSTERIORS


def share_covered(estimates, truth):
    low, high = np.transpose([estimate.interval() for estimate in estimates])
    return round(100 * np.mean((low <= truth) & (truth <= high)), 1)


class Evidence:
    """At size 10^5. The time is that of a second run, which compiles nothing."""

    timeout = 1800
    params = (list(POSTERIORS), ["stderr", "error over stderr", "reliable", "seconds"])
    param_names = ("posterior", "measure")

    def setup_cache(self):
        table = {}
        for name, make in POSTERIORS.items():
            log_likelihood, prior, truth, _ = make()
            mc.smc(log_likelihood, prior, 10**5, rng=0)
            started = time.perf_counter()
            found = mc.smc(log_likelihood, prior, 10**5, rng=1)
            seconds, stderr = time.perf_counter() - started, found.log_normalizer_stderr
            row = stderr, (found.log_normalizer - truth) / stderr, int(found.reliable), seconds
            table[name] = dict(zip(self.params[1], row, strict=True))
        return table

    def track_smc(self, table, posterior, measure):
        return round(table[posterior][measure], 3)


class Coverage:
    """Of 95% intervals, in percent, over 200 seeds at size 10^4."""

    timeout = 1800
    params = (
        ["shells in 10", "egg-box", "funnel in 10", "correlated in 2", "3 uneven modes in 10"],
        ["log evidence", "a mean", "flagged"],
    )
    param_names = ("posterior", "measure")

    def setup_cache(self):
        table = {}
        for name in self.params[0]:
            (log_likelihood, prior, truth, mean), rows, means = POSTERIORS[name](), [], []
            for seed in range(200):
                found = mc.smc(log_likelihood, prior, 10**4, rng=seed)
                error = abs(found.log_normalizer - truth) / found.log_normalizer_stderr
                rows.append((error < 1.96, not found.reliable))
                means.append(found.expect(lambda x: x[0]))
            covered, flagged = 100 * np.mean(rows, axis=0)
            row = covered, share_covered(means, mean), flagged
            table[name] = dict(zip(self.params[1], row, strict=True))
        return table

    def track_smc(self, table, posterior, measure):
        return table[posterior][measure]


class Generated:
    """At size 10^4, on 200 problems of each kind. `smc` was tuned on those with seeds under 1,000.

    All but the first measure are over the runs that are marked reliable.
    """

    timeout = 1800
    params = (
        list(KINDS),
        ["reliable %", "evidence covered %", "most errors off", "mean covered %"],
    )
    param_names = ("kind", "measure")

    def setup_cache(self):
        warnings.simplefilter("ignore")
        table = {}
        for kind in KINDS:
            rows = []
            for seed in range(1000, 1200):
                log_likelihood, prior, truth, mean = generated(kind, seed)
                if (found := mc.smc(log_likelihood, prior, 10**4, rng=seed)).reliable:
                    low, high = found.expect(lambda x: x[0]).interval()
                    error = abs(found.log_normalizer - truth) / found.log_normalizer_stderr
                    rows.append((error, low <= mean <= high))
            errors, covered = np.transpose(rows)
            row = len(rows) / 2, 100 * np.mean(errors < 1.96), errors.max(), 100 * covered.mean()
            table[kind] = dict(zip(self.params[1], row, strict=True))
        return table

    def track_smc(self, table, kind, measure):
        return round(table[kind][measure], 1)


GAMMA = stats.gamma(3)
DRAWS = {
    "plain": (GAMMA, None),
    "a proposal": (GAMMA, mc.Gamma(3, 3)),
    "a log density": (lambda x: 2 * math.log(x) - x, mc.Exponential(6)),
}


def track_coverage_in_a_tail(estimator, q, draws):
    """Of 95% intervals, in percent, over 1,000 seeds at n = 10^5."""
    (target, proposal), cut = DRAWS[draws], GAMMA.ppf(q)
    truth = cut if estimator == "quantile" else 3 * stats.gamma(4).sf(cut) / (1 - q)
    run = getattr(mc, estimator)
    found = [run(abs, target, q, 10**5, proposal=proposal, rng=seed) for seed in range(1000)]
    return share_covered(found, truth)


track_coverage_in_a_tail.params = (["quantile", "tail_mean"], [0.5, 0.99, 0.999], list(DRAWS))
track_coverage_in_a_tail.param_names = ("estimator", "q", "draws")
track_coverage_in_a_tail.timeout = 600


def track_rare_event_in_100_dimensions(method, measure):
    """In percent, over 200 seeds with 10^5 evaluations. The problem is otbenchmark's RP63."""
    truth = integrate.quad(lambda x: stats.norm.pdf(x) * stats.chi2.cdf(45 + 10 * x, 99), -4.5, 9)[
        0
    ]
    normals = mc.Normal(np.zeros(100), 1)
    found = [
        mc.rare_event(
            lambda x: x[0] - 0.1 * np.sum(x[1:] ** 2), normals, -4.5, 10**5, method=method, rng=seed
        )
        for seed in range(200)
    ]
    if measure == "coverage":
        return share_covered(found, truth)
    return round(100 * np.sqrt(np.mean([(x.value / truth - 1) ** 2 for x in found])), 1)


track_rare_event_in_100_dimensions.params = (["auto", "subset"], ["error", "coverage"])
track_rare_event_in_100_dimensions.param_names = ("method", "measure")
track_rare_event_in_100_dimensions.timeout = 600


class SteeredCoverage:
    """Of 95% intervals, in percent, over 400 seeds at n = 2^14."""

    timeout, param_names = 1800, ("estimate", "options")
    params = (list(steered.KNOWN), ["antithetic", "qmc", "antithetic qmc"])

    def track_simulate(self, name, options):
        (trial, read, truth), given = steered.KNOWN[name], dict.fromkeys(options.split(), True)
        warnings.simplefilter("ignore")
        runs = (mc.simulate(trial, 2**14, rng=seed, **given) for seed in range(1000, 1400))
        return share_covered(list(map(read, runs)), truth)


class TrialCoverage:
    """In percent, over 200 seeds: eight schools at size 20,000, and a rare total from 10^6."""

    timeout, param_names = 1800, ("measure",)
    params = (["evidence", "mu", "tau", "reliable", "rare", "rare within 15%", "rare reliable"],)

    def setup_cache(self):
        warnings.simplefilter("ignore")
        (evidence, *means), chance, rows = steered.schools_truth(), steered.claims_above(45), []
        for seed in range(1000, 1200):
            prior = mc.Trial(steered.schools_prior)
            found = mc.smc(steered.schools_likelihood, prior, 20_000, rng=seed)
            rare = mc.rare_event(lambda x: x, mc.Trial(steered.claims), 45, 10**6, rng=seed)
            pairs = [(found.log_normalizer, found.log_normalizer_stderr)]
            pairs += [row[:2] for row in list(found.summary().values())[:2]]
            (values, errors), (low, high) = np.transpose(pairs), rare.interval()
            covered = abs(values - [evidence, *means]) <= 1.96 * errors
            is_near = abs(rare.value / chance - 1) < 0.15
            rows.append([*covered, found.reliable, low <= chance <= high, is_near, rare.reliable])
        return dict(zip(self.params[0], 100 * np.mean(rows, 0), strict=True))

    def track_trial(self, table, measure):
        return round(float(table[measure]), 1)
