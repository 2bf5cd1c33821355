"""A change of variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._linking.linker import Linker
from .._statistics.estimate import Estimate


class Change(ABC):
    """It stands between the engine's samples and the function's points.

    Attributes:
        dim: That of the points which the function is given.
        shape: That of what is averaged, if it is not that of the function's result.
        watched: How many further columns it gives, whose tails are judged and nothing more.
        name: What errors call the function.
        identity: What a checkpoint must agree on, besides the results of the first samples.
        is_fitted: Whether it was fitted to the function, which a checkpoint must agree on too.
        is_stretched: Whether the fit changed the unit of an infinite side.
        seconds: The time spent in fitting it.
        plain_deviation: The outputs' standard deviations without it, if it reduces variance.
    """

    dim: int | None
    shape: tuple[int, ...] | None = None
    watched = 0
    name = "f"
    identity: Any = ()
    is_fitted = is_stretched = False
    seconds = 0.0
    plain_deviation: Floats | None = None

    @abstractmethod
    def around(self, linker: Linker, inner: Stage) -> Stage:
        """What is averaged over the samples, from the stage of the function."""

    @abstractmethod
    def points(self, linker: Linker, samples: Floats) -> Floats:
        """The function's points for some samples. Both have a row for each."""

    def problem(self, values: Callable[[Floats], Floats], estimate: Estimate) -> str | None:
        """A reason to distrust an estimate. `values` gives what is averaged, for any samples."""
        return None
