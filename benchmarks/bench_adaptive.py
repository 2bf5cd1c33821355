"""Proposals, quasi-Monte Carlo, rare events and quantiles, beside `vegas`, SciPy and NumPy."""

import itertools
import math
import time
import warnings

import numpy as np
from scipy import integrate, stats

import fastmc as mc
import markov_chain
import poisson_groups
import quasi_random
from two_peaks import peaks

from .timing import best_seconds, on_threads, ratio


def peaks_of_batch(points):
    x, y = points.T
    first = 0.5 * np.exp(-90 * (x - 0.5) ** 2 - 45 * np.square((y + 0.1) ** 2))
    return first + np.exp(-45 * (x + 0.4) ** 2 - 60 * (y - 0.5) ** 2)


def narrow(x):
    return math.exp(-1250 * np.sum((x - 0.4) ** 2))


def narrow_of_batch(points):
    offsets = points - 0.4
    return np.exp(-1250 * np.einsum("ij,ij->i", offsets, offsets))


INTEGRALS = {
    "two peaks": (peaks, peaks_of_batch, [(-1, 1)] * 2, 0.125844),
    "narrow peak in 4 dimensions": (narrow, narrow_of_batch, [(0, 1)] * 4, (math.pi / 1250) ** 2),
}
ERRORS = [1e-3, 1e-4, 1e-5]


def with_fastmc(integral):
    f, _, box, _ = INTEGRALS[integral]

    def run(n, seed):
        found = mc.integrate(f, *np.transpose(box), n, adapt=True, rng=seed)
        return found.value, found.stderr

    return run


