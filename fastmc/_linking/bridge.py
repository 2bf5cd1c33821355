"""Python's side of a user's stage: a frame in, the function's own values out.

Python runs every sample on its own path, and on the SIMD path those that the lanes flagged. It also
checks the witnesses: the first samples of new code, and the first on each side of each branch.
"""

import contextlib
import ctypes
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.compiler import frame
from fastmc_kernels.embedding.exports import OnlyCompiledError
from fastmc_kernels.random.stream import STREAM_WORDS
from fastmc_kernels.random.tickets import start_generators
from fastmc_kernels.runtime.arrays import ROW, WIDTH, Array, Bools, Floats, Ints

from .._compiler.context.refusal import Reason, Refusal
from .._compiler.draws.borrowing import Generators, Ticket
from .._compiler.draws.by_site import Sites
from .._compiler.draws.in_python import SteeredStream, Stream
from .._compiler.draws.real_sites import RealSites
from .._compiler.draws.seeds import SEEDED_TWICE
from .._compiler.draws.stand_ins import Replay, on_this_thread
from .._compiler.tracing import STREAM, interpreted
from .._core import checks as check
from .._core.errors import show
from .forms import form_of, unwanted
from .gaps import MOST_COLUMNS, AnyLayout, LooseLayout, too_many
from .outcomes import Layout, form_at, with_index
from .trials import SourcedTrial, TrialFunction, entry_for

_NOT_BORROWED = contextlib.nullcontext()
Sample = float | Floats | Stream


class ShapeChangedError(Exception):
    """A function has shown how many values it gives, and its stage needs as many rows."""


class NoReplayError(RuntimeError):
    pass


def view(address: int, kind: type, *shape: int) -> Array:
    memory = (ctypes.c_char * (8 * math.prod(shape))).from_address(address)
    return np.frombuffer(memoryview(memory), kind).reshape(shape)


