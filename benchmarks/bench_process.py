"""Start-up time and memory, each measured in a new process."""

import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def in_new_process(source, runs=3):
    """The least number that the source prints, over runs of which the first warms the cache.

    It starts among the examples. In the root it would import the working tree, not what asv built.
    """
    command = [sys.executable, "-c", textwrap.dedent(source)]
    return min(float(subprocess.check_output(command, cwd=EXAMPLES)) for _ in range(runs))


def track_import():
    return in_new_process("""
        import time
        started = time.perf_counter()
        import fastmc
        print(time.perf_counter() - started)
    """)


def track_first_expect():
    """After the import. It loads the engine, and compiles one small function."""
    return in_new_process("""
        import time, fastmc as mc
        started = time.perf_counter()
        mc.expect(lambda x: x * x, mc.Normal(), 10**6)
        print(time.perf_counter() - started)
    """)


def cold_seconds(tree):
    """For the README's posterior with an empty cache, after the imports, by a tree's fastmc."""
    example = next(x for x in (ROOT / "README.md").read_text().split("```") if "Lifetimes" in x)
    return in_new_process(
        f"""
        import contextlib, os, sys, tempfile, time
        sys.path[:0] = {[str(tree), str(tree / "kernels")]!r}
        with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
            import fastmc as mc, scipy.stats
            started = time.perf_counter()
            with contextlib.redirect_stdout(None):
                exec({example.removeprefix("python")!r})
            print(time.perf_counter() - started)
    """,
        runs=1,
    )


class ColdStart:
    """The working tree and release 0.3.0 take turns."""

    timeout = 600

    def setup_cache(self):
        with tempfile.TemporaryDirectory() as old:
            archive = subprocess.check_output(["git", "archive", "3bdfdb3"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
            turns = [(cold_seconds(ROOT), cold_seconds(Path(old))) for _ in range(3)]
        return [min(times) for times in zip(*turns, strict=True)]

    def track_seconds(self, found):
        return round(found[0], 1)

    def track_share_of_the_old_time(self, found):
        return round(found[0] / found[1], 2)

    track_seconds.unit, track_share_of_the_old_time.unit = "seconds", "ratio"


def track_first_logsumexp():
    return in_new_process("""
        import time, numba, numpy as np
        x, started = np.zeros(10**6), time.perf_counter()
        import fastmc as mc
        mc.logsumexp(x)
        print(time.perf_counter() - started)
    """)


def track_further_model():
    """The first estimate of a model with a loop over data, after that of another model."""
    return in_new_process("""
        import time, markov_chain, poisson_groups
        markov_chain.estimate(10**5)
        started = time.perf_counter()
        poisson_groups.estimate(10**5)
        print(time.perf_counter() - started)
    """)


def track_extra_memory_of_expect():
    """The peak at n = 10^9 less the peak at n = 10^6."""
    return in_new_process("""
        import resource, sys, fastmc as mc
        peaks = []
        for n in 10**6, 10**9:
            mc.expect(lambda x: x, lambda x: -x * x, n, proposal=mc.Normal())
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        print((peaks[1] - peaks[0]) / (1e6 if sys.platform == "darwin" else 1e3))
    """)


track_first_logsumexp.unit = track_further_model.unit = "seconds"
track_import.unit = track_first_expect.unit = "seconds"
track_first_expect.timeout = 300
track_extra_memory_of_expect.unit = "MB"
track_first_logsumexp.timeout = track_further_model.timeout = 300
track_extra_memory_of_expect.timeout = 300
