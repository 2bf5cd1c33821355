"""A seeded share of the sweep and of the fuzzer."""

from pathlib import Path

import fuzz
import pytest
import sweep

from fastmc._compiler.registry import REGISTRY, Rule
from fastmc._linking import attempts

LINES = (Path(__file__).parent / "swept.txt").read_text().splitlines()
SWEPT = {name: set(places) for name, *places in (x.split() for x in LINES if x[0] != "#")}


# Some of SciPy's ufuncs report errors that they cannot raise, when Python calls them too.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", SWEPT)
def test_a_public_function(name):
    if name not in sweep.functions():
        pytest.skip("this version of its library lacks it")
    assert list(sweep.faults(name, 2, compared := set())) == []
    assert compared >= SWEPT[name], "it no longer runs on lanes there"


@pytest.mark.parametrize("broken", [Rule(), Rule(lambda a, *_, **__: a)], ids=["none", "wrong"])
def test_the_sweep_fails_for_a_rule_that_is_missing_or_wrong(broken, monkeypatch):
    name = "numpy.cumsum"
    monkeypatch.setitem(SWEPT, name, {"sample"})
    test_a_public_function(name)
    monkeypatch.setattr(attempts, "_remembered", {})
    monkeypatch.setitem(REGISTRY.rules, (sweep.functions()[name], None), broken)
    with pytest.raises(AssertionError):
        test_a_public_function(name)


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_programs(first):
    outcomes = [fuzz.outcome(seed) for seed in range(first, first + 10)]
    assert [fault for _, fault in outcomes if fault] == []
    assert sum(ran for ran, _ in outcomes) >= 3
