"""The speed and memory of each kernel.

asv takes a higher number as worse, so only the `time_` benchmark can show a regression.
"""

import functools

from .cases import CASES
from .timing import best_seconds, on_threads, peak_bytes

COLUMNS = ["fastmc, 2 threads", "fastmc, 1 thread", "baseline"]


class Throughput:
    """Each kernel takes turns with its baseline in one process, so the ratios share their noise."""

    timeout = 1800

    def setup_cache(self):
        rates = {}
        for name, case in CASES.items():
            ours, baseline = case.runs()
            runs = on_threads(2, ours), on_threads(1, ours), baseline
            runs[0](), baseline()  # whose first use of much memory can take seconds
            speeds = (case.size / t for t in best_seconds(*runs, seconds=0.08))
            rates[name] = dict(zip(COLUMNS, speeds, strict=True), peak=peak_bytes(runs[0]))
        return rates

    def track_samples_a_second(self, rates, case, code):
        return round(rates[case][code] / 1e6, 1)

    track_samples_a_second.params = (list(CASES), COLUMNS)
    track_samples_a_second.param_names = ("case", "code")
    track_samples_a_second.unit = "million samples a second"

    def track_times_the_baseline(self, rates, case, code):
        return round(rates[case][code] / rates[case]["baseline"], 1)

    track_times_the_baseline.params = (list(CASES), COLUMNS[:2])
    track_times_the_baseline.param_names = ("case", "code")
    track_times_the_baseline.unit = "ratio"

    def track_peak_memory(self, rates, case):
        return rates[case]["peak"]

    track_peak_memory.params, track_peak_memory.param_names = (list(CASES),), ("case",)
    track_peak_memory.unit = "bytes"


@functools.cache  # asv sets up before every repeat
def warm_run(name):
    case = CASES[name]
    run = on_threads(2, case.ours(*case.data(case.size)))
    run()
    return run


class Time:
    params = (list(CASES),)
    param_names = ("case",)
    timeout, rounds, repeat = 300, 1, (5, 20, 0.4)

    def setup(self, case):
        self.run = warm_run(case)

    def time_kernel(self, case):
        self.run()
