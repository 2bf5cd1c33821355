"""95% intervals must cover the truth in 93.5% to 96.5% of 2,000 runs.

That is 3.1 standard errors either way: a correct estimator fails with one seed in 500. Each case
takes its seed from its name.
"""

import dataclasses
import itertools
import math

import numpy as np
import pytest

import fastmc as mc
from support import coverage_of

RUNS, N = 2000, 10_000
NORMAL, WIDE = mc.Normal(), mc.Normal(0.2, 1.4)
TRUTH = math.exp(0.5**2 / 2) + math.sin(1) * math.exp(-(3**2) / 2)
CONTROLS = [(lambda x: x, 0), (lambda x: x * x, 1)]


def f(x):
    return np.exp(0.5 * x) + np.sin(3 * x + 1)


def kernel(x):
    return -0.5 * x * x


def assert_covers(name, estimator, truth):
    assert 0.935 <= coverage_of(name, estimator, truth, RUNS) <= 0.965


PROPOSALS = {
    "wide": WIDE,
    "tilted": NORMAL.tilt(0.3),
    "mixture": mc.Mixture([NORMAL.tilt(1), mc.StudentT(5)], [1, 2]),
}
KINDS = {"plain": {"target": NORMAL}} | {
    f"{kind} from {name}": {"target": target, "proposal": proposal}
    for kind, target in [("standard", NORMAL), ("self-normalised", kernel)]
    for name, proposal in PROPOSALS.items()
}


@pytest.mark.parametrize(
    ("kind", "antithetic", "controls"), list(itertools.product(KINDS, [False, True], [0, 2]))
)
def test_expect(kind, antithetic, controls):
    options = {**KINDS[kind], "antithetic": antithetic, "controls": CONTROLS[:controls]}
    assert_covers(
        f"{kind} {antithetic} {controls}", lambda rng: mc.expect(f, n=N, rng=rng, **options), TRUTH
    )


def from_arrays(rng):
    x = WIDE.sample(N, rng=rng)
    return mc.WeightedMoments().update(f(x), NORMAL.logpdf(x) - WIDE.logpdf(x))


def with_controls(rng):
    x = NORMAL.sample(N, rng=rng)
    return mc.control_variates(f(x), np.c_[x, x * x], [0, 1])


def log_normalizer(antithetic):
    def estimator(rng):
        found = mc.expect(f, kernel, N, proposal=WIDE, antithetic=antithetic, rng=rng)
        return dataclasses.replace(
            found, value=found.log_normalizer, stderr=found.log_normalizer_stderr
        )

    return estimator, math.log(2 * math.pi) / 2


OTHERS = {
    "moments": (lambda rng: mc.Moments().update(f(NORMAL.sample(N, rng=rng))).estimate(), TRUTH),
    "weighted moments": (lambda rng: from_arrays(rng).estimate(), TRUTH),
    "weighted moments, standard": (lambda rng: from_arrays(rng).estimate(False), TRUTH),
    "control variates": (with_controls, TRUTH),
    "weighted sample": (
        lambda rng: mc.importance_sample(kernel, WIDE, N, rng=rng).expect(f),
        TRUTH,
    ),
    "smoothed": (
        lambda rng: mc.importance_sample(kernel, WIDE, N, rng=rng).smoothed().expect(f),
        TRUTH,
    ),
    "integrate": (lambda rng: mc.integrate(math.exp, 0, 2, N, rng=rng), math.expm1(2)),
    "antithetic by inversion": (
        lambda rng: mc.expect(math.sqrt, mc.Gamma(2), N, antithetic=True, rng=rng),
        math.gamma(2.5),
    ),
    "log normaliser": log_normalizer(False),
    "log normaliser, antithetic": log_normalizer(True),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_estimators(name):
    assert_covers(name, *OTHERS[name])
