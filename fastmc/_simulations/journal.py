"""The checkpoint of a study: one file, with an entry for each scenario that has begun.

An entry has the checkpoint that `simulate` would have written for that scenario, and its record
once it is finished. A record is taken only by a study with the same options. With a larger n, say,
the scenario goes on from its checkpoint.

That checkpoint is also what shows that the trial has not been edited. So the first scenario, and
the first with each function or other object among its parameters, always goes through its own.
"""

import json
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from .._linking.descriptions import Classes
from .._runs.checkpoint import Checkpoint, CheckpointFile, Sealed
from . import saving
from .container import Reader, Writer
from .running import Finished, Options
from .scenarios import Scenario, text_of
from .stand_ins import value_stored

_FORMAT = "study-checkpoint"
_PLAIN = (str, int, float, bool, type(None))


class _Entry(CheckpointFile):
    """This takes the place of a file, for the checkpoint of one scenario."""

    def __init__(self, journal: "Journal", place: int) -> None:
        super().__init__(journal.file.path)
        self._journal, self._place = journal, place

    @property
    def is_due(self) -> bool:
        return self._journal.file.is_due

    def save(self, make: Callable[[], Sealed]) -> bool:
        self._journal.sealed[self._place] = make()
        self._journal.save_if_due()
        return True


def _objects_in(scenario: Scenario) -> Hashable:
    return frozenset((name, id(x)) for name, x in scenario.items() if type(x) not in _PLAIN)


def _names_of(scenarios: list[Scenario]) -> list[str]:
    """Each has its values, and the place of the first scenario that has the very same objects."""
    firsts = dict[Hashable, int]()
    return [
        json.dumps([value_stored(x, Writer()), firsts.setdefault(_objects_in(x), place)])
        for place, x in enumerate(scenarios)
    ]


class Journal:
    """`sealed` has the checkpoints of the scenarios, by their places. `key` is their seed's."""

    def __init__(self, file: CheckpointFile, scenarios: list[Scenario], trial: object) -> None:
        self.file, self._scenarios, self._checked = file, scenarios, set[Hashable]()
        self._names = _names_of(scenarios)
        self.key: int | None = None
        self.sealed, self._finished = dict[int, Sealed](), dict[int, tuple[str, Finished]]()
        self._options, self._has_news = "", False
        if file.path.exists():
            try:
                self._read(Reader(file.path, _FORMAT), Classes((trial, scenarios)))
            except ValueError as error:
                raise file.refusal(str(error)) from None

    def _read(self, reader: Reader, classes: Classes) -> None:
        with saving.reading():
            self.key, names = int(reader.content["key"]), [*reader.content["scenarios"]]
            self.sealed = dict(reader.content["checkpoints"])
            for place, options, record, problem in reader.content["finished"]:
                found = Finished(saving.record_from(record, reader, classes), problem)
                self._finished[place] = options, found
        if len(names) > len(self._names):
            raise ValueError(f"it is from a study of {len(names):,} scenarios, and this has fewer")
        for name, own, scenario in zip(names, self._names, self._scenarios, strict=False):
            if name != own:
                raise ValueError(
                    f"it is from a study that has another in place of {text_of(scenario)}"
                )

    def begin(self, options: Options) -> None:
        if self.key not in (None, options.key):
            raise self.file.refusal("it is from another seed")
        goal = options.goal
        chosen = goal.most, goal.atol, goal.rtol, goal.level, options.keep
        self.key, self._options = options.key, json.dumps(chosen)

    def checkpoint(self, place: int) -> Checkpoint:
        return Checkpoint(_Entry(self, place), self.sealed.get(place))

    def result(self, place: int) -> Finished | None:
        """Return that of a scenario which need not be run again."""
        options, found = self._finished.get(place, ("", None))
        is_checked = _objects_in(self._scenarios[place]) in self._checked
        return found if is_checked and options == self._options else None

    def add(self, place: int, found: Finished) -> None:
        self._checked.add(_objects_in(self._scenarios[place]))
        record = found.record._replace(errors=found.record.failures())
        self._finished[place] = self._options, found._replace(record=record)
        self.save_if_due()

    def _pieces(self) -> Iterator[bytes | memoryview]:
        writer = Writer()
        content: dict[str, Any] = {
            "key": self.key,
            "scenarios": self._names,
            "checkpoints": [*self.sealed.items()],
            "finished": [
                [place, options, saving.record_stored(record, writer), problem]
                for place, (options, (record, problem)) in self._finished.items()
            ],
        }
        return writer.pieces(_FORMAT, content)

    def save_if_due(self) -> None:
        self._has_news = True
        if self.file.is_due:
            self.save()

    def save(self) -> None:
        self._has_news = self._has_news and not self.file.write(self._pieces)
