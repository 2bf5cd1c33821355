"""What the fixtures of saved results and of a study's checkpoint were made from."""

import numpy as np
from study_trials import Day, Shelf

import fastmc as mc


def visit(rng, order, rule=max, weights=None):
    if (x := rng.random()) < 0.05:
        raise KeyError("closed")
    sales = [int(rng.integers(9)) for _ in range(1 + rng.integers(3))]
    return Day(rule(x * order, 1.0), Shelf.EMPTY if x > 0.5 else Shelf.STOCKED, sales)


def study(**options):
    over = {"order": [3, 4, 5], "rule": [max], "weights": [np.arange(2)]}
    return mc.sweep(visit, 100, over, **{"catch": KeyError, "rng": 7} | options)


def line(rng, slope):
    return slope * rng.normal() + rng.random()


def derived():
    low, high = mc.sweep(line, 128, {"slope": [1.0, 2.5]}, qmc=True, rng=7)
    return (high - low).where(lambda x: x > -1)


def drivers():
    return mc.sensitivity(
        lambda rng: {"x": (a := rng.normal()), "y": a + line(rng, 2.0)}, 256, rng=7
    )


def lines(**options):
    return mc.sweep(line, 64, {"slope": [1.0, 2.0, 3.0]}, **options)
