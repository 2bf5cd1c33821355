import numpy as np
import pytest
from scipy import stats
from study_trials import ruin, run_of, shop, total

import fastmc as mc
from support import assert_estimates


def project(rng):
    return {"days": rng.normal(30, 2), "costs": rng.normal([100, 200], 5)}


def test_a_summary_has_the_figures_of_the_printed_table():
    run = run_of(shop, 4000)
    summary, profit = run.summary(), run["profit"]
    assert [*summary] == ["profit", "short", "how = left", "how = out"]
    assert summary["profit"][:2] == (profit.mean.value, profit.mean.stderr)
    assert summary["profit"].percentiles[0.05] == profit.quantile(0.05).value
    assert summary["how = out"].mean == run["how"].frequencies["out"].value
    assert (str(summary), summary._repr_html_()) == (str(run), run._repr_html_())
    assert summary.to_pandas().loc["profit", "sd"] == pytest.approx(profit.samples.std(ddof=1))
    run = run_of(ruin, 500)
    assert run.summary()["when"].n == run["when"].n < 500


@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"antithetic": True}, {"keep": 3000}])
def test_cdf(options):
    run, x = run_of(total, 2**13, options), np.array([-3, 0.5, 2])
    found = run.cdf(x)
    assert_estimates(found, stats.norm.cdf(x / 2))
    assert np.array_equal(found.value, np.mean(run.samples[:, None] <= x, axis=0))
    assert found.n == len(run.samples)
    assert run.cdf(0.5).interval() == found[0.5].interval()
    assert run.cdf(-99).interval()[0] == 0 < run.cdf(-99).interval()[1] < 0.01


def test_cdf_counts_ties_and_leaves_out_what_is_missing():
    when = run_of(ruin, 4000)["when"]
    assert when.cdf(3).value == when.frequencies[3].value
    with pytest.raises(ValueError, match="NaN"):
        when.cdf(np.nan)
    with pytest.raises(TypeError, match="labels have no order"):
        run_of(shop, 500).cdf(1)


def test_several_quantiles_of_several_parts_are_labelled():
    run = run_of(project, 10**4)
    found = run.quantile([0.1, 0.9])
    assert [line.split()[0] for line in str(found).splitlines()[2:]] == [
        "days",
        "costs[0]",
        "costs[1]",
    ]
    assert "q = 0.9" in str(found).splitlines()[1]
    wanted = run["days"].quantile(0.9)
    for one in (
        found[0.9, "days"],
        found["days", 0.9],
        found["days"][1],
        found[1, 0],
        found[-1]["days"],
    ):
        assert (one.value, one.stderr, one.interval()) == (
            wanted.value,
            wanted.stderr,
            wanted.interval(),
        )
    assert np.array_equal(found["costs"].value, run["costs"].quantile([0.1, 0.9]).value)
    assert found.to_pandas().loc[(0.9, "days"), "high"] == wanted.interval()[1]
    assert run.mean["days"].interval() == pytest.approx(run["days"].mean.interval())
    with pytest.raises(KeyError, match="'days'"):
        found["weeks"]
    with pytest.raises(IndexError):
        found[2]


@pytest.mark.parametrize(
    "options", [{}, {"antithetic": True}, {"controls": [(np.sin, 0)]}, {"proposal": mc.Cauchy()}]
)
def test_any_estimate_can_be_indexed(options):
    found = mc.expect(lambda x: (np.cos(x), x > 1, abs(x)), mc.Normal(), 10**4, rng=0, **options)
    for method in ("normal", "bikelis"):
        ends = np.array(found.interval(method=method))
        assert np.array_equal(np.transpose([x.interval(method=method) for x in found]), ends)
        assert np.array_equal(found[[2, 0]].interval(method=method), ends[:, [2, 0]])
    assert type(found[1].value) is float
    with pytest.raises(TypeError, match="one number"):
        found[0][0]


def test_numpy_still_takes_an_estimate_for_one_thing():
    one, several = run_of(total, 500).mean, run_of(project, 500).mean
    assert np.array([one, one], float).tolist() == [one.value] * 2
    assert np.array([several, several]).shape == (2,)


def test_an_estimate_can_be_formatted():
    found = mc.Moments().update(np.arange(2000.0)).estimate()
    assert f"{found:.1f}" == "999.5 ± 12.9"
    assert f"{found:+,.0f}" == "+1,000 ± 13"
    assert f"{found}" == repr(found)
    assert f"{run_of(lambda rng: rng.random(2), 10**6).mean:.0%}" == "[50% ± 0%, 50% ± 0%]"
