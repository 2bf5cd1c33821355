"""Trials that use a DataFrame, a subclass of a container, a computed seed or a pure package."""

import collections
import datetime
import itertools
import math
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastmc as mc
from support import assert_estimates, assert_on_lanes_as_in_python

CASES = {}


def case(trial):
    CASES[trial.__name__] = trial
    return trial


def die():
    return random.randint(1, 6)


def orders():
    sizes, prices = np.random.poisson(4, 24), np.random.uniform(1, 3, 24)
    return pd.DataFrame({"size": sizes, "price": prices, "shop": ["north", "south"] * 12})


@case
def column_arithmetic():
    table = orders()
    table["value"] = table["size"] * table.price - 1
    table["share"] = table["value"] / table["value"].sum()
    return table.share.max(), table["value"].cumsum().iloc[-2], table.price.std(), len(table)


@case
def masks():
    table = orders()
    large = table[(table["size"] > 2) & (table.shop == "north")]
    table.loc[table.price > 2.5, "price"] = 2.5
    dear = table.loc[table.price > 1.5, "size"]
    return len(large), large.price.sum(), dear.mean(), table.price.mean(), dear.median()


@case
def masks_of_masks():
    large = (table := orders())[table["size"] > 1].copy()
    large["value"] = large["size"] * large.price
    return large[large.value > 6].price.sum(), large.shape[0], (large.value > 8).mean()


@case
def reductions_of_a_frame():
    table = pd.DataFrame(np.random.normal(size=(10, 3)), columns=list("abc"))
    best = (table * 2 + 1).max(axis=1)
    return (
        table.mean()["b"],
        best.sum(),
        table.var().sum(),
        table.cumsum().a.min(),
        table.a.idxmax(),
    )


@case
def rows_as_dicts():
    table = pd.DataFrame([{"day": k, "rain": random.expovariate(1)} for k in range(8)])
    table = table.assign(wet=lambda x: x.rain > 1, change=table.rain.diff())
    return table.wet.sum(), table.change.abs().mean(), table.iloc[3]["rain"] * 1.0


@case
def groups():
    means = orders().groupby("shop")["price"].mean()
    return means["north"] - means["south"]


@case
def a_table_of_counts():
    table = orders().assign(paid=np.random.binomial(1, 0.5, 24))
    table["till"] = np.random.choice(["left", "right"], 24)
    counts = pd.crosstab(np.array(table.till), table.shop.values)
    p = stats.chi2_contingency(pd.crosstab(table.paid, table.price > 2)).pvalue
    dear = table[table.price > 2].till.tolist().count("left")
    return counts["north"]["right"], p, table.groupby("paid").price.sum()[1], dear


@case
def a_series_of_returns():
    level = (1 + pd.Series(np.random.normal(0, 0.02, 30))).cumprod()
    return (level / level.cummax() - 1).min(), level.pct_change().std(), level.quantile(0.2)


@case
def parts_of_a_frame():
    table = orders().drop(columns="size")
    table.price = table.price.clip(1.2, 2.8)
    return table.head(3).price.sum(), table.tail().price.min(), table.at[4, "price"], table.shape[1]


@case
def rows_one_by_one():
    table = orders().head(6)
    north = sum(row.price for row in table.itertuples() if row.shop == "north")
    return north, sum(row["price"] * k for k, row in table[["size", "price"]].iterrows())


@case
def labels_from_a_mask():
    table = orders()
    table["band"] = np.where(table.price > 2, "dear", "cheap")
    counts = table.band.value_counts()
    return counts.get("dear", 0), table.groupby("shop")[["size", "price"]].sum().price["north"]


@case
def methods_of_a_series():
    sizes, prices = (table := orders())["size"], table.price
    doubled = prices.apply(lambda x: 2 * x if x > 2 else x)
    return sizes.isin([2, 3]).sum(), sizes.nunique(), sizes.corr(prices), doubled.cov(prices)


@case
def a_frame_that_starts_empty():
    table = pd.DataFrame()
    table["x"] = np.random.random(5)
    return table.x.sum()


KNOWN = pd.DataFrame({"weight": [1.0, 2.0, 3.0]})


@case
def a_column_beside_known_ones():
    table = KNOWN.assign(x=np.random.random(3))
    return (table.weight * table.x).sum()


class Hand(list):
    def total(self):
        return sum(self)


class Stock(dict):
    def __missing__(self, key):
        return 0

    def add(self, key):
        self[key] = self[key] + 1


class Ledger(collections.UserDict):
    def book(self, name, amount):
        self[name] = self.get(name, 0) + amount


@case
def a_subclass_of_list():
    hand = Hand(range(1, 9))
    random.shuffle(hand)
    while hand.total() > 15:
        hand.pop()
    return hand.total(), len(hand), isinstance(hand, Hand), isinstance(hand, list)


@case
def a_subclass_of_dict():
    stock = Stock()
    for _ in range(8):
        stock.add(die())
    return len(stock), stock[3], max(stock.values())


@case
def a_user_dict():
    ledger = Ledger(rent=-5)
    for _ in range(4):
        ledger.book(random.choice(["rent", "sales"]), die())
    return ledger["rent"], sum(ledger.values()), len(ledger)


class Capped(list):
    def append(self, item):
        super().append(min(item, 4))


class Doubling(dict):
    def __setitem__(self, key, value):
        super().__setitem__(key, 2 * value)


class Line(collections.deque):
    def serve(self):
        return self.popleft() if self else 0


class Fields(dict):
    __getattr__, __setattr__ = dict.get, dict.__setitem__


