"""The weights of a discrete sampler, given plainly or as logarithms."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.discrete import weights as kernels
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.runtime.jit import InvalidValueError

from . import checks as check


class Weights(NamedTuple):
    """Kernels check the values as they read them. `explain` is for when one objects."""

    name: str
    values: Floats
    in_logs: bool

    def check_each(self) -> None:
        if self.in_logs:
            check.check_log_weights(self.name, self.values)
        elif not (valid := (self.values >= 0) & (self.values < np.inf)).all():
            check.reject(self.name, self.values, ~valid, "a weight must be finite and not negative")

    def explain(self, axis: Any = -1) -> NoReturn:
        self.check_each()
        empty = ~(self.values > (-np.inf if self.in_logs else 0)).any(axis=axis)
        row = np.unravel_index(np.argmax(empty), empty.shape) if empty.size else ()
        place = f" in row {', '.join(map(str, row))}" if row else ""
        raise ValueError(f"{self.name} has no mass{place}: no weight is above zero") from None

    def normalised(self) -> Floats:
        probabilities = np.empty(len(self.values))
        try:
            kernels.normalise(self.values, self.in_logs, probabilities)
        except InvalidValueError:
            self.explain()
        return probabilities


def either(
    weights: ArrayLike | None, log_weights: ArrayLike | None, ndim: int | None = 1
) -> Weights:
    if weights is not None and log_weights is None:
        return Weights("weights", check.floats("weights", weights, ndim), False)
    if log_weights is not None and weights is None:
        return Weights("log_weights", check.floats("log_weights", log_weights, ndim), True)
    raise TypeError("give either weights or log_weights")
