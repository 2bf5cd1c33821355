"""Trials with parameters, which the tests of studies share."""

import dataclasses
import enum
import functools
import math
import random
import warnings

import numpy as np

import fastmc as mc


class Shelf(enum.Enum):
    EMPTY = 1
    STOCKED = 2


@dataclasses.dataclass
class Day:
    profit: float
    shelf: Shelf
    sales: list

    @property
    def is_good(self):
        return self.profit > 280


def shop(rng, order=100, price=5.0):
    demand = rng.poisson(100)
    profit = price * min(order, demand) - 2 * order
    return {"profit": profit, "short": demand > order, "how": "out" if demand > order else "left"}


def day(rng, order=100):
    sales = [int(rng.poisson(50)), int(rng.poisson(50))]
    shelf = Shelf.EMPTY if sum(sales) >= order else Shelf.STOCKED
    return Day(5.0 * min(order, sum(sales)) - 2 * order, shelf, sales)


def ruin(funds=3):
    """It returns the turn of ruin if that comes, and the funds after each turn until then."""
    path = []
    for turn in range(12):
        funds += random.choice((-1, 1))
        path.append(funds)
        if not funds:
            return {"when": turn + 1, "path": path}
    return {"when": None, "path": path}


def call(rng, spot=100.0, vol=0.2):
    return max(spot * math.exp(vol * rng.normal() - vol * vol / 2) - 100, 0.0)


def call_price(spot=100.0, vol=0.2):
    from scipy.special import ndtr

    d = math.log(spot / 100) / vol + vol / 2
    return spot * ndtr(d) - 100 * ndtr(d - vol)


def total(rng, size=4, mean=0.0):
    return rng.normal(mean, 1, size).sum()


def slowly(trial):
    """Return the same trial, in a form that cannot be traced."""

    @functools.wraps(trial)
    def in_python(*arguments, **options):
        id(np.nditer(np.zeros(1)))
        return trial(*arguments, **options)

    return in_python


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


def run_of(trial, n, options=None, **parameters):
    options = {"rng": 0} | (options or {})
    return quietly(mc.simulate, functools.partial(trial, **parameters), n, **options)


def alone(trial, n, options=None, **scenario):
    """Return the run of a study that has only one scenario."""
    (run,) = quietly(mc.sweep, trial, n, [scenario], **{"rng": 0} | (options or {}))
    return run


def assert_same_runs(one, other):
    frames = [x.to_pandas().map(lambda x: getattr(x, "name", x)) for x in (one, other)]
    assert frames[0].equals(frames[1])
    assert one.summary().to_pandas().equals(other.summary().to_pandas())