@case
def subclasses_that_replace_a_method():
    """Python's `extend` and `update` do not call the methods that were replaced."""
    rolls, table = Capped(), Doubling()
    for _ in range(die()):
        rolls.append(die())
        table[die()] = 1
    rolls.extend([die()])
    table.update({die(): 5})
    return sum(rolls), sum(table.values())


@case
def a_subclass_of_deque():
    line = Line()
    for _ in range(die()):
        line.append(die())
    return line.serve() + line.serve(), len(line)


@case
def keys_as_attributes():
    state = Fields(level=die())
    state.peak = state.level + die()
    return state["peak"], len(state)


class Bag:
    def __init__(self, **fields):
        self.__dict__.update(fields)


@case
def an_objects_own_dict():
    bag = Bag(low=die())
    bag.__dict__["high"] = bag.low + die()
    return bag.high, sum(vars(bag).values())


@case
def a_key_that_chance_adds():
    found = {"base": 1.5}
    if die() > 4:
        found["bonus"] = random.random()
    return found.get("bonus", -1), len(found), "bonus" in found


@case
def a_graph():
    plan, end = nx.DiGraph([(0, 1), (0, 2), (1, 3), (2, 3)]), {}
    for job in nx.topological_sort(plan):
        end[job] = max((end[x] for x in plan.predecessors(job)), default=0) + random.random()
    return end[3]


ROADS = nx.cycle_graph(7)


@case
def a_graph_that_was_made_before():
    return sum(random.expovariate(ROADS.degree[x]) for x in nx.shortest_path(ROADS, 0, 3))


@case
def the_edges_of_a_graph():
    return sum(a * b for a, b in ROADS.edges() if random.random() < 0.5)


@case
def dates():
    start = datetime.datetime.strptime("2024-02-26", "%Y-%m-%d").date()
    days = [start + datetime.timedelta(days=k) for k in range(10)]
    return sum(die() for day in days if day.weekday() < 5 and day.month == 3)


@case
def a_choice_of_pairs():
    rng, cells = np.random.default_rng(), [(0, 0), (1, 5)]
    for _ in range(6):
        x, y = rng.choice(cells)
        if rng.random() < 0.5:
            cells.append((x + 2, y - 1))
    return *cells[-1], rng.choice([(1, 2), (3, 4), (5, 6)])[1]


@case
def small_habits():
    turns = itertools.cycle([2, 3, 5])
    total = 0
    while total < 20:
        total += next(turns) * die()
    return math.remainder(random.uniform(-20, 20), 2 * math.pi), total < 10**30, total


@pytest.mark.parametrize("name", CASES)
def test_outcomes_are_pythons(name):
    assert_on_lanes_as_in_python(CASES[name], 40)


def test_a_frame_as_an_outcome():
    run = mc.simulate(orders, 300, rng=0)
    assert run.path == "simd"
    np.testing.assert_array_equal(run["price"].samples[7], run.replay(7)["price"])
    assert run["shop"].samples[7].tolist() == ["north", "south"] * 12


def from_a_draw():
    first, second = (np.random.default_rng(random.getrandbits(64)) for _ in range(2))
    return first.random() + second.random()


def from_a_sequence():
    children = np.random.SeedSequence().spawn(2)
    return sum(np.random.default_rng(child).random() for child in children)


def from_the_seed(seed):
    return np.random.default_rng(seed + 1).random() + random.Random(seed).random()


def by_spawning(rng):
    return sum(child.random() for child in rng.spawn(2))


ROOT = np.random.SeedSequence(7)


def from_an_outer_sequence():
    return sum(np.random.default_rng(ROOT.spawn(1)[0]).random() for _ in range(2))


def from_words():
    words = np.random.SeedSequence().generate_state(2)
    return np.random.default_rng(words[0]).random() + random.Random(int(words[1])).random()


def from_rows(rng):
    first = np.random.default_rng(rng.integers(2**31, size=3)).random()
    return first + sum(random.Random(int(x)).random() for x in rng.integers(2**63, size=1))


def from_a_float():
    return random.Random(random.random()).random() + random.random()


def by_reseeding():
    first = random.random()
    np.random.seed(random.randint(0, 2**31))
    return first + np.random.random()


@pytest.mark.parametrize(
    "trial",
    [
        from_a_draw,
        from_a_sequence,
        from_an_outer_sequence,
        from_the_seed,
        from_words,
        from_rows,
        from_a_float,
        by_spawning,
        by_reseeding,
    ],
)
def test_generators_with_computed_seeds_are_independent(trial):
    run = mc.simulate(trial, 20_000, rng=0)
    assert run.path == "simd"
    assert_estimates(run.mean, 1)
    assert np.var(run.samples) == pytest.approx(1 / 6, abs=0.01)
    assert run.replay(3) == run.samples[3]


@pytest.mark.filterwarnings("ignore:This function is deprecated")
def test_random_integers_includes_both_ends():
    run = mc.simulate(lambda: np.random.random_integers(2, 4), 500, rng=0)
    assert (run.path, set(run.samples)) == ("simd", {2, 3, 4})


def few_seeds():
    return np.random.default_rng(die()).random()


def one_seed_twice():
    seed = random.getrandbits(32)
    return np.random.default_rng(seed).random() - np.random.default_rng(seed).random()


TWINS = [np.random.SeedSequence(7) for _ in range(2)]


def twin_sequences():
    first, second = (np.random.default_rng(x.spawn(1)[0]).random() for x in TWINS)
    return first - second


@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
@pytest.mark.parametrize(
    ("trial", "values"), [(few_seeds, 6), (one_seed_twice, 1), (twin_sequences, 1)]
)
def test_seeds_that_repeat_give_draws_that_repeat(trial, values):
    with pytest.warns(mc.PerformanceWarning, match="seed"):
        run = mc.simulate(trial, 300, rng=0)
    assert len(set(run.samples)) == values
