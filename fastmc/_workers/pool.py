"""fastmc's own worker processes, which loky starts without importing the user's script.

A run takes a pool for itself, and leaves it for the next run, which saves that a second. A pool
ends when it has been idle for a minute, when a run leaves work in it, and when this process does.
"""

import atexit
import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from fastmc_kernels.runtime.host import start_method_left_open

from .._compiler.draws.borrowing import is_inside_a_run

_IDLE_SECONDS = 60
_THREAD_LIMITS = ["OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA"]
_THREAD_LIMITS = [*(f"{x}_NUM_THREADS" for x in _THREAD_LIMITS), "VECLIB_MAXIMUM_THREADS"]


class _Process:
    """`is_own_worker` says whether this process belongs to a pool, and so runs nothing else."""

    is_own_worker = False

    def __init__(self) -> None:
        self.lock, self.idle, self.taken = threading.Lock(), list[Pool](), list[Pool]()

    def after_fork(self) -> None:
        """A child must neither use its parent's workers nor keep them alive."""
        for pool in self.idle + self.taken:
            pool.lifeline.close()
        self.__init__()  # type: ignore[misc]


def _end_with_parent(lifeline: Any) -> None:
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(1)


def _begin(lifeline: Any) -> None:
    """A worker runs this first. Ctrl-C reaches the whole group, but is for the caller to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=[lifeline], daemon=True).start()
    atexit.register(os._exit, 0)  # the caller waits for its exit, which has nothing to save
    process.is_own_worker = True
    gc.freeze()


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A new process inherits this, and so prints no traceback if Ctrl-C comes while it starts."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _environment(workers: int, threads: int) -> dict[str, str]:
    """The workers share this process's threads. loky is not to replace a worker that grows."""
    share = max(threads // workers, 1)
    own = {x: os.environ.get(x, "") for x in _THREAD_LIMITS}
    limits = {x: str(min(int(y), share) if y.isdigit() else share) for x, y in own.items()}
    return limits | {"MPLBACKEND": "agg", "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**60)}


def _setting(workers: int, threads: int) -> object:
    """Return all that a worker takes from this process when it starts."""
    return workers, os.getcwd(), [*sys.path], {**os.environ, **_environment(workers, threads)}


class Pool:
    """`started` is a future that is done once a worker can take a task."""

    def __init__(self, workers: int, threads: int) -> None:
        import loky

        self.setting, self._timer = _setting(workers, threads), threading.Timer(0, int)
        with start_method_left_open():
            far_end, self.lifeline = loky.backend.get_context().Pipe(duplex=False)
            self.executor = loky.ProcessPoolExecutor(
                workers, initializer=_begin, initargs=(far_end,), env=_environment(workers, threads)
            )
            with _ctrl_c_held():
                self.started = self.executor.submit(int)

    @staticmethod
    def take(workers: int, threads: int) -> "Pool":
        with process.lock:
            pool = process.idle.pop() if process.idle else None
        if pool:
            pool._timer.cancel()
            if pool.setting != _setting(workers, threads) or pool.executor._flags.broken:
                pool = pool.end()  # type: ignore[func-returns-value]
        process.taken.append(pool := pool or Pool(workers, threads))
        return pool

    def leave(self) -> None:
        """Keep it for the next run. It must have no work left."""
        with process.lock:
            if is_kept := not process.idle:
                process.taken.remove(self)
                process.idle.append(self)
                self._timer = threading.Timer(_IDLE_SECONDS, self._end_if_idle)
                self._timer.daemon = True
                self._timer.start()
        if not is_kept:
            self.end()

    def _end_if_idle(self) -> None:
        with process.lock:
            if self not in process.idle:
                return
            process.idle.remove(self)
        self.end()

    def end(self) -> None:
        with contextlib.suppress(ValueError):
            process.taken.remove(self)
        self.executor.shutdown(kill_workers=True)
        self.lifeline.close()


process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=process.after_fork)


def is_waiting(workers: int) -> bool:
    """Return whether a pool of that size needs no start."""
    return any(pool.executor._max_workers == workers for pool in [*process.idle])


def why_no_pool() -> str | None:
    """Whatever started a worker has already shared out the cores."""
    dask = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    if multiprocessing.parent_process() or hasattr(dask, "execution_state"):
        return "this process is itself a worker"
    if is_inside_a_run():
        return "it is called from inside a trial"
    return "this program is frozen, so it cannot start Python" if hasattr(sys, "frozen") else None
