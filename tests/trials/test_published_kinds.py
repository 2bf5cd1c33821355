"""Trials as people write them run on lanes. Each gives what Python does for the same draws, and the
benchmarks' have the laws that plain loops give them.
"""

import random
from unittest import mock

import games
import numpy as np
import pytest
from kinds_of_trials import KINDS
from scipy import stats

import fastmc as mc
from benchmarks.bench_trials import plain_loop
from benchmarks.fields import FIELDS
from benchmarks.trials import TRIALS
from fastmc._linking.witnesses import Witnesses
from support import FALSE_ALARM

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")


def last_number(outcome):
    return np.ravel(list(outcome.values()) if isinstance(outcome, dict) else outcome)[-1]


@pytest.mark.parametrize("name", TRIALS)
def test_the_law(name):
    run = mc.simulate(TRIALS[name], 4000, rng=0)
    assert run.path == "simd"
    random.seed(0), np.random.seed(0)  # noqa: NPY002
    theirs = [last_number(outcome) for outcome in plain_loop(TRIALS[name], 1500)]
    both = [*run.samples.reshape(run.n, -1)[:, -1], *theirs]
    ranks = np.unique(both, return_inverse=True)[1]
    assert stats.ks_2samp(ranks[: run.n], ranks[run.n :], method="asymp").pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", [*KINDS, *FIELDS])
def test_the_outcomes(name):
    with mock.patch.object(Witnesses, "check"):
        run = mc.simulate((KINDS | FIELDS)[name], 100, rng=0)
    assert run.path == "simd"
    assert games.difference(run, range(0, 100, 7)) is None


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_random_trials(first):
    outcomes = [games.outcome(seed) for seed in range(first, first + 10)]
    assert [fault for _, fault in outcomes if fault] == []
    assert sum(reason is None for reason, _ in outcomes) >= 8


@pytest.mark.parametrize("seed", [100, 102, 104])
def test_random_trials_in_native_code(seed):
    assert games.outcome(seed, "native") == (None, None)
