"""Python's side of a user's stage: a frame in, the function's own values out.

Python runs every sample on its own path, and on the SIMD path those that the lanes flagged. It also
checks the witnesses: the first samples of new code, and the first on each side of each branch.
"""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.compiler import frame
from fastmc_kernels.embedding.exports import OnlyCompiledError
from fastmc_kernels.random.stream import STREAM_WORDS
from fastmc_kernels.runtime.arrays import BLOCK, ROW, WIDTH, Array, Floats, Ints

from .._core import checks as check
from .._core.errors import show
from .streams import Stream
from .tape.refusal import Cause, Reason, Refusal
from .tracing import STREAM, interpreted

Sample = float | Floats | Stream


class ShapeChangedError(Exception):
    """A function has shown how many values it gives, and its stage needs as many rows."""


def view(address: int, kind: type, *shape: int) -> Array:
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

    @property
    def marked(self) -> Ints:
        """The numbers of the witnesses."""
        words = view(self.fields[frame.MARKS], np.uint64, BLOCK // 64)
        return np.flatnonzero(words[:, None] >> np.arange(64, dtype=np.uint64) & np.uint64(1))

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

    def __init__(
        self, name: str, function: Callable[..., object], dim: int | None, is_jitted: bool
    ) -> None:
        self.name, self.function, self.dim, self.is_jitted = name, function, dim, is_jitted

    def samples(
        self, block: Block, chosen: Iterable[int], is_scalar: bool = False, replay: bool = False
    ) -> Iterator[tuple[int, Sample]]:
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

    def _numbers(self, result: object) -> Floats:
        if type(result) is float:
            return np.array(result)
        try:
            values = check.real_array("it", cast(ArrayLike, result))
        except (TypeError, ValueError):
            values = np.empty((0, 0))
        if values.ndim > 1:
            text = " ".join(repr(result).split())[:60]
            raise TypeError(f"{self.name} must return a real number, or a row of them, not {text}")
        return values

    def __call__(self, sample: Sample, exactly: bool = True) -> Floats:
        """Unless `exactly`, it may raise a `Refusal` in place of running jitted code."""
        shown = None if isinstance(sample, Stream) else np.copy(sample)
        try:
            if self.is_jitted:
                try:
                    return interpreted(self.function, sample)
                except Refusal:
                    if not exactly:
                        raise
            return self._numbers(self.function(sample))
        except Exception as error:
            if shown is not None:
                error.add_note(f"{self.name} was given {show(shown)}")
            raise

    def disagreement(
        self, block: Block, chosen: Iterable[int], tolerance: float, is_scalar: bool = False
    ) -> Reason | None:
        """Compare some samples with Python. The block keeps its own values, so that a result's
        bits do not depend on which samples were the witnesses.
        """
        scale = np.median(np.nan_to_num(abs(block.out[:, :WIDTH]), posinf=0), axis=1)
        for k, sample in self.samples(block, chosen, is_scalar, replay=True):
            found = block.out[:, k]
            try:
                wanted = self(sample, exactly=False).ravel().astype(float)
            except (Refusal, OnlyCompiledError):
                return None  # there is nothing to compare with
            except Exception as error:
                if not (is_arithmetic(error) or np.isnan(found).any()):
                    return _doubt(
                        f"Python raises {type(error).__name__} where compiled code does not"
                    )
                if self.dim == STREAM:
                    return None  # the stream is no longer in step
                continue
            if wanted.shape != found.shape:
                return _doubt("Python returns another number of values")
            allowed = np.where(np.isinf(wanted), 0, tolerance * (abs(wanted) + scale) + 1e-14)
            is_right = (wanted == found) | (abs(wanted - found) <= allowed)
            is_right |= np.isnan(wanted) & np.isnan(found)
            if not is_right.all():
                row = int(is_right.argmin())
                place = "" if self.dim == STREAM else f"at {show(block.x[:, k].squeeze())}, "
                return _doubt(f"{place}compiled code gives {found[row]} and Python {wanted[row]}")
        return None


def _doubt(text: str) -> Reason:
    return Reason(text, cause=Cause.DOUBT)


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
