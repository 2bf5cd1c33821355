"""A seeded share of the fuzzers of trials and of programs."""

import fuzz_of_programs
import fuzz_of_trials
import pytest


@pytest.mark.parametrize("first", range(0, 60, 15))
def test_random_trials(first):
    outcomes = [fuzz_of_trials.outcome(seed) for seed in range(first, first + 15)]
    assert [fault for _, fault in outcomes if fault] == []
    assert sum(ran for ran, _ in outcomes) >= 8


@pytest.mark.parametrize("first", range(0, 30, 15))
def test_random_programs(first):
    outcomes = [fuzz_of_programs.outcome(seed) for seed in range(first, first + 15)]
    assert [fault for _, fault in outcomes if fault] == []
    assert sum(ran for ran, _ in outcomes) >= 10
