"""Where discrete draws meet a comparison or a rounding, the last bit is Python's own."""

import functools
import math
import random
import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fastmc as mc
from fastmc._compiler.tracing import tape_of
from fastmc._linking.trials import TrialFunction, entry_for
from support import assert_estimates, assert_pythons_outcomes, running

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")

TENTHS = np.arange(1, 10) / 10
MARKS = TENTHS.tolist()
DATA = np.round(np.random.default_rng(0).normal(5.6, 0.6, 20), 1)
GAP = abs(DATA[:10].mean() - DATA[10:].mean())


def price():
    return random.randint(90, 130) / 100


def permutation_test(rng):
    mixed = rng.permutation(DATA)
    return abs(mixed[:10].mean() - mixed[10:].mean()) >= GAP


def compounded(rng):
    balance, years = 1000.0, 0
    while balance < 1331 and years < 9:
        years += rng.integers(0, 2)
        balance = 1000 * 1.1 ** int(years)
    return years


def through_a_list(rng):
    sizes = [price() ** 3 for _ in range(rng.integers(1, 5))]
    return sum(int(1000 * x) for x in sizes)


def sometimes_continuous(rng):
    x = rng.normal() if rng.random() < 0.2 else rng.choice(TENTHS, 12).sum()
    return x >= 6


KEPT_ON_LANES = {
    "a permutation test": permutation_test,
    "a loop's end": compounded,
    "through a list": through_a_list,
    "sometimes continuous": sometimes_continuous,
    "a cube": lambda: int(1000 * price() ** 3),
    "a negative power": lambda: math.floor(10 ** random.randint(-6, 3) * 1e6),
    "a logarithm": lambda: int(math.log(random.choice([8, 125, 243, 1000]), random.randint(2, 10))),
    "a cosine": lambda: math.cos(random.randint(0, 12) * math.pi / 6) >= 0.5,
    "there and back": lambda: int(math.exp(math.log(random.randint(1, 99)))),
    "an array's logarithms": lambda rng: np.exp(np.log(rng.integers(1, 99, 9))).astype(int).sum(),
    "a count's root": lambda rng: int(rng.poisson(30) ** (1 / 3)),
    "a remainder": lambda: price() ** 2 % 0.01 < 0.005,
    "a sum whose length varies": lambda rng: rng.choice(TENTHS, rng.poisson(12)).sum() > 6,
    "a masked mean": lambda rng: DATA[rng.random(20) < 0.6].sum() > 66,
    "Python's sum of an array": lambda rng: sum(rng.choice(TENTHS, 30)) > 15,
    "an exact mean": lambda: statistics.mean(random.choices(MARKS, k=3)) >= 0.4,
    "a product of whole floats": lambda rng: np.ones(12) @ np.floor(rng.random(12) * 3) >= 12,
    "a lattice's distance": lambda: math.hypot(random.randint(0, 6), random.randint(0, 6)) <= 5,
    "the largest row": lambda rng: rng.choice(TENTHS, (3, 10)).sum(axis=1).argmax(),
}
RETURNED = {
    **{f"a sum of {n}": lambda rng, n=n: rng.choice(TENTHS, n).sum() for n in (7, 8, 29, 256, 333)},
    "rows": lambda rng: rng.choice(TENTHS, (11, 19)).mean(axis=1),
    "columns": lambda rng: rng.choice(TENTHS, (11, 19)).sum(axis=0),
    "a grid": lambda rng: rng.choice(TENTHS, (5, 7)).sum(),
    "moments": lambda rng: ((x := rng.choice(DATA, 20)).var(), x.std(ddof=1), np.median(x)),
    "a weighted mean": lambda rng: np.average(rng.choice(TENTHS, 20), weights=DATA),
    "add.reduce": lambda rng: np.add.reduce(rng.choice(TENTHS, 20)),
    "a trapezoid": lambda rng: np.trapezoid(rng.choice(TENTHS, 20), dx=0.3),
    "a polynomial": lambda: (np.polyval(TENTHS, price()), special.comb(random.randint(9, 60), 7)),
    "a Series": lambda rng: (pd.Series(DATA) * rng.choice(TENTHS, 20)).mean(),
    "statistics": lambda: (statistics.mean(x := random.choices(MARKS, k=6)), statistics.fmean(x)),
    "powers": lambda: ((x := price()) ** 2, x**0.5, x**-3, 1.07**x, math.pow(x, 7)),
    "powers of arrays": lambda rng: np.r_[(x := rng.choice(DATA, 9)) ** 2, x**3, x**0.5, 1.1**x],
    "math": lambda: [f(price()) for f in (math.exp, math.log10, math.sinh, math.atan, math.erf)],
    "NumPy": lambda: [f(price()) for f in (np.exp, np.log, np.tanh, np.cos, np.cbrt, np.arcsinh)],
    "SciPy": lambda: [f(price()) for f in (special.expit, special.ndtr, special.gammaln)],
}
WITHOUT_AN_EXACT_FORM = {
    "a product that cancels": lambda rng: rng.choice([-1, 1], 20) @ (DATA * 1e6) * 0.1 >= 0,
    "flipped signs": lambda rng: rng.choice([-1, 1], 9) @ TENTHS >= 0.1,
    "another layout": lambda rng: (rng.choice(TENTHS, (12, 3)).T * 1).sum(axis=1).max() >= 6.5,
    "a variance": lambda: statistics.variance(random.choices(MARKS, k=3)) >= 0.04,
    "a length": lambda: math.hypot(random.choice(MARKS), random.choice(MARKS)) <= 0.5,
    "a p-value": lambda rng: stats.binom.cdf(rng.integers(0, 400), 399, 0.5) >= 0.5,
    "keys": lambda rng: len({rng.choice(TENTHS, 9) @ TENTHS for _ in range(6)}),
}


