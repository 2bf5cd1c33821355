"""Hold every library to NUMBA_NUM_THREADS cores. JAX has no setting but the process's own."""

import os

if hasattr(os, "sched_setaffinity") and "NUMBA_NUM_THREADS" in os.environ:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(os.environ["NUMBA_NUM_THREADS"])])
