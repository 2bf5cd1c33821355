"""The caller's side of workers: the next samples of a function in, their values out.

Workers run ahead on jobs of some tenths of a second, and the caller accepts those in order. It
then shows their output. At the first job that has any other effect, or fails, all later ones are
dropped, and the run *stays* in the caller from there on. So the effects are those of a loop.
"""

import collections
import contextlib
import math
import tempfile
import threading
from concurrent import futures
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.runtime.threads import available

from .._core import checks as check
from .._inspect.reach import GLANCE, Reach
from .._linking.calls import Calls, TrialCalls
from .._linking.descriptions import Classes
from .._linking.spans import Span
from . import pool as pools
from .channel import Channel, check_executor, is_dask
from .line import Job, Line
from .obstacles import functions_of, require_no_obstacle, ship
from .output import show
from .patience import when_slow
from .shipping import CannotShipError, Shipment
from .worker import Piece, Reply, run_piece, this_process

_WORTH_A_START, _WORTH_A_WAITING_POOL, _WORTH_A_SHIPMENT = 3.0, 0.3, 0.05  # seconds of work
_JOB_SECONDS, _LEAST_JOB_SECONDS = 0.15, 0.01
_WORK_FOR_A_CHECK, _LEAST_WORK = 200, 20  # times as long as the search for effects after a job
_RUNNING, _UNACCEPTED = 2, 16  # jobs for each worker
_SLOW_FIRST_SECONDS, _MOST_EARLY_BYTES = 0.15, 2**22
_PICKLING = {"__getstate__", "__reduce__", "__reduce_ex__", "__getattr__", "__getattribute__"}
_OBJECTS_A_SECOND = 20_000  # of work. Looking at so many takes a twentieth of that time


class Rota:
    """This passes one pool from each run of a study to the next. `later` runs are still to come."""

    def __init__(self) -> None:
        self.later, self.may_leave_pool, self.futures = 0, True, list[Any]()
        self.pool: pools.Pool | None = None

    def close(self) -> None:
        """Workers that still have jobs are killed."""
        pool, self.pool, is_idle = self.pool, None, all(x.done() for x in self.futures)
        if pool and pool.started.done() and self.may_leave_pool and is_idle:
            pool.leave()
        elif pool:
            pool.end()


class Staffing(NamedTuple):
    """These are a call's `workers` and `executor`.

    Workers can start with the very first sample only if the call has an `ending` to stop them.
    """

    workers: int | None
    executor: Any
    ending: contextlib.ExitStack | None = None
    rota: Rota | None = None

    @classmethod
    def checked(cls, workers: Any, executor: Any) -> "Staffing":
        if workers is None and executor is None:
            return _BY_DEFAULT
        if executor is not None:
            check_executor(executor)
            if workers is not None:
                raise ValueError("give workers or an executor, not both: it has its own workers")
        return cls(None if workers is None else check.count("workers", workers, 1), executor)


_BY_DEFAULT = Staffing(None, None)


class Accepted(NamedTuple):
    """A job's `spans`, a table of `values` for each, and the `seconds` that a worker took."""

    spans: list[Span]
    values: list[Floats]
    seconds: float


def _is_death(error: BaseException) -> bool:
    return isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker"


