"""A run's whole chunks so far, in a file."""

import json
import os
import time
import uuid
from pathlib import Path
from typing import Any

from fastmc_kernels.runtime.arrays import CHUNK

from .._core import storage
from .identity import difference, identity_of
from .local import Run, State

_SECONDS_BETWEEN = 2.0


class Checkpoint:
    """Reads the file at once, so that a bad one is refused before any work is done."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, (str, os.PathLike)):
            raise TypeError(f"checkpoint must be a path, not {type(path).__name__}")
        self.path, self._stored = Path(path).resolve(), None
        self._identity: dict[str, Any] = {}
        self._saved_chunks, self._due = -1, 0.0
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"the folder of checkpoint {self.path} does not exist")
        if self.path.exists():
            try:
                self._stored = storage.unseal("checkpoint", json.loads(self.path.read_bytes()))
            except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
                raise self._refusal(f"it is damaged, or not JSON ({error})") from None
            except ValueError as error:
                raise self._refusal(str(error)) from None

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} cannot be used: {reason}. It was left as it is.")

    @property
    def key(self) -> int | None:
        return int(self._stored["identity"]["seed"]) if self._stored else None

    def resume(self, run: Run, most_chunks: int) -> State | None:
        self._identity = identity_of(run)
        if not self._stored:
            return None
        if reason := difference(self._stored["identity"], self._identity):
            raise self._refusal(f"it is from {reason}")
        tree = run.empty.tree.restored(self._stored["chunks"], storage.unpack(self._stored["sums"]))
        if tree.chunks > most_chunks:
            raise self._refusal(
                f"it already holds {tree.chunks * CHUNK} samples, more than are asked for"
            )
        self._saved_chunks = tree.chunks
        return State(tree, run.empty.tails.restored(self._stored["tails"]))

    def save_if_due(self, state: State) -> None:
        if time.monotonic() >= self._due:
            self.save(state)

    def save(self, state: State) -> None:
        """Whenever the process dies, the path holds either the old file or the new one."""
        if state.chunks == self._saved_chunks:
            return
        content = {
            "identity": self._identity,
            "chunks": state.chunks,
            "sums": storage.pack(state.tree.stack),
            "tails": state.tails.stored(),
        }
        draft = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("w", encoding="ascii") as file:
                json.dump(storage.seal("checkpoint", content), file, indent=1)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self.path)
        finally:
            draft.unlink(missing_ok=True)
        self._saved_chunks, self._due = state.chunks, time.monotonic() + _SECONDS_BETWEEN
