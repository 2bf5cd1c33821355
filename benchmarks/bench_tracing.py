"""What tracing costs at worst, each time in a new process, and how that grows with a program."""

import functools
from pathlib import Path

from fastmc._linking.attempts import Attempts, Style, Which
from fastmc._linking.trials import TrialFunction

from .bench_process import in_new_process
from .hard_functions import HARD
from .large import GROWING
from .timing import best_seconds

_FIRST = Which(None, False, Style.FREE, ())


def _growth(name, module, measure):
    """Over the tracing of one function, whether or not that ends in a tape."""
    source = f"""
        import {module}, sys
        sys.path.append({str(Path(__file__).parent)!r})
        from hard_functions import HARD
        from fastmc._linking.attempts import Attempts, Style
        Attempts("f", lambda x: x, None, False).get(Style.FREE)
        attempts, before = Attempts("f", HARD[{name!r}], None, False), {measure}
        last = attempts.get(Style.FREE)
        if last.reason and last.was_bold:
            last = attempts.get(Style.INLINED)
        if last.reason and last.has_planned:
            last = attempts.get(Style.NUMBERS)
        if last.reason and last.has_guessed:
            attempts.get(Style.LITERAL)
        print({measure} - before)
    """
    return in_new_process(source, runs=1)


def track_time(name):
    return round(_growth(name, "time", "time.perf_counter()"), 3)


def track_memory(name):
    peak = "resource.getrusage(resource.RUSAGE_SELF).ru_maxrss"  # which Windows lacks
    return round(_growth(name, "resource", peak) / 1024)


track_time.params = track_memory.params = list(HARD)
track_time.unit, track_memory.unit = "seconds", "MB"


def track_tenfold(kind):
    """The time to trace a trial with 100 objects, turns or calls, over that for one with 10."""

    def trace(size):
        Attempts("trial", TrialFunction(GROWING[kind](size)), None, False)._traced(_FIRST)

    few, many = best_seconds(*(functools.partial(trace, size) for size in (10, 100)))
    return round(many / few, 2)


track_tenfold.params, track_tenfold.unit = list(GROWING), "ratio"
