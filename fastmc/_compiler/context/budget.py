"""This says how much tracing may do. It is counted and never timed, so a path does not depend on a
clock.

The unit is a step: about what it takes to follow one instruction of bytecode.
"""

from .refusal import Fatal

MOST_STEPS = 400_000
NODE = 8
"""This is the steps that it takes to record, schedule and encode one operation."""

_ITEMS_A_STEP, _BYTES_A_STEP, _MOST_AT_ONCE = 40, 2000, MOST_STEPS // 50
_MOST_HELD, _COPIES = 2**26, 6
"""A trace may hold this many bytes, and these copies of its largest object besides."""


class TooLarge(Fatal):
    pass


class Budget:
    """One budget serves all the attempts at a function."""

    def __init__(self) -> None:
        self.spent = self._held = self._largest = 0

    def spend(self, steps: int) -> None:
        self.spent += steps
        if self.spent > MOST_STEPS:
            raise TooLarge(
                f"tracing it takes more than {MOST_STEPS:,} steps. Compute beforehand what does "
                "not depend on the sample, and keep running totals in place of lists"
            )

    def spend_on_items(self, count: int) -> None:
        """Charge for a pass over Python's objects."""
        self.spend(min(count // _ITEMS_A_STEP, _MOST_AT_ONCE))

    def spend_on_bytes(self, count: int) -> None:
        """Charge for a pass over an array.

        It is capped, so that a model may have data of any size.
        """
        self.spend(min(count // _BYTES_A_STEP, _MOST_AT_ONCE))

    def hold(self, size: int) -> None:
        """Charge for an object that the function made.

        A trace keeps many that Python would free.
        """
        self._held, self._largest = self._held + size, max(self._largest, size)
        if self._held > _MOST_HELD + _COPIES * self._largest:
            raise TooLarge(
                f"tracing it keeps {self._held >> 20} MB of arrays and lists. Make those beforehand"
            )

    def release(self, size: int) -> None:
        self._held -= size

    def release_all(self) -> None:
        self._held = 0
