"""Routines, recursion, objects that hold anything, and long arrays that are hardly used."""

import collections
import functools
import heapq
import random
from unittest import mock

import numpy as np
import pytest

import fastmc as mc
from benchmarks.large import GROWING, LARGE, Calendar, Firm, family_size
from fastmc._compiler.frontend.flow import routines
from fastmc._compiler.ir import schedule
from fastmc._compiler.tracing import tape_of
from fastmc._core import pacing
from fastmc._linking.attempts import Attempts, Style
from fastmc._linking.trials import TrialFunction, entry_for
from fastmc._linking.witnesses import Witnesses
from fastmc_kernels.runtime.arrays import ROW
from support import running

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")


def as_in_python(trial, n=40, **options):
    with mock.patch.object(Witnesses, "check"):
        run = mc.simulate(trial, n, rng=0, **options)
    assert run.path == "simd"
    wanted = np.array([run.replay(k) for k in range(n)], float)
    np.testing.assert_allclose(np.asarray(run.samples, float), wanted, rtol=1e-9)
    return run


def tape_for(trial):
    return tape_of(entry_for("trial", TrialFunction(trial), None))


@pytest.fixture
def eagerly():
    """Make a routine of every function that is called twice, and write none of them out."""
    with (
        mock.patch.multiple(routines, _LEAST_IN_ALL=0, _LEAST_EACH=0),
        mock.patch.object(schedule, "_MOST_WRITTEN_OUT", 0),
    ):
        yield


@pytest.mark.parametrize("name", LARGE)
def test_large_trials_give_pythons_outcomes(name):
    as_in_python(LARGE[name])


@pytest.mark.parametrize("name", ["quicksort", "rallies"])
def test_routines_give_the_same_bits_on_every_tier(name):
    found = []
    for tier in ("interpreted", "single", "native"):
        with running(tier):
            found.append(mc.simulate(LARGE[name], 2100, rng=0).samples)
    np.testing.assert_array_equal(found[0], found[1])
    np.testing.assert_array_equal(found[0], found[2])


@pytest.mark.parametrize("kind", GROWING)
@pytest.mark.parametrize("count", [10, 20])
def test_ten_times_as_many_take_under_twice_the_steps(kind, count):
    def steps(size):
        function = TrialFunction(GROWING[kind](size))
        attempt = Attempts("trial", function, None, False).get(Style.FREE)
        assert attempt.reason is None
        return attempt.steps

    assert steps(10 * count) < 2 * steps(count)


def descent(chance):
    return 1 + descent(chance) if random.random() < chance else 0


def test_a_sample_that_outgrows_the_stack_goes_to_python():
    run = as_in_python(functools.partial(descent, 0.99), 300)
    assert run.samples.max() > 512


def test_a_recursion_without_end_raises_pythons_error():
    with pytest.raises(RecursionError):
        mc.simulate(functools.partial(descent, 2), 20, rng=0)


def test_a_recursion_can_be_steered():
    as_in_python(family_size, 64, qmc=True)
    as_in_python(family_size, 64, antithetic=True)


def test_each_call_of_a_routine_is_its_own_source_in_a_study(eagerly):
    def roll(sides):
        return random.randint(1, sides) + random.random()

    def trial(sides):
        return roll(sides), roll(6), roll(6), roll(6), roll(6), descent(0.7)

    with mock.patch.object(Witnesses, "check"):
        run = mc.sweep(trial, 30, {"sides": [4, 8]}, rng=0).at(sides=8)
    assert run.path == "simd"
    np.testing.assert_allclose(run.samples, [run.replay(k) for k in range(30)])


class Empty(Exception):
    pass


def take(items):
    if not items:
        raise Empty
    return items.pop()


def error_across_a_call():
    items, total = [random.random() for _ in range(random.randint(0, 6))], 0.0
    for _ in range(5):
        try:
            total += take(items)
        except Empty:
            total -= 1
    return total


def moved(source, target):
    target.append(source.pop() + len(target))


