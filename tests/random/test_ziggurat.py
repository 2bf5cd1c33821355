"""Single normals and exponentials. Each statistical test fails by chance once in 10^4 or less."""

import math

import numpy as np
import pytest
from numba import njit
from scipy import stats

from fastmc import kernels as k
from fastmc_kernels.random import ziggurat

SHAPES = {"normal": ziggurat.NORMAL, "exponential": ziggurat.EXPONENTIAL}
LAWS = {"normal": stats.halfnorm, "exponential": stats.expon}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_layers_have_equal_areas_up_to_the_top(shape):
    area, widths = ziggurat.layers(shape)
    widths, edge = np.array(widths), float(shape.edge)
    heights = np.exp(-shape.depth(widths[1:]))
    assert len(widths) == ziggurat.LAYERS + 1
    np.testing.assert_allclose(widths[1:-1] * np.diff(heights), area, rtol=1e-11)
    assert area == pytest.approx(heights[0] * (edge + 1 / shape.rate(edge)), rel=1e-14)


@njit
def counted(is_normal, edges, n):
    """How many draws lie between each two edges in size, and how many are negative."""
    s, counts, negative = k.stream(1, 2), np.zeros(len(edges), np.int64), 0
    for _ in range(n):
        x = k.normal(s) if is_normal else k.exponential(s)
        counts[np.searchsorted(edges, abs(x))] += 1
        negative += x < 0
    return counts, negative


@pytest.mark.parametrize("name", SHAPES)
def test_the_law_in_the_top_layers_and_far_in_the_tail(name):
    n, edge = 2 * 10**7, float(SHAPES[name].edge)
    above = [*np.linspace(0.98, 0.02, 25), *np.geomspace(1e-2, 2e-6, 12), 0]
    edges = np.sort([*LAWS[name].isf(above), edge])
    counts, negative = counted(name == "normal", edges, n)
    assert stats.chisquare(counts, n * np.diff(LAWS[name].cdf(edges), prepend=0)).pvalue > 5e-5
    assert abs(negative - n / 2) < 4.1 * math.sqrt(n / 4) if name == "normal" else not negative


@njit
def from_words(is_normal, words):
    return np.array([ziggurat.normal(w) if is_normal else ziggurat.exponential(w) for w in words])


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("layer", [0, 1, 500, ziggurat.LAYERS - 1])
def test_the_points_that_need_more_numbers(name, layer):
    """Each is kept as often as the density covers its part of the layer, or else redrawn."""
    shape, law, rng = SHAPES[name], LAWS[name], np.random.default_rng(layer)
    (area, widths), n = ziggurat.layers(shape), 400_000
    inner, outer = widths[layer + 1], widths[layer]
    parts = rng.integers(math.ceil(inner / outer * 2**52) + 1, 2**52, n, np.uint64)
    words = (parts << 12 | rng.integers(0, 4, n, np.uint64) << 10 | layer).view(np.int64)
    x, scale = np.abs(from_words(name == "normal", words)), law.pdf(0)
    far = np.inf if layer == 0 else outer
    under = law.sf(inner) - law.sf(far) - (law.pdf(outer) * (outer - inner) if layer else 0)
    kept = under / scale / (area * (1 - inner / outer))
    chance = kept + (1 - kept) * (law.sf(inner) - law.sf(far))
    assert stats.binomtest(int(((x > inner) & (x < far)).sum()), n, min(chance, 1)).pvalue > 1e-5
    if layer == 0:
        assert stats.kstest(law.sf(x[x > inner]) / law.sf(inner), "uniform").pvalue > 1e-5
