"""A seeded share of the fuzzer of trials."""

import fuzz_of_trials
import pytest


@pytest.mark.parametrize("first", range(0, 60, 15))
def test_random_trials(first):
    outcomes = [fuzz_of_trials.outcome(seed) for seed in range(first, first + 15)]
    assert [fault for _, fault in outcomes if fault] == []
    assert sum(ran for ran, _ in outcomes) >= 8
