"""Shuffles, room, errors, sharing, refilled lanes, and what is left to Python."""

# ruff: noqa: NPY002

import collections
import functools
import heapq
import itertools
import math
import random
from unittest import mock

import games
import numpy as np
import pytest

import fastmc as mc
from fastmc import kernels as k
from fastmc._compiler.backend import cache, tiers
from fastmc._compiler.program import Refill
from fastmc._compiler.tracing import tape_of
from fastmc._compiler.values.sorting import pairs_for
from fastmc._linking.trials import TrialFunction, entry_for
from fastmc._linking.witnesses import Witnesses
from support import assert_estimates, assert_frequencies, on_path, running, threads

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")


def on_lanes(trial, n=200):
    with mock.patch.object(Witnesses, "check"):
        run = mc.simulate(trial, n, rng=0)
    assert run.path == "simd"
    assert games.difference(run, range(0, n, n // 20)) is None
    return run


def in_python(trial, reason):
    with pytest.warns(mc.PerformanceWarning, match=reason):
        run = mc.simulate(trial, 200, rng=0)
    assert run.path == "python"
    return run


def shuffled(size):
    random.shuffle(items := list(range(size)))
    return items


@pytest.mark.parametrize(
    "draw",
    [
        lambda: shuffled(4),
        lambda: [x for x in shuffled(12) if x < 4],
        lambda: [x for x in np.random.permutation(20) if x < 4],
        lambda: [x for x in random.sample(range(random.randint(30, 30)), 30) if x < 4],
        lambda: np.argsort(random.sample(range(10**6), 12)[-4:]),
    ],
)
def test_each_order_is_as_likely(draw):
    def trial():
        a, b, c, d = draw()
        return ((a * 4 + b) * 4 + c) * 4 + d

    codes = [functools.reduce(lambda t, x: 4 * t + x, p) for p in itertools.permutations(range(4))]
    found = on_lanes(trial, 50_000).samples
    assert np.isin(found, codes).all()
    assert_frequencies(np.searchsorted(codes, found), np.full(24, 1 / 24))


def test_weighted_draws_without_replacement():
    p = np.array([0.5, 0.3, 0.2])
    second = [sum(p[i] * p[j] / (1 - p[i]) for i in range(3) if i != j) for j in range(3)]
    run = on_lanes(lambda: np.random.choice(3, 2, replace=False, p=p)[1], 50_000)
    assert_frequencies(run.samples.astype(int), np.array(second))


@pytest.mark.parametrize("size", range(1, 13))
def test_the_network_sorts_all_zeros_and_ones(size):
    rows = np.array(list(itertools.product([0, 1], repeat=size)))
    for i, j in pairs_for(size).T.astype(int):
        rows[:, [i, j]] = np.sort(rows[:, [i, j]])
    assert (np.diff(rows) >= 0).all()


def growing(rare, length):
    items = []
    for k_ in range(length if random.random() < rare else 3):
        items.append(k_ + random.random())
    return len(items), items[-1]


def test_a_rare_trial_that_outgrows_its_room_is_finished_by_python():
    with mock.patch("fastmc._linking.ladder.FURTHEST_REACH", 4):
        run = on_lanes(functools.partial(growing, 0.002, 700), 10_000)
    longest = np.flatnonzero(run.samples[:, 0] == 700)
    assert len(longest) > 5
    assert games.difference(run, longest) is None


def test_room_grows_as_far_as_its_limit():
    assert on_lanes(functools.partial(growing, 0.5, 3000), 40).samples[:, 0].max() == 3000
    with pytest.warns(mc.PerformanceWarning, match="outgrows its room of 65,536"):
        run = mc.simulate(functools.partial(growing, 0.9, 70_000), 8, rng=0)
    assert run.samples[:, 0].max() == 70_000


def queue(customers):
    waiting, total = collections.deque(), 0.0
    for arrival in range(customers):
        waiting.append(arrival)
        while waiting and random.random() < 0.6:
            total += arrival - waiting.popleft()
    return total


def test_a_long_queue_needs_room_only_for_those_in_it():
    on_lanes(functools.partial(queue, 3000), 40)


@pytest.mark.parametrize("trial", [lambda n: shuffled(n)[n // 2], queue])
def test_a_tape_does_not_grow_with_the_size(trial):
    tapes = [
        tape_of(entry_for("trial", TrialFunction(functools.partial(trial, n)), None))
        for n in (1000, 10_000)
    ]
    assert len(str(tapes[0]).splitlines()) == len(str(tapes[1]).splitlines())


def some():
    return [x for x in range(12) if random.random() < 0.6]


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (lambda: some()[9], IndexError),
        (lambda: heapq.heappop(some()[9:]), IndexError),
        (lambda: random.choice(some()[9:]), IndexError),
        (lambda: random.sample(some(), 5)[0], ValueError),
        (lambda: some().index(3), ValueError),
        (lambda: dict.fromkeys(some(), 1)[3], KeyError),
        (lambda: {"a": 1}[random.choice("aaab")], KeyError),
        (lambda: random.choice([1, 2, None]) + 1, TypeError),
        (lambda: random.choice([games.Piece(1), None]).size, AttributeError),
    ],
)
@pytest.mark.filterwarnings("ignore:trial runs in Python")  # if the error is common
def test_errors_are_pythons(fault, error):
    with pytest.raises(error, match="This was in trial"):
        mc.simulate(fault, 1000, rng=0)

    def caught():
        try:
            return fault()
        except error:
            return -1

    with mock.patch("fastmc._linking.probation._MOST_FLAGGED", 1):
        assert -1 in on_lanes(caught).samples


def test_the_order_of_a_set_is_pythons():
    in_python(lambda: next(iter({8 * x for x in some()} | {1})), "order of a set")
    in_python(lambda: sum(random.random() * x for x in set(some())), "order of a set")
    on_lanes(lambda: (sum(x * x for x in set(some())), len(sorted(set(some())))))


def shared():
    first, second = some(), []
    chosen = first if random.random() < 0.5 else second
    chosen.append(20)
    other = chosen if random.random() < 0.5 else [1]
    other.append(30)
    return sum(first), sum(second), sum(other), chosen is first


def viewed():
    x = np.random.random(2 + np.random.poisson(2))
    tail = x[1:]
    tail += 1
    return x.sum()


def test_names_that_share_an_object():
    on_lanes(shared)
    assert in_python(viewed, "share").samples.min() > 1


DECK = list(range(20))


def test_a_shuffle_of_what_outlives_the_call_is_an_effect():
    before = list(DECK)
    in_python(lambda: random.shuffle(DECK) or DECK[0], "outlives the call")
    assert sorted(DECK) == before != DECK


def digits(x):
    n, counts = int(abs(x) * 10**6), collections.Counter()
    while n:
        n, digit = divmod(n, 10)
        counts["odd" if digit % 2 else "even", digit > 4] += 1
    return max(counts.values(), default=0) + 10 * len(counts)


@pytest.mark.parametrize("path", ["simd", "native", "single"])
def test_a_function_of_a_sample(path):
    points = np.random.default_rng(0).normal(size=200)
    assert on_path(path, digits, points).tolist() == [digits(x) for x in points.tolist()]


def ruin():
    purse, history = 5, []
    while 0 < purse < 40:
        purse += 1 if random.gammavariate(2, 1) < 1.678 else -1
        history.append(purse)
    return len(history), history[-1] + 1 / (purse + 1)


def test_refilled_lanes_give_the_same_bits():
    runs = []
    for path, refills, count in [("simd", False, 1), ("native", False, 2), ("native", True, 2)]:
        cache._remembered.clear(), tiers._natives.clear()
        pays = mock.patch.object(Refill, "pays", return_value=refills)
        with pays, running(path), threads(count):
            runs.append(
                mc.simulate(functools.partial(lambda *_: ruin(), path, refills), 5003, rng=0)
            )
        assert runs[-1].path == "simd"
        found = {x.refills for natives in tiers._natives.values() for x in natives}
        assert found == ({refills} if path == "native" else set())
    assert len({run.samples.tobytes() for run in runs}) == 1


def test_only_lanes_that_wait_long_are_refilled():
    refill = Refill(None, turn=50, rest=20)
    assert refill.pays(np.array([[10, 160], [4000, 16_000]]))
    assert not refill.pays(np.array([[10, 160], [1000, 16_000]]))


WEIGHTS, FACTOR = np.array([1.0, 0, 3]), np.array([[1.0, 0], [2, 1]])


def filling(s):
    order, few, counts, pair = (
        np.arange(30.0),
        np.empty(2, np.int64),
        np.empty(3, np.int64),
        np.empty(2),
    )
    uniforms, normals, places = np.empty(20), np.empty(3), np.empty(8, np.int64)
    k.shuffle(s, order), k.choice(s, 5, few), k.multinomial(s, 8, WEIGHTS, counts)
    k.multivariate_normal(s, np.ones(2), FACTOR, pair), k.resample(s, WEIGHTS, places)
    k.fill_uniform(s, uniforms), k.fill_normal(s, normals)
    return (
        order[0],
        few[0] * few[1],
        counts[2],
        pair.prod(),
        uniforms[-1],
        normals[2] ** 2,
        places.sum(),
    )


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize("path", ["simd", "python"])
def test_a_sampler_that_fills_arrays(path):
    sampler = (
        filling
        if path == "simd"
        else lambda s: math.fsum(map(float, f"{k.uniform(s):.0f}")) * 0 + np.array(filling(s))
    )
    found = mc.expect(lambda x: x[:6], mc.Custom(sampler, dim=7), 3000, rng=0)
    assert found.path == path
    assert_estimates(found, [14.5, 3.5, 6, 3, 0.5, 1])
    assert set(mc.Custom(sampler, dim=7).sample(50, rng=0)[:, 6]) == {12}
