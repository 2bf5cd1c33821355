import functools

import numpy as np
import pytest
from scipy import stats
from study_trials import quietly

import fastmc as mc
from benchmarks import bench_sensitivity
from benchmarks.sensitivities import KNOWN
from benchmarks.study_coverage import QUESTIONS, coverage, waits

SEEDS, FALSE_ALARM = 200, 1e-4
SLOW = ("best_of_equals, pairs", "best_of_equals, qmc", "volatility, pairs", "volatility, qmc")
CAUTIOUS = ("best", "whole", "sample_size")


@pytest.mark.parametrize("name", [x for x in QUESTIONS if x not in (*SLOW, "in_python")])
def test_intervals_hold_the_truth_as_often_as_they_say(name):
    low, high = stats.binom.interval(1 - FALSE_ALARM, SEEDS, 0.95)
    assert (
        low
        <= round(SEEDS * coverage(name, SEEDS))
        <= (SEEDS if name.startswith(CAUTIOUS) else high)
    )


def test_the_error_of_runs_that_fall_out_of_step_in_python():
    """They share most of a stretch's draws, so the plain error would be over 1.5 times too large.

    The spread of 40 runs is within 45% of the truth, but for a chance of 1e-4.
    """
    found = []
    for seed in range(40):
        trials = (functools.partial(waits, count=count) for count in (9, 10))
        low, high = (quietly(mc.simulate, x, 6000, rng=seed, workers=1) for x in trials)
        found.append((high - low).mean)
    spread = np.sqrt(np.mean([(x.value - 1) ** 2 for x in found]))
    assert spread == pytest.approx(np.mean([x.stderr for x in found]), rel=0.45)
    assert found[-1].stderr < np.std(high.samples - low.samples) / 6000**0.5 / 1.5


@pytest.mark.parametrize("name", KNOWN)
def test_the_intervals_of_sobol_indices(name):
    shares = bench_sensitivity.coverage(name, False, SEEDS)
    low, high = stats.binom.interval(1 - FALSE_ALARM / shares.size, SEEDS, 0.95)
    assert low <= round(SEEDS * shares.min()) <= round(SEEDS * shares.max()) <= high
