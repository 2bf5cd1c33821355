"""An executor and a pickled problem in; a way to submit tasks about that problem, out.

The problem, or *payload*, goes to each worker once. A task is called as `task(name, payload, ...)`.
It is given None for a payload that its worker should have, and returns None if that has not.
"""

import os
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent import futures
from typing import Any

_TASKS_A_SECOND = 100  # in all, which leaves a scheduler time to spare
_LIGHT_BYTES = 2**16  # a payload that goes with every task


def _holding(payload: bytes) -> bytes:
    return payload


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


def result_of(future: Any) -> Any:
    """In short waits, between which Ctrl-C gets through."""
    while True:
        try:
            return future.result(timeout=0.2)
        except TimeoutError:
            if future.done():  # it finished just now, or this is the user's own exception
                return future.result()


class Channel:
    def __init__(self, executor: Any, payload: bytes) -> None:
        self.executor, self.payload, self._shared = executor, payload, None
        self._name, self._options = uuid.uuid4().hex, {"pure": False} if is_dask(executor) else {}
        self._workers, self._recount, self._submitted = 1, 0.0, 0
        if is_dask(executor):  # as a task's result, unlike scattered data, it outlives its workers
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._shared = executor.submit(_holding, payload, pure=False)

    @property
    def workers(self) -> int:
        if time.monotonic() >= self._recount:  # a cluster may grow or shrink
            if is_dask(self.executor):
                self._workers = max(sum(self.executor.nthreads().values()), 1)
            else:
                self._workers = getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1
            self._recount = time.monotonic() + 2
        return self._workers

    @property
    def least_seconds(self) -> float:
        """Return how long a task should take, if the workers are not to swamp their scheduler."""
        return self.workers / _TASKS_A_SECOND

    def submit(self, task: Callable[..., object], *arguments: object, resend: bool = False) -> Any:
        """Without Dask, one task for each worker carries the payload, and so does a `resend`."""
        self._submitted += 1
        is_sent = resend or self._submitted <= self.workers or len(self.payload) <= _LIGHT_BYTES
        payload = self._shared or (self.payload if is_sent else None)
        return self.executor.submit(task, self._name, payload, *arguments, **self._options)
