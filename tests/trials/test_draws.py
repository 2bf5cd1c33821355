"""Each way of drawing is traced, follows the law that it has in Python, and can be replayed."""

# ruff: noqa: NPY002

import functools
import pickle
import random
import statistics
import sys
import types
from random import gauss, randint

import numba
import numpy as np
import pytest
from numpy.random import normal
from scipy import stats

import fastmc as mc
from fastmc_kernels.distributions.numpy_forms import FORMS
from support import FALSE_ALARM, running

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")

HELD = types.SimpleNamespace(
    new=np.random.default_rng(1), old=np.random.RandomState(2), own=random.Random(3)
)
IN_A_TUPLE, IN_A_DICT = (np.random.default_rng(4).normal, 1), {"draw": [random.random]}
GAMMA, DATA, NAMED_RVS = stats.gamma(2, 1, 3), np.arange(20.0) ** 2, stats.expon.rvs
OWN_LAW, TABLE = stats.norm(3), stats.rv_discrete(values=([1, 4, 9], [0.2, 0.5, 0.3]))
OWN_LAW.random_state = np.random.default_rng(5)
COV, PAIR = np.array([[2, 1], [1, 3]]), stats.multivariate_normal([1, 2], [[2, 1], [1, 3]])
SKEWED = functools.partial(random.triangular, 0, 5)


class Walker:
    __slots__ = ("rng",)
    step = staticmethod(random.expovariate)

    def __init__(self):
        self.rng = random.Random(6)

    def walk(self):
        return self.rng.gauss(0, 1) + self.step(2)


def seeding(seed):
    random.seed(seed)
    np.random.seed(seed)
    return random.random() - np.random.rand()


def made_inside():
    from random import uniform

    return np.random.default_rng().normal() * random.Random().random() + uniform(0, 1)


@numba.njit
def jitted():
    total = 0.0
    while total < 2:
        total += np.random.exponential(0.5) * random.random()
    return total + np.random.normal(0, 1, 3).sum()


def read_twice():
    steps = np.random.normal(size=40)
    return steps.sum() - steps[::-1].cumsum()[-1] + steps.max()


def in_a_loop(rng):
    level = np.zeros(12)
    while level.max() < 3:
        level = level + rng.random(12) * (rng.random() < 0.7)
    return level.min()


def of_each_law(name):
    given = {"hypergeometric": (7, 9, 5), "triangular": (1, 2, 4), "uniform": (2, 5)}.get(name)
    parameters = FORMS[name].parameters.split()
    given = given or [{"p": 0.3, "n": 7}.get(x, 2.5) for x in parameters]
    return lambda rng: getattr(rng, name)(*given)


