"""Trials that look keys up in large constant dicts, or whose own dicts and sets lose keys."""

import collections
import functools
import itertools
import math
import random
import warnings

import fastmc as mc

from .bench_models import warmed
from .bench_trials import _OfTrials, over_a_plain_loop
from .timing import best_seconds

PRIMES = 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41
HANDS = itertools.combinations_with_replacement(PRIMES, 5)
RANKS = {math.prod(hand): place for place, hand in enumerate(HANDS)}
POSTCODES = [random.Random(k).randrange(10**9) for k in range(5000)]
FLOODING = {code: k % 7 / 100 for k, code in enumerate(POSTCODES[::2])}
FARES = {(a, b): abs(a - b) % 17 for a in POSTCODES[:70] for b in POSTCODES[:70]}


def best_hand():
    cards = [random.choice(PRIMES) for _ in range(7)]
    return min(RANKS[a * b * c * d * e] for a, b, c, d, e in itertools.combinations(cards, 5))


def floods():
    return sum(random.random() < FLOODING.get(random.choice(POSTCODES), 0) for _ in range(20))


def journey():
    here, fare = POSTCODES[0], 0
    for _ in range(20):
        there = POSTCODES[random.randrange(70)]
        here, fare = there, fare + FARES[here, there]
    return fare


LOOK_UPS = {f.__name__: f for f in (best_hand, floods, journey)}


class LookUps(_OfTrials):
    params = (list(LOOK_UPS),)

    def setup_cache(self):
        return over_a_plain_loop(LOOK_UPS, "simd")


def toggling(size):
    live = {}
    for turn in range(size):
        if (key := random.randint(0, size)) in live:
            del live[key]
        else:
            live[key] = turn
    return len(live)


def toggling_a_set(size):
    live = set()
    for _ in range(size):
        if (key := random.randint(0, size)) in live:
            live.remove(key)
        else:
            live.add(key)
    return len(live)


def caching(size):
    cache, hits = collections.OrderedDict(), 0
    for _ in range(size):
        if (key := random.randrange(size // 2)) in cache:
            cache.move_to_end(key)
            hits += 1
        else:
            cache[key] = True
            if len(cache) > size // 5:
                cache.popitem(last=False)
    return hits


LOSING = {f.__name__: f for f in (toggling, toggling_a_set, caching)}


class Deletions(_OfTrials):
    params = (list(LOSING),)

    def setup_cache(self):
        return over_a_plain_loop({k: functools.partial(f, 1000) for k, f in LOSING.items()}, "simd")


def track_tenfold(name):
    """The time for a size of 3,000, over that for 300."""
    warnings.simplefilter("ignore")
    trials = [functools.partial(LOSING[name], size) for size in (300, 3000)]
    runs = [functools.partial(mc.simulate, f, 8192, rng=0) for f in trials]
    for run in runs * 8:  # which is enough for each to reach its last tier
        run()
    small, large = best_seconds(*map(warmed, runs))
    return round(large / small, 1)


track_tenfold.params, track_tenfold.param_names = list(LOSING), ["trial"]
track_tenfold.unit, track_tenfold.timeout = "ratio", 300
