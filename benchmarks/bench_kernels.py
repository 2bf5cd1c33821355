"""The speed of each kernel.

asv takes a higher number as worse, so only the `time_` benchmark can show a regression.
"""

from .cases import CASES
from .timing import best_seconds, on_threads

COLUMNS = ["fastmc, 2 threads", "fastmc, 1 thread", "baseline"]


class Throughput:
    """Each kernel takes turns with its baseline in one process, so the ratios share their noise."""

    timeout = 1800

    def setup_cache(self):
        rates = {}
        for name, (make, size) in CASES.items():
            ours, baseline = make(size)
            runs = on_threads(2, ours), on_threads(1, ours), baseline
            for run in runs:
                run()
            rates[name] = dict(zip(COLUMNS, (size / t for t in best_seconds(*runs)), strict=True))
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


class Time:
    params = (list(CASES),)
    param_names = ("case",)
    timeout, rounds, repeat = 300, 1, (3, 10, 2.0)

    def setup(self, case):
        make, size = CASES[case]
        self.run = on_threads(2, make(size)[0])
        self.run()

    def time_kernel(self, case):
        self.run()
