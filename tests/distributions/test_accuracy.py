"""Each family's log density, tails and quantiles against mpmath, for all its examples."""

import dataclasses
import math
import sys

import mpmath as mp
import numpy as np
import pytest
from exact import EXACT

from fastmc.distributions._family import FAMILIES

MASSES = np.array([1e-300, 1e-100, 1e-20, 1e-6, 0.003, 0.06, 0.3, 0.5, 0.8, 1 - 1e-9])
SHARE, ULPS = 2e-12, 8
"""A tail may be off by that share of itself, and by moving the point that many last places."""

LAWS = [kind(*fields) for kind in FAMILIES for fields in kind._examples]


def exactly(law, x):
    fields = (mp.mpf(value) for value in dataclasses.astuple(law))
    return EXACT[type(law).__name__](mp.mpf(float(x)), *fields)


def rounding_of(law, x):
    """A quantile is found beside a location, and so has that one's last places."""
    near = [getattr(law, "loc", 0), getattr(law, "low", 0), getattr(law, "high", 0)]
    beside = min(near, key=lambda end: abs(end - x)) if hasattr(law, "low") else near[0]
    return ULPS * math.ulp(max(abs(x), abs(beside)))


def check_continuous(law, mass, is_above):
    (low, high), x = law._axes[0][:2], law._apply("quantile", np.array(-mass if is_above else mass))
    least = max(np.nextafter(low, 1e308), -sys.float_info.max, 1e-300 if low == 0 else -np.inf)
    point = np.clip(x, least, np.nextafter(high, -1e308))
    log_density, tail = exactly(law, point)
    truth = tail(is_above)
    moved = mp.exp(log_density) * rounding_of(law, point)
    found = (law._sf if is_above else law._cdf)(np.array(point))
    assert abs(float(found) - truth) <= SHARE * truth + moved + 1e-305, (x, found, truth)
    error = float(law.logpdf(point)) - log_density
    assert abs(error) <= 5 * SHARE + 1e-14 * abs(log_density), (x, log_density)
    allowed = SHARE * min(mass, 1 - mass) + moved
    if point == x:
        assert abs(truth - mass) <= allowed, (x, truth)
    else:  # the quantile is beyond the last float inside the support
        assert (truth - mass) * (1 if (x < point) != is_above else -1) >= -allowed, (x, truth)


def check_count(law, mass, is_above):
    k = float(law._apply("quantile", np.array(-mass if is_above else mass)))
    log_mass, tail = exactly(law, k)
    truth, slack = tail(is_above), SHARE * min(mass, 1 - mass) + 2e-16 * mass
    found = (law._sf if is_above else law._cdf)(np.array(k))
    assert abs(float(found) - truth) <= SHARE * truth + 1e-305, (k, found, truth)
    assert abs(float(law.logpdf(k)) - log_mass) <= SHARE + 1e-14 * abs(log_mass), (k, log_mass)
    before = truth + mp.exp(log_mass) * (1 if is_above else -1)
    assert min(truth, before) - slack - 1e-16 * truth <= mass <= max(truth, before) + slack, k


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_against_mpmath(law):
    check = check_count if law._axes[0].discrete else check_continuous
    with mp.workdps(60):
        for mass in MASSES:
            check(law, mass, False)
            check(law, mass, True)
