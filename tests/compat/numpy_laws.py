"""For each of NumPy's draws of one number: its cdf from SciPy, and parameters, ordinary first."""

import numpy as np
from scipy import special, stats

from support import FALSE_ALARM


def wrapped(x, mu, kappa):
    turn = stats.vonmises.cdf(
        np.stack([x, np.full_like(x, -np.pi)]) - mu, np.maximum(kappa, 1e-300)
    )
    return turn[0] - turn[1]


def zipf(k, a):
    """It stops at the largest int64."""
    return (special.zeta(a, 1) - special.zeta(a, k + 1.0)) / (
        special.zeta(a, 1) - special.zeta(a, 2.0**63)
    )


def logseries(k, p):
    return 1 + special.betainc(k + 1, 1e-100, p) * special.beta(k + 1, 1e-100) / np.log1p(-p)


def wald(x, mean, scale):
    root = np.sqrt(scale / x)
    far = np.exp(2 * scale / mean + special.log_ndtr(-root * (x / mean + 1)))
    return special.ndtr(root * (x / mean - 1)) + far


def triangular(x, left, mode, right):
    return stats.triang.cdf(x, (mode - left) / (right - left), left, right - left)


def located(family):
    return family.cdf, [(1.0, 2.0), (-1e6, 1e-3), (0.0, 1e250)]


LAWS = {
    "beta": (stats.beta.cdf, [(3.0, 5.0), (0.5, 0.5), (0.1, 900.0), (1e8, 1e7)]),
    "binomial": (
        stats.binom.cdf,
        [(100, 0.3), (1, 0.5), (9, 0.99), (199, 0.5), (201, 0.5), (10**12, 1e-11), (10**12, 0.7)],
    ),
    "chisquare": (stats.chi2.cdf, [(5.0,), (0.1,), (2.0,), (1e6,)]),
    "exponential": (lambda x, scale: stats.expon.cdf(x, 0, scale), [(2.0,), (1e-250,), (1e250,)]),
    "f": (stats.f.cdf, [(5.0, 9.0), (0.5, 0.6), (1e6, 1.0), (2.0, 1e7)]),
    "gamma": (
        lambda x, shape, scale: stats.gamma.cdf(x, shape, 0, scale),
        [(3.0, 2.0), (0.05, 1e100), (1.0, 1e-200), (1e6, 1.0)],
    ),
    "geometric": (stats.geom.cdf, [(0.2,), (0.999,), (1e-12,)]),
    "gumbel": located(stats.gumbel_r),
    "hypergeometric": (
        lambda k, good, bad, n: stats.hypergeom.cdf(k, good + bad, good, n),
        [
            (200, 300, 60),
            (3, 3, 3),
            (30, 2, 29),
            (1, 900, 450),
            (2000, 900, 1500),
            (9000, 10**6, 999),
        ],
    ),
    "laplace": located(stats.laplace),
    "logistic": located(stats.logistic),
    "lognormal": (
        lambda x, mean, sigma: stats.norm.cdf(np.log(x), mean, sigma),
        [(1.0, 0.5), (-300.0, 50.0), (0.0, 1e-6)],
    ),
    "logseries": (logseries, [(0.6,), (0.01,), (0.9999,)]),
    "negative_binomial": (stats.nbinom.cdf, [(5.0, 0.3), (0.05, 0.1), (1e6, 0.9999), (3.0, 1e-9)]),
    "noncentral_chisquare": (
        stats.ncx2.cdf,
        [(3.0, 2.0), (0.2, 0.5), (1.0, 400.0), (1.01, 1e-9), (1e4, 1e4)],
    ),
    "noncentral_f": (stats.ncf.cdf, [(5.0, 9.0, 2.0), (0.5, 1.0, 30.0), (200.0, 3.0, 1e-3)]),
    "normal": located(stats.norm),
    "pareto": (stats.lomax.cdf, [(3.0,), (0.05,), (1e20,)]),
    "poisson": (stats.poisson.cdf, [(8.0,), (0.01,), (50.0,), (99.9,), (100.0,), (1e6,)]),
    "power": (stats.powerlaw.cdf, [(3.0,), (0.05,), (1e6,)]),
    "random": (stats.uniform.cdf, [()]),
    "rayleigh": (lambda x, scale: stats.rayleigh.cdf(x / scale), [(2.0,), (1e-250,), (1e250,)]),
    "standard_cauchy": (stats.cauchy.cdf, [()]),
    "standard_exponential": (stats.expon.cdf, [()]),
    "standard_gamma": (stats.gamma.cdf, [(3.0,), (0.05,), (1e6,)]),
    "standard_normal": (stats.norm.cdf, [()]),
    "standard_t": (stats.t.cdf, [(5.0,), (0.2,), (2.0,), (1e12,)]),
    "triangular": (triangular, [(1.0, 4.0, 16.0), (0.0, 0.0, 1.0), (-1e100, 0.0, 0.0)]),
    "uniform": (lambda x, low, high: (x - low) / (high - low), [(1.0, 4.0), (-1e300, 1e300)]),
    "vonmises": (wrapped, [(1.0, 2.0), (0.0, 0.0), (-30.0, 1e-6), (3.1, 400.0), (0.0, 1e12)]),
    "wald": (wald, [(1.0, 2.0), (1e5, 1e-5), (1.0, 1e6)]),
    "weibull": (stats.weibull_min.cdf, [(1.5,), (0.05,), (1e5,)]),
    "zipf": (zipf, [(3.0,), (1.01,), (1.5,), (9.0,)]),
}
CUTS = np.r_[0, 5e-4, 0.005, np.arange(1, 20) / 20, 0.995, 1 - 5e-4, 1]


def assert_has_law(name, x, parameters):
    """Each draw goes through its own cdf. A count is spread over its step."""
    cdf = LAWS[name][0]
    if x.dtype.kind == "i":
        values, places = (x, ...) if any(map(np.ndim, parameters)) else np.unique(x, False, True)
        below, above = (cdf(k, *parameters)[places] for k in (values - 1, values))
        below = np.nan_to_num(below)
        (apart,) = np.random.default_rng(0).spawn(1)  # from the parameters, and from the draws
        u = below + (above - below) * apart.random(x.shape)
    else:
        u = cdf(x.astype(float), *parameters)
    assert np.all((u > -1e-9) & (u < 1 + 1e-9)), (name, parameters)
    counts = np.histogram(u.clip(0, 1), CUTS)[0]
    assert stats.chisquare(counts, np.diff(CUTS) * x.size).pvalue > FALSE_ALARM, (name, parameters)
