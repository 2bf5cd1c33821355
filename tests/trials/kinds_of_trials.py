"""Trials with each kind of collection, object and summary that is to run on lanes."""

# ruff: noqa: NPY002

import bisect
import copy
import enum
import heapq
import itertools
import math
import random
import statistics
import string
from collections import Counter, defaultdict, deque, namedtuple
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

KINDS = {}


def kind(trial):
    KINDS[trial.__name__] = trial
    return trial


class Card:
    def __init__(self, rank, suit):
        self.rank, self.suit = rank, suit

    @property
    def value(self):
        if self.rank in "JQK":
            return 10
        if self.rank == "A":
            return 11
        return int(self.rank)


class Deck:
    def __init__(self):
        self.cards = [
            Card(r, s)
            for s in ("Hearts", "Clubs", "Spades", "Diamonds")
            for r in ["2", "3", "4", "5", "6", "7", "8", "9", "10", "J", "Q", "K", "A"]
        ]
        random.shuffle(self.cards)

    def deal(self):
        return self.cards.pop()


class Hand:
    def __init__(self):
        self.cards = []

    def add(self, card):
        self.cards.append(card)

    def total(self):
        t = sum(c.value for c in self.cards)
        aces = sum(1 for c in self.cards if c.rank == "A")
        while t > 21 and aces:
            t -= 10
            aces -= 1
        return t


@kind
def blackjack():
    deck, player, dealer = Deck(), Hand(), Hand()
    for _ in range(2):
        player.add(deck.deal())
        dealer.add(deck.deal())
    while player.total() < 16:
        player.add(deck.deal())
    if player.total() > 21:
        return "bust"
    while dealer.total() < 17:
        dealer.add(deck.deal())
    if dealer.total() > 21 or player.total() > dealer.total():
        return "win"
    return "push" if player.total() == dealer.total() else "lose"


@dataclass
class Customer:
    arrival: float
    service: float
    start: float = None


@kind
def mm1_events():
    events, queue, done, busy, now = [(random.expovariate(1), "arrival")], deque(), [], False, 0.0
    while events:
        now, kind = heapq.heappop(events)
        if kind == "arrival":
            queue.append(Customer(now, random.expovariate(1.25)))
            if now < 60:
                heapq.heappush(events, (now + random.expovariate(1), "arrival"))
        else:
            busy = False
        if queue and not busy:
            c = queue.popleft()
            c.start = now
            done.append(c)
            busy = True
            heapq.heappush(events, (now + c.service, "departure"))
    waits = [c.start - c.arrival for c in done]
    return statistics.mean(waits), max(waits), len(done)


class State(enum.Enum):
    WELL, ILL, IMMUNE = range(3)


class Person:
    def __init__(self):
        self.state = State.WELL
        self.days = 0

    def infect(self):
        if self.state is State.WELL:
            self.state = State.ILL


@kind
def agents():
    people = [Person() for _ in range(60)]
    for p in random.sample(people, 3):
        p.infect()
    day = 0
    while any(p.state == State.ILL for p in people):
        for p in [p for p in people if p.state == State.ILL]:
            other = random.choice(people)
            if random.random() < 0.4:
                other.infect()
            p.days += 1
            if p.days > 4:
                p.state = State.IMMUNE
        day += 1
    return day, sum(p.state == State.IMMUNE for p in people)


@kind
def streak():
    flips = "".join(random.choice("HT") for _ in range(100))
    return "HHHHHH" in flips or "TTTTTT" in flips


@kind
def penney():
    s = ""
    while True:
        s += random.choice(["H", "T"])
        if s.endswith("HTH"):
            return "A", len(s)
        if s[-3:] == "HHT":
            return "B", len(s)


@kind
def last3():
    last, n = "", 0
    while last != "HTT":
        last = (last + random.choice("HT"))[-3:]
        n += 1
    return n


