"""A rule serves the function that it names, and no other."""

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate

import fastmc as mc
from support import on_path, run_python


def test_a_rule_for_a_method_that_this_scipy_only_inherits_is_left_out():
    """`wrapcauchy` has no `rvs` of its own in SciPy 1.15. It is taken away here in any version."""
    largest = run_python("""
        from scipy import stats
        if "rvs" in vars(type(stats.wrapcauchy)):
            del type(stats.wrapcauchy).rvs
        import fastmc as mc
        run = mc.simulate(lambda: stats.uniform.rvs(10, 1), 2000, rng=0)
        print(run.path, int(run.samples.min()), int(run.samples.max()))
    """)
    assert largest == "simd 10 10"


def test_loc_does_not_get_the_rule_of_iloc():
    """Both inherit one method."""
    prices = pd.Series([10.0, 20, 30], index=[2, 1, 0])
    assert mc.explain(lambda x: prices.loc[int(x)], mc.Uniform(0, 3)).path == "python"
    assert on_path("simd", lambda x: prices.iloc[int(x)], [0, 2]).tolist() == [10, 30]


def test_a_bernstein_polynomial_does_not_get_the_rule_of_a_power_series():
    curve = interpolate.BPoly([[1.0], [5.0], [2.0]], [0, 1])
    with pytest.raises(AssertionError, match="BPoly"):
        on_path("simd", lambda x: curve(x), np.linspace(0, 1, 5))
