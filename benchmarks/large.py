"""Trials with many calls, objects that hold anything, and long arrays that they hardly use.

`GROWING` has functions of a size, each of which makes a trial with that many of something.
"""

# ruff: noqa: NPY002

import collections
import functools
import heapq
import itertools
import random
from dataclasses import dataclass

import numpy as np


def family_size(generation=0):
    """A branching process: the sample decides how deep it goes."""
    children = np.random.poisson(0.9) if generation < 25 else 0
    return 1 + sum(family_size(generation + 1) for _ in range(children))


def quick_sorted(items, comparisons):
    if len(items) < 2:
        return items
    comparisons[0] += len(items) - 1
    low, high = [x for x in items[1:] if x < items[0]], [x for x in items[1:] if x >= items[0]]
    return [*quick_sorted(low, comparisons), items[0], *quick_sorted(high, comparisons)]


def quicksort():
    comparisons = [0]
    return quick_sorted([random.random() for _ in range(40)], comparisons)[20], comparisons[0]


class Branch:
    def __init__(self, key):
        self.key, self.low, self.high = key, None, None


def inserted(tree, key):
    if tree is None:
        return Branch(key)
    if key < tree.key:
        tree.low = inserted(tree.low, key)
    else:
        tree.high = inserted(tree.high, key)
    return tree


def height(tree):
    return 0 if tree is None else 1 + max(height(tree.low), height(tree.high))


def search_tree():
    tree = None
    for _ in range(60):
        tree = inserted(tree, random.random())
    return height(tree)


def serve(shots):
    return returned(shots + 1) if random.random() < 0.8 else -shots


def returned(shots):
    return serve(shots + 1) if random.random() < 0.75 else shots


def rallies():
    """Two functions that call each other."""
    return sum(serve(0) for _ in range(50))


class Calendar:
    def __init__(self):
        self.now, self._events, self._serial = 0.0, [], itertools.count()

    def after(self, delay, action, *given):
        heapq.heappush(self._events, (self.now + delay, next(self._serial), action, given))

    def run(self, until):
        while self._events and self._events[0][0] < until:
            self.now, _, action, given = heapq.heappop(self._events)
            action(*given)


class Patient:
    def __init__(self, clinic):
        self.clinic, self.arrived = clinic, clinic.calendar.now

    def leave(self):
        self.clinic.stays.append(self.clinic.calendar.now - self.arrived)
        self.clinic.free += 1
        self.clinic.admit()


class Clinic:
    def __init__(self):
        self.calendar, self.waiting, self.stays, self.free = Calendar(), collections.deque(), [], 2

    def arrive(self, rate):
        self.waiting.append(Patient(self))
        self.calendar.after(random.expovariate(rate), self.arrive, rate)
        self.admit()

    def admit(self):
        if self.free and self.waiting:
            self.free -= 1
            self.calendar.after(random.expovariate(0.6), self.waiting.popleft().leave)


def clinic():
    """A calendar of bound methods, some of whose objects a loop makes."""
    (model := Clinic()).arrive(1.0)
    model.calendar.run(100)
    return sum(model.stays) / max(len(model.stays), 1)


def deliveries():
    """A calendar of closures and partials."""
    calendar, stock = Calendar(), {"held": 20, "lost": 0}

    def receive(amount):
        stock["held"] += amount

    def order(amount):
        calendar.after(random.uniform(2, 5), lambda: receive(amount))

    def sell():
        wanted = random.randint(1, 4)
        stock["lost"] += max(wanted - stock["held"], 0)
        stock["held"] = max(stock["held"] - wanted, 0)
        calendar.after(0.5, functools.partial(order, wanted))
        calendar.after(random.expovariate(1), sell)

    sell()
    calendar.run(60)
    return stock["lost"]


class Villager:
    def __init__(self):
        self.wealth, self.trust, self.recent = 10.0, {}, collections.deque(maxlen=3)

    def trade(self, other, name):
        stake = min(self.wealth, other.wealth) * (0.1 + 0.05 * self.trust.get(name, 0))
        gain = stake if random.random() < 0.5 else -stake
        self.wealth, other.wealth = self.wealth + gain, other.wealth - gain
        self.trust[name] = int(gain > 0)
        self.recent.append(gain)


def village(size=30):
    """Each of many objects has a dict and a deque."""
    people = [Villager() for _ in range(size)]
    for _ in range(10):
        for person in people:
            person.trade(people[name := random.randrange(size)], name)
    return max(x.wealth for x in people), sum(people[0].recent)


@dataclass(frozen=True)
class Hand:
    cards: tuple
    before: "Hand | None" = None


def patience():
    """A history of states, each with a tuple of another length."""
    hand = Hand(())
    for _ in range(52):
        cards = (*hand.cards, random.randrange(4))
        hand = Hand(cards[:-2] if len(cards) > 1 and cards[-1] == cards[-2] else cards, hand)
    longest = 0
    while hand:
        longest, hand = max(longest, len(hand.cards)), hand.before
    return longest


def ruin(room=500_000):
    """Long arrays and a long list, of which a trial uses the first few hundred items."""
    funds, stakes, notes = np.zeros(room), np.full(room, 1.0), [0] * room
    funds[0], game = 10, 0
    while 0 < funds[game] < 20:
        game += 1
        stakes[game] = 1 + (funds[game - 1] > 15)
        funds[game] = funds[game - 1] + stakes[game] * random.choice([-1, 1])
        notes[game] = notes[game - 1] + 1
    return notes[game], funds[: game + 1].mean()


LARGE = {
    trial.__name__: trial
    for trial in (
        *(family_size, quicksort, search_tree, rallies, clinic),
        *(deliveries, village, patience, ruin),
    )
}


class Firm:
    def __init__(self, size):
        self.cash, self.staff, self.prices = 100.0, size % 5 + 1, [1.0]

    def quarter(self):
        demand = random.gauss(10, 3) / self.prices[-1]
        for _ in range(self.staff):
            self.cash += min(demand, random.uniform(1, 4)) - 2
        if self.cash < 90 and self.staff > 1:
            self.staff -= 1
        elif self.cash > 120:
            self.staff, self.cash = self.staff + 1, self.cash - 15
        self.prices.append(min(max(self.prices[-1] * random.uniform(0.9, 1.1), 0.5), 2))
        return self.cash


def with_objects(count):
    def trial():
        firms = [Firm(k) for k in range(count)]
        for _ in range(8):
            for firm in firms:
                firm.quarter()
        return sum(firm.cash for firm in firms)

    return trial


def with_turns(count):
    def trial():
        firm, books = Firm(2), None
        for _ in range(count):
            books = Hand((firm.quarter(),), books)
        return books.cards[0]

    return trial


def with_calls(count):
    calls = "\n    ".join(["firm.quarter()"] * count)
    source = f"def trial():\n    firm = Firm(2)\n    {calls}\n    return firm.cash"
    exec(source, scope := {"Firm": Firm, "__name__": __name__})
    return scope["trial"]


GROWING = {"objects": with_objects, "turns": with_turns, "calls": with_calls}
