"""Draws, quantiles and numerical inversion at a million numbers, over NumPy's or SciPy's speed."""

import functools
import math
import types

from scipy import special
from scipy.stats.sampling import NumericalInversePolynomial

import fastmc as mc

from .cases import CASES, rng
from .family_cases import FAMILY_CASES
from .timing import ratio

N, INF = 10**6, math.inf

DRAWS = FAMILY_CASES | {name: CASES[name] for name in ("poisson, rate 100", "binomial")}
QUANTILES = {
    **{f"Gamma({a})": (mc.Gamma(a), special.gammaincinv, a) for a in (0.3, 3, 1000)},
    **{
        f"Beta({a}, {b})": (mc.Beta(a, b), special.betaincinv, a, b)
        for a, b in [(3, 5), (0.3, 0.7), (900, 2)]
    },
}
DENSITIES = {  # with its support, and the point near its mode that SciPy is given
    "normal": (lambda x: -x * x / 2, (-INF, INF), 0),
    "gamma": (lambda x: 2 * math.log(x) - x if x > 0 else -INF, (0, INF), 2),
    "student t": (lambda x: -2 * math.log1p(x * x / 3), (-INF, INF), 0),
    "beta": (lambda x: 2 * math.log(x) + 4 * math.log(1 - x) if 0 < x < 1 else -INF, (0, 1), 0.4),
    "two wells": (lambda x: -((x * x - 2) ** 2), (-INF, INF), 1),
}


def builders(name):
    f, support, centre = DENSITIES[name]
    return functools.partial(mc.from_logpdf, f, support), lambda: NumericalInversePolynomial(
        types.SimpleNamespace(logpdf=f), domain=support, center=centre, random_state=rng
    )


class Draws:
    params, param_names, unit = (list(DRAWS),), ("law",), "ratio"

    def track_over_the_baseline(self, name):
        return ratio(*DRAWS[name].runs(N))


class Quantiles:
    params, param_names, unit, timeout = (list(QUANTILES),), ("law",), "ratio", 300

    def track_over_scipy(self, name):
        (law, inverse, *shapes), q = QUANTILES[name], rng.random(N)
        return ratio(lambda: law.ppf(q), lambda: inverse(*shapes, q))


class FromLogpdf:
    params, param_names, unit, timeout = (list(DENSITIES),), ("density",), "ratio", 300

    def track_setting_up_over_scipy(self, name):
        return ratio(*builders(name))

    def track_draws_over_scipy(self, name):
        ours, theirs = (build() for build in builders(name))
        return ratio(lambda: ours.sample(N, rng=rng), lambda: theirs.rvs(N))