class Crew:
    """`calls` are those of the functions, by their places. `reason` says why the run stays.

    If it `is_forced`, the user has asked for workers, so they are used however little work is left.
    """

    def __init__(self, staffing: Staffing, calls: dict[int, Calls]) -> None:
        self._calls, self._executor = calls, staffing.executor
        self.is_forced = staffing.executor is not None or (staffing.workers or 1) > 1
        self._threads, self.is_ahead = available(), False
        self._count = staffing.workers or self._threads
        self.reason: str | None = None
        self.is_off = self._count == 1 and self._executor is None
        if self._executor is None and not self.is_off and (reason := pools.why_no_pool()):
            self.reason, self.is_off = reason if self.is_forced else None, True
        self.lines = collections.defaultdict[tuple[int, int], Line](Line)  # by place and turn
        self._pool: pools.Pool | None = None
        self._channel: Channel | None = None
        self._futures, self._woken, self._checking = list[Any](), threading.Event(), 0.0
        self._classes = Classes(functions_of(calls))
        self._rota, self._is_alone = staffing.rota or Rota(), not staffing.rota
        if staffing.ending:
            staffing.ending.callback(self.close)

    @property
    def workers(self) -> int:
        """Return how many are at work, or 0."""
        return self._channel.workers if self._channel else 0

    @property
    def is_handed_a_pool(self) -> bool:
        """Return whether an earlier run of a study has left workers that are ready."""
        return bool(self._rota.pool and self._rota.pool.started.done())

    def is_worth(self, seconds: float) -> bool:
        """Return whether so much work should go to workers."""
        if self.is_off or self.is_forced or self._pool:
            return not self.is_off
        return seconds >= self._least_work and bool(self._rota.pool or not pools.process.taken)

    def is_missed(self, seconds: float) -> bool:
        """Return whether to tell the user that so much work was done without workers."""
        return self.is_forced or seconds * (1 + self._rota.later) >= _WORTH_A_START

    @property
    def _least_work(self) -> float:
        whole = _WORTH_A_WAITING_POOL if pools.is_waiting(self._count) else _WORTH_A_START
        return max(0 if self._rota.pool else whole / (1 + self._rota.later), _WORTH_A_SHIPMENT)

    def stay(self, reason: str) -> None:
        self.reason = reason
        self.close()

    def _own_pool(self) -> pools.Pool:
        self._pool, self._rota.pool = self._pool or self._rota.pool, None
        try:
            self._pool = self._pool or pools.Pool.take(self._count, self._threads)
        except (OSError, NotImplementedError) as error:
            raise CannotShipError(f"no worker could be started ({error})") from None
        return self._pool

    def _reach(self, seconds: float) -> Reach:
        budget = math.inf if self.is_forced else GLANCE + _OBJECTS_A_SECOND * seconds
        return Reach(functions_of(self._calls), budget)

    def is_starting(self, seconds: float) -> bool:
        """Start the pool, for so much work. Return whether it is too early to give it any."""
        try:
            if self._executor is None and not self._pool:
                require_no_obstacle(self._reach(seconds), self.is_forced)
                self._own_pool()
        except CannotShipError as refusal:
            self.stay(str(refusal))
        return bool(self._pool and not self._pool.started.done())

    def _channel_for(self, shipment: Shipment) -> Channel:
        self._rota.may_leave_pool &= not shipment.digest  # or its modules could be out of date
        return Channel(self._executor or self._own_pool().executor, shipment.payload())

    def open(self, seconds: float) -> None:
        """Copy the functions as they are now. The generators must not be on loan."""
        if self.is_off:
            return
        most_bytes = math.inf if self.is_forced else check.MEMORY / 8 / self._count
        try:
            shipment = ship(self._calls, self._reach(seconds), self.is_forced, most_bytes)
            self._channel = self._channel_for(shipment)
        except CannotShipError as refusal:
            self.stay(str(refusal))

    def _send_early(self, shipment: Shipment, place: int, later: Span) -> None:
        """Give a trial to each worker, but for one whose core the caller is using."""
        with contextlib.suppress(CannotShipError):
            channel, line = self._channel_for(shipment), self.lines[place, later.turn]
            line.add(later.head(channel.workers - bool(self._pool)))
            while line.waiting:
                job, self.is_ahead = line.cut(1), True
                job.future = self._submit(channel, Piece(this_process(), place, job.spans))
                job.is_early = True

    def meanwhile(self, place: int, later: Span, reach: Reach) -> AbstractContextManager[None]:
        """Return a context for the caller's first call. If that is slow, `later` ones start too.

        The crew then `is_ahead`. The functions, which have that `reach`, are copied beforehand if
        that is quick and runs none of the user's code.
        """
        wait = 0 if self.is_forced else max(_SLOW_FIRST_SECONDS, self._least_work / later.size)
        if self.is_worth(math.inf) and _PICKLING.isdisjoint(x.__name__ for x in reach.functions):
            with contextlib.suppress(CannotShipError):
                shipment = ship(self._calls, reach, self.is_forced, _MOST_EARLY_BYTES)
                return when_slow(wait, lambda: self._send_early(shipment, place, later))
        return contextlib.nullcontext()

    def drop_early_jobs(self) -> None:
        """They are void if the first call has changed anything."""
        self.is_ahead = False
        self.lines.clear()
        if not self.is_forced:
            self._end_pool()

    def _submit(self, channel: Channel, piece: Piece, resend: bool = False) -> Any:
        try:
            future = channel.submit(run_piece, piece, resend=resend)
        except futures.BrokenExecutor as error:
            (future := futures.Future[None]()).set_exception(error)
        future.add_done_callback(lambda _: self._woken.set())
        self._futures = [*(x for x in self._futures if not x.done()), future]
        return future

    def _size(self, each: float, left: int) -> int:
        """Jobs shrink towards the end, so that the workers finish together."""
        assert self._channel
        least = min(_WORK_FOR_A_CHECK * self._checking, 0.5 + _LEAST_WORK * self._checking)
        seconds = max(_JOB_SECONDS, self._channel.least_seconds, least)
        share = max(left * each / (2 * self.workers), _LEAST_JOB_SECONDS)
        return int(min(seconds, share) / each)

    def top_up(self, place: int, turn: int, each: float, end: int) -> None:
        """Keep the workers busy with samples that take `each` seconds, and go on up to `end`."""
        assert self._channel
        line, workers = self.lines[place, turn], self.workers
        running = sum(not (job.future and job.future.done()) for job in line.jobs)
        for _ in range(min(_RUNNING * workers - running, _UNACCEPTED * workers - len(line.jobs))):
            if line.waiting:
                line.cut(self._size(each, end - line.waiting[0].first))
        for job in line.jobs:
            is_done = job.future and job.future.done() and not job.future.exception()
            if (lacks := is_done and job.future.result() is None) or not job.future:
                piece = Piece(this_process(), place, job.spans)
                job.future = self._submit(self._channel, piece, bool(lacks))

    def _wait_for(self, job: Job) -> bool:
        """Wait until any job ends, or Ctrl-C comes. Return whether this one has ended."""
        if not job.future.done():
            self._woken.wait(0.2)
        self._woken.clear()
        return bool(job.future.done())

    def _replace_workers(self, line: Line) -> None:
        """Dask has replaced its own, and has already repeated the job. Any other pool is lost."""
        assert self._channel
        if is_dask(self._channel.executor):
            line.jobs[0].deaths = 2
            return
        if self._pool:
            self._end_pool()
        elif reason := pools.why_no_pool():
            raise CannotShipError(f"a worker died, and {reason}")
        self._executor = None
        self._channel = Channel(self._own_pool().executor, self._channel.payload)
        for job in (job for each in self.lines.values() for job in each.jobs if job.future):
            if not job.future.done() or job.future.exception():
                job.future, job.deaths = None, job.deaths + 1

    def _run_alone(self, place: int, job: Job) -> None:
        """When a worker dies, all jobs fail. So one that has failed twice runs with no other."""
        assert self._channel
        channel = Channel(self._own_pool().executor, self._channel.payload)
        with tempfile.TemporaryDirectory() as folder:
            trail = Path(folder, "trail")
            job.future = self._submit(channel, Piece(this_process(), place, job.spans, str(trail)))
            while not self._wait_for(job):
                pass
            job.deaths, death = 0, job.future.exception()
            if death and not (trail.exists() and (last := trail.read_bytes())):
                raise CannotShipError("its workers die before they run anything")
        if death:
            calls = self._calls[place]
            name = "" if isinstance(calls, TrialCalls) else " at sample"
            raise RuntimeError(
                f"A worker died in {calls.reference.name}{name} {int(last)}, and died again each "
                "time that was repeated. It may crash, exit or run out of memory. With workers=1 "
                "and the same rng, it runs in this process."
            ) from death

    def _is_usable(self, place: int, reply: Reply | str | None) -> bool:
        return isinstance(reply, Reply) and self._calls[place].take_in(reply.news)

    def _reply_to(self, place: int, span: Span, each: float, end: int) -> Reply | str:
        line = self.lines[place, span.turn]
        line.start_at(span)
        while True:
            if line.jobs and line.jobs[0].deaths >= 2:
                self._run_alone(place, line.jobs[0])
            else:
                self.top_up(place, span.turn, each, end)
            if self._wait_for(job := line.jobs[0]):
                if (error := job.future.exception()) and _is_death(error):
                    self._replace_workers(line)
                elif job.is_early and not self._is_usable(place, job.future.result()):
                    job.future, job.is_early = None, False
                elif reply := job.future.result():
                    return reply  # type: ignore[no-any-return]

    def next_job(self, place: int, span: Span, each: float, end: int) -> Accepted | str:
        """Accept the job that starts as a span does, or say why the caller must run that."""
        try:
            reply = self._reply_to(place, span, each, end)
        except CannotShipError as refusal:
            return str(refusal)
        if isinstance(reply, str):
            return reply
        if not self._is_usable(place, reply):
            return "a worker's results have a form or a label that this process does not know"
        job, self._checking = self.lines[place, span.turn].jobs.popleft(), reply.checking
        show(reply.events, self._classes)
        return Accepted(job.spans, [*map(self._calls[place].adopted, reply.values)], reply.seconds)

    def _end_pool(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.end()

    def close(self) -> None:
        running = [x for x in self._futures if not x.done()]
        self.is_off, self._channel, self._futures = True, None, []
        self.lines.clear()
        if self._pool:
            self._rota.pool, self._pool = self._pool, None
            self._rota.futures = [*(x for x in self._rota.futures if not x.done()), *running]
        if self._is_alone:
            self._rota.close()
        for future in running:
            with contextlib.suppress(Exception):  # a client may have closed
                future.cancel()
