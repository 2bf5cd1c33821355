from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions.families import student_t

from .._family import Family, as_given


@dataclass(frozen=True, eq=False)
class StudentT(Family):
    """Student's t: for z = (x - loc) / scale, the density is
    (1 + z^2 / df)^(-(df + 1) / 2) / (scale sqrt(df) B(df / 2, 1 / 2)).

    For a tiny `df`, samples overflow to ±inf.

    >>> StudentT(3).ppf(0.975).round(4).item()
    3.1824
    """

    df: Any
    loc: Any = 0.0
    scale: Any = 1.0

    _law = student_t.LAW
    _twins = {"t": as_given}
    _is_located = True
    _examples = (
        (5.0, 0.0, 1.0),
        *((df, 1.0, 2.0) for df in (0.2, 1, 1.9, 2, 1e4, 1e15)),
        (0.01, 0, 1),
        (3, 0, 1),
    )

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "t", self.df, self.loc, self.scale

    @property
    def _is_piled(self) -> bool:
        return bool(self.df < 0.06)
