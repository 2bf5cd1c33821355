import math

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