def arguments_that_are_one_object():
    a, b = ([random.random() for _ in range(random.randint(6, 9))] for _ in range(2))
    for pair in ((a, b), (b, a), (a, b), (a, a), (b, a), (b, b)):
        moved(*pair)
    return sum(a), sum(b)


def hand():
    return [random.random() for _ in range(random.randint(1, 5))]


def results_that_are_two_objects():
    hands = hand(), hand(), hand(), hand(), hand()
    hands[3].append(1.0)
    return [sum(x) for x in hands]


def blank(x):
    made = np.zeros(200)
    made[0] = 1.0
    return made, x + random.random()


def arrays_that_are_two_objects():
    (a, _), (b, _), (c, _), (d, _), (e, _) = blank(1), blank(1), blank(1), blank(1), blank(1)
    d[random.randint(0, 2)] += 5
    return a[:3].sum(), b[1], c[1], d[1], e[1]


def late_binding():
    calendar, seen = Calendar(), []
    for k in range(random.randint(1, 20)):
        calendar.after(random.random(), lambda own=k: seen.append(100 * own + k))  # noqa: B023
    calendar.run(1)
    return seen[0], seen[-1]


def methods_compared():
    firms, actions = [], []
    while random.random() < 0.9 or len(firms) < 2:
        firms.append(Firm(1))
        actions.append(firms[-1].quarter)
    return actions.index(firms[-1].quarter), actions[0] == actions[1]


def ties_among_callbacks():
    def note(k):
        return k

    calendar = []
    while len(calendar) < 2 or random.random() < 0.8:
        given = (random.randint(0, 9),) if random.random() < 0.5 else (1, random.randint(0, 9))
        heapq.heappush(calendar, (random.randint(0, 2), note, given))
    return sum(heapq.heappop(calendar)[2]), sum(heapq.heappop(calendar)[2])


class Lazy:
    def value(self):
        if not hasattr(self, "cached"):
            self.cached = random.random()
        return self.cached


def attributes_set_late():
    items = [Lazy() for _ in range(20)]
    return sum(random.choice(items).value() for _ in range(30))


def sets_in_many_objects():
    circles = [{k} for k in range(40)]
    counts = [collections.Counter() for _ in range(40)]
    for _ in range(60):
        a, b = random.randrange(40), random.randrange(40)
        circles[a].add(b)
        counts[a][b % 3] += 1
    return max(map(len, circles)), counts[0][1]


def growing_tuple():
    path = ()
    while random.random() < 0.95:
        path += (random.randint(1, 6),)
    return len(path), sum(path[::2]), path.count(3), 6 in path


def sparse_grid():
    grid, row, column = np.full((700, 700), -1), 350, 350
    for step in range(200):
        row, column = row + random.randint(-1, 1), column + random.randint(-1, 1)
        grid[row, column] = max(grid[row, column], step % 7)
    return grid[350, 350], grid[row, column], grid[0, 0]


def long_array_that_is_filled():
    path = np.zeros(20_000)
    for k in range(1, len(path)):
        path[k] = path[k - 1] + random.random()
    return path[-1]


def long_array_that_is_summed():
    counts = np.zeros(20_000)
    for _ in range(30):
        counts[random.randrange(20_000)] += random.random()
    return counts.sum()


class Band:
    def __init__(self, width, above):
        self.width, self.above = width, above

    def count(self, amount):
        return 1 + self.above.count(amount - self.width) if self.above and amount > 0 else 0


BANDS = functools.reduce(lambda above, k: Band(k + 1, above), range(80), None)


def along_a_chain_of_the_users():
    band, amount = BANDS, random.uniform(0, 4000)
    while band.above and amount > band.width:
        band, amount = band.above, amount - band.width
    return amount, BANDS.count(random.uniform(0, 4000))


def events_with_keywords():
    events, total = [], 0.0

    def add(action, *given, **named):
        events.append((action, given, named))

    def scaled(x, by=1, plus=0):
        return x * by + plus

    while random.random() < 0.9:
        add(scaled, random.random(), by=2) if random.random() < 0.5 else add(scaled, 1.0, 3, plus=4)
    for action, given, named in events:
        total += action(*given, **named)
    return total


