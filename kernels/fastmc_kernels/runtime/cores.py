"""Keeping fastmc's own Python threads off their caller's core, on Linux.

When no core is idle, the system wakes a thread beside the one that woke it, where it adds nothing.
"""

import contextlib
import ctypes
import os
import sys

_this_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None


def other_cores() -> set[int]:
    """Those that this thread may use, but is not on. It is empty if that is not known."""
    with contextlib.suppress(OSError):
        if _this_core:
            return os.sched_getaffinity(0) - {_this_core()}
    return set()


def move_to(cores: set[int]) -> None:
    """Hold this thread, and no other, to some cores, if there are any."""
    if cores:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, cores)
