"""A weighted sample's summary, and the forms that pandas, ArviZ and matplotlib take."""

import random
import sys

import arviz
import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from support import assert_within_error


def prior(rng):
    return {"kind": random.choice(["a", "b"]), "slopes": rng.normal(size=2), "n": rng.poisson(3)}


@pytest.fixture(scope="module")
def named():
    def log_likelihood(x):
        return np.log(3 if x["kind"] == "a" else 1) - np.sum((x["slopes"] - 2) ** 2) / 2

    return mc.smc(log_likelihood, mc.Trial(prior), 4000, rng=0)


@pytest.fixture(scope="module")
def weighted():
    return mc.importance_sample(mc.Normal([1, 5], [1, 2]), mc.Normal([0, 4], 3), 10**5, rng=0)


def test_a_summary_uses_the_weights(weighted):
    found = weighted.summary(0.9)
    mean, stderr, sd, low, high = np.array(list(found.values())).T
    assert list(found) == ["x[0]", "x[1]"]
    assert_within_error(mean, stderr, [1, 5])
    np.testing.assert_allclose(stderr, weighted.expect(lambda x: x).stderr)
    np.testing.assert_allclose(
        [sd, low, high], [[1, 2], *stats.norm([1, 5], [1, 2]).interval(0.9)], atol=0.05
    )
    assert repr(found).splitlines()[1].split() == ["mean", "error", "sd", "5%", "95%"]
    assert "<th>x[1]</th>" in found._repr_html_()


def test_a_summary_has_names_and_the_shares_of_labels(named):
    found = named.summary()
    assert list(found) == ["kind = a", "kind = b", "slopes[0]", "slopes[1]", "n"]
    assert_within_error(*np.array(list(found.values())).T[:2], [0.75, 0.25, 1, 1, 3])


def test_samples_without_weight_are_left_out():
    sample = mc.WeightedSample([*range(100), np.inf], [0.0] * 100 + [-np.inf])
    assert sample.summary()["x"][::3] == (49.5, 2)


def test_an_unreliable_summary_says_so():
    with pytest.warns(mc.ReliabilityWarning):
        found = mc.importance_sample(mc.Normal(0, 9), mc.Normal(), 10**4, rng=0).summary()
    assert "Unreliable" in repr(found)


def test_pandas(named, weighted):
    table = named.to_pandas()
    assert list(table) == ["kind", "slopes[0]", "slopes[1]", "n", "log_weight"]
    assert (set(table["kind"]), table["n"].dtype) == ({"a", "b"}, np.int64)
    np.testing.assert_array_equal(
        weighted.to_pandas(), np.c_[weighted.samples, weighted.log_weights]
    )


def test_arviz(named, weighted):
    posterior = (data := named.to_arviz()).posterior
    assert posterior["slopes"].shape == (4, len(named) // 4, 2)
    found, own = arviz.summary(data, round_to="none"), named.summary()
    for name in ("kind = a", "slopes[1]", "n"):
        assert found["mean"][name] == pytest.approx(own[name].mean, abs=0.005)
        assert found["mcse_mean"][name] == pytest.approx(own[name].stderr, rel=0.5)
    resampled = weighted.to_arviz(rng=0).posterior["x"].mean(("chain", "draw"))
    np.testing.assert_allclose(resampled, weighted.expect(lambda x: x).value, atol=0.02)


@pytest.mark.parametrize("package", ["pandas", "arviz"])
def test_a_missing_package_names_its_extra(package, weighted, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"fastmc's extra '{package}'"):
        getattr(weighted, f"to_{package}")()


def test_corner(named, weighted):
    from matplotlib import pyplot

    from fastmc import plot

    axes = plot.corner(named, ["slopes", "n"])
    assert [ax.get_xlabel() for ax in axes[-1]] == ["slopes[0]", "slopes[1]", "n"]
    assert not axes[0, 1].get_visible()
    assert plot.corner(named).shape == (5, 5)
    mesh = plot.corner(weighted)[1, 0].collections[0]
    corners, masses = mesh.get_coordinates(), mesh.get_array()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    np.testing.assert_allclose(np.tensordot(masses, centres, 2), [1, 5], atol=0.05)
    with pytest.raises(KeyError, match="only kind, slopes, n"):
        plot.corner(named, ["slope"])
    pyplot.close("all")


def test_arviz_gets_bools_as_numbers_and_names_that_it_can_hold():
    def prior(rng):
        odd = {name: rng.normal() for name in ("draw", "chain", "draw_", "m/s", "row_dim_0")}
        return {"row": rng.normal(size=2), "is_on": rng.random() < 0.5, **odd}

    sample = mc.smc(lambda x: -(x["draw"] ** 2), mc.Trial(prior), 2000, rng=0)
    means = arviz.summary(sample.to_arviz(), round_to="none")["mean"]
    own = [x.mean for x in sample.summary().values()]
    np.testing.assert_allclose(sorted(means), sorted(own), atol=0.01)
    assert means["draw_"] == pytest.approx(sample.summary()["draw_"].mean, abs=0.01)
