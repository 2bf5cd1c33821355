"""What the estimators and samplers share: a target, a proposal, and explaining a bad value."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import Bools, Floats
from fastmc_kernels.simd.stages import Stage

from .._core.errors import show
from .._linking.linker import Linker, settled_values
from ..distributions._base import Distribution, apply_stage, require_alike
from ..distributions._convert import as_distribution, is_distribution
from .edges import is_piled, mended_ratio

_PROBES = 4096


def point_at(rows: Floats, index: int, dim: int | None) -> Any:
    return rows[0, index].item() if dim is None else rows[:, index].copy()


def refuse_values(name: str, values: Floats, bad: Bools, points: Floats, dim: int | None) -> None:
    """Raise for the first bad one of (n, outputs) values, at (n, d) points."""
    if bad.any():
        index, column = np.argwhere(bad)[0]
        point = point_at(points.T, index, dim)
        raise ValueError(f"{name} returned {values[index, column]} at {show(point)}")


def values_of(linker: Linker, f: Any, points: Floats, dim: int | None) -> Floats:
    """The finite values of an integrand, as (n, outputs), at (n, d) points."""

    def make() -> tuple[Stage, int]:
        linked = linker.link("f", f, dim)
        return linked.stage, linked.outputs

    values = settled_values(linker, make, points)
    refuse_values("f", values, ~np.isfinite(values), points, dim)
    return values


class Ratio:
    """A target, which is a distribution or a log density, over a proposal."""

    def __init__(self, target: Any, proposal: Any) -> None:
        self.proposal = as_distribution("proposal", proposal)
        self.dim = self.proposal._dim
        self.target: Distribution | None = None
        self.function = target
        if is_distribution(target):
            self.target = as_distribution("target", target)
            require_alike("target", self.target, "proposal", self.proposal)
        elif not callable(target):
            raise TypeError(
                f"target must be a distribution or a log density, not {type(target).__name__}"
            )

    def target_stage(self, linker: Linker) -> Stage:
        if self.target is not None:
            return self.target._stage("_density", linker)
        return linker.link_scalar("target", self.function, self.dim)

    def stage(self, linker: Linker) -> Stage:
        parts = [self.target_stage(linker), self.proposal._stage("_density", linker)]
        if is_piled(self.proposal):
            return mended_ratio(parts[0], parts[1], self.proposal._axes)
        return Stage(combine.log_ratio(), links=parts, work=1)

    def explain(self, point: Any) -> ValueError:
        """Why the log ratio at a point is NaN or +inf."""
        above, below = (
            apply_stage(make, np.asarray(point), self.proposal._event).item()
            for make in (self.target_stage, self.proposal._density)
        )
        if below == np.inf:
            return ValueError(
                f"the ratio of the densities has no value at {show(point)}, where rounding put a "
                "sample. Check that target is integrable there, or change the variable."
            )
        name, value = ("proposal", below) if not np.isfinite(below) else ("target", above)
        return ValueError(f"the log density of {name} is {value} at {show(point)}")

    def _uncovered(self) -> Floats:
        """Some samples of the target that the proposal cannot draw, as an (m, d) array."""
        pairs = zip(self.target._axes, self.proposal._axes, strict=True) if self.target else ()
        if self.target is None or all(theirs.covers(mine) for mine, theirs in pairs):
            return np.empty((0, self.dim or 1))
        points = self.target.sample(_PROBES, rng=0)
        missed = (self.proposal.logpdf(points) == -np.inf) & np.isfinite(self.target.logpdf(points))
        return points.reshape(_PROBES, -1)[missed]  # type: ignore[no-any-return]

    def require_cover(self, matters: Callable[[Floats], Any] | None = None) -> None:
        """`matters` says which of some (m, d) samples count. By default all do."""
        missed = self._uncovered()
        if matters and len(missed):
            missed = missed[matters(missed)]
        if len(missed):
            raise ValueError(
                f"proposal never draws {show(point_at(missed.T, 0, self.dim))}, where target has "
                f"mass{' that the estimate depends on' * bool(matters)}: use one that covers it"
            )


def source_of(target: Any, proposal: Any) -> tuple[Distribution, Ratio | None]:
    """What to draw from, and what to weigh by."""
    if proposal is not None:
        return (ratio := Ratio(target, proposal)).proposal, ratio
    if callable(target) and not is_distribution(target):
        raise ValueError("target is a log density, so a proposal to draw from is required")
    return as_distribution("target", target), None
