"""Merging the summaries of chunks as a binary tree, which fixes the order whoever made them.

Level k of a stack holds the merged summaries of 2^k chunks, where bit k of the number of chunks
so far is set. Each item is a set of summaries, merged side by side.
"""

from ..runtime.arrays import Floats
from ..runtime.jit import InvalidValueError, helper, kernel
from .summary import copy_summary, is_finite, merge


@helper
def merge_sets(into: Floats, other: Floats) -> None:
    for slot in range(len(into)):
        merge(into[slot], other[slot])


@kernel
def push(stack: Floats, done: int, items: Floats, total: Floats) -> None:
    """Add the items that follow the first `done` chunks. Then merge all into `total`, if any."""
    for index in range(len(items)):
        carry, level = items[index], 0
        while (done + index) >> level & 1:
            merge_sets(stack[level], carry)
            carry = stack[level]
            level += 1
        for slot in range(len(carry)):
            copy_summary(carry[slot], stack[level, slot])
    for level in range(len(stack)):
        if (done + len(items)) >> level & 1:
            merge_sets(total, stack[level])


@kernel
def add_up(items: Floats) -> None:
    """Merge all the items into the first, in pairs. Raises if the sums overflow."""
    step = 1
    while step < len(items):
        for index in range(0, len(items) - step, 2 * step):
            merge_sets(items[index], items[index + step])
        step *= 2
    if not is_finite(items[0, 0]):
        raise InvalidValueError
