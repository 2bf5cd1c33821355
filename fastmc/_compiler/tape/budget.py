"""How much work tracing may do. It is counted and never timed, so a path does not depend on a clock.

The unit is a step: about what it takes to follow one instruction of bytecode.
"""

from .refusal import Fatal, Inherent

MOST_STEPS = 400_000
NODE = 8
"""The steps that it takes to record, schedule and encode one operation."""

MOST_BYTES = 2**24
"""For a new object, larger than what it is made from, in a branch that no sample may take."""

_ITEMS_A_STEP, _BYTES_A_STEP, _MOST_AT_ONCE = 40, 2000, MOST_STEPS // 50


class TooLarge(Fatal):
    pass


class Budget:
    """One serves all the attempts at a function."""

    def __init__(self) -> None:
        self.spent = 0

    def spend(self, steps: int) -> None:
        self.spent += steps
        if self.spent > MOST_STEPS:
            raise TooLarge(
                f"tracing it takes more than {MOST_STEPS:,} steps. Compute beforehand what does "
                "not depend on the sample, and keep running totals in place of lists"
            )

    def spend_on_items(self, count: int) -> None:
        """For a pass over Python's objects."""
        self.spend(min(count // _ITEMS_A_STEP, _MOST_AT_ONCE))

    def spend_on_bytes(self, count: int) -> None:
        """For a pass over an array. It is capped, so that a model may have data of any size."""
        self.spend(min(count // _BYTES_A_STEP, _MOST_AT_ONCE))


def too_big() -> Inherent:
    return Inherent(
        f"it makes an object of over {MOST_BYTES >> 20} MB in a branch. Make that beforehand"
    )