@pytest.mark.parametrize("name", KEPT_ON_LANES | RETURNED)
def test_the_last_bit_is_pythons(name):
    assert assert_pythons_outcomes((KEPT_ON_LANES | RETURNED)[name], 600).path == "simd"


@pytest.mark.parametrize("tier", ["single", "native"])
def test_native_code_has_the_same_bits(tier):
    def trial(rng):
        return price() ** 3, np.exp(price()), rng.choice(TENTHS, 20).sum()

    with running(tier):
        assert_pythons_outcomes(trial, 100)


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize("name", WITHOUT_AN_EXACT_FORM)
def test_python_decides_any_other_tie(name):
    assert_pythons_outcomes(WITHOUT_AN_EXACT_FORM[name], 1000)


def test_rare_ties_leave_the_rest_compiled_and_common_ones_are_explained():
    weights = np.round(np.random.default_rng(1).random(12), 3)

    def trial(rng, weights):
        return rng.integers(0, 3, 12) @ weights >= weights.sum()

    assert assert_pythons_outcomes(functools.partial(trial, weights=weights), 5000).path == "simd"
    with pytest.warns(mc.PerformanceWarning, match="the last bit of matmul decides a tie"):
        mc.simulate(functools.partial(trial, weights=np.round(weights, 1)), 5000, rng=0)


def test_a_discrete_distribution_ties_too():
    def f(k):
        return float(int(math.exp(math.log(k + 1))) == k + 1)

    mc.expect(f, mc.Uniform(), 100, rng=0)  # whose trace must not serve for the other
    counts = np.arange(99)
    truth = stats.poisson(20).pmf(counts) @ [*map(f, counts.tolist())]
    assert_estimates(found := mc.expect(f, mc.Poisson(20), 10**5, rng=0), truth)
    assert found.path == "simd"


def test_so_does_the_outcome_of_a_trial():
    truth = np.mean([int(1000 * (k / 100) ** 3) % 2 for k in (90, 110, 120, 130)])
    law = mc.Trial(lambda: random.choice([0.9, 1.1, 1.2, 1.3]))
    assert_estimates(mc.expect(lambda x: int(1000 * x**3) % 2, law, 10**4, rng=0), truth)
    assert not mc.Trial(lambda: max(random.gauss(1, 1), 0.0))._may_tie


def barrier(rng):
    level, variance = 100.0, 0.04
    for step in range(50):
        variance = max(variance + 0.01 * rng.normal(), 0)
        level *= math.exp(variance**0.5 * 0.1 * rng.normal())
        if level * math.exp(-0.001 * step) > 120:
            return level
    return 0.0


@pytest.mark.parametrize(
    "trial",
    [
        barrier,
        lambda rng: rng.normal(size=40).sum() ** 3 > 1,
        lambda rng: rng.random() < math.exp(-0.3 * rng.integers(0, 9)),
        lambda rng: np.exp(rng.integers(0, 9, 12)) @ rng.normal(size=12) > 0,
        lambda rng: rng.integers(1, 7, 30).mean() >= 3.5,
    ],
)
def test_what_cannot_tie_pays_nothing(trial):
    tape = tape_of(entry_for("trial", TrialFunction(trial), None))
    assert not tape.by_lane
    assert not any("last bit" in reason.text for reason in tape.reasons)
    assert all(x.has_exact_form for x in tape.made_by.values() if x.name in ("sum", "exp"))
