"""This makes the stages of one call, and chooses the path on which each function runs."""

import contextlib
import hashlib
import math
import operator
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastmc_kernels.compiler.driver import CallbackError
from fastmc_kernels.compiler.interrupt import interrupting
from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import BLOCK, CHUNK, Floats
from fastmc_kernels.runtime.jit import require_jit
from fastmc_kernels.simd.stages import Stage

from .._compiler.context.refusal import Reason
from .._compiler.registry import Function
from .._compiler.tracing import STREAM
from .._core import checks as check
from .._core.errors import PerformanceWarning, warn
from .._core.pacing import Runner
from .._core.stages import evaluate_at
from .._statistics.estimate import Path
from .attempts import Attempt, still_serves
from .bridge import ShapeChangedError
from .ladder import Ladder
from .memo import StartAgain, memo
from .paths import UNSEEN_DRAW, Host, Linked, StepDown
from .spans import Span
from .tiering import Outlook
from .trials import TrialFunction
from .vectorized import is_vectorized

T = TypeVar("T")
_SLOWEST_FIRST: tuple[Path, ...] = ("python", "numpy", "scalar", "simd")
_LEAST_TELLING = 2e-3  # seconds. The time of a shorter call may be mostly overhead
_SHARED = (
    " The results are just as valid. If they take more than a few seconds, worker processes share "
    "the work, or another warning says why they cannot."
)
_IS_PROVEN, _MAY_BE_LONG = map(operator.attrgetter, ("is_proven", "may_be_long"))


class Lesson(NamedTuple):
    """This is what running a function has shown, which a worker may not find out for itself."""

    is_in_python: bool
    draws: bool


