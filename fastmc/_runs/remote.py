"""Running ranges of chunks on an executor's workers.

A range is 2^k chunks that start at a multiple of 2^k. So it is a whole branch of the tree in which
summaries merge, and the result has the same bits however the work was divided.
"""

import collections
import pickle
import threading
import time
from collections.abc import Iterator
from typing import Any

from fastmc_kernels.runtime.arrays import CHUNK

from .._linking.memo import StartAgain
from .._workers.channel import Channel, result_of
from .._workers.shipping import pickled
from .identity import Identity
from .local import Parcel, Run, State

_TASK_SECONDS = 0.25
_IN_FLIGHT = 3  # for each worker
_on_this_thread = threading.local()


def _run_range(
    name: str, payload: bytes | None, start: int, level: int, horizon: int
) -> tuple[Parcel, float] | StartAgain | None:
    """A range's results and time, or None if this worker needs the payload.

    Each worker has witnesses of its own, and returns the news if one of them disagrees.
    """
    runs = vars(_on_this_thread).setdefault("runs", {})
    if name not in runs:
        if payload is None:
            return None
        kind, task, description, lessons = pickle.loads(payload)
        identity = Identity(task.functions, task.source, task.ratio)
        run = kind.start(task, CHUNK, horizon, threads=False, lessons=lessons)
        if reason := identity.difference(description, run):
            raise RuntimeError(
                f"a worker has {reason}. It imports modules for itself, so pass data that was "
                "changed after import through functools.partial."
            )
        if len(runs) == 4:
            del runs[next(iter(runs))]
        runs[name] = run
    run, started = runs[name], time.perf_counter()
    try:
        parcel = run.on_range(start, level, horizon)
    except StartAgain as news:
        del runs[name]
        return news.with_traceback(None)
    return parcel, time.perf_counter() - started


class Remote:
    def __init__(self, executor: Any, run: Run, description: dict[str, Any]) -> None:
        self._run, self._chunk_seconds = run, time.perf_counter() - run.started
        payload = pickled((type(run), run.task, description, run.linker.lessons))
        self._channel = Channel(executor, payload)

    def _level(self, start: int, end: int) -> int:
        """Ranges shrink towards the end, so that the workers finish together."""
        seconds = max(_TASK_SECONDS, self._channel.least_seconds)
        in_time = seconds / max(self._chunk_seconds, 1e-6)
        share = max((end - start) / (2 * self._channel.workers), in_time / 8)
        return max(int(min(in_time, share, end - start, start & -start or end)), 1).bit_length() - 1

    def states(self, state: State, chunks: int, horizon: int) -> Iterator[State]:
        """As `Run.states`. Only a bounded number of tasks is ever in flight or waiting to merge."""
        start = state.chunks
        pending: collections.deque[tuple[Any, int]] = collections.deque()
        try:
            while state.chunks < chunks:
                while start < chunks and len(pending) < _IN_FLIGHT * self._channel.workers:
                    level = self._level(start, chunks)
                    pending.append((self._channel.submit(_run_range, start, level, horizon), level))
                    start += 1 << level
                future, level = pending[0]
                found = result_of(future) or result_of(
                    self._channel.submit(_run_range, state.chunks, level, horizon, resend=True)
                )
                if isinstance(found, StartAgain):
                    raise self._run.linker.step_down(
                        found.place, found.reason, is_on_probation=False
                    )
                pending.popleft()
                parcel, seconds = found
                self._chunk_seconds = seconds / (1 << level)
                state = self._run.joined(state, parcel, level, horizon)
                yield state
        finally:
            for future, _ in pending:
                future.cancel()
