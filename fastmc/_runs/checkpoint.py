"""A run so far, in a file: the sums of its whole chunks, and the `answers` that Python gave."""

import contextlib
import functools
import json
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from fastmc_kernels.runtime.arrays import CHUNK

from .._core import storage
from .._core.errors import warn
from . import files, version_1
from .goal import Goal
from .identity import Identity
from .local import Run, State

_SECONDS_BETWEEN, _WORK_FOR_A_SAVE = 2.0, 20


Sealed = dict[str, Any]


class CheckpointFile:
    """This paces the saves to one path, so that they take a small share of the time."""

    def __init__(self, path: Path) -> None:
        self.path, self._due, self._has_warned = path, 0.0, False

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} cannot be used: {reason}. It was left as it is.")

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, make: Callable[[], Iterable[bytes | memoryview]]) -> bool:
        """A failure is no reason to lose the run: it warns once, and later saves try again."""
        started, is_written = time.monotonic(), True
        try:
            files.replace(self.path, make())
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                message = f"checkpoint {self.path} could not be written ({error}). The run goes on."
                warn(message, RuntimeWarning)
            is_written = False
        took = time.monotonic() - started
        self._due = started + took + max(_SECONDS_BETWEEN, _WORK_FOR_A_SAVE * took)
        return is_written

    def save(self, make: Callable[[], Sealed]) -> bool:
        return self.write(lambda: [json.dumps(make(), indent=1).encode()])

    def read(self) -> Any:
        """Return the JSON of the file, or of its first line if arrays follow that."""
        first, _, rest = (text := self.path.read_bytes()).partition(b"\n")
        try:
            return json.loads(first if rest and first.endswith(b"}") else text) or {}
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
            raise self.refusal(f"it is damaged, or not JSON ({error})") from None


class Checkpoint:
    """It checks what was `sealed` at once, so that a bad file is refused before any work."""

    def __init__(self, file: CheckpointFile, sealed: Any) -> None:
        self._file, self._stored = file, None
        self._identity: dict[str, Any] = {}
        self._saved: object = None  # which tells how far the file has got
        if sealed is not None:
            try:
                self._stored = storage.unseal("checkpoint", sealed)
                self._is_old = sealed["version"] == 1
                has_fields = "points" in self._stored["identity"], "answers" in self._stored
                if sealed["version"] != 1 + sum(has_fields):
                    raise ValueError("it is damaged: its version is wrong")
            except (ValueError, RecursionError) as error:
                raise file.refusal(str(error)) from None

    @property
    def key(self) -> int | None:
        return int(self._stored["identity"]["seed"]) if self._stored else None

    @property
    def answers(self) -> dict[str, Any] | None:
        """Before version 3 there were none, and the generators were seeded once for a block."""
        if self._stored and "answers" not in self._stored and self._stored["chunks"]:
            return {"is_fine": False}
        return self._stored and self._stored.get("answers")

    @property
    def is_of_one_form(self) -> bool:
        """Return whether it is from a release in which all the outcomes of a trial had one form."""
        return self._stored is not None and "layout" not in self._stored

    def _extent(self, state: State) -> object:
        return state.chunks, self._run.supply and self._run.supply.ledger.end

    def resume(self, run: Run, identity: Identity, goal: Goal) -> State | None:
        self._run = run
        if next(goal.looks()) >= CHUNK or (self._stored and self._stored["chunks"]):
            run.open_fully()
        if self._stored:
            difference = version_1.difference if self._is_old else identity.difference
            if reason := difference(self._stored["identity"], run):
                raise self._file.refusal(f"it is from {reason}")
        self._describe = functools.partial(identity.describe, run)
        self._identity = self._describe()
        if not self._stored:
            return None
        if (count := self._stored["chunks"] * CHUNK) > goal.most:
            raise self._file.refusal(f"it already holds {count} samples, more than are asked for")
        try:
            state = run.restored(self._stored)
        except LookupError:
            raise self._file.refusal("its outcomes have another form") from None
        self._saved = self._extent(state)
        return state

    def save_if_due(self, state: State) -> None:
        if self._file.is_due:
            self.save(state)

    def close(self, state: State) -> None:
        """By now a function may have changed more of its own data, such as a log of rare cases."""
        if (identity := self._describe()) != self._identity:
            self._identity, self._saved = identity, None
        self.save(state)

    def save(self, state: State) -> None:
        def sealed() -> Sealed:
            content = {"identity": self._identity, **self._run.stored(state)}
            return storage.seal("checkpoint", content)

        if (extent := self._extent(state)) != self._saved and self._file.save(sealed):
            self._saved = extent


@contextlib.contextmanager
def held(given: Any) -> Iterator[CheckpointFile]:
    """Take the file at a user's path, which no other run may open meanwhile."""
    file = CheckpointFile(files.checked_path("checkpoint", given))
    try:
        with files.sole_use(file.path):
            yield file
    except files.InUseError:
        raise file.refusal("another run is using it") from None


@contextlib.contextmanager
def opened(given: Any) -> Iterator[Checkpoint]:
    with held(given) as file:
        yield Checkpoint(file, file.read() if file.path.exists() else None)
