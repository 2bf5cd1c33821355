"""A trial's effects, errors, aliases and whole numbers are as in Python."""

import itertools
import math
import random
import types
import warnings

import numpy as np
import pandas as pd
import pytest

import fastmc as mc
from support import assert_estimates, assert_pythons_outcomes

pytestmark = [
    pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning"),
    pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning"),
]

HIDDEN = """
def make():
    wins = 0
    def trial():
        nonlocal wins
        global total
        if (x := random.random()) < 0.0005:
            note = f"won at {x:.4f}"
            PLACE += 1
        return PLACE, x < 0.0005
    return trial
trial, total = make(), 0
"""


@pytest.mark.parametrize(
    "place", ["table['wins']", "row[1]", "array[2]", "box.wins", "Record.wins", "wins", "total"]
)
def test_an_effect_in_a_branch_that_was_not_traced_happens_once(place):
    scope = {"random": random, "table": {"wins": 0}, "row": [0, 0], "array": np.zeros(3)}
    scope |= {"__name__": "model", "box": types.SimpleNamespace(wins=0)}
    exec("class Record:\n    wins = 0\n" + HIDDEN.replace("PLACE", place), scope)
    so_far, has_won = mc.simulate(scope["trial"], 20_000, rng=0).samples.T
    assert so_far[-1] > 0
    np.testing.assert_array_equal(so_far, np.cumsum(has_won))


LOG = []


def test_an_effect_that_no_trial_reads_leaves_the_rest_compiled():
    def trial():
        if (x := random.random()) < 0.001:
            note = f"{x:.4f}"
            LOG.append(note)
        return x < 0.001

    run = mc.simulate(trial, 20_000, rng=0)
    assert run.path == "simd"
    assert len(LOG) == run.samples.sum()


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_seed_that_is_used_twice_in_such_a_branch(make):
    def trial(seed):
        if (first := make(seed).random()) < 0.004:
            return len(f"{first:.3f}") > 0 and make(seed).random() == first
        return True

    assert mc.simulate(trial, 5000, rng=0).samples.all()


def spill(rng):
    level = rng.integers(0, 100, rng.integers(3, 8))
    for i, x in enumerate(level[:-1]):
        level[i + 1] += max(x - 60, 0)
    return level[-1]


def spill_backwards(rng):
    level, total = rng.integers(0, 100, rng.integers(3, 8)), 0
    for i, x in enumerate(level[::-1][1:]):
        level[0] += i
        total += x
    return total


def repeated_through_an_alias(rng):
    items = other = [1, rng.integers(0, 5)]
    items *= int(rng.integers(0, 3))
    return len(other)


def looks_for_nan(rng):
    items = [math.nan if rng.random() < 0.3 else 1.0 for _ in range(3)]
    return items.count(math.nan), math.nan in items, items == [*items], (items[0],) == (items[0],)


def with_a_whole_first_result(rng):
    return np.vectorize(lambda x: 0 if x < -2 else x)(rng.normal(size=3)).sum()


ON_LANES = {
    "writes to what a loop goes through": spill,
    "writes to a view of a view": spill_backwards,
    "a dot product that cancels": lambda rng: (
        np.array([a := rng.integers(6 * 10**7), a])
        @ np.array([(b := rng.integers(6 * 10**7)) + 1, -b])
    ),
    "vectorize's extra call": lambda rng: np.vectorize(lambda x: x + rng.normal())([1.0, 2.0]),
    "vectorize's whole type": lambda rng: np.vectorize(lambda x, y: x * 1 if y else x / 2)(
        rng.integers(0, 9, 3), [True, False, False]
    ),
}
ANYWHERE = {
    "abs of the least int8": lambda rng: np.abs(rng.integers(-128, 128, 4).astype(np.int8)).sum(),
    "a huge dot product": lambda rng: (
        np.array([a := rng.integers(10**9), a]) @ np.array([(b := rng.integers(10**9)) + 1, -b])
    ),
    "a sum that passes 2**53": lambda rng: (
        (rng.integers(0, 9, 6) + 2**52 - 9) * np.repeat([1, -1], 3)
    ).sum(),
    "a list that is repeated in place": repeated_through_an_alias,
    "NaN in a container": looks_for_nan,
    "vectorize's type varies": with_a_whole_first_result,
}


