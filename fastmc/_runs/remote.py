"""Running ranges of chunks on an executor's workers.

A range is 2^k chunks that start at a multiple of 2^k. So it is a whole branch of the tree in which
summaries merge, and the result has the same bits however the work was divided.
"""

import collections
import io
import os
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from concurrent import futures
from typing import Any

from numba import cloudpickle

from fastmc_kernels.runtime.arrays import CHUNK

from .._compiler.draws.roles import GLOBALS
from .._linking.memo import StartAgain
from .identity import Identity
from .local import Parcel, Run, State

_TASK_SECONDS = 0.25
_TASKS_A_SECOND = 100  # in all, which leaves a scheduler time to spare
_IN_FLIGHT = 3  # for each worker
_on_this_thread = threading.local()


def _holding(payload: bytes) -> bytes:
    return payload


def _global_generator(number: int) -> object:
    return GLOBALS[number]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """An alias such as `gauss` must draw from the worker's global generator, not from a copy."""

    def reducer_override(self, item: object) -> Any:
        for number, generator in enumerate(GLOBALS):
            if item is generator:
                return _global_generator, (number,)
        return super().reducer_override(item)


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
        size = 0 if task.keeping and lessons[0].is_in_python else CHUNK  # a trial may have effects
        run = kind.start(task, size, horizon, threads=False, lessons=lessons)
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


def is_dask(executor: Any) -> bool:
    return any(
        kind.__name__ == "Client" and kind.__module__.startswith("distributed")
        for kind in type(executor).__mro__
    )


def check_executor(executor: Any) -> None:
    if not (isinstance(executor, futures.Executor) or is_dask(executor)):
        raise TypeError(
            "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
            f"not {type(executor).__name__}"
        )


def _result(future: Any) -> Any:
    """In short waits, between which Ctrl-C gets through."""
    while True:
        try:
            return future.result(timeout=0.2)
        except TimeoutError:
            if future.done():  # it finished just now, or this is the user's own exception
                return future.result()


class Remote:
    def __init__(self, executor: Any, run: Run, description: dict[str, Any]) -> None:
        self._executor, self._name, self._shared = executor, uuid.uuid4().hex, None
        self._run, file = run, io.BytesIO()
        _Pickler(file).dump((type(run), run.task, description, run.linker.lessons))
        self._payload = file.getvalue()
        self._chunk_seconds = time.perf_counter() - run.started
        self._options = {"pure": False} if is_dask(executor) else {}
        self._workers, self._recount, self._submitted = 1, 0.0, 0
        if is_dask(executor):  # as a task's result, unlike scattered data, it outlives its workers
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._shared = executor.submit(_holding, self._payload, pure=False)

    def _count_workers(self) -> int:
        if time.monotonic() >= self._recount:  # a cluster may grow or shrink
            if is_dask(self._executor):
                self._workers = max(sum(self._executor.nthreads().values()), 1)
            else:
                self._workers = getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1
            self._recount = time.monotonic() + 2
        return self._workers

    def _level(self, start: int, end: int) -> int:
        """Ranges shrink towards the end, so that the workers finish together."""
        seconds = max(_TASK_SECONDS, self._workers / _TASKS_A_SECOND)
        in_time = seconds / max(self._chunk_seconds, 1e-6)
        share = max((end - start) / (2 * self._workers), in_time / 8)
        return max(int(min(in_time, share, end - start, start & -start or end)), 1).bit_length() - 1

    def _next_payload(self) -> Any:
        """Without Dask, one task for each worker carries it, and any that still miss it ask."""
        self._submitted += 1
        return self._shared or (self._payload if self._submitted <= self._workers else None)

    def _submit(self, payload: Any, *which: int) -> Any:
        return self._executor.submit(_run_range, self._name, payload, *which, **self._options)

    def states(self, state: State, chunks: int, horizon: int) -> Iterator[State]:
        """As `Run.states`. Only a bounded number of tasks is ever in flight or waiting to merge."""
        start = state.chunks
        pending: collections.deque[tuple[Any, int]] = collections.deque()
        try:
            while state.chunks < chunks:
                while start < chunks and len(pending) < _IN_FLIGHT * self._count_workers():
                    level = self._level(start, chunks)
                    pending.append(
                        (self._submit(self._next_payload(), start, level, horizon), level)
                    )
                    start += 1 << level
                future, level = pending[0]
                found = _result(future) or _result(
                    self._submit(self._payload, state.chunks, level, horizon)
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
