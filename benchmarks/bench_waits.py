"""The time from a call to its answer, in a new process: see `first_calls.py`."""

import statistics

from . import first_calls
from .fields import FIELDS


class FewTrials:
    params, param_names, timeout = [list(first_calls.FEW)], ["trial"], 300

    def track_seconds_beyond_the_loop(self, name):
        return round(first_calls.beyond_the_loop(first_calls.FEW[name]), 2)

    track_seconds_beyond_the_loop.unit = "seconds"


class FirstCall:
    """Over the plain loop, for the longer programs, in a job worth so many seconds of it."""

    params, param_names = [[10, 100], ["first", "again"]], ["seconds", "run"]
    timeout = 1200

    def setup_cache(self):
        first_calls.calls(FIELDS["repairs"], 10**5)  # which fills the kernels' cache
        found = {}
        for seconds in self.params[0]:
            rows = [first_calls.speed_ups(trial, seconds) for trial in FIELDS.values()]
            found[seconds] = dict(zip(self.params[1], zip(*rows, strict=True), strict=True))
        return found

    def track_median(self, found, seconds, run):
        return round(statistics.median(found[seconds][run]), 1)

    def track_least(self, found, seconds, run):
        return round(min(found[seconds][run]), 1)

    track_median.unit = track_least.unit = "ratio"
