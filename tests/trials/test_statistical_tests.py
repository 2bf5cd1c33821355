"""The tests that power studies use give SciPy's statistics and p-values on lanes."""

import random

import numpy as np
import pytest
from scipy import linalg, stats

import fastmc as mc
from support import assert_estimates, assert_on_lanes_as_in_python

SIDES = ("two-sided", "less", "greater")


def smooth(n, shift=0.0):
    return np.random.normal(shift, 1, n)


def tied(n, shift=0.0):
    return np.random.poisson(2 + shift, n)


def both(result):
    return result.statistic, result.pvalue


def on_each_side(test, *data, **options):
    return [x for side in SIDES for x in both(test(*data, alternative=side, **options))]


@pytest.mark.parametrize(
    ("draw", "m", "n"), [(smooth, 4, 7), (smooth, 6, 30), (smooth, 20, 25), (tied, 5, 12)]
)
def test_two_samples_by_ranks(draw, m, n):
    def trial():
        x, y = draw(m), draw(n, 0.7)
        plain = stats.mannwhitneyu(x, y, use_continuity=False, method="asymptotic")
        return *on_each_side(stats.mannwhitneyu, x, y), *plain, *stats.ranksums(x, y, "less")

    assert_on_lanes_as_in_python(trial, 30)


@pytest.mark.parametrize(("draw", "n"), [(smooth, 12), (smooth, 60), (tied, 7), (tied, 25)])
def test_signed_ranks(draw, n):
    def trial():
        x, y = draw(n), draw(n, 0.5)
        other = stats.wilcoxon(x - y, zero_method="pratt", correction=True)
        return *on_each_side(stats.wilcoxon, x, y), *other

    assert_on_lanes_as_in_python(trial, 15)


@pytest.mark.parametrize("draw", [smooth, tied])
def test_several_groups(draw):
    def trial():
        a, b, c = draw(9), draw(9, 0.5), draw(9, 1.0)
        unequal = a, b[:6], list(c[:4])
        blocked = stats.friedmanchisquare(a, b, c)
        return *stats.kruskal(*unequal), *stats.f_oneway(*unequal), *blocked

    assert_on_lanes_as_in_python(trial, 30)


@pytest.mark.parametrize("draw", [smooth, tied])
def test_ranks_and_their_correlation(draw):
    def trial():
        x = draw(15)
        ranks = [stats.rankdata(x, way) for way in ("average", "min", "max", "dense", "ordinal")]
        return np.concatenate([*ranks, on_each_side(stats.spearmanr, x, x + draw(15))])

    assert_on_lanes_as_in_python(trial, 30)


@pytest.mark.parametrize(("draw", "n"), [(smooth, 9), (smooth, 40), (tied, 12)])
def test_kendalls_tau(draw, n):
    def trial():
        x = draw(n)
        return on_each_side(stats.kendalltau, x, x + 2 * draw(n))

    assert_on_lanes_as_in_python(trial, 30)


@pytest.mark.parametrize("draw", [smooth, tied])
def test_groups_of_unequal_spread(draw):
    def trial():
        x, y = draw(14), 2 * draw(17)
        spreads = *stats.levene(x, y), *stats.levene(x, y, draw(9), center="mean")
        return *on_each_side(stats.brunnermunzel, x, y), *spreads

    assert_on_lanes_as_in_python(trial, 30)


def test_a_method_that_is_asked_for():
    def trial():
        x, y = smooth(14), smooth(14, 0.5)
        return *stats.wilcoxon(x, y, method="exact"), *stats.ks_2samp(x, y, method="asymp")

    assert_on_lanes_as_in_python(trial, 30, 1e-8)


@pytest.mark.parametrize("chance", [0.5, 0.27])
def test_a_binomial_count(chance):
    def trial():
        return on_each_side(stats.binomtest, np.random.binomial(30, 0.4), 30, chance)

    assert_on_lanes_as_in_python(trial)


def test_groups_whose_sizes_are_drawn():
    def trial():
        x, is_treated = tied(60), np.random.random(60) < 0.5
        groups = x[is_treated] + 1, x[~is_treated]
        return *stats.mannwhitneyu(*groups), *stats.kruskal(*groups), *stats.f_oneway(*groups)

    assert_on_lanes_as_in_python(trial, 30)


@pytest.mark.parametrize("size", [4, 40, 3000])
def test_two_by_two_tables(size):
    def trial():
        a, c = np.random.binomial(size, 0.45), np.random.binomial(size + 2, 0.5)
        table = [[a, size - a], [c, size + 2 - c]]
        odds, p = stats.fisher_exact(table)
        return min(odds, 99), p, *(stats.fisher_exact(table, side)[1] for side in SIDES[1:])

    assert_on_lanes_as_in_python(trial)


def test_chi_square():
    def trial():
        counts, table = np.random.multinomial(60, [0.2, 0.3, 0.5]), tied((3, 4), 6)
        statistic, p, freedom, expected = stats.chi2_contingency(table)
        return (
            *(*stats.chisquare(counts), *stats.chisquare(counts, [12, 18, 30])),
            *stats.power_divergence(counts, lambda_="log-likelihood"),
            *(statistic, p, freedom, expected[1, 2], *both(stats.chi2_contingency(table[:2, :2]))),
            stats.chi2_contingency(table[:2, :2], correction=False).pvalue,
        )

    assert_on_lanes_as_in_python(trial, 30)


def test_an_empty_cell_fails_only_its_own_trial():
    def trial():
        a, b = np.random.binomial(10, 0.1, 2)
        return stats.chi2_contingency([[a, 10 - a], [b, 10 - b]]).pvalue

    with pytest.warns(mc.ReliabilityWarning, match="biased"):
        run = mc.simulate(trial, 2000, rng=0, catch=ValueError)
    assert run.path == "simd"
    assert stats.binomtest(len(run.failures), 2000, 0.9**20).pvalue > 1e-6


@pytest.mark.parametrize("n", [8, 40, 200])
def test_one_sample_against_a_law(n):
    def trial():
        x = smooth(n, 1.2 / n**0.5)
        other = stats.ks_1samp(abs(x), stats.expon(scale=0.9).cdf)
        return *on_each_side(stats.kstest, x, "norm"), *other

    assert_on_lanes_as_in_python(trial, 30, 1e-8)


@pytest.mark.parametrize(("draw", "m", "n"), [(smooth, 20, 20), (smooth, 9, 14), (tied, 12, 18)])
def test_two_samples_against_each_other(draw, m, n):
    assert_on_lanes_as_in_python(lambda: on_each_side(stats.ks_2samp, draw(m), draw(n, 0.6)), 30)


def test_least_squares():
    fixed = np.vander(np.linspace(0, 1, 20), 3)

    def trial():
        design = np.column_stack([np.ones(20), smooth(20), tied(20)])
        y = design @ [1, 2, -1] + smooth(20)
        found, squares, rank, _ = np.linalg.lstsq(design, y, rcond=None)
        known = np.linalg.lstsq(fixed, y)
        return *found, squares[0], rank, *known[0], known[3][0], linalg.lstsq(design, y)[1]

    assert_on_lanes_as_in_python(trial, 30)


def test_the_size_of_an_exact_test():
    """Of the 252 ways to split ten ranks in halves, 4 have a U of 2 or less."""

    def rejects():
        x, y = ([random.random() for _ in range(5)] for _ in range(2))
        return stats.mannwhitneyu(x, y).pvalue < 0.05

    run = mc.simulate(rejects, 100_000, rng=0)
    assert run.path == "simd"
    assert_estimates(run.mean, 8 / 252)