WAYS = {
    **{name: of_each_law(name) for name in FORMS},
    "random.random": random.random,
    "uniform backwards": lambda: random.uniform(3, 1),
    "randrange": lambda: random.randrange(20, 3, -4) + random.randrange(3),
    "randint of a draw": lambda: randint(0, randint(1, 9)),
    "getrandbits": lambda: random.getrandbits(40),
    "choice of tuples": lambda: random.choice([(1, 2), (3, 5), (0, 9)])[1],
    "choice of letters": lambda: sum(random.choice("HT") == "H" for _ in range(20)),
    "choice of a range": lambda: random.choice(range(0, 10**9, 7)),
    "choices": lambda: sum(random.choices([1, 5, 7], k=12)),
    "weights": lambda: random.choices([1, 5, 7], [random.random(), 0, 1])[0],
    "cum_weights": lambda: max(random.choices([1, 5, 7], cum_weights=[1, 2, 4], k=2)),
    "alias": lambda: gauss(1, 2) + normal(scale=3),
    "lognormvariate": lambda: random.lognormvariate(1, 0.5) * random.normalvariate(1, 1),
    "expovariate": lambda: random.expovariate(-2),
    "random.triangular": lambda: SKEWED(1) + random.triangular(2, 2, 2) + random.triangular(),
    "gammavariate": lambda: random.gammavariate(0.5, 2) * random.betavariate(2, 3),
    "paretovariate": lambda: random.paretovariate(3),
    "weibullvariate": lambda: random.weibullvariate(2, 0.7),
    "vonmisesvariate": lambda: random.vonmisesvariate(0.3, 2),
    "rand": lambda: np.random.rand(2, 3).max() + np.random.randn() + np.random.ranf(),
    "numpy's randint": lambda: np.random.randint(-3, 4, 30).sum() + np.random.randint(5),
    "integers": lambda rng: rng.integers([1, 10], 12, endpoint=True).prod(),
    "choice of a count": lambda rng: rng.choice(5) + rng.choice(3, p=[0.1, 0, 0.9]),
    "choice of data": lambda: np.random.choice(DATA, (2, 9), p=DATA / DATA.sum()).mean(),
    "choice of words": lambda rng: rng.choice(["a", "b", "c"], p=[0.2, 0.3, 0.5]) == "b",
    "broadcast": lambda rng: rng.normal(DATA[:, None], [1, 2, 3]).std(),
    "draws of draws": lambda rng: rng.poisson(rng.gamma(2, 9, 11)).max(),
    "degenerate": lambda rng: rng.binomial(0, 0.5) + rng.poisson(0) + rng.normal(rng.random(), 0),
    "multivariate": lambda rng: rng.multivariate_normal([1, 2], COV * rng.random(), 5).prod(),
    "singular": lambda: np.random.multivariate_normal([0, 1], np.ones((2, 2))).prod(),
    "dirichlet": lambda rng: rng.dirichlet([1, 2, 3])[1],
    "multinomial": lambda rng: rng.multinomial(20, [0.2, 0, 0.5, 0.3], size=2)[1] @ DATA[:4],
    "held": lambda: HELD.new.random() * HELD.old.standard_t(5) + HELD.own.random(),
    "in containers": lambda: IN_A_TUPLE[0]() * IN_A_DICT["draw"][0](),
    "a default": lambda draw=random.random: draw(),
    "a partial": functools.partial(lambda rng, k: rng.random() ** k, rng=HELD.new, k=2),
    "a method": Walker().walk,
    "rng by position": lambda rng, /: rng.random(),
    "from the seed": lambda seed: (
        np.random.default_rng(seed).random() * random.Random(seed).random()
    ),
    "RandomState": lambda seed: np.random.RandomState(seed=seed).randn(),
    "from bits": lambda seed: np.random.Generator(np.random.PCG64(seed)).normal(),
    "from new bits": lambda: np.random.RandomState(np.random.MT19937()).normal(),
    "seeding": seeding,
    "made inside": made_inside,
    "rvs": lambda: GAMMA.rvs() - NAMED_RVS(scale=2) + OWN_LAW.rvs(size=3).sum(),
    "rvs of a draw": lambda: stats.norm(stats.poisson.rvs(3), 2).rvs(),
    "rvs by inversion": lambda rng: stats.fisk.rvs(4, 1, 2, 10, random_state=rng).min(),
    "rvs of counts": lambda: stats.bernoulli.rvs(0.3, size=9).sum() + stats.randint.rvs(2, 7),
    "rvs of a table": lambda: TABLE.rvs(),
    "rvs from the seed": lambda seed: stats.t.rvs(4, random_state=seed),
    "rvs of a pair": lambda: PAIR.rvs().prod(),
    "t tests": lambda rng: stats.ttest_ind(rng.normal(1, 1, 9), DATA / 99, equal_var=False)[1],
    "one-sided": lambda rng: stats.ttest_1samp(rng.random(9), 0.4, alternative="less").pvalue,
    "paired": lambda rng: stats.ttest_rel(rng.random(9), rng.random(9)).statistic,
    "sem": lambda rng: stats.sem(rng.random(9)),
    "cov": lambda rng: np.cov(x := rng.random(9), x**2)[0, 1] + np.corrcoef(x, DATA[:9])[1, 0],
    "statistics": lambda: statistics.stdev(gauss(0, 1) for _ in range(5)),
    "median of dice": lambda: statistics.median([randint(1, 6) for _ in range(4)]),
    "read twice": read_twice,
    "in a loop": in_a_loop,
    "jitted": jitted,
}
if sys.version_info >= (3, 12):
    WAYS["binomialvariate"] = lambda: random.binomialvariate(9, 0.3)


@numba.njit
def seed_numba(seed):
    np.random.seed(seed)
    random.seed(seed)


def in_plain_python(trial, count):
    random.seed(0), np.random.seed(1), seed_numba(2)
    names, rng = trial.__code__.co_varnames[:1] if hasattr(trial, "__code__") else (), HELD.new
    if names == ("seed",):
        return [trial(seed) for seed in range(count)]
    return [trial(rng) if names == ("rng",) else trial() for _ in range(count)]