@kind
def prisoners():
    boxes = list(range(100))
    random.shuffle(boxes)
    for p in range(100):
        b = p
        for _ in range(50):
            b = boxes[b]
            if b == p:
                break
        else:
            return False
    return True


NAMES = ["Ann", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Hal", "Ida", "Jo"]


@kind
def santa():
    r = NAMES[:]
    random.shuffle(r)
    pairs = dict(zip(NAMES, r, strict=True))
    return any(a == b for a, b in pairs.items()), any(pairs[pairs[a]] == a for a in NAMES)


@kind
def polya():
    urn = ["red", "blue"]
    for _ in range(200):
        urn.append(random.choice(urn))
    return urn.count("red") / len(urn)


@kind
def wright():
    pop = ["A"] * 10 + ["a"] * 10
    g = 0
    while len(set(pop)) > 1:
        pop = random.choices(pop, k=len(pop))
        g += 1
    return g, pop[0]


JUMPS = {
    1: 38,
    4: 14,
    9: 31,
    16: 6,
    21: 42,
    28: 84,
    36: 44,
    47: 26,
    49: 11,
    51: 67,
    56: 53,
    62: 19,
    64: 60,
    71: 91,
    80: 100,
    87: 24,
    93: 73,
    95: 75,
    98: 78,
}


@kind
def snakes():
    pos = n = 0
    seen = Counter()
    while pos < 100:
        pos += random.randint(1, 6)
        pos = JUMPS.get(pos, pos)
        n += 1
        seen[pos] += 1
    return n, seen.most_common(1)[0][1]


@kind
def saw():
    x = y = 0
    seen = {(0, 0)}
    while True:
        options = [
            (x + dx, y + dy)
            for dx, dy in [(0, 1), (1, 0), (0, -1), (-1, 0)]
            if (x + dx, y + dy) not in seen
        ]
        if not options:
            return len(seen)
        x, y = random.choice(options)
        seen.add((x, y))


@kind
def lotto():
    return len(set(random.sample(range(1, 50), 6)) & {3, 11, 19, 27, 35, 43})


@kind
def yahtzee():
    dice = [random.randint(1, 6) for _ in range(5)]
    for _ in range(2):
        face, count = Counter(dice).most_common(1)[0]
        dice = [face] * count + [random.randint(1, 6) for _ in range(5 - count)]
    return len(set(dice)) == 1


PCard = namedtuple("PCard", "rank suit")
PDECK = [PCard(r, s) for r in range(2, 15) for s in "shdc"]


@kind
def poker():
    hand = random.sample(PDECK, 5)
    ranks = sorted(c.rank for c in hand)
    flush = len({c.suit for c in hand}) == 1
    straight = ranks == list(range(ranks[0], ranks[0] + 5))
    counts = tuple(sorted((ranks.count(r) for r in set(ranks)), reverse=True))
    if flush:
        return "flush"
    if straight:
        return "straight"
    return {
        (4, 1): "four",
        (3, 2): "house",
        (3, 1, 1): "three",
        (2, 2, 1): "two",
        (2, 1, 1, 1): "pair",
    }.get(counts, "high")


@kind
def war():
    deck = list(range(8)) * 2
    random.shuffle(deck)
    a, b, n = deque(deck[:8]), deque(deck[8:]), 0
    while a and b and n < 300:
        x, y = a.popleft(), b.popleft()
        n += 1
        if x > y:
            a.extend([x, y])
        elif y > x:
            b.extend([y, x])
    return n


GRAPH = {
    "a": ["b", "c"],
    "b": ["a", "c", "d"],
    "c": ["a"],
    "d": ["b", "e"],
    "e": ["a", "b", "c", "d"],
}


@kind
def cover():
    node, visits = "a", defaultdict(int)
    while len(visits) < 5:
        node = random.choice(GRAPH[node])
        visits[node] += 1
    return sum(visits.values()), max(visits, key=visits.get)


@kind
def secretary():
    c = np.random.permutation(50)
    best = max(c[:18])
    for v in c[18:]:
        if v > best:
            return v == 49
    return False


@kind
def ising():
    g = np.random.choice([-1, 1], size=(8, 8))
    for _ in range(300):
        i, j = np.random.randint(0, 8, 2)
        e = 2 * g[i, j] * (g[(i + 1) % 8, j] + g[i - 1, j] + g[i, (j + 1) % 8] + g[i, j - 1])
        if e < 0 or np.random.rand() < np.exp(-e / 2.5):
            g[i, j] *= -1
    return abs(g.mean())


@kind
def grid():
    n = 10
    g = [[0] * n for _ in range(n)]
    k = 0
    for _ in range(80):
        i, j = random.randrange(n), random.randrange(n)
        if not g[i][j] and (i == 0 or not g[i - 1][j]):
            g[i][j] = 1
            k += 1
    return k, sum(sum(r) for r in g)


@kind
def bins():
    bins = [0] * 50
    for _ in range(50):
        a, b = random.sample(range(50), 2)
        bins[a if bins[a] <= bins[b] else b] += 1
    return max(bins), bins.count(0)


@kind
def npcoins():
    f = np.random.choice(["H", "T"], size=30, p=[0.6, 0.4])
    return (f == "H").sum(), f[0]


@kind
def compound(rng):
    n = rng.poisson(12)
    t = np.sort(rng.uniform(0, 1, n))
    x = rng.gamma(2, 1, n)
    if n == 0:
        return 0.0, 0.0, 0.0
    return np.min(3 + 30 * t - np.cumsum(x)), np.median(x), x[x > 2].sum()


@kind
def npbirthday(rng):
    b = rng.integers(0, 365, 23)
    _, c = np.unique(b, return_counts=True)
    return len(np.unique(b)) < 23, c.max(), np.bincount(b).max(), np.bincount(b % 7, minlength=7)


@dataclass
class Fighter:
    name: str
    hp: int
    power: int
    log: list = field(default_factory=list)

    def attack(self, other):
        d = random.randint(1, self.power)
        other.hp -= d
        self.log.append(d)


@kind
def duel():
    a, b = Fighter("orc", 30, 8), Fighter("elf", 22, 12)
    turn, other = random.sample([a, b], 2)
    while a.hp > 0 and b.hp > 0:
        turn.attack(other)
        turn, other = other, turn
    w = a if a.hp > 0 else b
    return w.name, sum(w.log)


TEAMS = {"A": 1.8, "B": 1.4, "C": 1.2, "D": 0.9, "E": 1.0, "F": 1.1}


@kind
def league():
    table = {t: {"pts": 0, "gd": 0} for t in TEAMS}
    for h, a in itertools.combinations(TEAMS, 2):
        x, y = np.random.poisson(TEAMS[h]), np.random.poisson(TEAMS[a])
        table[h]["gd"] += x - y
        table[a]["gd"] += y - x
        if x == y:
            table[h]["pts"] += 1
            table[a]["pts"] += 1
        else:
            table[h if x > y else a]["pts"] += 3
    rank = sorted(table, key=lambda t: (table[t]["pts"], table[t]["gd"]), reverse=True)
    return rank[0], rank.index("D")


@kind
def inventory():
    stock, orders, lost, log = 30, [], 0, []
    for day in range(90):
        for o in orders[:]:
            if o["due"] <= day:
                stock += o["qty"]
                orders.remove(o)
        d = np.random.poisson(4)
        lost += max(d - stock, 0)
        stock = max(stock - d, 0)
        if stock < 12 and not orders:
            orders.append({"due": day + random.randint(2, 6), "qty": 30})
        log.append({"day": day, "stock": stock})
    return lost, sum(r["stock"] for r in log) / len(log)


@kind
def first():
    first, x = None, 0
    for t in range(200):
        x += random.choice((-1, 1))
        if x == 10 and first is None:
            first = t
    return -1 if first is None else first


@kind
def branching():
    gen, total = [1.0], 0
    for _ in range(6):
        gen = [w * random.random() for w in gen for _ in range(np.random.poisson(1.1))]
        total += len(gen)
    return total


@kind
def password():
    p = "".join(random.choices(string.ascii_lowercase + string.digits, k=8))
    return any(c.isdigit() for c in p), len(set(p)), p[0].upper()


@kind
def mixed_deck():
    deck = [2, 3, 4, 5, 6, 7, 8, 9, 10, "J", "Q", "K", "A"] * 4
    random.shuffle(deck)
    t = 0
    for c in deck[:3]:
        t += c if isinstance(c, int) else 11 if c == "A" else 10
    return t


@kind
def strdeck():
    deck = [r + s for r in "23456789TJQKA" for s in "SHDC"]
    random.shuffle(deck)
    return next(i for i, c in enumerate(deck) if c[0] == "A"), sum(
        c.endswith("H") for c in deck[:13]
    )


@kind
def deepcopy():
    d = copy.deepcopy(HAT)
    drawn = []
    for _ in range(5):
        drawn.append(d.contents.pop(random.randrange(len(d.contents))))
    return drawn.count("red") >= 2


class Hat:
    def __init__(s, **k):
        s.contents = [c for c, n in k.items() for _ in range(n)]


HAT = Hat(red=5, blue=4, green=3)
X = np.arange(20.0)


@kind
def regress(rng):
    y = 0.1 * X + rng.normal(size=20)
    r = stats.linregress(X, y)
    c, p = stats.pearsonr(X, y)
    return r.slope, r.pvalue, r.stderr, r.intercept, c, p, np.polyfit(X, y, 2)[0]


@kind
def boot():
    s = [random.choice(DATA) for _ in DATA]
    return statistics.median(s), statistics.stdev(s), np.percentile(s, 90), stats.sem(s)


DATA = [random.Random(k).random() for k in range(150)]


@kind
def varlen():
    s = [x for x in (random.gauss(0, 1) for _ in range(30)) if x > -0.5]
    return (
        statistics.median(s),
        statistics.variance(s),
        np.percentile(s, 25),
        stats.sem(s),
        stats.ttest_1samp(s, 0).pvalue,
        np.std(s),
    )


@kind
def insort():
    s = []
    for _ in range(40):
        bisect.insort(s, random.random())
    return s[20], bisect.bisect(s, 0.5)


@kind
def shuffle_big():
    a = list(range(10000))
    random.shuffle(a)
    return sum(i == x for i, x in enumerate(a))


@kind
def ba():
    ends, deg = [0, 1], {0: 1, 1: 1}
    for v in range(2, 300):
        u = random.choice(ends)
        ends += [u, v]
        deg[u] += 1
        deg[v] = 1
    return max(deg.values())


@kind
def noreplace(rng):
    return (
        rng.choice(20, 5, replace=False).sum(),
        rng.choice(NAMES, 3, replace=False, p=np.arange(1, 11) / 55)[0],
        rng.choice(X, 12, replace=False).max(),
    )


@kind
def points():
    pts = []
    while len(pts) < 10:
        p = [random.random(), random.random()]
        if all(math.dist(p, q) > 0.15 for q in pts):
            pts.append(p)
    return sum(p[0] for p in pts)


@kind
def npwf():
    pop = np.arange(200) % 2
    for _ in range(30):
        pop = np.random.choice(pop, 200)
    return pop.mean()


@kind
def lengths_of_arrays(rng):
    x = rng.normal(size=2 + rng.poisson(4))
    y = np.concatenate([x[::-1], [0.5]])
    z = np.zeros(len(y))
    for k in range(len(y)):
        z[k] = k * y[k]
    z[z < 0] = 0
    ends = np.diff(x).max(), x.argmax(), np.argsort(y)[1], np.quantile(y, 0.3), z @ y
    return (
        *ends,
        np.where(x > 0)[0].sum(),
        np.searchsorted(np.sort(x), 0.1),
        np.arange(len(x)).sum(),
    )


@kind
def fits_of_any_length(rng):
    x = rng.uniform(0, 5, rng.integers(5, 30))
    y = rng.normal(2 * x, 1)
    tests = stats.linregress(x, y).intercept_stderr, stats.ttest_ind(x, y, equal_var=False).pvalue
    return *tests, *np.polyfit(x, y, 1), np.corrcoef(x, y)[0, 1], stats.pearsonr(x, y).statistic


@kind
def summaries_of_a_table(rng):
    table = rng.dirichlet([1, 2, 3, 4], 12)[:, :3]
    data = [1 + x for x in rng.permutation(table)[:, 0].tolist()]
    means = statistics.geometric_mean(data), statistics.harmonic_mean(data), data[0]
    return *means, np.corrcoef(table, rowvar=False)[0, 2], np.cov(table.T)[1, 2]


@kind
def groups():
    members = defaultdict(list)
    for _ in range(random.randint(5, 15)):
        members[random.randrange(4)].append(random.random())
    return sum(max(own) * key for key, own in members.items())


@kind
def few_of_many():
    picked = random.sample(range(10**9), 40)
    return picked[0], picked[-1], len(set(picked)), sum(sorted(picked)[:5])


@kind
def runs_and_gaps():
    flips = [random.choice("HT") for _ in range(random.randint(1, 12))]
    runs = [len(list(run)) for _, run in itertools.groupby(flips)]
    skipped = [key for key, _ in itertools.groupby(runs, key=lambda n: n > 1)]
    ends = list(itertools.accumulate(runs, initial=0))
    return max(b - a for a, b in itertools.pairwise(ends)), len(skipped), ends[-1]


@kind
def streams_that_draw():
    steps = (random.random() for _ in range(20))
    early = list(itertools.takewhile(lambda t: t < 2, itertools.accumulate(steps)))
    return len(early), sum(itertools.dropwhile(lambda t: t < 1, early)), random.random()


@kind
def triples_of_a_hand():
    hand = random.sample(range(20), random.randint(0, 7))
    return sum(a * (a + b > c) for a, b, c in itertools.combinations(hand, 3))


@kind
def letters_that_are_needed():
    held, needed = Counter(random.sample("abc", 5, counts=[4, 2, 3])), Counter("aab")
    sizes = [x.total() for x in (needed - held, held & needed, held | needed, held + needed)]
    return *sizes, held >= needed, needed <= held, needed == held, needed != held


@kind
def the_door_that_is_left():
    car, pick = random.randrange(3), random.randrange(3)
    opened = random.choice(sorted({0, 1, 2} - {car, pick}))
    return ({0, 1, 2} - {pick, opened}).pop()


@kind
def arrays_as_sets(rng):
    a, b = rng.integers(0, 9, 5), rng.integers(0, 9, rng.integers(0, 5))
    both, rest = np.intersect1d(a, b), np.setdiff1d(np.arange(9), a)
    return both.sum(), len(both), rng.choice(rest), np.isin(a, b).sum(), np.isin(b, [1, 2]).sum()


@kind
def infections_by_index(rng):
    state, loss = np.zeros(30, int), np.zeros(30)
    state[rng.choice(30, 3, replace=False)] = 1
    for _ in range(4):
        ill = np.where(state == 1)[0]
        met = rng.integers(0, 30, len(ill))
        state[ill[rng.random(len(ill)) < 0.3]] = 2
        state[met[state[met] == 0]] = 1
    loss[state > 0] = rng.exponential(size=np.sum(state > 0))
    return state @ np.arange(30), loss @ np.arange(30)


@kind
def interval_of_a_mean():
    x = stats.expon.rvs(scale=2, size=3 + stats.poisson.rvs(4))
    low, high = stats.ttest_1samp(x, 1.0).confidence_interval(0.9)
    return low, high