def with_vegas(integral, training, iterations):
    """Train and discard, as its manual advises. With no `training` size, at the full size."""
    import vegas

    _, f, box, _ = INTEGRALS[integral]

    def run(n, seed):
        integrator = vegas.Integrator(box, ran_array_generator=np.random.default_rng(seed).random)
        integrator(vegas.lbatchintegrand(f), nitn=5, neval=training or n // iterations)
        found = integrator(vegas.lbatchintegrand(f), nitn=iterations, neval=n // iterations)
        return found.mean, found.sdev

    return run


def sized_for(run, truth, error, most_seconds):
    """The run at the least power of two where the median of three seeds has that error."""
    for n in (2**k for k in itertools.count(11)):
        started = time.perf_counter()
        values, errors = np.transpose([run(n, seed) for seed in range(3)])
        if max(np.median(errors), np.median(np.abs(values - truth)) / 3) <= error * truth:
            return lambda n=n: run(n, 0)
        if time.perf_counter() - started > 3 * most_seconds:
            return None


class Integrals:
    """The time to a relative standard error. `vegas` gets the best of four schedules."""

    timeout = 1200
    params = (list(INTEGRALS), ERRORS)
    param_names = ("integral", "error")

    def setup_cache(self):
        warnings.simplefilter("ignore", mc.ReliabilityWarning)
        mc.integrate(abs, 0, 1, 10**6, adapt=True)  # loads the kernels
        found = {}
        for name, (*_, truth) in INTEGRALS.items():
            ours, started = with_fastmc(name), time.perf_counter()
            ours(1024, 0)
            found[name] = time.perf_counter() - started
            schedules = [with_vegas(name, *s) for s in [(0, 5), (0, 2), (2000, 2), (20_000, 3)]]
            for error in ERRORS:
                runs = [sized_for(run, truth, error, 3) for run in (ours, *schedules)]
                mine, *theirs = best_seconds(*(on_threads(2, run) for run in runs if run))
                found[name, error] = mine, min(theirs, default=math.inf)
        return found

    def track_seconds(self, found, integral, error):
        return round(found[integral, error][0], 4)

    def track_times_sooner_than_vegas(self, found, integral, error):
        return round(found[integral, error][1] / found[integral, error][0], 1)

    def track_seconds_to_compile(self, found, integral, error):
        return round(found[integral], 2)

    track_seconds.unit = track_seconds_to_compile.unit = "seconds"
    track_times_sooner_than_vegas.unit = "ratio"


def smooth_integral(qmc, seed=0):
    return mc.integrate(quasi_random.smooth, [0] * 5, [1] * 5, 2**20, qmc=qmc, rng=seed).value


def track_qmc_error_below_plain():
    """The ratio of the true root-mean-square errors over 50 seeds."""
    plain, sobol = (
        [smooth_integral(q, s) - quasi_random.TRUTH for s in range(50)] for q in (False, True)
    )
    return round(np.linalg.norm(plain) / np.linalg.norm(sobol))


def track_qmc_speed_over_qmc_quad():
    def with_scipy():
        def f(x):
            return np.exp(-np.einsum("i...,i...->...", x, x))

        engine = stats.qmc.Sobol(5, rng=0)
        integrate.qmc_quad(f, [0] * 5, [1] * 5, n_estimates=32, n_points=2**15, qrng=engine)

    smooth_integral(True)
    ours, theirs = best_seconds(on_threads(2, lambda: smooth_integral(True)), with_scipy)
    return round(theirs / ours, 1)


track_qmc_error_below_plain.unit = track_qmc_speed_over_qmc_quad.unit = "ratio"


def correlated(dim):
    lags = np.abs(np.subtract.outer(range(dim), range(dim)))
    target = mc.MultivariateNormal(np.linspace(-5, 5, dim), 0.9**lags)
    return target, mc.Product(*[mc.Normal(0, 10)] * dim)


POSTERIORS = {
    "poisson groups": (poisson_groups.log_posterior, mc.Product(*[mc.Exponential(20)] * 2)),
    "markov chain": (markov_chain.log_posterior, mc.Product(*[mc.Uniform()] * 2)),
    "correlated normal in 20 dimensions": correlated(20),
    "correlated normal in 100 dimensions": correlated(100),
}


class Adapt:
    params, param_names, timeout = (list(POSTERIORS),), ("target",), 300
    rounds, repeat, warmup_time = 1, (1, 5, 2.0), 0

    def setup(self, target):
        self.proposal = mc.adapt(*POSTERIORS[target], rng=0)

    def time_adapt(self, target):
        mc.adapt(*POSTERIORS[target], rng=0)

    def track_effective_share(self, target):
        drawn = mc.importance_sample(POSTERIORS[target][0], self.proposal, 10**5, rng=1)
        return round(drawn.ess / 10**5, 2)

    track_effective_share.unit = "ESS / n"


SUMS = {
    "normals": (mc.Normal(), 6 * math.sqrt(10)),
    "exponentials": (mc.Exponential(), 42),
    "lognormals": (mc.LogNormal(), 600),
}


class RareEvent:
    """A sum of ten, at a probability near 1e-9, from 10^6 evaluations."""

    params, param_names, timeout = (list(SUMS),), ("terms",), 300

    def estimate(self, terms):
        term, threshold = SUMS[terms]
        return mc.rare_event(lambda x: np.sum(x), mc.Product(*[term] * 10), threshold, 10**6, rng=0)

    def setup(self, terms):
        self.found = self.estimate(terms)

    def time_rare_event(self, terms):
        self.estimate(terms)

    def track_relative_error(self, terms):
        return round(100 * self.found.stderr / self.found.value, 2)

    track_relative_error.unit = "percent"


def track_tail_over_numpy(estimator):
    """At 99%, for a sum of ten lognormals and n = 10^7. NumPy draws in batches, for speed."""
    ten, rng = mc.LogNormal(np.zeros(10), 1), np.random.default_rng(0)

    def with_numpy():
        batches = [np.exp(rng.standard_normal((10, 10**4))).sum(axis=0) for _ in range(1000)]
        cut = np.quantile(sums := np.concatenate(batches), 0.99)
        return cut if estimator == "quantile" else sums[sums > cut].mean()

    return ratio(lambda: getattr(mc, estimator)(np.sum, ten, 0.99, 10**7, rng=0), with_numpy, 0.5)


track_tail_over_numpy.params, track_tail_over_numpy.unit = (["quantile", "tail_mean"],), "ratio"


def track_percentiles_over_numpy(n):
    """All 99 of a normal at once."""
    levels, normal, rng = np.arange(1, 100) / 100, mc.Normal(), np.random.default_rng(0)
    return ratio(
        lambda: mc.quantile(lambda x: x, normal, levels, n, rng=0),
        lambda: np.quantile(rng.standard_normal(n), levels),
        0.5,
    )


track_percentiles_over_numpy.params, track_percentiles_over_numpy.unit = [10**6, 10**7], "ratio"


def track_weighted_percentiles_over_numpy(n):
    """All 99 of a normal, from a wider one."""
    levels, rng = np.arange(1, 100) / 100, np.random.default_rng(0)
    normal, wide = mc.Normal(), mc.Normal(0, 1.5)

    def with_numpy():
        x = rng.normal(0, 1.5, n)
        weights = np.exp(x * x * (0.5 / 1.5**2 - 0.5))
        return np.quantile(x, levels, weights=weights, method="inverted_cdf")

    return ratio(
        lambda: mc.quantile(lambda x: x, normal, levels, n, proposal=wide, rng=0), with_numpy, 0.5
    )


track_weighted_percentiles_over_numpy.params = [10**6, 10**7]
track_weighted_percentiles_over_numpy.unit = "ratio"


def scramblings_trade(scramblings, seeds=400):
    """For a smooth integral in five dimensions at n = 2**14, whose value is 1.

    Return the root mean square error, the median half-width of the intervals, and their coverage.
    """

    def f(x):
        return np.prod(np.exp(x) / (math.e - 1))

    cube, options = mc.Uniform(np.zeros(5)), {"qmc": True, "scramblings": scramblings}
    found = [mc.expect(f, cube, 2**14, rng=seed, **options) for seed in range(seeds)]
    low, high = np.array([x.interval() for x in found]).T
    error = math.sqrt(np.mean([(x.value - 1) ** 2 for x in found]))
    return error, float(np.median(high - low) / 2), float(np.mean((low <= 1) & (high >= 1)))


def track_scramblings(scramblings, measure):
    with warnings.catch_warnings(action="ignore"):
        return scramblings_trade(scramblings)[track_scramblings.params[1].index(measure)]


track_scramblings.params = [2, 4, 8, 16, 32, 128], ["error", "half-width", "coverage"]
track_scramblings.param_names = "scramblings", "measure"
