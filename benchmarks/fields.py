"""Ten trials from ten fields, with the classes and the bookkeeping that such programs have."""

# ruff: noqa: NPY002

import copy
import heapq
import itertools
import random
import statistics
from collections import OrderedDict, namedtuple
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

CHANCE = [("go to", 0), ("go to", 24), ("go to", 11), ("back", 3), ("jail", None)] + [(None, 0)] * 7


class Token:
    def __init__(self):
        self.square, self.doubles, self.jailed = 0, 0, False
        self.cards = []

    def go_to_jail(self):
        self.square, self.doubles, self.jailed = 10, 0, True

    def draw(self):
        if len(self.cards) == 0:
            self.cards = list(CHANCE)
            random.shuffle(self.cards)
        action, amount = self.cards.pop(0)
        if action == "go to":
            self.square = amount
        elif action == "back":
            self.square -= amount
        elif action == "jail":
            self.go_to_jail()


def board_game():
    token, landings = Token(), []
    while len(landings) < 40:
        landings.append(0)
    for _ in range(100):
        dice = [random.randint(1, 6) for _ in range(2)]
        token.doubles = token.doubles + 1 if dice[0] == dice[1] else 0
        if token.jailed and not token.doubles:
            token.jailed = False
        elif token.doubles == 3:
            token.go_to_jail()
        else:
            token.square = (token.square + sum(dice)) % 40
            if token.square in [7, 22, 36]:
                token.draw()
            elif token.square == 30:
                token.go_to_jail()
        landings[token.square] += 1
    return landings


class Play(Enum):
    OUT, SINGLE, DOUBLE, HOMER = 0, 1, 2, 4


class Batter:
    def __init__(self, name, average):
        self.name = name
        self.odds = {Play.OUT: 1 - average, Play.SINGLE: 0.7 * average}
        self.odds |= {Play.DOUBLE: 0.2 * average, Play.HOMER: 0.1 * average}

    def bat(self):
        return random.choices(list(self.odds.keys()), weights=list(self.odds.values()))[0]


LINEUP = [Batter(f"batter {k}", 0.36 - 0.01 * k) for k in range(9)]


def baseball():
    state = {"runs": 0, "up": 0}
    batted_in = {batter.name: 0 for batter in LINEUP}
    for _ in range(9):
        outs, bases = 0, [None, None, None]
        while outs < 3:
            batter = LINEUP[state["up"] % len(LINEUP)]
            state["up"] += 1
            if (play := batter.bat()) is Play.OUT:
                outs += 1
                continue
            for step in range(play.value):
                bases.insert(0, batter if step == 0 else None)
                if bases.pop() is not None:
                    state["runs"] += 1
                    batted_in[batter.name] += 1
    return state["runs"], max(batted_in, key=batted_in.get)


class NoOffspring(Exception):
    pass


class Virion:
    def __init__(self, birth, resistant):
        self.birth, self.resistant = birth, resistant

    def is_cleared(self):
        return random.random() < (0.05 if self.resistant else 0.1)

    def offspring(self, density):
        if random.random() > self.birth * (1 - density):
            raise NoOffspring
        return Virion(self.birth, self.resistant != (random.random() < 0.02))


class Host:
    def __init__(self, virions, capacity):
        self.virions, self.capacity = virions, capacity

    def update(self):
        for virion in self.virions.copy():
            if virion.is_cleared():
                self.virions.remove(virion)
        density, born = len(self.virions) / self.capacity, []
        for virion in self.virions:
            try:
                child = virion.offspring(density)
            except NoOffspring:
                continue
            born.append(child)
        self.virions.extend(born)
        return len(self.virions)


def infection():
    host = Host([Virion(0.25, False) for _ in range(10)], 60)
    counts = [None] * 40
    for day in range(len(counts)):
        counts[day] = host.update()
    return max(counts), len([virion for virion in host.virions if virion.resistant])


class Event:
    FAILURE, REPAIRED = range(2)

    def __init__(self, kind, time, machine):
        self.kind, self.time, self.machine = kind, time, machine

    def __lt__(self, other):
        return self.time < other.time


@dataclass
class Machine:
    rate: float
    down_since: float | None = None
    downtime: float = 0.0


class Workshop:
    def __init__(self):
        self.now, self.calendar, self.waiting, self.busy = 0.0, [], [], False
        self.machines = [Machine(0.05 + 0.01 * k) for k in range(5)]
        self.handlers = {Event.FAILURE: self.fail, Event.REPAIRED: self.finish}

    def schedule(self, kind, delay, machine):
        heapq.heappush(self.calendar, Event(kind, self.now + delay, machine))

    def fail(self, machine):
        machine.down_since = self.now
        self.waiting.append(machine)

    def finish(self, machine):
        machine.downtime += self.now - machine.down_since
        machine.down_since, self.busy = None, False
        self.schedule(Event.FAILURE, random.expovariate(machine.rate), machine)

    def run(self, horizon):
        for machine in self.machines:
            self.schedule(Event.FAILURE, random.expovariate(machine.rate), machine)
        while self.now < horizon:
            event = heapq.heappop(self.calendar)
            self.now = event.time
            self.handlers[event.kind](event.machine)
            if self.waiting and not self.busy:
                self.busy = True
                self.schedule(Event.REPAIRED, random.uniform(1, 3), self.waiting.pop(0))


