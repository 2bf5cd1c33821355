"""Trials as people write them. None may be changed to suit fastmc."""

# ruff: noqa: NPY002, B905

import heapq
import math
import random
from collections import Counter
from dataclasses import dataclass
from random import gauss

import numpy as np
from scipy import stats

NUMBERS, ARRAYS, COLLECTIONS = {}, {}, {}


def among(group):
    def add(trial):
        group[trial.__name__] = trial
        return trial

    return add


# ---- Single numbers, branches and loops


@among(NUMBERS)
def dart():
    x, y = random.uniform(-1, 1), random.uniform(-1, 1)
    return x**2 + y**2 <= 1


def roll():
    return random.randint(1, 6) + random.randint(1, 6)


@among(NUMBERS)
def craps():
    point = roll()
    if point in (7, 11):
        return True
    if point in [2, 3, 12]:
        return False
    while True:
        total = roll()
        if total == point:
            return True
        elif total == 7:
            return False


@among(NUMBERS)
def doubling_bettor(funds=1000, stake=10, rounds=200):
    wager = stake
    for _ in range(rounds):
        if random.random() < 18 / 37:
            funds += wager
            wager = stake
        else:
            funds -= wager
            wager = min(2 * wager, funds)
        if funds <= 0:
            break
    return funds


TASKS = {
    "design": ((4, 6, 12), []),
    "order": ((2, 3, 9), ["design"]),
    "build": ((8, 10, 20), ["design"]),
    "wire": ((3, 4, 6), ["order", "build"]),
    "manual": ((5, 7, 15), ["design"]),
    "ship": ((1, 2, 4), ["wire", "manual"]),
}


@among(NUMBERS)
def project():
    finish = {}
    for name, ((low, likely, high), after) in TASKS.items():
        start = max((finish[other] for other in after), default=0)
        finish[name] = start + random.triangular(low, high, likely)
    return {"days": finish["ship"], "late": finish["ship"] > 30}


@among(NUMBERS)
def neutron(thickness=3.0):
    depth, direction = 0.0, 1.0
    while True:
        depth += direction * random.expovariate(1.0)
        if depth < 0:
            return "reflected"
        if depth > thickness:
            return "transmitted"
        if random.random() < 0.15:
            return "absorbed"
        direction = math.cos(math.pi * random.random())


@among(NUMBERS)
def retirement():
    balance, spending = 1_000_000.0, 45_000.0
    for year in range(30):
        balance = balance * (1 + np.random.normal(0.06, 0.12)) - spending
        spending *= 1 + gauss(0.025, 0.01)
        if balance <= 0:
            return 0.0, year
    return balance, 30


BORE, SHAFT = stats.norm(20.05, 0.02), stats.uniform(19.95, 0.06)


@among(NUMBERS)
def clearance():
    return BORE.rvs() - SHAFT.rvs() - stats.triang.rvs(0.3, loc=0, scale=0.02)


@among(NUMBERS)
def outbreak(rng):
    susceptible, infected, history = 990, 10, []
    for _ in range(60):
        new = rng.binomial(susceptible, 1 - np.exp(-0.3 * infected / 1000))
        infected += new - rng.binomial(infected, 0.1)
        susceptible -= new
        history.append(infected)
    return history


@among(NUMBERS)
def sprints_to_finish(seed, backlog=80):
    chance, sprints = random.Random(seed), 0
    while backlog > 0:
        backlog -= chance.choice([3, 8, 5, 0, 9, 6, 7])
        sprints += 1
    return sprints


# ---- Arrays of draws within one trial


@among(ARRAYS)
def asian_option():
    steps, dt = 252, 1 / 252
    shocks = np.random.standard_normal(steps)
    prices = 100 * np.exp(np.cumsum((0.03 - 0.5 * 0.2**2) * dt + 0.2 * np.sqrt(dt) * shocks))
    return np.exp(-0.03) * max(prices.mean() - 100, 0)


@among(ARRAYS)
def annual_loss():
    claims = np.random.lognormal(9, 1.2, size=np.random.poisson(6))
    return np.minimum(claims, 250_000).sum()


@among(ARRAYS)
def power(rng):
    control, treated = rng.normal(0, 1, 30), rng.normal(0.6, 1, 30)
    return stats.ttest_ind(control, treated).pvalue < 0.05


DATA = np.random.default_rng(5).lognormal(size=75)


@among(ARRAYS)
def bootstrap():
    again = np.random.choice(DATA, size=len(DATA), replace=True)
    return np.median(again), again.std(ddof=1)


@among(ARRAYS)
def permutation_test(rng):
    mixed = rng.permutation(DATA)
    return abs(mixed[:35].mean() - mixed[35:].mean()) >= 0.3