@pytest.mark.parametrize("name", ON_LANES | ANYWHERE)
def test_outcomes_are_pythons(name):
    run = assert_pythons_outcomes((ON_LANES | ANYWHERE)[name], 1500)
    assert run.path == "simd" or name in ANYWHERE


TABLE = np.arange(1000.0)


@pytest.mark.parametrize(
    ("trial", "error"),
    [
        (lambda rng: sum(x := rng.normal(size=rng.poisson(7))) / len(x) > 1, ZeroDivisionError),
        (lambda rng: 1 / sum((x := rng.normal(size=10))[x > 0]) > 1, ZeroDivisionError),
        (lambda rng: TABLE[rng.integers(0, 1000 + np.arange(20) // 19)][0], IndexError),
        (lambda: min(random.lognormvariate(0, 220), 1), OverflowError),
        (lambda: min(random.paretovariate(0.01), 2), OverflowError),
        (lambda rng: rng.binomial(np.round(rng.uniform(0, 9, 2)), 0.5), TypeError),
    ],
)
def test_an_error_that_a_plain_loop_would_meet(trial, error):
    with pytest.raises(error):
        mc.simulate(trial, 40_000, rng=0)


@pytest.mark.parametrize("correlations", [(1.5, 1.5), (0.5, -0.5)])
def test_a_bad_covariance_beside_a_large_variance(correlations):
    cov = np.eye(3)
    cov[1, 2], cov[2, 1] = correlations
    cov *= np.outer(*[[1e6, 0.01, 0.01]] * 2)
    with pytest.warns(RuntimeWarning, match="covariance"):
        mc.simulate(lambda rng: rng.multivariate_normal(np.zeros(3), cov), 50, rng=0)


def test_whole_outcomes_past_2_53_admit_to_their_rounding():
    def trial():
        return random.getrandbits(62)

    run = mc.simulate(trial, 1000, rng=0)
    assert_estimates(run.mean, 2**61)
    assert run.samples.tolist()[:9] == [float(run.replay(k)) for k in range(9)]
    assert run.samples.dtype == float
    with pytest.raises(ValueError, match=r"2\*\*53"):
        _ = run.frequencies
    with pytest.raises(ValueError, match=r"2\*\*53"):
        mc.expect(lambda k: k % 2, mc.Trial(trial), 1000, rng=0)


def test_a_series_is_matched_by_its_labels():
    run = mc.simulate(
        lambda: pd.Series(random.choices(["heads", "tails"], [0.52, 0.48], k=61)).value_counts(),
        500,
        rng=0,
    )
    assert_estimates(run["heads"].mean, 61 * 0.52)
    assert [run["tails"].replay(k) for k in range(9)] == run["tails"].samples[:9].tolist()
    assert set(run.to_pandas()) == {"heads", "tails"}


def test_a_series_whose_labels_cannot_be_matched_is_refused():
    with pytest.raises(ValueError, match=r"a Series with the labels .*reindex"):
        mc.simulate(lambda rng: pd.Series(rng.integers(0, 2, 61)).value_counts(), 500, rng=0)


@pytest.mark.parametrize(
    ("trial", "message"),
    [
        (lambda: np.timedelta64(random.randint(1, 5), "D"), "timedelta64.*by its unit"),
        (lambda: [np.timedelta64(1, "D")], "timedelta64"),
    ],
)
def test_an_error_names_what_is_wrong_with_an_outcome(trial, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mc.simulate(trial, 100, rng=0)


@pytest.mark.parametrize(("keep", "is_traced"), [*itertools.product([None, 0], [True, False])])
def test_replay_says_when_the_model_has_changed(keep, is_traced):
    settings = {"rate": 1.0}

    def trial():
        x = settings["rate"] * random.random()
        return x if is_traced else float(repr(x))

    run = mc.simulate(trial, 1000, keep=keep, rng=0)
    with warnings.catch_warnings(action="error"):
        before = run.replay(3)
    settings["rate"] = 1.0001
    with pytest.warns(mc.ReliabilityWarning, match="has changed since the run"):
        assert run.replay(3) == 1.0001 * before