class Linker(Runner):
    """Return whether a path suits a function, and how many values that returns, show only on
    running.

    So a call starts with a probation on its first samples, which `settle` repeats until nothing
    more is learnt. The outcome depends on the seed alone. A function that proves wrong after that
    goes to Python, and the whole call starts again.

    `lessons` are those of another linker of the same functions. If it `may_share`, the functions
    that are in Python may go to workers.
    """

    may_share = False

    def __init__(self, lessons: Sequence[Lesson] = ()) -> None:
        self._lessons = dict(enumerate(lessons))
        self.linked: dict[tuple[int, int | None], Linked] = {}
        self._ladders: dict[tuple[int, int | None], Ladder] = {}
        self._host = Host(self.stop)
        self._guards: list[tuple[Stage, str]] = []
        self.is_settled, self._core_seconds, self._spent = False, 0.0, 0.0
        self.points_may_tie = False  # as those of a discrete distribution do
        self.requests = 0  # to link a function, whether or not it was new

    @property
    def compiling_seconds(self) -> float:
        return self._host.compiling_seconds

    def restart_clock(self) -> None:
        self._host.compiling_seconds = self._spent = 0.0

    @property
    def path(self) -> Path:
        slowest: Path = "simd"
        for linked in self.linked.values():
            if linked.path != slowest:
                slowest = min(slowest, linked.path, key=_SLOWEST_FIRST.index)
        return slowest

    @property
    def lessons(self) -> list[Lesson]:
        return [Lesson(linked.path == "python", linked.draws) for linked in self.linked.values()]

    @property
    def draws(self) -> bool:
        return any(linked.draws for linked in self.linked.values())

    def key_for(self, points: Floats) -> int:
        """The points come from a seed, and so stand for it. The names keep an integrand's draws
        apart from those that gave the same points their weights.
        """
        if not self.draws:
            return 0
        digest = hashlib.sha256(" ".join(linked.name for linked in self.linked.values()).encode())
        digest.update(points.data)
        return int.from_bytes(digest.digest()[:8], signed=True)

    @property
    def needs_probation(self) -> bool:
        return not all(map(_IS_PROVEN, self.linked.values()))

    @property
    def users_seconds(self) -> float:
        return sum([linked.stage.most_seconds for linked in self.linked.values()])

    @property
    def calls_python(self) -> bool:
        return self.path in ("python", "numpy")

    @property
    def calls_singly(self) -> bool:
        """Return whether it calls Python, and only for samples that can be called apart.

        A batch cannot be split, and a sampler's samples each start where the last left the stream.
        """
        kinds = {(x.path, x.reference.dim == STREAM) for x in self.linked.values()}
        return self.path == "python" and kinds.isdisjoint(
            [("numpy", False), ("numpy", True), ("python", True)]
        )

    @contextlib.contextmanager
    def supplied_by(self, supply: Callable[[Any, Span], Floats]) -> Iterator[None]:
        self._host.supply = supply
        try:
            yield
        finally:
            self._host.supply = None

    @property
    def may_be_long(self) -> bool:
        return any(map(_MAY_BE_LONG, self.linked.values()))

    @property
    def known_seconds(self) -> float:
        """Return what a sample should cost in the functions on lanes, judged by their programs
        alone.
        """
        return sum(linked.known_seconds for linked in self.linked.values())

    def link(self, name: str, function: Any, dim: int | None, first: str = "simd") -> Linked:
        key = id(check.function(name, function)), dim
        self.requests += 1
        if key not in self.linked:
            require_jit()
            known, whole_key = memo(), (*key, name, first)
            lesson = self._lessons.get(len(self.linked), Lesson(False, False))
            if whole_key not in known:
                is_python = lesson.is_in_python or is_vectorized(function)
                may_tie = self.points_may_tie and not isinstance(function, TrialFunction)
                first = "python" if is_python else first
                known[whole_key] = Ladder(name, function, dim, first, may_tie)
            ladder = self._ladders[key] = known[whole_key]
            ladder.draws |= lesson.draws
            self._host.planned = self.left
            self.linked[key] = ladder.linked(self._host)
        check.outputs(name, self.linked[key].outputs)
        return self.linked[key]

    def adopt(self, function: object, make: Callable[[Host], Linked]) -> None:
        """Take a function of one number that needs no probation, and has no other path."""
        self.linked[id(function), None], self.is_settled = make(self._host), True

    @property
    def first_attempt(self) -> Attempt | None:
        """Return the trace of the first function, if all are on lanes."""
        return next(iter(self._ladders.values())).attempt if self.path == "simd" else None

    def serves(self, functions: Mapping[str, Function]) -> bool:
        """Return whether its stages suit another call, which has these functions in place of their
        namesakes. Any other function is the same one, though its data may have changed.
        """
        self.restart_clock()
        for key, ladder in self._ladders.items():
            ladder.function = functions.get(ladder.name, ladder.function)
            linked = self.linked[key]
            linked.name = linked.reference.name = ladder.name
            if not still_serves(linked, ladder.function, ladder.points_may_tie):
                return False
        return self.requests == len(self.linked)  # or else one function had two names

    def link_scalar(self, name: str, function: object, dim: int | None) -> Stage:
        """Link a function that must give one number."""
        linked = self.link(name, function, dim)
        if linked.outputs != 1 and linked.shape_is_known:
            raise TypeError(f"{name} must return one number for a sample, not {linked.outputs}")
        return linked.stage

    def link_defined(self, name: str, function: object, variable: str) -> Stage:
        """Link a function of a number whose NaN nothing later would catch."""
        inner = self.link_scalar(name, function, None)
        guard = Stage(combine.refuse_nan(), [math.nan], [inner])
        self._guards.append((guard, f"{name} returned nan at {variable}"))
        return guard

    def link_sampler(self, function: object, dim: int | None) -> Stage:
        linked = self.link("sample", function, STREAM)
        if linked.shape_is_known and linked.outputs != (dim or 1):
            raise ValueError(f"sample returns {linked.outputs} numbers, but dim is {dim}")
        return linked.stage

    def _run(self, work: Callable[..., T], *arguments: object) -> T:
        raised: BaseException
        try:
            return work(*arguments)
        except combine.NotANumberError:
            guard, text = next(pair for pair in self._guards if not np.isnan(pair[0].parameters[0]))
            raise ValueError(f"{text} = {guard.parameters[0]}") from None
        except CallbackError:
            hosts = self._host, *(linked.host for linked in self.linked.values())
            raised = next(host.errors[-1] for host in hosts if host.errors)
        except Exception as error:
            raised = error
        finally:
            self._host.errors.clear()
        for linked in self.linked.values():
            linked.explain(raised)
        raise raised

    def run(self, work: Callable[..., T], *arguments: object) -> T:
        """Call a kernel, and raise what a user's function raised inside it."""
        try:
            try:
                result = self._run(work, *arguments)
            finally:
                drawing = self._host.after_kernel()
            if drawing:
                raise StepDown(drawing[0], UNSEEN_DRAW)
            return result
        except StepDown as order:
            place = list(self.linked.values()).index(order.owner)
            raise self.step_down(place, order.reason, order.owner.is_on_probation) from None

    def before(self, size: int) -> None:
        ahead, host = max(self.left, size), self._host
        cores = self.workers_for(ahead // CHUNK) if ahead >= 2 * CHUNK else 1
        outlook = Outlook(
            size, self._core_seconds, ahead / cores, self._spent * (self.left >= size)
        )
        for linked in self.linked.values():
            host.compiling_seconds += linked.tiering.before(outlook) if linked.tiering else 0.0
        host.timed_from = time.perf_counter()

    def after(self, size: int, workers: int, seconds: float) -> None:
        """Python's checks do not count, and nor does the time before a change of code."""
        super().after(size, workers, seconds)
        if (seconds := time.perf_counter() - self._host.timed_from) < _LEAST_TELLING:
            self._core_seconds = 0.0
            return
        self._core_seconds, self._spent = seconds * workers / size, self._spent + seconds
        for linked in self.linked.values():
            if linked.tiering:
                linked.tiering.after(seconds)

    @contextlib.contextmanager
    def _stopping(self) -> Iterator[None]:
        with super()._stopping(), interrupting(self.path == "scalar"):
            self._host.interrupt()
            yield

    def step_down(self, place: int, reason: Reason | None, is_on_probation: bool) -> StartAgain:
        key = list(self.linked)[place]
        self._ladders[key].step_down(reason, to_python=not is_on_probation)
        self.linked[key] = self._ladders[key].linked(self._host)
        self._sample_seconds = self._most_seconds = math.inf
        self._core_seconds = 0.0
        return StartAgain(place, reason)

    def _warn(self) -> None:
        for key, ladder in self._ladders.items():
            if self.linked[key].path == "python" and not ladder.has_warned:
                ladder.has_warned = True
                name, reason = self.linked[key].name, ladder.reason or "It cannot be compiled"
                text = f"{name} runs in Python, one sample at a time, at about the speed of a loop."
                text += f"{_SHARED * self.may_share} It is not compiled for this reason: {reason}."
                warn(text, PerformanceWarning)

    def _retries(self) -> bool:
        """Return whether a function has left Python, as its first call has changed it."""
        before = [*self.linked.values()]
        for key, ladder in self._ladders.items():
            if ladder.retries(self.linked[key]):
                self.linked[key] = ladder.linked(self._host)
        return before != [*self.linked.values()]

    def listen(self, listener: Callable[[int], contextlib.AbstractContextManager[None]]) -> None:
        self._host.listener = listener

    def settle(self, probe: Callable[[], T], quietly: bool = False) -> T:
        """Repeat `probe` until no path changes.

        It links the functions, and runs them on one thread.
        """
        while True:
            try:
                result = probe()
            except (ShapeChangedError, StartAgain):
                continue
            if self._retries():
                continue
            self.is_settled = True
            for linked in self.linked.values():
                linked.is_on_probation = False
            if not quietly:
                self._warn()
            return result


def settled_values(linker: Linker, make: Callable[[], tuple[Stage, int]], points: Floats) -> Floats:
    """Do as `evaluate_at` does, after the functions' probation.

    `make` gives the stage and its outputs.
    """

    def values(some: Floats) -> Floats:
        stage, outputs = make()
        return evaluate_at(linker, stage, some, outputs)

    if not linker.is_settled:
        make()
        if linker.needs_probation:
            first = linker.settle(lambda: values(points[:BLOCK]))
            return np.concatenate([first, values(points[BLOCK:])]) if len(points) > BLOCK else first
    return values(points)