def set_only_in_a_loop():
    for _ in range(random.randint(1, 30)):
        last = random.random()
    return last


@pytest.mark.parametrize(
    "trial",
    [
        *(error_across_a_call, arguments_that_are_one_object, results_that_are_two_objects),
        *(arrays_that_are_two_objects, late_binding, methods_compared, ties_among_callbacks),
        *(attributes_set_late, sets_in_many_objects, growing_tuple, sparse_grid),
        *(long_array_that_is_filled, long_array_that_is_summed, along_a_chain_of_the_users),
        *(events_with_keywords, set_only_in_a_loop),
    ],
)
def test_hard_cases_give_pythons_outcomes(trial, eagerly):
    as_in_python(trial)


class Token:
    def __init__(self):
        self.place = self.laps = 0


class Track:
    def __init__(self, tokens):
        self.tokens = tokens

    def move(self, token, steps):
        for _ in range(7):
            for _ in range(7):
                steps += random.random() < 0.01 and token.laps < len(self.tokens)
        token.laps, token.place = divmod(30 * token.laps + token.place + steps, 30)
        if random.random() < 0.2:
            self.move(token, 3)


def race(count):
    track = Track([Token() for _ in range(count)])
    for _ in range(20):
        for token in track.tokens:
            track.move(token, random.randint(1, 6))
    return sum(30 * token.laps + token.place for token in track.tokens)


def test_a_costly_routine_is_not_traced_for_each_of_some_like_objects():
    def steps(count):
        function = TrialFunction(functools.partial(race, count))
        return Attempts("trial", function, None, False).get(Style.FREE).steps

    assert steps(7) < 1.5 * steps(2)
    as_in_python(functools.partial(race, 7))


class Pupil:
    def __init__(self):
        self.friend, self.sweets = None, 0

    def give(self, other):
        other.sweets = self.sweets + 1


def sweets(befriended, forgiven):
    pupils = [Pupil() for _ in range(70)]
    for pupil in pupils:
        if random.random() < befriended:
            pupil.friend = random.choice(pupils)
    for pupil in pupils:
        try:
            pupil.give(pupil.friend)
        except forgiven:
            pupil.sweets -= 1
    return sum(pupil.sweets for pupil in pupils)


def test_setting_an_attribute_through_a_link_that_may_be_none():
    as_in_python(lambda: sweets(1, KeyError))
    as_in_python(lambda: sweets(0.5, AttributeError))
    with mock.patch.object(Witnesses, "check"), pytest.raises(AttributeError, match="NoneType"):
        mc.simulate(lambda: sweets(0.9999, KeyError), 3000, rng=0)


def test_a_float_that_is_left_among_indices_raises_pythons_error():
    def trial(first):
        parents = [0.0] * 300
        for k in range(first, 300):
            parents[k] = random.randrange(k + 1)
        return parents[parents[random.randrange(300)]]

    as_in_python(functools.partial(trial, 0))
    with mock.patch.object(Witnesses, "check"), pytest.raises(TypeError, match="not float"):
        mc.simulate(functools.partial(trial, 1), 3000, rng=0)


def test_a_variable_that_was_never_set_raises_pythons_error():
    def trial():
        if random.random() < 0.999:
            found = 1.0
        return found

    with mock.patch.object(Witnesses, "check"), pytest.raises(UnboundLocalError):
        mc.simulate(trial, 20_000, rng=0)


def test_a_long_array_takes_memory_for_the_part_in_use():
    assert schedule.schedule(tape_for(sparse_grid), False).native.cells < 700 * 700 / 10


def test_the_threads_of_a_run_fit_in_memory():
    runner, stage = pacing.Runner(), mock.Mock(work=10**8 // (8 * ROW), most_seconds=1.0)
    with mock.patch.object(pacing, "workers_for", return_value=64):
        for memory, workers in ((2**40, 64), (3 * 10**9, 7), (2**20, 1)):
            with mock.patch.object(pacing, "MEMORY", memory):
                runner.will_run(stage)
            assert runner.workers_for(1000) == workers
