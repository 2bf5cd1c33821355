import math
import random

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import fastmc as mc
from fastmc import plot

SAMPLE = mc.importance_sample(mc.Normal(1, 0.5), mc.StudentT(4), 10**5, rng=0)


def line(ax, label):
    ax.figure.canvas.draw()
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_data()


def test_convergence():
    ax = plot.convergence(
        lambda n, rng: mc.expect(lambda x: (x, 2 * x), mc.Normal(), n, rng=rng),
        10**4,
        output=1,
        truth=0,
        rng=0,
    )
    (sizes, upper), (_, middle) = line(ax, "reported"), line(ax, "median")
    assert (sizes[0], sizes[-1]) == (100, 10**4)
    np.testing.assert_allclose(upper - middle, 2 * 1.96 / np.sqrt(sizes), rtol=0.05)


def test_weights():
    values, shares = line(plot.weights(SAMPLE), "tail")
    assert values[0] == pytest.approx(np.exp(SAMPLE.log_weights.max() - SAMPLE.log_normalizer))
    assert shares[0] == 1e-5


def test_envelope():
    ax = pyplot.subplots()[1]
    assert plot.envelope(mc.Beta(3, 5), mc.Uniform(), log_bound=math.log(2.4), rng=0, ax=ax) is ax
    (x, under), (y, over) = line(ax, "accepted"), line(ax, "rejected")
    assert (under < stats.beta(3, 5).pdf(x)).all()
    assert ((stats.beta(3, 5).pdf(y) <= over) & (over <= 2.4)).all()
    with pytest.raises(ValueError, match="univariate"):
        plot.envelope(lambda x: 0.0, mc.Dirichlet([1, 1]))


def test_density():
    heights, edges, _ = plot.density(SAMPLE).patches[0].get_data()
    np.testing.assert_allclose(
        heights, np.diff(stats.norm(1, 0.5).cdf(edges)) / np.diff(edges), atol=0.06
    )
    with pytest.raises(TypeError, match="WeightedSample"):
        plot.density([1, 2])


def test_a_histogram_marks_the_mean_and_the_percentiles():
    run = mc.simulate(lambda rng: rng.exponential(), 10**5, rng=0)
    ax = plot.histogram(run)
    assert line(ax, "mean")[0][0] == run.mean.value
    assert [line(ax, x)[0][0] for x in ("5%", "median")] == run.quantile([0.05, 0.5]).value.tolist()
    shares, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(shares, np.diff(stats.expon.cdf(edges)), atol=0.005)


def test_each_bin_of_whole_numbers_holds_as_many_of_them():
    run = mc.simulate(lambda rng: 5 * rng.integers(140), 10**5, rng=0)
    shares = plot.histogram(run).patches[0].get_data().values
    np.testing.assert_allclose(shares[:46], 3 / 140, rtol=0.12)


def test_labels_get_bars():
    run = mc.simulate(lambda rng: rng.choice(["a", "b"], p=[0.2, 0.8]), 10**4, keep=0, rng=0)
    ax = plot.histogram(run)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
    assert [bar.get_width() for bar in ax.patches] == [x.value for x in run.frequencies.values()]


def test_a_fan_of_paths():
    run = mc.simulate(lambda rng: (1, rng.normal(1, 1, 30).cumsum()), 10**4, rng=0)
    ax = plot.paths(run[1], count=3)
    np.testing.assert_allclose(line(ax, "median")[1], np.arange(1, 31), atol=0.3)
    assert np.array_equal([path.get_ydata() for path in ax.lines[1:]], run[1].samples[:3])
    with pytest.raises(ValueError, match="draw one part"):
        plot.histogram(run)
    with pytest.raises(ValueError, match="a path is a row"):
        plot.paths(run[0])


@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
@pytest.mark.parametrize("size", [100, 1e-9, 1e20])
def test_values_that_are_constant_but_for_rounding(size):
    run = mc.simulate(lambda rng: (size * rng.dirichlet([2, 2, 2])).sum(), 5000, rng=0)
    assert np.ptp(run.samples) > 0
    assert plot.histogram(run).patches[0].get_data().values.max() == 1
    sample = mc.WeightedSample(run.samples, np.zeros(run.n))
    for ax in (plot.density(sample), plot.corner(sample)[0, 0]):
        ax.figure.canvas.draw()
        assert ax.get_xlim()[0] < size < ax.get_xlim()[1]


def test_labels_stay_text():
    name = "from $1 to $_"
    run = mc.simulate(lambda: {name: random.choice(["$", "$$", "$a_b_c$"])}, 1000, rng=0)
    (ax := plot.histogram(run[name])).figure.canvas.draw()
    shown = [x._preprocess_math(x.get_text()) for x in (ax.yaxis.label, *ax.get_yticklabels())]
    assert set(shown) == {(x, False) for x in (name, "$", "$$", "$a_b_c$")}


def shifted(rng, shift, scale=1.0, side="left"):
    return shift + scale * rng.normal() + (side == "right")


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_have_a_line_and_a_band_for_each_value_of_a_second_parameter():
    study = mc.sweep(shifted, 500, {"shift": [3, 1, 2], "scale": [1, 2], "side": ["left"]}, rng=0)
    ax, (low, high) = plot.curves(study), study.mean.interval()
    assert (ax.get_xlabel(), legend_of(ax)) == ("shift", ["scale=1", "scale=2"])
    assert np.array_equal(ax.lines[1].get_data(), [[1, 2, 3], study.mean.value[[3, 5, 1]]])
    assert {*ax.collections[0].get_paths()[0].vertices[:, 1]} == {*low[::2], *high[::2]}
    assert len(plot.curves(study, "scale").lines) == 3
    with pytest.raises(ValueError, match="x must be a parameter"):
        plot.curves(study, "size")


def test_curves_over_words_are_points():
    ax = plot.curves(mc.sweep(shifted, 500, {"side": ["left", "right"], "shift": [0]}, rng=0))
    assert [x.get_text() for x in ax.get_xticklabels()] == ["left", "right"]


def test_s_curves_and_overlaid_histograms():
    study = mc.sweep(shifted, 5000, {"shift": [0, 2]}, rng=0)
    ax = plot.cdf(study)
    for line, run in zip(ax.lines, study, strict=True):
        x, y = line.get_data()
        assert np.array_equal(y[1:], run.cdf(x[1:]).value)
    assert legend_of(ax) == legend_of(plot.histogram(study)) == ["shift=0", "shift=2"]
    assert plot.cdf(study.at(shift=2)).texts[1].get_text().startswith("P50 = ")
    bars = plot.histogram(study.map(lambda x: "high" if x > 1 else "low"))
    assert [round(x.get_width(), 1) for x in bars.patches] == [0.8, 0.2, 0.2, 0.8]
    with pytest.raises(ValueError, match="24 lines"):
        plot.cdf(mc.sweep(shifted, 500, {"shift": range(25)}, rng=0))
