"""A function that draws in, the distribution of its outcomes out.

To the engines a sample is a row of floats, as `_linking/outcomes.py` lays it out.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from fastmc_kernels.engines import outcomes as kernels
from fastmc_kernels.runtime.arrays import BLOCK, Array, Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.context.refusal import Reason
from .._compiler.draws.in_python import TooManyDrawsError
from .._compiler.draws.steering import Steerer
from .._compiler.frontend.prelude.outcomes import outcome_of
from .._core import checks as check
from .._core.lazy import cached_property
from .._core.stages import Transform, drawn_through, fill, standard_uniform
from .._linking.bridge import TrialReference
from .._linking.gaps import Leeway
from .._linking.ladder import NotOnLanesError
from .._linking.linker import Linker
from .._linking.memo import one_call
from .._linking.outcomes import Layout
from .._linking.replay import Replayer
from .._linking.trials import TrialFunction
from .._statistics.tally import FLOAT, LABEL
from ._base import UNIFORM_REACH, Axis, Distribution, Inverted

MOST_STEERED = 1024
_MOST_REPLAYS, _ENOUGH_DRAWS = 64, 4096


@dataclasses.dataclass(frozen=True)
class Seeds(Distribution):
    """What a trial is a function of. They are made only if it `is_given` them."""

    is_given: bool

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(kernels.seeds(), links=[kernels.SEEDS if self.is_given else kernels.NOTHING])

    def _density(self, linker: Linker) -> Stage:
        raise ValueError("seeds have no density")


class Numbers(Seeds):
    """What a `NumberedTrial` is a function of."""

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(kernels.seeds(), links=[kernels.NUMBERS])


class _Pilot(NamedTuple):
    """What some first trials showed. `reason` says why they did not run on lanes.

    `may_tie` says whether any of their floats look discrete.
    """

    layout: Layout
    reason: Reason | None
    is_jitted: bool
    may_tie: bool


def _looks_discrete(column: Floats) -> bool:
    """One value may repeat in a continuous outcome, as a total of no claims does."""
    counts = np.unique(column, return_counts=True)[1]
    return bool(np.sum(counts > 1) > 1 or counts.max() > len(column) / 2)


@dataclasses.dataclass(frozen=True, eq=False)
class Trial(Distribution):
    """The distribution of a trial's outcomes. They must all have one form, with nothing missing.

    A function of a sample is given the outcome as the trial returned it. There is no density.

    >>> def claims(rng):
    ...     sizes = rng.exponential(size=rng.poisson(5))
    ...     return {"count": len(sizes), "total": sizes.sum()}
    >>> round(mc.expect(lambda year: year["total"], mc.Trial(claims), 10**6, rng=0).value, 1)
    5.0
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        self._with(None)

    def _with(self, leeway: Leeway | None) -> "Trial":
        """Let its outcomes differ in form, as only `simulate` can. It must not have been used."""
        vars(self)["_functions"] = {(0, "uniforms"): TrialFunction(self.function, 0, leeway)}
        return self

    def _given(self, inputs: int, steerer: Steerer = "uniforms") -> TrialFunction:
        """The trial as a function of that many numbers, or with 0 of its seed."""
        functions: dict[tuple[int, str], TrialFunction] = vars(self)["_functions"]
        if (key := (inputs, steerer)) not in functions:
            leeway = functions[0, "uniforms"].leeway
            functions.setdefault(key, TrialFunction(self.function, inputs, leeway, steerer))
        return functions[key]

    def _drawn(self, linker: Linker, stage: Stage) -> Stage:
        return drawn_through(Seeds(self._given(0).takes_seed)._sampler(linker), stage)

    @one_call
    def _surveyed(self, must_be_on_lanes: bool) -> _Pilot:
        linker = Linker()

        def run() -> _Pilot:
            linked = linker.link("trial", self._given(0), None)
            if must_be_on_lanes and linked.path != "simd":
                raise NotOnLanesError(linked.reason)
            stage, width = self._drawn(linker, linked.stage), linked.outputs
            fill(linker, stage, 0, width, table := np.empty(BLOCK * width))
            reference = cast(TrialReference, linked.reference)
            assert reference.layout
            floats = table.reshape(BLOCK, width).T[reference.layout.kinds == FLOAT]
            may_tie = any(map(_looks_discrete, floats))
            return _Pilot(
                cast(Layout, reference.layout), linked.reason, reference.is_jitted, may_tie
            )

        return linker.settle(run, quietly=True)

    @cached_property
    def _pilot(self) -> _Pilot:
        return self._surveyed(False)

    @cached_property
    def _draws(self) -> list[int]:
        """How many each of a few trials makes, up to `MOST_STEERED`."""
        pilot = vars(self).get("_pilot") or vars(self).setdefault("_pilot", self._surveyed(True))
        if pilot.reason:
            raise NotOnLanesError(pilot.reason)
        replayer, counts = Replayer(self._given(1), 0, True, pilot.is_jitted), list[int]()
        with replayer.replaying() as replay:
            while len(counts) < _MOST_REPLAYS and sum(counts) < _ENOUGH_DRAWS:
                counts.append(MOST_STEERED)
                with contextlib.suppress(TooManyDrawsError):
                    counts[-1] = replay.count_draws(len(counts), MOST_STEERED)
        return counts

    def _steered(self, steerer: Steerer, is_far: bool = False) -> TrialFunction:
        """Far out, as in a rare event, a trial may draw much more often than it usually does."""
        if steerer == "mirror":
            return self._given(1, steerer)
        least, most = min(self._draws), max(self._draws)
        return self._given(1 + min(most + is_far * 2 * (most - least), MOST_STEERED), steerer)

    @property
    def _layout(self) -> Layout:
        return self._pilot.layout

    @property
    def _dim(self) -> int | None:
        form = self._layout.form
        return None if form.kind in ("number", "label") else form.width

    @property
    def _axes(self) -> tuple[Axis, ...]:
        kinds = self._layout.kinds.tolist()
        return tuple(Axis(discrete=kind != FLOAT or None, solid=False) for kind in kinds)

    @property
    def _may_tie(self) -> bool:
        """A function is given the other kinds of number by a rounding, which its trace shows."""
        return self._pilot.may_tie

    def _linked(self, linker: Linker, function: TrialFunction) -> Stage:
        """Whatever runs the trial adds the labels and types that it meets to the pilot's."""
        layout = self._layout
        function.layout = layout if self._pilot.reason else None
        linked = linker.link("trial", function, function.dim)
        reference = cast(TrialReference, linked.reference)
        if isinstance(reference.layout, Layout) and reference.layout.form != layout.form:
            raise ValueError(
                f"trial now returns {reference.layout.form}, where it returned {layout.form}: "
                "make another Trial"
            )
        if reference.layout:
            layout.labels.update(reference.layout.labels)
            np.maximum(layout.kinds, reference.layout.kinds, out=layout.kinds)
        reference.layout = layout
        return linked.stage

    def _taking(self, name: str, function: Any) -> Any:
        self._linked(Linker(), self._given(0))  # as its data may have changed since the pilot
        return super()._taking(name, function)

    def _sampler(self, linker: Linker) -> Stage:
        return self._drawn(linker, self._linked(linker, self._given(0)))

    def _density(self, linker: Linker) -> Stage:
        raise ValueError("a Trial has no density, so its samples cannot be weighted by one")

    def _mirrorable(self) -> Distribution:
        return _Mirrored(self)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        function = self._steered("normals", is_far=reach > UNIFORM_REACH)
        return Transform(self._linked(linker, function), function.inputs)

    def _from_uniforms(self, linker: Linker) -> Transform:
        function = self._steered("uniforms")
        return Transform(self._linked(linker, function), function.inputs)

    def sample(
        self, size: check.Size = None, *, rng: check.Rng = None, out: Array | None = None
    ) -> Any:
        """With no `size`, one outcome. Otherwise a table, as in `Simulation.samples`."""
        table, layout = super().sample(size, rng=rng, out=out), self._layout
        if out is not None:
            return table
        if size is None:
            return outcome_of(layout.recipe(), table)
        if LABEL not in layout.kinds:
            return layout.typed(table, layout.kinds.max())
        columns = zip(
            np.moveaxis(table, -1, 0) if self._dim else [table], layout.kinds, strict=True
        )
        found = np.stack([layout.typed(*column).astype(object) for column in columns], -1)
        return found if self._dim else found[..., 0]


class _Mirrored(Inverted):
    """This is a trial whose draws are mirrored if one uniform is."""

    law: Trial

    def _sampler(self, linker: Linker) -> Stage:
        trial = self.law._linked(linker, self.law._steered("mirror"))
        return drawn_through(standard_uniform(), trial)
