"""Trials with irregular outcomes, with state that they reset, and with everyday library calls."""

# ruff: noqa: NPY002

import collections
import datetime
import logging
import random

import numpy as np
import pandas as pd
from scipy import stats


def year_of_ruin():
    """The year is missing if the fund lasts."""
    fund = 100.0
    for year in range(40):
        fund = fund * random.gauss(1.04, 0.15) - 6
        if fund <= 0:
            return {"year": year, "left": None}
    return {"year": None, "left": fund}


def sizes_of_generations():
    sizes = [1]
    while sizes[-1] and len(sizes) < 12:
        sizes.append(sum(random.random() < 0.45 for _ in range(2 * min(sizes[-1], 10))))
    return sizes


def moves_between_states(rng):
    counts, state = np.zeros((3, 3)), 0
    for _ in range(30):
        following = (state + rng.integers(2)) % 3
        counts[state, following] += 1
        state = following
    return counts


def faults_by_cause():
    causes = ["wear", "heat", "dust", "misuse"]
    return collections.Counter(random.choices(causes, [8, 4, 2, 1], k=np.random.poisson(6)))


class Account:
    def __init__(self):
        self.balance, self.overdrafts = 50.0, 0


def an_account():
    account = Account()
    for _ in range(24):
        account.balance += random.gauss(0, 20)
        account.overdrafts += account.balance < 0
    return account


class Reservoir:
    def reset(self):
        self.level, self.dry_weeks = 60.0, 0

    def year(self):
        self.reset()
        for _ in range(52):
            self.level = min(self.level + random.expovariate(1 / 9) - 10, 100)
            if self.level < 0:
                self.level, self.dry_weeks = 0.0, self.dry_weeks + 1
        return self.dry_weeks


PRICES, FAIR_ODDS = np.empty(30), {}
score = 0


def with_a_buffer():
    PRICES[0] = 100.0
    for day in range(1, len(PRICES)):
        PRICES[day] = PRICES[day - 1] * random.lognormvariate(0, 0.02)
    return PRICES.max() - PRICES[-1]


def with_a_global():
    global score
    score = 0
    while (roll := random.randint(1, 6)) != 1 and score < 20:
        score += roll
    return score * (roll != 1)


def with_a_table():
    if not FAIR_ODDS:
        FAIR_ODDS.update({total: 36 / (6 - abs(total - 7)) for total in range(2, 13)})
    return sum(FAIR_ODDS[random.randint(1, 6) + random.randint(1, 6)] for _ in range(10))


def with_a_log():
    load = sum(random.expovariate(1) for _ in range(20))
    if load > 200:
        logging.getLogger("bridge").warning("overloaded by %.1f", load)
    return load


def a_sales_table():
    table = pd.DataFrame({"units": np.random.poisson(20, 12), "price": np.random.normal(5, 1, 12)})
    table["revenue"] = table.units * table.price
    return table.loc[table.units > 15, "revenue"].sum()


class Shoe(list):
    def deal(self):
        return self.pop(random.randrange(len(self)))


def a_hand_of_cards():
    shoe = Shoe(list(range(1, 14)) * 2)
    return sum(shoe.deal() for _ in range(5))


def separate_streams(seed):
    demand, supply = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
    return np.maximum(demand.normal(10, 2, 8) - supply.normal(11, 2, 8), 0).sum()


def power_by_ranks(rng):
    return stats.mannwhitneyu(rng.poisson(4, 25), rng.poisson(5, 25)).pvalue < 0.05


def power_of_fishers_test(rng):
    a, b = rng.binomial(40, [0.2, 0.45])
    return stats.fisher_exact([[a, 40 - a], [b, 40 - b]]).pvalue < 0.05


def rain_on_working_days():
    days = [datetime.date(2025, 3, 1) + datetime.timedelta(days=k) for k in range(31)]
    return sum(random.random() < 0.3 for day in days if day.weekday() < 5)


def _named(*trials):
    return {trial.__name__: trial for trial in trials}


OUTCOMES = _named(
    year_of_ruin, sizes_of_generations, moves_between_states, faults_by_cause, an_account
)
STATE = _named(Reservoir().year, with_a_buffer, with_a_global, with_a_table, with_a_log)
HABITS = _named(
    *(a_sales_table, a_hand_of_cards, separate_streams),
    *(power_by_ranks, power_of_fishers_test, rain_on_working_days),
)
EVERYDAY = OUTCOMES | STATE | HABITS
