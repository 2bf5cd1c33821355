"""Sums over data as people write them, over the speed of the same sums rearranged by hand."""

import functools

import fastmc as mc

from .likelihoods import KINDS, LAW, WRITINGS, likelihood
from .timing import on_threads, ratio


@functools.cache  # asv sets up before every repeat
def warm_run(kind, writing):
    run = functools.partial(mc.expect, likelihood(kind, writing), LAW, 10**5, rng=0)
    mc.expect(likelihood(kind, writing), LAW, 4 * 10**6, rng=0)  # so that it is compiled
    return on_threads(2, run)


def track_over_the_hands_form(kind, writing):
    return ratio(warm_run(kind, writing), warm_run(kind, "by_hand"), 0.3)


track_over_the_hands_form.params, track_over_the_hands_form.unit = (KINDS, WRITINGS), "ratio"
track_over_the_hands_form.param_names = "kind", "writing"


class Time:
    """For comparing commits."""

    params, param_names = (KINDS, ["as_array", "by_hand"]), ("kind", "writing")
    timeout, rounds, repeat = 300, 1, (5, 20, 0.4)

    def setup(self, kind, writing):
        self.run = warm_run(kind, writing)

    def time_likelihood(self, kind, writing):
        self.run()