class Block:
    """This is what a frame points to."""

    def __init__(self, address: int) -> None:
        self._frame = view(address, np.int64, frame.SIZE)
        self.fields = fields = self._frame.tolist()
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

    def seen(self, sides: Ints) -> Bools:
        """Return whether each sample has come to each of some sides that want witnesses."""
        start = self.fields[frame.SPACE] + self.fields[frame.SEEN]
        words = view(start, np.uint64, self.fields[frame.SIDES], WIDTH)[sides]
        groups = np.arange(-(-self.count // WIDTH), dtype=np.uint64)[:, None]
        bits = (words[:, None] >> groups & np.uint64(1)).astype(bool)
        return bits.reshape(len(sides), len(groups) * WIDTH)[:, : self.count]

    def set(self, fields: Mapping[int, int]) -> None:
        for field, value in fields.items():
            self._frame[field] = value

    def start_again(self) -> None:
        """Put its generators back to where they were before any of its samples ran."""
        if self.fields[frame.STREAM_STEP]:
            start_generators(*self.ticket, self.count, self.fields[frame.STREAM])
        elif self.fields[frame.STREAM]:
            self.stream(frame.STREAM)[:] = self.stream(frame.STREAM_BEFORE)

    @property
    def ticket(self) -> Ticket:
        return self.fields[frame.KEY], self.fields[frame.POSITION], self.fields[frame.TURN]

    def generator_after(self, sample: int) -> list[int]:
        """Return the state in which the lanes left that of a function's sample."""
        group, lane = divmod(sample + WIDTH * self.fields[frame.RENEWS], WIDTH)
        start = self.fields[frame.STREAM] + self.fields[frame.STREAM_STEP] * group * WIDTH
        return Stream(start, lane).state

    def stream(self, field: int) -> Array:
        return view(self.fields[field], np.int64, STREAM_WORDS)


def is_arithmetic(error: BaseException) -> bool:
    """Where Python's floats raise these, fastmc follows NumPy."""
    is_domain = isinstance(error, ValueError) and any(
        word in str(error) for word in ("math domain", "expected a")
    )
    return is_domain or isinstance(error, (ZeroDivisionError, OverflowError))


class Reference:
    """This is a function as Python runs it. With `is_jitted`, its `@njit` parts run from their
    source, which checks their indices and sees their globals as they are now.

    One that draws has `generators`. If it `replays`, each sample gets the draws of its lane.
    """

    reseeds = False  # as its tape does
    traced_width: int | None = None  # how many of its values the lanes give, if not all

    def __init__(
        self, name: str, function: Callable[..., object], dim: int | None, is_jitted: bool
    ) -> None:
        self.name, self.function, self.dim, self.is_jitted = name, function, dim, is_jitted
        self.generators: Generators | None = None
        self.replays, self.position = False, 0
        self._stream: Stream | None = None

    def replaying(self) -> contextlib.AbstractContextManager[None]:
        """Return a context for any calls for samples that were on lanes."""
        return self.generators.borrowed(True) if self.generators and self.replays else _NOT_BORROWED

    def begin(self, ticket: Ticket, k: int, sample: Sample) -> None:
        """Prepare the call for sample k of a block."""
        key, first, turn = ticket
        self.position = first + k
        if self.generators and self.replays:
            self.generators.seed(own := (key, self.position, turn))
            self._stream = self._stream_for(own, sample)
            on_this_thread.replay = Replay(self._stream, self._seed_in(sample), self.reseeds)

    def _stream_for(self, ticket: Ticket, sample: Sample) -> Stream:
        return sample if isinstance(sample, Stream) else Stream.of_ticket(*ticket)

    def _seed_in(self, sample: Sample) -> int | None:
        return None

    def _arguments(
        self, block: Block, chosen: Iterable[int], is_scalar: bool, is_check: bool
    ) -> Iterator[tuple[int, Sample]]:
        if self.dim != STREAM:
            x = block.x
            yield from ((k, x[:, k].copy() if self.dim else x[0, k].item()) for k in chosen)
            return
        state, before = block.stream(frame.STREAM), block.stream(frame.STREAM_BEFORE)
        state = before.copy() if is_check else state
        for k in chosen:
            lane = 0 if is_scalar else k % WIDTH
            if k == lane:
                state[lane::WIDTH] = before[lane::WIDTH]
            yield k, Stream(state.ctypes.data, lane)

    def samples(
        self, block: Block, chosen: Iterable[int], is_scalar: bool = False, is_check: bool = False
    ) -> Iterator[tuple[int, Sample]]:
        """Return the chosen samples' numbers and arguments.

        A sampler's must come in order, each lane's from its first, unless `is_scalar` puts all in
        one lane. With `is_check` they leave the real streams alone.
        """
        for k, sample in self._arguments(block, chosen, is_scalar, is_check):
            if self.replays:
                self.begin(block.ticket, k, sample)
            yield k, sample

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

    def _note(self, error: Exception, shown: Floats | None) -> None:
        if shown is not None:
            error.add_note(f"{self.name} was given {show(shown)}")

    def result(self, sample: Sample, exactly: bool = True) -> object:
        """Unless `exactly`, it may raise a `Refusal` in place of running jitted code."""
        function = self.generators.stand_in if self.generators and self.replays else self.function
        if self.is_jitted:
            try:
                return interpreted(entry_for(self.name, function, self.dim), sample)
            except Refusal:
                if not exactly:
                    raise
                if self.replays:
                    raise NoReplayError(
                        "its jitted code cannot be given a sample's draws"
                    ) from None
        return function(sample)

    def __call__(self, sample: Sample, exactly: bool = True) -> Floats:
        shown = None if isinstance(sample, Stream) else np.copy(sample)
        try:
            result = self.result(sample, exactly)
            if self.replays and (replay := on_this_thread.replay) and replay.repeats:
                raise NoReplayError(SEEDED_TWICE)
            return self._numbers(result)
        except Exception as error:
            self._note(error, shown)
            raise

    def disagreement(
        self, block: Block, chosen: Iterable[int], tolerance: float, is_scalar: bool = False
    ) -> Reason | None:
        """Compare some samples with Python. The block keeps its own values, so that a result's
        bits do not depend on which samples were the witnesses.
        """
        with self.replaying():
            return self._first_difference(block, chosen, tolerance, is_scalar)

    def _first_difference(
        self, block: Block, chosen: Iterable[int], tolerance: float, is_scalar: bool
    ) -> Reason | None:
        scale = np.median(np.nan_to_num(abs(block.out[:, :WIDTH]), posinf=0), axis=1)
        for k, sample in self.samples(block, chosen, is_scalar, is_check=True):
            found = block.out[:, k].copy()
            try:
                wanted = self(sample, exactly=False).ravel().astype(float)
            except (Refusal, OnlyCompiledError):
                return None  # there is nothing to compare with
            except Exception as error:
                if not (is_arithmetic(error) or np.isnan(found).any()):
                    raised = type(error).__name__
                    return Reason(f"Python raises {raised} where compiled code does not")
                if self.dim == STREAM:
                    return None  # the stream is no longer in step
                continue
            stream = self._stream if self.dim != STREAM else None
            if stream and stream.state != block.generator_after(k):
                return Reason("Python makes other draws than compiled code does")
            if wanted.shape != found.shape:
                return Reason("Python returns another number of values")
            found[self.traced_width or len(found) :] = wanted[self.traced_width or len(found) :]
            allowed = np.where(np.isinf(wanted), 0, tolerance * (abs(wanted) + scale) + 1e-14)
            is_right = (wanted == found) | (abs(wanted - found) <= allowed)
            is_right |= np.isnan(wanted) & np.isnan(found)
            if not is_right.all():
                row = int(is_right.argmin())
                place = "" if self.dim == STREAM else f"at {show(block.x[:, k].squeeze())}, "
                return Reason(f"{place}compiled code gives {found[row]} and Python {wanted[row]}")
        return None


class TrialReference(Reference):
    """`layout` is None until an outcome has shown it. It may become loose, and then grow."""

    function: TrialFunction
    layout: AnyLayout | None = None

    @property
    def has_real_sites(self) -> bool:
        """Return whether it runs in Python, with a generator for each site that draws."""
        is_wanted = isinstance(self.function, SourcedTrial) and not self.replays
        return is_wanted and bool(self.generators and self.generators.may_be_replaced)

    def begin(self, ticket: Ticket, k: int, sample: Sample) -> None:
        super().begin(ticket, k, sample)
        if isinstance(self.function, SourcedTrial) and self.has_real_sites:
            on_this_thread.replay = RealSites((ticket[0], self.position), self.function.picking)

    def _stream_for(self, ticket: Ticket, sample: Sample) -> Stream:
        point = sample if isinstance(sample, np.ndarray) else None
        if isinstance(self.function, SourcedTrial):
            (sites := Sites.of_ticket(*ticket)).start(self.function.picking, point)
            return sites
        if isinstance(sample, np.ndarray):
            return SteeredStream.of_point(sample, self.function.steerer)
        return super()._stream_for(ticket, sample)

    def _own(self, sample: Sample) -> float:
        """Return the seed. A trial that is steered by site makes its own."""
        if type(self._stream) is Sites and isinstance(sample, np.ndarray):
            return 0.0
        return cast(float, self._stream.seed if isinstance(self._stream, SteeredStream) else sample)

    def _seed_in(self, sample: Sample) -> int | None:
        return int(self._own(sample)) if self.function.takes_seed else None

    def result(self, sample: Sample, exactly: bool = True) -> object:
        return super().result(self._own(sample), exactly)

    def count_draws(self, index: int, limit: int) -> int:
        """Count the draws of a trial that is not steered.

        Past the limit, it raises `TooManyDrawsError`.
        """
        self.begin((0, index, 0), 0, sample := np.array([float(index)]))
        stream = cast(SteeredStream, self._stream)
        stream.limit = limit
        with contextlib.suppress(Exception):  # which is for the real trials to raise
            self.result(sample)
        return stream.count

    def _note(self, error: Exception, shown: Floats | None) -> None:
        with_index(error, self.position)

    def loosened(self) -> LooseLayout:
        """Make its layout a loose one, if that is not already."""
        assert self.function.leeway
        if not isinstance(self.layout, LooseLayout):
            if self.layout and self.layout.width >= MOST_COLUMNS:
                raise too_many(())
            self.layout = LooseLayout(self.function.leeway, self.layout)
        return self.layout

    def _first_layout(self, outcome: object, index: int) -> AnyLayout:
        if not self.function.leeway:
            return Layout(form_at(outcome, index))
        if outcome is None and self.function.returns_nothing:
            raise with_index(unwanted(None, False), index)
        with contextlib.suppress(TypeError):
            if not self.function.is_loose:
                return Layout(form_of(outcome))
        return self.loosened()

    def rows(self, outcomes: Sequence[object], first: int) -> Floats:
        layout = self.layout = self.layout or self._first_layout(outcomes[0], first)
        if not self.function.leeway or isinstance(layout, LooseLayout):
            return layout.rows(outcomes, first)
        rows = layout.fitted(outcomes)
        return self.loosened().rows(outcomes, first) if rows is None else rows

    def _numbers(self, result: object) -> Floats:
        return self.rows([result], self.position)[:, 0]


def batch_values(name: str, result: Any, size: int) -> Floats:
    """Return what a vectorized function returned, with the samples along the last axis."""
    label = f"the result of {name}"
    if isinstance(result, tuple) and result:
        parts = [check.real_array(label, part) for part in result]
        if all(part.shape in ((), (size,)) for part in parts) and any(p.ndim for p in parts):
            return np.stack(np.broadcast_arrays(*parts))
        found: object = [part.shape for part in parts]
    else:
        values = check.real_array(label, result)
        if values.ndim in (1, 2) and len(values) == size and values.size:
            return values.T
        found = values.shape
    raise ValueError(f"{name} must return one value or row for each of {size} samples, not {found}")
