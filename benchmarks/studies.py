"""Trials with parameters, and a hundred scenarios for each."""

import math
import random

import numpy as np
from scipy import stats


def inventory(reorder_at=30, order=60):
    """A year of days, with orders that take three days to come. It returns the cost."""
    stock, due, cost = 80, 0, 0.0
    for _ in range(365):
        due -= 1
        stock += order * (due == 0)
        wanted = random.randint(0, 16)
        cost += 0.05 * stock + 4 * max(wanted - stock, 0)
        stock = max(stock - wanted, 0)
        if stock <= reorder_at and due <= 0:
            due, cost = 3, cost + 25
    return cost


def t_test(rng, effect=0.5):
    return stats.ttest_ind(rng.normal(0, 1, 50), rng.normal(effect, 1, 50)).pvalue < 0.05


def asian_option(rng, strike=100.0, vol=0.2):
    steps = rng.normal(-(vol**2) / 504, vol / math.sqrt(252), 252)
    return max(100 * np.exp(np.cumsum(steps)).mean() - strike, 0.0)


def pension(spending=45.0):
    """It returns what is left after thirty years, and the year of ruin if that came."""
    balance = 1000.0
    for year in range(30):
        balance = balance * (1 + random.gauss(0.04, 0.12)) - spending
        if balance <= 0:
            return {"left": 0.0, "ruined in": year}
    return {"left": balance, "ruined in": None}


def newsvendor(rng, order=100):
    """It has one draw, so nearly all the time of its sweep is overhead."""
    return 5 * min(order, rng.poisson(100)) - 2 * order


GRIDS = {
    inventory: {"reorder_at": range(10, 60, 5), "order": range(40, 140, 10)},
    t_test: {"effect": np.linspace(0.01, 1, 100)},
    asian_option: {"strike": np.linspace(90, 110, 10), "vol": np.linspace(0.1, 0.4, 10)},
    pension: {"spending": np.linspace(30, 60, 100)},
    newsvendor: {"order": range(50, 150)},
}
