"""A seeded share of the sweep and of the fuzzer."""

import random

import fuzz
import pytest
import sweep

NAMES = sorted(sweep.functions())
OF_SCIPY = [name for name in NAMES if name.startswith("scipy")]
OTHERS = [name for name in NAMES if not name.startswith("scipy")]
CHOSEN = [*random.Random(0).sample(OTHERS, 300), *random.Random(0).sample(OF_SCIPY, 100)]


# Some of SciPy's ufuncs report errors that they cannot raise, when Python calls them too.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", CHOSEN)
def test_a_public_function(name):
    assert list(sweep.faults(name, most_forms=2)) == []


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_programs(first):
    outcomes = [fuzz.outcome(seed) for seed in range(first, first + 10)]
    assert [fault for _, fault in outcomes if fault] == []
    assert sum(ran for ran, _ in outcomes) >= 3
