"""The benchmarks' trials take their paths, and have the laws that plain loops give them."""

import random

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from benchmarks.bench_trials import FIXED_ARRAYS, plain_loop
from benchmarks.trials import NUMBERS, TRIALS
from support import FALSE_ALARM


def last_number(outcome):
    return np.ravel(list(outcome.values()) if isinstance(outcome, dict) else outcome)[-1]


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
@pytest.mark.parametrize("name", TRIALS)
def test_a_trial(name):
    run = mc.simulate(TRIALS[name], 4000, rng=0)
    assert run.path == "simd" or name not in (*NUMBERS, *FIXED_ARRAYS)
    random.seed(0), np.random.seed(0)  # noqa: NPY002
    theirs = [last_number(outcome) for outcome in plain_loop(TRIALS[name], 1500)]
    both = [*run.samples.reshape(run.n, -1)[:, -1], *theirs]
    ranks = np.unique(both, return_inverse=True)[1]
    assert stats.ks_2samp(ranks[: run.n], ranks[run.n :], method="asymp").pvalue > FALSE_ALARM
