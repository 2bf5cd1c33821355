"""A run's whole chunks so far, in a file."""

import contextlib
import dataclasses
import itertools
import json
import os
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fastmc_kernels.runtime.arrays import CHUNK

from .._core import storage
from .._core.errors import PerformanceWarning, warn
from . import files
from .identity import OPENS_OTHERWISE, difference, identity_of
from .local import Run, State, Task

_SECONDS_BETWEEN, _MOST_SAMPLERS = 2.0, 3


def _refusal(path: Path, reason: str) -> ValueError:
    return ValueError(f"checkpoint {path} cannot be used: {reason}. It was left as it is.")


class Checkpoint:
    """Reads the file at once, so that a bad one is refused before any work is done."""

    def __init__(self, path: Path) -> None:
        self.path, self._stored = path, None
        self._identity: dict[str, Any] = {}
        self._saved_chunks, self._due, self._has_warned = -1, 0.0, False
        if self.path.exists():
            try:
                self._stored = storage.unseal("checkpoint", json.loads(self.path.read_bytes()))
            except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
                raise _refusal(self.path, f"it is damaged, or not JSON ({error})") from None
            except ValueError as error:
                raise _refusal(self.path, str(error)) from None

    @property
    def key(self) -> int | None:
        return int(self._stored["identity"]["seed"]) if self._stored else None

    def matching(self, run: Run, start: Callable[[Task], Run]) -> Run:
        """The run, with its Custom samplers on the paths that drew the stored samples.

        Each path draws other numbers, and a sampler may have moved to a quicker one since.
        """
        count = min(run.linker.samplers, _MOST_SAMPLERS)
        if not (count and self._stored and self._difference(run) == OPENS_OTHERWISE):
            return run
        for paths in itertools.product(("simd", "scalar", "python"), repeat=count):
            with (
                warnings.catch_warnings(action="ignore", category=PerformanceWarning),
                contextlib.suppress(TypeError),
            ):
                if not self._difference(
                    other := start(dataclasses.replace(run.task, sampler_paths=paths))
                ):
                    return other
        return run

    def _difference(self, run: Run) -> str | None:
        self._identity = identity_of(run)
        return difference(self._stored["identity"], self._identity) if self._stored else None

    def resume(self, run: Run, most_chunks: int) -> State | None:
        if reason := self._difference(run):
            raise _refusal(self.path, f"it is from {reason}")
        if not self._stored:
            return None
        tree = run.empty.tree.restored(self._stored["chunks"], storage.unpack(self._stored["sums"]))
        if tree.chunks > most_chunks:
            raise _refusal(
                self.path,
                f"it already holds {tree.chunks * CHUNK} samples, more than are asked for",
            )
        self._saved_chunks = tree.chunks
        return State(tree, run.empty.tails.restored(self._stored["tails"]))

    def save_if_due(self, state: State) -> None:
        if time.monotonic() >= self._due:
            self.save(state)

    def save(self, state: State) -> None:
        """A failure is no reason to lose the run: it warns once, and later saves try again."""
        if state.chunks == self._saved_chunks:
            return
        content = {
            "identity": self._identity,
            "chunks": state.chunks,
            "sums": storage.pack(state.tree.stack),
            "tails": state.tails.stored(),
        }
        try:
            files.replace(self.path, json.dumps(storage.seal("checkpoint", content), indent=1))
            self._saved_chunks = state.chunks
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                message = f"checkpoint {self.path} could not be written ({error}). The run goes on."
                warn(message, RuntimeWarning)
        self._due = time.monotonic() + _SECONDS_BETWEEN


@contextlib.contextmanager
def opened(given: Any) -> Iterator[Checkpoint | None]:
    """The checkpoint at a user's path, which no other run may open meanwhile."""
    if given is None:
        yield None
        return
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
