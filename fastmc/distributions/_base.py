"""What every distribution offers."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.distributions import quantiles
from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import BLOCK, Array, Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.source import Source, UnusualError, is_whole
from .._compiler.draws.stand_ins import on_this_thread
from .._core import checks as check
from .._core.stages import (
    Transform,
    drawn_through,
    few_by,
    fill,
    most_as_few,
    stacked,
    standard_uniform,
)
from .._linking.linker import Linker, settled_values
from .._linking.memo import one_call
from .._linking.outcomes import Layout

UNIFORM_REACH = 8.25
"""Just beyond the normal score of the greatest uniform."""

MOST_DEPTH, MOST_LEAVES = 100, 2**20


class Axis(NamedTuple):
    """The range of one coordinate. `discrete` is None if unknown; `solid` means no gaps.

    With `piled`, so much mass may lie next to an end that samples round onto it.
    """

    low: float = -math.inf
    high: float = math.inf
    discrete: bool | None = False
    solid: bool = True
    piled: bool = False

    def covers(self, other: "Axis") -> bool:
        return self.solid and self.low <= other.low and other.high <= self.high


def box_axes(low: Floats, high: Floats) -> tuple[Axis, ...]:
    return tuple(map(Axis, low.tolist(), high.tolist()))


class Distribution(ABC):
    """The base of fastmc's distributions, which are immutable and picklable."""

    _depth, _leaves = 0, 1
    _origin: Any = None  # the SciPy distribution that it was converted from
    _shortcut: tuple[int, Any, int, int | None, Any] = (-1, None, 0, None, None)
    """For small draws after the first: their limit, kernel and stage, and `_dim` and `_dtype`."""

    @property
    def _dim(self) -> int | None:
        """None if a sample is a number."""
        return None

    @property
    def _event(self) -> tuple[int, ...]:
        return () if self._dim is None else (self._dim,)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(),) * (self._dim or 1)

    @property
    def _may_tie(self) -> bool:
        """Return whether some value of a coordinate may have a chance above zero."""
        return any(axis.discrete is not False for axis in self._axes)

    @property
    def _dtype(self) -> Any:
        return np.float64

    @property
    def _layout(self) -> Layout | None:
        """Of a trial's outcomes, for which its samples stand."""
        return None

    def _taking(self, name: str, function: Any) -> Any:
        """A user's function of a sample, as one of what the engines have for it."""
        return layout.taking_rows(name, function) if (layout := self._layout) else function

    @abstractmethod
    def _sampler(self, linker: Linker) -> Stage: ...

    @abstractmethod
    def _density(self, linker: Linker) -> Stage: ...

    def _mirrorable(self) -> "Distribution":
        """The same law, with a sampler that gives antithetic samples from a mirrored stream."""
        raise ValueError(f"antithetic pairs are not defined for {type(self).__name__}")

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        """The inverse transform, from standard normals that matter up to ± `reach`."""
        raise ValueError(
            f"{type(self).__name__} has no inverse transform, which qmc and cross-entropy need: "
            "use the distribution of its random inputs, and make the sample in your function"
        )

    def _from_uniforms(self, linker: Linker) -> Transform:
        return self._from_normals(linker, UNIFORM_REACH).after(Stage(quantiles.score_of()))

    def _in_trial(self, source: Source, size: Any) -> Any:
        """Draw from one sample's own stream, by a formula that can be traced: see `Source`.

        If the law was made in a traced function, it has only its fields, and those are unchecked.
        """
        raise UnusualError

    def _settle(self, **checks: Callable[[str, Any], Any]) -> None:
        """Replace fields by their checked values, while a frozen instance is being made."""
        for name, checked in checks.items():
            object.__setattr__(self, name, checked(name, getattr(self, name)))

    def _nest(self, parts: Sequence["Distribution"]) -> None:
        """Record what a new instance is made of. A part counts each time that it appears."""
        depth, count = 1 + max(p._depth for p in parts), sum(p._leaves for p in parts)
        if depth > MOST_DEPTH:
            raise ValueError(f"distributions may nest {MOST_DEPTH} deep: flatten this one")
        if count > MOST_LEAVES:
            raise ValueError(f"this distribution has {count} parts, but the limit is {MOST_LEAVES}")
        vars(self).update(_depth=depth, _leaves=count)

    @property
    def _fastmc_parts(self) -> list[str]:
        """These are the attributes that define it. The rest is computed from them."""
        return [x.name for x in dataclasses.fields(self) if x.init]  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in self._fastmc_parts)

    def sample(
        self, size: check.Size = None, *, rng: check.Rng = None, out: Array | None = None
    ) -> Any:
        """Samples of shape `size`, with a last axis of coordinates if multivariate.

        With neither `size` nor `out`, one sample. `out` must be C-contiguous, of float64 or
        for counts of int64. In a trial it can be compiled, and needs no `rng`.
        """
        if (replay := on_this_thread.replay) and out is None and replay.stands_for(rng):
            plainly = functools.partial(_outside_a_replay, self, size)
            formula = functools.partial(in_trial, law=self, size=size)
            return replay.sampled(plainly, formula, self._dim is None or hasattr(self, "_law"))
        most, draw, address, dim, dtype = self._shortcut
        if type(size) is int and 0 <= size <= most and out is None:
            samples = np.empty(size * dim if dim else size, dtype)
            draw(address, check.key_from(rng), dim or 1, samples)
            return samples.reshape(size, dim) if dim else samples
        if size is None and out is None and most > 0:
            return self.sample(1, rng=rng)[0] if dim else self.sample(1, rng=rng).item()
        samples = check.output(size, out, self._event, self._dtype)
        self._fill(check.key_from(rng), np.asarray(samples))
        return samples.item() if size is None and out is None and not self._event else samples

    def _stage(self, job: str, linker: Linker) -> Stage:
        """What the method `job` makes. It is made only once, unless it links a user's function."""
        if job not in (kept := vars(self).setdefault("_stages", {})):
            before, stage = linker.requests, getattr(self, job)(linker)
            if linker.requests > before:
                return stage  # type: ignore[no-any-return]
            kept.setdefault(job, stage)  # another thread's may already be in use
        return kept[job]  # type: ignore[no-any-return]

    @one_call
    def _fill(self, key: int, samples: Array) -> None:
        flat, dim, linker = samples.reshape(-1), self._dim or 1, Linker()
        stage = self._stage("_sampler", linker)
        if not linker.linked:
            most, dtype = most_as_few(stage, dim), np.dtype(self._dtype)
            vars(self)["_shortcut"] = (
                most,
                few_by(stage, dim, dtype),
                stage.address,
                self._dim,
                dtype,
            )
        elif linker.needs_probation:
            trial = np.empty(min(flat.size, BLOCK * dim))
            linker.settle(lambda: fill(linker, self._sampler(linker), key, dim, trial))
            stage = self._sampler(linker)
        fill(linker, stage, key, dim, flat)

    def logpdf(self, x: ArrayLike) -> Any:
        """The log density, or the log mass if discrete. Coordinates lie along the last axis."""
        points = check.floats("x", x)
        if self._event and points.shape[-1:] != self._event:
            raise ValueError(f"x must have a last axis of {self._dim}, not shape {points.shape}")
        return self._density_at(points)[()]

    def _density_at(self, points: Floats) -> Floats:
        return apply_stage(functools.partial(self._stage, "_density"), points, self._event)


