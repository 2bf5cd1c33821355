"""A trial, its options and some scenarios in; a record for each scenario, out.

The scenarios share one seed, one progress bar, one checkpoint and one pool of workers.
"""

import collections
import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

from .._core import checks as check
from .._core.errors import each_warning_once, warn_unreliable
from .._inspect.signature import NUMBERS
from .._linking.memo import Unseeded, one_call, users_code
from .._linking.replay import Replayer
from .._linking.vectorized import is_vectorized
from .._runs.progress import Progress
from .._runs.trials import TrialRun
from .._workers.crew import Rota, Staffing
from ..distributions._trial import Trial
from .journal import Journal
from .part import Part
from .record import Origin
from .reruns import Reruns, are_short
from .running import Finished, Options, function_for, run_trial
from .scenarios import Scenario, named, text_of
from .simulate import simulate


def arguments_from(caller: str, trial: Any, n: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `simulate` by name, with its defaults for any that are not given."""
    if is_vectorized(check.function("trial", trial)):
        raise TypeError("a trial gives one outcome for each call, so it cannot be vectorized")
    known = {name: x.default for name, x in inspect.signature(simulate).parameters.items()}
    if unknown := [name for name in given if name not in known]:
        raise TypeError(
            f"{caller} has no option {unknown[0]!r}. To fix a parameter of the trial, use "
            "functools.partial"
        )
    found = known | given | {"n": n}
    return found | {"rng": Unseeded() if found["rng"] is None else found["rng"]}


def warn_of(problems: list[tuple[Scenario, str | None]]) -> None:
    """Give one warning for all the scenarios that have a problem."""
    if found := [(scenario, problem) for scenario, problem in problems if problem]:
        others = f" ({len(found):,} of {len(problems):,} scenarios have a warning)" * (
            len(found) > 1
        )
        warn_unreliable(f"In the scenario {text_of(found[0][0])}{others}: {found[0][1]}")


def _family_of(scenario: Scenario) -> object:
    """Return what the scenarios that differ only in numbers have in common."""
    return tuple(
        (name, type(x), type(x) in NUMBERS or (x if type(x) is str else id(x)))
        for name, x in scenario.items()
    )


@one_call
def _run_alone(
    trial: Callable[..., Any],
    options: Options,
    journal: Journal | None = None,
    place: int = 0,
    then: Callable[[TrialRun], object] = bool,
) -> Finished:
    file = journal.checkpoint(place) if journal else None
    return run_trial(function_for(Trial(trial), options, file), options, file, then)


class _Resumed:
    """This replays a scenario that a checkpoint held. One that was on lanes is first run again."""

    def __init__(self, trial: Callable[..., Any], options: Options, origin: Origin) -> None:
        self._trial, self._origin = trial, origin
        self._options = options._replace(staffing=Staffing(None, None), progress=False)
        self._replay: Callable[[int], Any] | None = None

    def __call__(self, index: int) -> Any:
        if self._origin.in_python:
            function = function_for(Trial(self._trial), self._options, None)
            return Replayer(
                function, self._options.key, False, False, is_fine=self._origin.is_fine
            )(index)
        self._replay = self._replay or Part(_run_alone(self._trial, self._options).record).replay
        return self._replay(index)


class Sweeping:
    """It is to run about `count` scenarios, in one call of `run` or several. It must be closed."""

    def __init__(
        self, trial: Callable[..., Any], options: Options, count: int, is_known: bool = True
    ) -> None:
        self._trial, self._rota, self._warnings = trial, Rota(), set[str]()
        staffing, numbers = options.staffing._replace(rota=self._rota), options.numbers // count
        self.options = options._replace(
            staffing=staffing,
            numbers=numbers,
            by_source=not (options.paired or options.scramblings),
        )
        total = count * options.goal.most if is_known and not options.goal.has_tolerance else None
        self._progress = Progress(options.progress, total, "trials")
        self._left, self._done = count, 0
        self.journal: Journal | None = None

    def close(self) -> None:
        with contextlib.closing(self._progress), contextlib.closing(self._rota):
            if self.journal:
                self.journal.save()

    def _tell(self, scenario: Scenario) -> Callable[[Any], Any] | None:
        return self._progress.following(self._done, f"{text_of(scenario)}: ")

    def _ended(self, scenario: Scenario, found: Finished, is_told: bool) -> Finished:
        if self.options.progress and not is_told and (tell := self._tell(scenario)):
            with users_code():
                tell(found.record.findings.watched()[0])
        self._left, self._done = self._left - 1, self._done + found.record.findings.n
        return found._replace(record=found.record._replace(parameters=scenario))

    def _resumed(self, place: int, scenario: Scenario) -> Finished | None:
        if not (self.journal and (found := self.journal.result(place))):
            return None
        trial, record = functools.partial(self._trial, **scenario), found.record
        record = record._replace(replayer=_Resumed(trial, self.options, record.origin))
        return self._ended(scenario, found._replace(record=record), False)

    def _kept(self, place: int, found: Finished) -> Finished:
        if self.journal:
            self.journal.add(place, found)
        return found

    def _run_one(self, place: int, scenario: Scenario) -> tuple[Finished, TrialRun]:
        options, runs = self.options._replace(progress=self._tell(scenario)), list[TrialRun]()
        trial, self._rota.later = functools.partial(self._trial, **scenario), max(self._left - 1, 0)
        with named(scenario), each_warning_once(self._warnings):
            found = _run_alone(trial, options, self.journal, place, runs.append)
        return self._ended(scenario, self._kept(place, found), True), runs[-1]

    def _rerun(
        self, run: TrialRun, found: Finished, others: dict[int, Scenario], last: int
    ) -> Iterator[tuple[int, Finished]]:
        """Run those of the others that the run's trace serves. Each is tried only once.

        A trial that writes to the user's objects must leave them as the `last` scenario does.
        """
        attempt, replayer = run.linker.first_attempt, found.record.replayer
        if not (others and attempt and are_short(self.options) and isinstance(replayer, Replayer)):
            return
        journal, tried = self.journal, list[int]()
        wanted = (
            (place, scenario)
            for place, scenario in others.items()
            if not (place == last and attempt.has_scratch)
            and not (journal and journal.result(place))
        )
        with contextlib.closing(Reruns(run, replayer, self.options).over(wanted)) as results:
            for place, result in results:
                tried.append(place)
                if result:
                    yield place, self._ended(others[place], self._kept(place, result), False)
        for place in tried:
            del others[place]

    def run(self, scenarios: list[Scenario]) -> list[Finished]:
        found, families = dict[int, Finished](), collections.defaultdict[Any, Any](dict)
        for place, scenario in enumerate(scenarios):
            families[_family_of(scenario)][place] = scenario
        for place, scenario in enumerate(scenarios):
            if place in found:
                continue
            (others := families[_family_of(scenario)]).pop(place, None)
            if resumed := self._resumed(place, scenario):
                found[place] = resumed
                continue
            found[place], run = self._run_one(place, scenario)
            found.update(self._rerun(run, found[place], others, len(scenarios) - 1))
        return [found[place] for place in range(len(scenarios))]
