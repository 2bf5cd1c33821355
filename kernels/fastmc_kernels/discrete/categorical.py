"""One draw from each row of weights, by searching its cumulative sum."""

from ..arrays import WIDTH, Floats, Ints
from ..jit import inline
from ..simd.operators import bits_of, first_bit, last_bit, running_sums, sum_of
from ..threads import Threaded
from .weights import reference_for, scaled, total_of


@inline
def index_for(weights: Floats, in_logs: bool, u: float) -> int:
    reference = reference_for(weights, in_logs)
    left, last = u * total_of(weights, in_logs, reference), 0
    for i in range(0, weights.size, WIDTH):
        group = scaled(weights, i, in_logs, reference)
        possible = bits_of(group > 0)
        passed = bits_of(running_sums(group) > left) & possible
        if passed:
            return i + int(first_bit(passed))
        last = i + last_bit(possible) if possible else last
        left -= sum_of(group)
    return last  # rounding left the sum short of u


@Threaded
def sample(
    worker: int, first: int, last: int, rows: Floats, in_logs: bool, uniforms: Floats, out: Ints
) -> None:
    """The unit of work is a row."""
    for row in range(first, last):
        out[row] = index_for(rows[row], in_logs, uniforms[row])