def in_trial(source: Source, law: Distribution, size: Any) -> Any:
    """Return what `law.sample(size)` gives in a traced function, and in its replay."""
    found = law._in_trial(source, size)
    if size is not None or np.ndim(found):
        return found
    found = source.array(found)[()]
    return source.as_kind(found, int if is_whole(found) else float)


def _outside_a_replay(law: Distribution, size: Any, rng: check.Rng) -> Any:
    """Draw in the usual way, from a generator that a replay has chosen."""
    replay, on_this_thread.replay = on_this_thread.replay, None
    try:
        return Distribution.sample(law, size, rng=rng)
    finally:
        on_this_thread.replay = replay


@dataclasses.dataclass(frozen=True)
class Inverted(Distribution):
    """A law that is drawn through its inverse transform, and so has mirror images."""

    law: Distribution

    @property
    def _dim(self) -> int | None:
        return self.law._dim

    def _sampler(self, linker: Linker) -> Stage:
        through, inputs, _ = self.law._from_uniforms(linker)
        uniforms = stacked(combine.draw_each(), [(standard_uniform(), 1)] * inputs)
        return drawn_through(uniforms, through, inputs)

    def _density(self, linker: Linker) -> Stage:
        return self.law._density(linker)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return self.law._axes


class OfGivenDim(Distribution):
    """A mixin for those with a field `dim`."""

    dim: int | None

    @property
    def _dim(self) -> int | None:
        return self.dim


@one_call
def apply_stage(make: Callable[[Linker], Stage], x: Floats, event: tuple[int, ...] = ()) -> Floats:
    """Evaluate a function stage with one output, at an array of points of shape `event`."""
    linker, points = Linker(), x.reshape(-1, math.prod(event))
    values = settled_values(linker, lambda: (make(linker), 1), points)
    return values.reshape(x.shape[: x.ndim - len(event)])


def user_density(linker: Linker, logpdf: Any, dim: int | None) -> Stage:
    if logpdf is None:
        raise ValueError("this distribution has no density: make it with logpdf=")
    return linker.link_scalar("logpdf", logpdf, dim)


def require_alike(name: str, one: Distribution, other_name: str, other: Distribution) -> None:
    """Two densities can be divided or added only if they are densities of the same thing."""
    if one._event != other._event:
        raise ValueError(
            f"a sample of {name} has shape {one._event}, but one of {other_name} has {other._event}"
        )
    for mine, theirs in zip(one._axes, other._axes, strict=True):
        if {mine.discrete, theirs.discrete} == {True, False}:
            raise ValueError(f"{name} and {other_name} must be both discrete or both continuous")