def assert_traced_rightly(trial):
    run = mc.simulate(trial, 30_000, rng=0)
    assert run.path == "simd"
    theirs = np.array(in_plain_python(trial, 3000), float)
    assert stats.ks_2samp(run.samples.astype(float), theirs, method="asymp").pvalue > FALSE_ALARM
    for index in (0, 1029, 29_999):
        assert run.replay(index) == pytest.approx(run.samples[index], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("name", WAYS)
def test_a_way_of_drawing(name):
    assert_traced_rightly(WAYS[name])


def test_under_install():
    with mc.compat.install():
        from numpy.random import poisson

        held = np.random.default_rng(0)
        assert_traced_rightly(
            lambda: (
                np.random.randn(3).sum()
                + poisson(2)
                + held.integers(4)
                + np.random.default_rng().random()
            )
        )


@pytest.mark.parametrize("name", ["in a loop", "draws of draws", "randint of a draw"])
def test_native_code_has_the_interpreters_bits(name):
    runs = []
    for path in ("simd", "native", "single"):
        with running(path):
            runs.append(mc.simulate(WAYS[name], 3000, rng=1).samples)
    np.testing.assert_array_equal(*runs)


def test_a_draw_has_pythons_type():
    def kinds(rng):
        draws = randint(1, 6), rng.integers(6), rng.normal(), rng.poisson(), GAMMA.rvs()
        wanted = int, np.int64, float, int, np.float64
        return random.random() + sum(type(x) is kind for x, kind in zip(draws, wanted, strict=True))

    run = mc.simulate(kinds, 100, rng=0)
    assert run.path == "simd"
    assert int(run.samples.min()) == int(kinds(HELD.new)) == 5


def test_the_uniforms_that_a_range_leaves_over_are_drawn_again():
    """Of this span, 1 uniform in 260 is left over. Any two halves must still be equally likely."""
    span = 2**44 - 2**36 + 2**30
    run = mc.simulate(lambda: random.randrange(span), 50_000, rng=0)
    assert run.path == "simd"
    assert run.samples.max() < span
    assert stats.kstest(run.samples / span, "uniform").pvalue > FALSE_ALARM


def test_a_rare_branch_that_python_must_run_gets_the_lanes_draws():
    """Drawn afresh, its samples would nearly all leave the branch, and the mean would be near 0."""

    def trial():
        if random.random() > 0.004:
            return 0.0
        cards = [0, 500]
        random.shuffle(cards)
        return cards[0]

    run = mc.simulate(trial, 200_000, rng=0)
    assert run.path == "simd"
    assert abs(run.mean.value - 1) < 5 * run.mean.stderr < 0.3
    assert run.replay(index := int(run.samples.argmax())) == run.samples[index] == 500


@numba.njit
def compiled_draw(rng):
    return np.unique(rng.random(3))[0]


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: stats.qmc.Sobol(1, rng=rng).random()[0, 0],
        lambda rng: stats.qmc.LatinHypercube(1).random()[0, 0],
        lambda rng: stats.ortho_group.rvs(2, random_state=rng)[0, 0],
        lambda rng: np.random.Generator.random(rng),
        lambda rng: rng.spawn(1)[0].random(),
        lambda rng: pickle.loads(pickle.dumps(rng)).random(),
        lambda rng: mc.Normal().sample(rng=rng),
        compiled_draw,
    ],
)
def test_a_rare_branch_may_hand_its_generator_to_a_library(draw):
    def trial(rng):
        return draw(rng) if rng.random() < 0.003 else 0.0

    one, other = (mc.simulate(trial, 10**4, rng=0).samples for _ in range(2))
    assert np.array_equal(one, other)
    assert len(set(one)) == np.count_nonzero(one) + 1 > 5


def cached_draw():
    draw = functools.lru_cache(lambda side: random.random())
    return draw(0) - draw(0) + random.random() * 1e-9


def same_seed_twice(seed):
    return random.Random(seed).random() - random.Random(seed).random() + random.random() * 1e-9


def copied(rng):
    import copy

    return copy.deepcopy(rng).random() - rng.random() + random.random() * 1e-9


def twins(a=np.random.default_rng(7), b=np.random.default_rng(7)):  # noqa: B008
    return a.random() - b.random() + random.random() * 1e-9


@pytest.mark.parametrize("trial", [cached_draw, same_seed_twice, copied, twins])
def test_draws_that_python_repeats_are_repeated(trial):
    with pytest.warns(mc.PerformanceWarning):
        assert abs(mc.simulate(trial, 200, rng=0).samples).max() < 1e-8


def test_neighbouring_trials_and_seeds_are_independent():
    """Each pair falls evenly on a grid, in the top bits and in the lowest."""
    one, other = (
        mc.simulate(lambda rng: rng.random(5), 2**18, rng=seed).samples for seed in (11, 12)
    )
    pairs = [(one[:-lag, j], one[lag:, k]) for lag in (1, 16, 1024) for j, k in np.ndindex(3, 3)]
    pairs += [(one[:, j], other[:, j]) for j in range(5)]
    pairs += [(one[:, j], one[:, k]) for j in range(5) for k in range(j)]
    for scale in (2**4, 2**52):
        for a, b in pairs:
            cells = 16 * (np.floor(a * scale) % 16) + np.floor(b * scale) % 16
            assert stats.chisquare(np.bincount(cells.astype(int))).pvalue > FALSE_ALARM / 84


def test_two_scenarios_with_one_seed_share_their_draws():
    def wealth(rate):
        total = 1.0
        while random.random() < 0.9:
            total *= 1 + rate * random.random()
        return total

    low, high = (mc.simulate(functools.partial(wealth, x), 10**4, rng=3) for x in (0.01, 0.011))
    assert (high.samples >= low.samples).all()
