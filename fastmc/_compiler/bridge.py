"""Python's side of a user's stage: a frame in, the function's own values out.

Python runs every sample on its own path, and on the SIMD path those that the lanes flagged. It also
checks a few samples of any code that is new, and so has the last word.
"""

import ctypes
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastmc_kernels.compiler import frame
from fastmc_kernels.embedding.exports import OnlyCompiledError
from fastmc_kernels.random.stream import STREAM_WORDS
from fastmc_kernels.runtime.arrays import ROW, WIDTH, Array, Floats

from .._core import checks as check
from .._core.errors import show
from .streams import Stream
from .tape.refusal import Reason, Refusal
from .tracing import STREAM, interpreted

_CHECKING_SECONDS = 5e-4


class StepDown(Exception):
    """The function belongs on a slower path."""

    def __init__(self, owner: Any, reason: Reason | None) -> None:
        self.owner, self.reason = owner, reason


class ShapeChangedError(Exception):
    """A function has shown how many values it gives, and its stage needs as many rows."""


def view(address: int, kind: Any, *shape: int) -> Array:
    memory = (ctypes.c_char * (8 * int(np.prod(shape)))).from_address(address)
    return np.frombuffer(memoryview(memory), kind).reshape(shape)


class Block:
    """What a frame points to."""

    def __init__(self, address: int) -> None:
        self.fields = fields = view(address, np.int64, frame.SIZE).tolist()
        self.count: int = fields[frame.COUNT]
        self.out = self._rows(frame.OUT, fields[frame.OUTPUTS])

    def _rows(self, field: int, rows: int) -> Floats:
        return view(self.fields[field], np.float64, rows, ROW)[:, : self.count]

    @property
    def x(self) -> Floats:
        return self._rows(frame.X, self.fields[frame.DIM])

    @property
    def flags(self) -> Floats:
        return self._rows(frame.FLAGS, 1)[0]  # type: ignore[no-any-return]

    def stream(self, field: int) -> Array:
        return view(self.fields[field], np.int64, STREAM_WORDS)


def is_arithmetic(error: BaseException) -> bool:
    """Where Python's floats raise these, fastmc follows NumPy."""
    is_domain = isinstance(error, ValueError) and any(
        word in str(error) for word in ("math domain", "expected a")
    )
    return is_domain or isinstance(error, (ZeroDivisionError, OverflowError))


class Reference:
    """A function as Python runs it. With `is_jitted`, its `@njit` parts run from their source,
    which checks their indices and sees their globals as they are now.
    """

    def __init__(self, name: str, function: Any, dim: int | None, is_jitted: bool) -> None:
        self.name, self.function, self.dim, self.is_jitted = name, function, dim, is_jitted

    def samples(
        self, block: Block, chosen: Any, is_scalar: bool = False, replay: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """The chosen samples' numbers and arguments. A sampler's must come in order, each lane's
        from its first, unless `is_scalar` puts all in one lane. With `replay` they leave the real
        streams alone.
        """
        if self.dim != STREAM:
            x = block.x
            yield from ((k, x[:, k].copy() if self.dim else x[0, k].item()) for k in chosen)
            return
        state, before = block.stream(frame.STREAM), block.stream(frame.STREAM_BEFORE)
        state = before.copy() if replay else state
        for k in chosen:
            lane = 0 if is_scalar else k % WIDTH
            if k == lane:
                state[lane::WIDTH] = before[lane::WIDTH]
            yield k, Stream(state.ctypes.data, lane)

    def _numbers(self, result: Any) -> Floats:
        if type(result) is float:
            return np.array(result)
        try:
            values = check.real_array("it", result)
        except (TypeError, ValueError):
            values = np.empty((0, 0))
        if values.ndim > 1:
            text = " ".join(repr(result).split())[:60]
            raise TypeError(f"{self.name} must return a real number, or a row of them, not {text}")
        return values

    def __call__(self, sample: Any, exactly: bool = True) -> Floats:
        """Unless `exactly`, it may raise a `Refusal` in place of running jitted code."""
        shown = None if self.dim == STREAM else np.copy(sample)
        try:
            if self.is_jitted:
                try:
                    return interpreted(self.function, sample)  # type: ignore[no-any-return]
                except Refusal:
                    if not exactly:
                        raise
            return self._numbers(self.function(sample))
        except Exception as error:
            if shown is not None:
                error.add_note(f"{self.name} was given {show(shown)}")
            raise

    def disagreement(
        self, block: Block, most: int, tolerance: float, is_scalar: bool
    ) -> Reason | None:
        """Compare up to `most` samples, for as long as that is quick. The extremes go first."""
        chosen = list(range(min(most, block.count)))
        if self.dim != STREAM:
            chosen[1:1] = int(block.out[0].argmin()), int(block.out[0].argmax())
        scale = np.median(np.nan_to_num(abs(block.out[:, :WIDTH]), posinf=0), axis=1)
        is_flagged = block.fields[frame.MAY_FLAG] and block.flags.any()
        started = time.perf_counter()
        for done, (k, sample) in enumerate(self.samples(block, chosen, is_scalar, replay=True)):
            found = block.out[:, k]
            try:
                wanted = self(sample, exactly=False).ravel().astype(float)
            except (Exception, Refusal) as error:
                is_excused = (
                    is_scalar
                    or isinstance(error, (Refusal, OnlyCompiledError))
                    or is_arithmetic(error)
                )
                if not (is_excused or is_flagged or np.isnan(found).any()):
                    return Reason(f"Python raises {type(error).__name__} where the lanes do not")
                if self.dim == STREAM:
                    return None  # the stream is no longer in step
                continue
            if wanted.shape != found.shape:
                return Reason("Python returns another number of values")
            allowed = tolerance * (abs(wanted) + scale) + 1e-14
            is_close = (wanted == found) | (
                abs(wanted - found) <= np.where(np.isinf(wanted), 0, allowed)
            )
            if (is_wrong := ~(is_close | (np.isnan(wanted) & np.isnan(found)))).any():
                k = int(is_wrong.argmax())
                return Reason(f"compiled, it gives {found[k]} where Python gives {wanted[k]}")
            if time.perf_counter() - started > _CHECKING_SECONDS * most / (done + 1) * 4:
                break
        return None


def batch_values(name: str, result: Any, size: int) -> Floats:
    """What a vectorized function returned, with the samples along the last axis."""
    label = f"the result of {name}"
    if isinstance(result, tuple) and result:
        parts = [check.real_array(label, part) for part in result]
        if all(part.shape in ((), (size,)) for part in parts) and any(p.ndim for p in parts):
            return np.stack(np.broadcast_arrays(*parts))
        found: Any = [part.shape for part in parts]
    else:
        values = check.real_array(label, result)
        if values.ndim in (1, 2) and len(values) == size and values.size:
            return values.T
        found = values.shape
    raise ValueError(f"{name} must return one value or row for each of {size} samples, not {found}")
