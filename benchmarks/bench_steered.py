"""What pairs and Sobol points gain on unchanged trials, and the time of `smc` from a trial."""

import functools
import math

import numpy as np

import fastmc as mc

from . import steered
from .bench_models import warmed
from .bench_trials import per_sample_ratio
from .timing import best_seconds
from .trials import TRIALS

N, SEEDS = 2**16, 16
STEERED = {x.__name__: x for x in (steered.smooth, TRIALS["asian_option"], steered.claims)}


def asian_by_hand(normals):
    prices = 100 * np.exp(np.cumsum(0.01 / 252 + 0.2 / math.sqrt(252) * normals))
    return math.exp(-0.03) * max(prices.mean() - 100, 0)


def variance_of(estimate):
    return np.mean([estimate(seed).stderr ** 2 for seed in range(SEEDS)])


class Gains:
    """The plain run's variance, and its variance times its time, over this one's."""

    timeout, param_names = 600, ("trial", "option", "measure")
    params = (list(STEERED), ["antithetic", "qmc"], ["variance", "variance x time"])

    def setup_cache(self):
        table = {}
        for name, trial in STEERED.items():
            for option in self.params[1]:
                runs = [
                    lambda seed, trial=trial, given=given: (
                        mc.simulate(trial, N, rng=seed, **given).mean
                    )
                    for given in ({}, {option: True})
                ]
                plain, own = best_seconds(*(warmed(functools.partial(run, 0)) for run in runs))
                gain = variance_of(runs[0]) / variance_of(runs[1])
                table[name, option, "variance"] = gain
                table[name, option, "variance x time"] = gain * plain / own
        return table

    def track_gain(self, table, *key):
        return round(table[key], 1)

    track_gain.unit = "ratio"


def track_speed(name, option):
    """It is over that of the plain run, in runs of some tenths of a second."""
    plain = functools.partial(mc.simulate, TRIALS[name], rng=0)
    steered = functools.partial(plain, **{option: True})
    for run in (plain, steered):
        best_seconds(functools.partial(run, N), rounds=1, seconds=1)  # to reach its last tier
    return round(per_sample_ratio(steered, plain), 2)


track_speed.params = ["dart", "craps", "retirement", "asian_option"], ["antithetic", "qmc"]
track_speed.param_names, track_speed.unit, track_speed.timeout = ("trial", "option"), "ratio", 300


def track_asian_by_hand():
    """Its variance with Sobol points, over the unchanged trial's."""
    normals, trial = mc.Normal(np.zeros(252)), STEERED["asian_option"]
    by_hand = variance_of(lambda seed: mc.expect(asian_by_hand, normals, N, qmc=True, rng=seed))
    return round(by_hand / variance_of(lambda k: mc.simulate(trial, N, qmc=True, rng=k).mean), 2)


def track_eight_schools():
    def run():
        return mc.smc(steered.schools_likelihood, mc.Trial(steered.schools_prior), 20_000, rng=0)

    return round(best_seconds(warmed(run))[0], 3)


track_asian_by_hand.unit, track_eight_schools.unit = "ratio", "seconds"
track_asian_by_hand.timeout = track_eight_schools.timeout = 300