def repairs():
    (shop := Workshop()).run(150)
    return [machine.downtime / shop.now for machine in shop.machines]


PARTIES = ["Amber", "Blue", "Green", "Red"]


def runoff(voters=25):
    ballots = []
    for _ in range(voters):
        ballot = PARTIES.copy()
        random.shuffle(ballot)
        ballots.append(ballot)
    standing, rounds = PARTIES.copy(), 0
    while True:
        rounds += 1
        tally = dict.fromkeys(standing, 0)
        for ballot in ballots:
            tally[ballot[0]] += 1
        for party, votes in tally.items():
            if votes > voters / 2:
                return party, rounds
        last = random.choice([p for p, votes in tally.items() if votes == min(tally.values())])
        standing.remove(last)
        ballots = [[party for party in ballot if party != last] for ballot in ballots]


class Arm:
    def __init__(self, chance):
        self.chance, self.rewards = chance, []

    def pull(self):
        self.rewards.append(int(np.random.random() < self.chance))

    def belief(self):
        wins = sum(self.rewards)
        return np.random.beta(1 + wins, 1 + len(self.rewards) - wins)


def bandit(rounds=150):
    arms, regret = [Arm(chance) for chance in (0.3, 0.5, 0.6)], np.empty(rounds)
    for t in range(rounds):
        chosen = np.argmax([arm.belief() for arm in arms])
        arms[chosen].pull()
        regret[t] = 0.6 - arms[chosen].chance
    return np.cumsum(regret)[-1], len(arms[-1].rewards) / rounds


class Town:
    def __init__(self, size):
        houses = list(itertools.product(range(size), range(size)))
        random.shuffle(houses)
        self.vacant, homes = houses[:size], houses[size:]
        self.residents = {}
        for group in range(2):
            self.residents = {**self.residents, **dict.fromkeys(homes[group::2], group)}

    def likeness(self, house):
        near = [(house[0] + i, house[1] + j) for i, j in ((0, 1), (1, 0), (0, -1), (-1, 0))]
        groups = [self.residents[other] for other in near if other in self.residents]
        return groups.count(self.residents[house]) / len(groups) if groups else 1.0

    def sweep(self):
        for house in copy.deepcopy(self.residents):
            if self.likeness(house) < 0.4:
                new = random.choice(self.vacant)
                self.residents[new] = self.residents[house]
                del self.residents[house]
                self.vacant.remove(new)
                self.vacant.append(house)


def segregation():
    town = Town(7)
    for _ in range(3):
        town.sweep()
    return statistics.mean(town.likeness(house) for house in town.residents)


class Lineage:
    def __init__(self, time, children=()):
        self.time, self.children = time, children
        self.leaves = sum(child.leaves for child in children) or 1


def coalescent(size=12, theta=2.0):
    lineages, time, spectrum = [Lineage(0.0) for _ in range(size)], 0.0, [0] * size
    while (k := len(lineages)) > 1:
        time += random.expovariate(k * (k - 1) / 2)
        pair = random.sample(lineages, 2)
        for child in pair:
            lineages.remove(child)
            spectrum[child.leaves] += np.random.poisson(theta / 2 * (time - child.time))
        lineages.append(Lineage(time, tuple(pair)))
    return {"height": time, "singletons": spectrum[1], "sites": sum(spectrum)}


def paging(frames=4):
    references = "".join(random.choice("0123456789") for _ in range(60))
    recent, resident, faults = OrderedDict(), [], {"LRU": 0, "FIFO": 0}
    for page in map(int, references):
        if page in recent:
            recent.move_to_end(page)
        else:
            faults["LRU"] += 1
            if len(recent) == frames:
                recent.popitem(last=False)
            recent[page] = True
        try:
            resident.index(page)
        except ValueError:
            faults["FIFO"] += 1
            resident = [*resident[-frames + 1 :], page]
    return faults


Order = namedtuple("Order", "price trader")


@dataclass(eq=False)
class Trader:
    side: str
    limit: int
    profits: list = field(default_factory=list)

    def quote(self):
        if self.profits:
            return None
        low, high = (1, self.limit) if self.side == "buy" else (self.limit, 100)
        return Order(random.randint(low, high), self)


def auction():
    traders = [Trader(side, random.randint(20, 80)) for side in ("buy", "sell") for _ in range(5)]
    book, prices = {"buy": None, "sell": None}, []
    for _ in range(120):
        if (order := random.choice(traders).quote()) is None:
            continue
        side = order.trader.side
        best = book[side]
        if best is None or (order.price > best.price) == (side == "buy"):
            book[side] = order
        bid, ask = book["buy"], book["sell"]
        if bid and ask and bid.price >= ask.price:
            prices.append(price := (bid.price + ask.price) / 2)
            bid.trader.profits.append(bid.trader.limit - price)
            ask.trader.profits.append(price - ask.trader.limit)
            book = dict.fromkeys(book)
    return len(prices), sum(sum(trader.profits) for trader in traders)


FIELDS = {
    trial.__name__: trial
    for trial in (
        *(board_game, baseball, infection, repairs, runoff),
        *(bandit, segregation, coalescent, paging, auction),
    )
}
