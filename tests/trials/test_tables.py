"""Look-ups among known keys, and long dicts and sets that lose keys."""

import collections
import functools
import itertools
import math
import random

import pytest

from fastmc._compiler.tracing import tape_of
from fastmc._linking.trials import TrialFunction, entry_for
from support import assert_on_lanes_as_in_python

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")

SQUARES = {k**2 * 1009: k % 97 for k in range(-40, 3000)}
PAIRS = {(a * 1013, b**3): (a - b, "ab"[a % 2]) for a in range(50) for b in range(-20, 20)}
EIGHTHS = {k / 8: k for k in range(-300, 300)} | {math.inf: 1, 1e300: 2}
HANDS = dict(zip(itertools.product("23456789TJQKA", repeat=5), range(3000), strict=False))
MIXED = {**{f"k{k}": k for k in range(40)}, **{k * 10**6: -k for k in range(40)}, None: 0.5}
REPEATS = [k**3 % 1000003 for k in range(200)] * 2
MIXED_KEYS, SCATTERED = [*MIXED, "other", 3], frozenset(SQUARES)
LOOK_UPS = {
    "numbers": lambda: SQUARES[random.randrange(3000) ** 2 * 1009],
    "or a default": lambda: SQUARES.get(random.randrange(400) * 1009, -1),
    "tuples": lambda: PAIRS.get(
        (random.randrange(60) * 1013, random.randint(-25, 25) ** 3), (9, "")
    )[0],
    "floats": lambda: EIGHTHS.get(random.randint(-9, 9) / 16, 0.5),
    "minus zero": lambda: EIGHTHS[-0.0 * random.random()],
    "labels": lambda: HANDS.get(("2", *[random.choice("2345A") for _ in range(4)]), -1),
    "labels and numbers": lambda: MIXED.get(random.choice(MIXED_KEYS), 99),
    "a set": lambda: random.randrange(50) * 1009 in SCATTERED,
    "the first match": lambda: REPEATS.index(random.randrange(200) ** 3 % 1000003),
}


def listing_of(trial):
    return str(tape_of(entry_for("trial", TrialFunction(trial), None)))


@pytest.mark.parametrize("kind", LOOK_UPS)
def test_a_look_up_among_known_keys_has_no_loop(kind):
    assert_on_lanes_as_in_python(LOOK_UPS[kind], 300)
    assert "while" not in (text := listing_of(LOOK_UPS[kind]))
    assert " in range" not in text


def test_a_key_that_is_missing_is_an_error():
    with pytest.raises(KeyError):
        assert_on_lanes_as_in_python(lambda: SQUARES[random.randrange(3001) ** 2 * 1009], 10**5)


def digest(items):
    return sum((place + 1) * (x % 1009) for place, x in enumerate(items))


def toggled(size):
    live = {}
    for turn in range(size):
        if (key := random.randint(0, size // 3)) in live:
            del live[key]
        else:
            live[key] = turn
    return live


def toggling(size):
    live = toggled(size)
    return len(live), digest(live), digest(live.values()), digest(live.copy())


def toggling_a_set(size):
    live = set()
    for _ in range(size):
        if (key := (random.randrange(9), random.randint(0, size // 20))) in live:
            live.remove(key)
        else:
            live.add(key)
        live -= {(0, random.randrange(5))}
    return len(live), sum(a * b for a, b in live)


def least_recently_used(size):
    cache, hits, evicted = collections.OrderedDict(), 0, 0
    for turn in range(size):
        if (key := random.randrange(90)) in cache:
            cache.move_to_end(key, last=random.random() < 0.8)
            hits += cache[key]
        else:
            cache[key] = turn
            if len(cache) > 50:
                evicted += turn * cache.popitem(last=random.random() < 0.1)[0]
    return hits, evicted, digest(cache)


def oldest_first(size):
    cache, total = {}, 0
    for turn in range(size):
        key = random.randrange(90)
        cache[key] = cache.pop(key, 0) + turn
        if len(cache) > 40:
            total += turn * cache.pop(next(iter(cache)))
        if random.random() < 0.005:
            cache.clear()
        elif cache and random.random() < 0.05:
            total -= cache.popitem()[1]
    return total, digest(a + b for a, b in cache.items())


def one_of_two(size):
    first, second = toggled(size), {random.randrange(99): 1 for _ in range(40)}
    chosen = first if random.random() < 0.5 else second
    return digest(chosen), digest(first.values())


def one_of_several(size):
    tables = [{}, {}, {}]
    for turn in range(size):
        table, key = tables[random.randrange(3)], random.randrange(70)
        if table.pop(key, None) is None:
            table[key] = turn
    return digest(tables[random.randrange(3)]), digest(tables[0].values())


def made_afresh(size):
    live = toggled(size)
    for _ in range(random.randint(0, 3)):
        live = {key: x for key, x in live.items() if random.random() < 0.9}
        live.pop(random.randrange(30), None)
    return digest(live)


def counted_down(size):
    counts = collections.Counter(random.randrange(80) for _ in range(size))
    for _ in range(size):
        counts[key := random.randrange(80)] -= 1
        if counts[key] <= 0:
            del counts[key]
    return digest(counts), digest(x for x, _ in counts.most_common(3))


LOSING = toggling, toggling_a_set, least_recently_used, oldest_first
LOSING += one_of_two, one_of_several, made_afresh, counted_down


@pytest.mark.parametrize("trial", LOSING)
def test_a_long_table_that_loses_keys_has_pythons_items_in_pythons_order(trial):
    assert_on_lanes_as_in_python(functools.partial(trial, 200), 40)


def test_a_table_that_outgrows_its_first_room():
    assert_on_lanes_as_in_python(functools.partial(toggling, 3000), 16)


@pytest.mark.parametrize("trial", LOSING[:4])
def test_taking_a_key_out_goes_through_no_others(trial):
    """A pass over a table is a loop that tests its count, and these make none inside their own."""
    lines = listing_of(functools.partial(trial, 200)).splitlines()
    assert any("hash" in line for line in lines)
    assert not [x for x in lines if x.startswith("    ") and "smaller(256" in x]
