"""A run so far, in a file: the sums of its whole chunks, and the `answers` that Python gave."""

import contextlib
import functools
import json
import os
import time
from collections.abc import Iterator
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


def _refusal(path: Path, reason: str) -> ValueError:
    return ValueError(f"checkpoint {path} cannot be used: {reason}. It was left as it is.")


class Checkpoint:
    """Reads the file at once, so that a bad one is refused before any work is done."""

    def __init__(self, path: Path) -> None:
        self.path, self._stored = path, None
        self._identity: dict[str, Any] = {}
        self._saved: object = None  # which tells how far the file has got
        self._due, self._has_warned = 0.0, False
        if self.path.exists():
            try:
                sealed = json.loads(self.path.read_bytes())
                self._stored = storage.unseal("checkpoint", sealed)
                self._is_old = sealed["version"] == 1
                has_fields = "points" in self._stored["identity"], "answers" in self._stored
                if sealed["version"] != 1 + sum(has_fields):
                    raise ValueError("it is damaged: its version is wrong")
            except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
                raise _refusal(self.path, f"it is damaged, or not JSON ({error})") from None
            except ValueError as error:
                raise _refusal(self.path, str(error)) from None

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
                raise _refusal(self.path, f"it is from {reason}")
        self._describe = functools.partial(identity.describe, run)
        self._identity = self._describe()
        if not self._stored:
            return None
        if (held := self._stored["chunks"] * CHUNK) > goal.most:
            raise _refusal(self.path, f"it already holds {held} samples, more than are asked for")
        try:
            state = run.restored(self._stored)
        except LookupError:
            raise _refusal(self.path, "its outcomes have another form") from None
        self._saved = self._extent(state)
        return state

    def save_if_due(self, state: State) -> None:
        if time.monotonic() >= self._due:
            self.save(state)

    def close(self, state: State) -> None:
        """By now a function may have changed more of its own data, such as a log of rare cases."""
        if (identity := self._describe()) != self._identity:
            self._identity, self._saved = identity, None
        self.save(state)

    def save(self, state: State) -> None:
        """A failure is no reason to lose the run: it warns once, and later saves try again."""
        if (extent := self._extent(state)) == self._saved:
            return
        started = time.monotonic()
        content = {"identity": self._identity, **self._run.stored(state)}
        try:
            files.replace(self.path, json.dumps(storage.seal("checkpoint", content), indent=1))
            self._saved = extent
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                message = f"checkpoint {self.path} could not be written ({error}). The run goes on."
                warn(message, RuntimeWarning)
        took = time.monotonic() - started
        self._due = started + took + max(_SECONDS_BETWEEN, _WORK_FOR_A_SAVE * took)


@contextlib.contextmanager
def opened(given: Any) -> Iterator[Checkpoint]:
    """The checkpoint at a user's path, which no other run may open meanwhile."""
    if not isinstance(given, (str, os.PathLike)):
        raise TypeError(f"checkpoint must be a path, not {type(given).__name__}")
    path = Path(given).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder of checkpoint {path} does not exist")
    try:
        with files.sole_use(path):
            yield Checkpoint(path)
    except files.InUseError:
        raise _refusal(path, "another run is using it") from None