MEANS, COVARIANCE = (
    np.array([4, 2, 3]) * 1e-4,
    1e-4 * np.array([[1, 0.2, 0.5], [0.2, 0.4, 0.1], [0.5, 0.1, 2]]),
)


@among(ARRAYS)
def drawdown():
    returns = np.random.multivariate_normal(MEANS, COVARIANCE, 100) @ np.array([0.5, 0.3, 0.2])
    wealth = np.cumprod(1 + returns)
    return (1 - wealth / np.maximum.accumulate(wealth)).max()


@among(ARRAYS)
def overbooked():
    seated = (np.random.rand(190) < 0.93).sum()
    return 200 * min(seated, 180) - 650 * max(seated - 180, 0)


@among(ARRAYS)
def random_walk():
    path = np.zeros(101)
    for t in range(100):
        path[t + 1] = path[t] + np.random.choice([-1, 0, 1], p=[0.3, 0.3, 0.4])
    return path


# ---- Lists, sets, strings and objects that chance chooses


@among(COLLECTIONS)
def birthday(people=23):
    days = [random.randrange(365) for _ in range(people)]
    return len(set(days)) < people


@among(COLLECTIONS)
def stickers():
    owned, bought = set(), 0
    while len(owned) < 50:
        owned.add(random.randint(1, 50))
        bought += 1
    return bought


@among(COLLECTIONS)
def monty_hall():
    doors = ["goat", "goat", "car"]
    random.shuffle(doors)
    pick = random.randrange(3)
    opened = random.choice([i for i in range(3) if i != pick and doors[i] == "goat"])
    other = next(i for i in range(3) if i not in (pick, opened))
    return doors[other] == "car"


DECK = [(rank, suit) for rank in "23456789TJQKA" for suit in "cdhs"]


@among(COLLECTIONS)
def two_pair():
    hand = random.sample(DECK, 5)
    return sorted(Counter(rank for rank, _ in hand).values()) == [1, 2, 2]


@among(COLLECTIONS)
def dealer_busts():
    shoe = [2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10, 10, 11] * 4
    random.shuffle(shoe)
    hand = [shoe.pop(), shoe.pop()]
    while sum(hand) < 17:
        hand.append(shoe.pop())
        if sum(hand) > 21 and 11 in hand:
            hand[hand.index(11)] = 1
    return sum(hand) > 21


@among(COLLECTIONS)
def bank_queue(tellers=3):
    free, clock, waits = [0.0] * tellers, 0.0, []
    while (clock := clock + random.expovariate(1.0)) < 120:
        start = max(clock, heapq.heappop(free))
        heapq.heappush(free, start + random.gammavariate(2, 1.3))
        waits.append(start - clock)
    return sum(waits) / len(waits), max(waits)


WEATHER = {"sun": [0.7, 0.2, 0.1], "cloud": [0.3, 0.4, 0.3], "rain": [0.2, 0.4, 0.4]}


@among(COLLECTIONS)
def wet_days():
    today, seen = "sun", dict.fromkeys(WEATHER, 0)
    for _ in range(30):
        today = random.choices(list(WEATHER), weights=WEATHER[today])[0]
        seen[today] += 1
    return seen["rain"]


@dataclass
class Team:
    name: str
    rating: float

    def beats(self, other):
        return random.random() < 1 / (1 + 10 ** ((other.rating - self.rating) / 400))


TEAMS = [Team(name, 1500 + 35 * i) for i, name in enumerate("ABCDEFGH")]


@among(COLLECTIONS)
def knockout():
    left = TEAMS
    while len(left) > 1:
        left = [a if a.beats(b) else b for a, b in zip(left[::2], left[1::2])]
    return left[0].name


@among(COLLECTIONS)
def battle(attackers=10, defenders=8):
    while attackers > 1 and defenders > 0:
        attack = sorted((random.randint(1, 6) for _ in range(min(3, attackers - 1))), reverse=True)
        defence = sorted((random.randint(1, 6) for _ in range(min(2, defenders))), reverse=True)
        for a, d in zip(attack, defence):
            if a > d:
                defenders -= 1
            else:
                attackers -= 1
    return defenders == 0


@among(COLLECTIONS)
def percolates(size=12):
    is_open = np.random.random((size, size)) < 0.6
    stack = [(0, j) for j in range(size) if is_open[0, j]]
    seen = set(stack)
    while stack:
        i, j = stack.pop()
        if i == size - 1:
            return True
        for a, b in ((i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)):
            if 0 <= a < size and 0 <= b < size and is_open[a, b] and (a, b) not in seen:
                seen.add((a, b))
                stack.append((a, b))
    return False


TRIALS = NUMBERS | ARRAYS | COLLECTIONS
