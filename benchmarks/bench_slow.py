"""Trials that run in Python, in a new process: see `slow_trials.py`."""

from . import slow_trials


class ShortJob:
    params, param_names, timeout = [list(slow_trials.IN_PYTHON)], ["trial"], 300

    def track_over_the_loop(self, name):
        return slow_trials.of_a_short_job(slow_trials.IN_PYTHON[name])

    track_over_the_loop.unit = "ratio"


class SimPy:
    """A job that is worth 20 s of the loop, on two cores."""

    params, param_names, timeout = [list(slow_trials.SIMPY_DAYS)], ["trial"], 900

    def setup_cache(self):
        return {name: slow_trials.of_simpy(x) for name, x in slow_trials.SIMPY_DAYS.items()}

    def track_over_the_loop(self, found, name):
        return found[name][0]

    def track_over_joblib(self, found, name):
        return found[name][1]

    track_over_the_loop.unit = track_over_joblib.unit = "ratio"
