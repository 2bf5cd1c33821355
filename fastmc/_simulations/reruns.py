"""The run of one scenario, and others that differ only in numbers, in; their records, out.

A scenario of a few thousand trials is too short to share between threads, and can take less time
than linking it does. So each thread keeps one linked run, and puts whole scenarios through it: see
`_linking/retuning.py`. The outcomes have the bits that a run of their own would.
"""

import contextlib
import copy
import functools
import itertools
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from typing import Any, NamedTuple

from fastmc_kernels.runtime.arrays import CHUNK, Floats
from fastmc_kernels.runtime.threads import outlast, workers_for

from .._compiler.draws.borrowing import is_inside_a_run
from .._compiler.tracing import Trace
from .._core import checks as check
from .._linking.linker import Linker
from .._linking.replay import Replayer
from .._linking.retuning import NeedsPythonError, Retuned, Retuning
from .._linking.trials import TrialFunction
from .._runs.local import State
from .._runs.trials import TrialRun
from .._workers.channel import result_of
from .running import Finished, Options, finished
from .scenarios import Scenario

_MOST_TRIALS, _MOST_THREADS = 8 * CHUNK, 16
_BATCH, _MOST_MISSES = 256, 256


def are_short(options: Options) -> bool:
    """Return whether scenarios with these options can be rerun. Longer ones have no need of it.

    A study inside another run's trial cannot be, as that run has the generators on this thread.
    """
    most = _MOST_TRIALS if options.staffing.executor is None else 2 * CHUNK - 1
    is_plain = not (options.paired or options.scramblings or options.goal.has_tolerance)
    return is_plain and options.goal.most <= most and not is_inside_a_run()


class _Job(NamedTuple):
    place: int
    scenario: Scenario
    traced: Trace


class _Rerun(TrialRun):
    first: Retuned

    def _explain(self, space: Floats) -> Exception:
        return NeedsPythonError()

    def again(self, n: int, later: int) -> State:
        """`later` trials are to follow, which tells whether to compile."""
        self.kept, self.started = check.allocate(self.kept.shape), time.perf_counter()
        self.linker.restart_clock()
        self.linker.left = n + later
        return self.advance(self.empty, n, n)


class Reruns:
    """The `run` is over, was on lanes, and has that `replayer`."""

    def __init__(self, run: TrialRun, replayer: Replayer, options: Options) -> None:
        assert run.linker.first_attempt
        self._retuning = Retuning(run.linker.first_attempt, run.trial)
        self._task, self._options = run.task, options
        self._replayer = replayer._replace(sealed_by=run.trial)
        self._idle, self._linkers, self._later = list[_Rerun](), list[Linker](), 0

    def _function(self, scenario: Scenario) -> TrialFunction:
        function = copy.copy(self._retuning.function)
        function.trial = functools.partial(function.trial, **scenario)
        return function

    def _new_run(self, traced: Trace) -> _Rerun:
        self._linkers.append(linker := Linker())
        linker.adopt(self._retuning.function, functools.partial(Retuned, self._retuning, traced))
        return _Rerun(self._task, linker, False)

    def _run(self, job: _Job, is_checked: bool = False) -> Finished | None:
        """Return None if the scenario must be run in the usual way, which will show any error."""
        run, function, n = self._idle.pop(), self._function(job.scenario), self._options.goal.most
        try:
            run.first.retune(function, job.traced, is_checked)
            findings = run.findings(state := run.again(n, n * self._later))
            replayer = self._replayer._replace(trial=function)
            return finished(run, state, findings, findings.problem(), self._options, replayer)
        except Exception:
            return None
        finally:
            self._later -= 1
            self._idle.append(run)

    def _jobs(self, scenarios: Iterable[tuple[int, Scenario]]) -> Iterator[_Job]:
        misses = 0
        for place, scenario in scenarios:
            if traced := self._retuning.trace_for(scenario):
                misses = 0
                yield _Job(place, scenario, traced)
            elif (misses := misses + 1) > _MOST_MISSES:
                return

    def _distance(self, job: _Job) -> int:
        own = self._retuning.keywords
        return sum(x is not own[name] and x != own[name] for name, x in job.scenario.items())

    @contextlib.contextmanager
    def _threads(self, count: int) -> Iterator[Callable[[_Job], "futures.Future[Any]"]]:
        """On Ctrl-C, or any error of the caller's, they stop within a block of trials."""
        started, pool = list[futures.Future[Any]](), futures.ThreadPoolExecutor(count, "fastmc")

        def submit(job: _Job) -> "futures.Future[Any]":
            started.append(future := pool.submit(self._run, job))
            return future

        for linker in self._linkers:
            linker.is_aside = True
        try:
            yield submit
        finally:
            running = [future for future in started if not (future.done() or future.cancel())]
            for linker in self._linkers:
                linker.stop[0], linker.is_aside = bool(running), False
            outlast(running)
            pool.shutdown(wait=False)

    def over(
        self, scenarios: Iterable[tuple[int, Scenario]]
    ) -> Generator[tuple[int, Finished | None], None, None]:
        """Yield the place and the result of each scenario that the same trace serves.

        In each batch, Python first checks the opening trials of the one that is least like the run.
        """
        jobs = self._jobs(scenarios)
        while batch := [*itertools.islice(jobs, _BATCH)]:
            count, self._later = min(workers_for(len(batch), 1), _MOST_THREADS), len(batch)
            self._idle += [self._new_run(batch[0].traced) for _ in range(count - len(self._idle))]
            witness = max(reversed(batch), key=self._distance)
            yield witness.place, self._run(witness, is_checked=True)
            if not self._retuning.is_confirmed:
                return
            with self._threads(count) as submit:
                for place, future in [(x.place, submit(x)) for x in batch if x is not witness]:
                    found = result_of(future)
                    with self._retuning.turn:  # as the caller may run the user's code
                        yield place, found
