"""Some known items and a traced one in; its place among them, or -1, out, in a few loads.

The tables are made while tracing. Whole numbers that lie close together index a grid. Any other
keys get a perfect hash, by Pagh's "hash and displace": a key's hash picks a bucket, and each bucket
has a multiplier that sends its keys to slots which no other key has.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fastmc_kernels.compiler.hashing import hash_rows
from fastmc_kernels.runtime.arrays import Floats

from ..ir.nodes import Node, Term
from ..ir.tape import UNROLLED, active, op, where
from .chosen import UNIT, are_equal, split
from .kinds import Value
from .rows import plus, reader_of

Finder = Callable[[Sequence[Term]], Term]
_MOST_IN_A_GRID, _FEWEST_HASHED, _MOST_ROUNDS = 2**16, 24, 400


def hash_of(terms: Sequence[Term]) -> Term:
    """Return a number between 0 and 1."""
    share: Term = 0.0
    for term in terms:
        share = active.tape.pure("hash", [share, term])
    return share


def _by_grid(keys: Floats, places: Floats) -> Finder | None:
    units = np.where(keys.min(0) >= UNIT, UNIT, 1.0)
    ranks = keys / units
    low, sizes = ranks.min(0), np.ptp(ranks, 0) + 1
    if not (np.all(ranks % 1 == 0) and math.prod(sizes) <= _MOST_IN_A_GRID):
        return None
    table = np.full(sizes.astype(int), -1.0)
    active.tape.budget.spend_on_bytes(table.nbytes)
    table[tuple((ranks - low).astype(int).T)] = places
    read, axes = reader_of(table.ravel()), (units.tolist(), low.tolist(), table.shape)

    def find(terms: Sequence[Term]) -> Term:
        cell: Term = 0.0
        is_inside: Term = 1.0
        for term, unit, least, size in zip(terms, *axes, strict=True):
            x = op("multiply", term, 1 / unit)
            whole = op("smaller", op("larger", least, op("floor", x)), least + size - 1)
            is_inside = op("both", is_inside, op("equal", whole, x))
            cell = plus(op("multiply", cell, float(size)), op("subtract", whole, least))
        return where(is_inside, read(cell), -1.0)

    return find


def _displaced(shares: Floats, buckets: int, slots: int) -> tuple[Floats, Floats] | None:
    """Return each bucket's multiplier, and the number of the key in each slot, or -1.

    In each round, all the buckets that are left try one multiplier, and keep it if no key clashes.
    """
    multipliers, owners = np.zeros(buckets), np.full(slots, -1)
    left, bucket = np.arange(len(shares)), (shares * buckets).astype(int)
    for turn in range(_MOST_ROUNDS):
        multiplier = 2.0**26 * math.sqrt(turn + 2.1)
        slot = (shares[left] * multiplier % 1 * slots).astype(int)
        is_free = owners[slot] < 0
        owners[slot[is_free]] = left[is_free]
        has_won = owners[slot] == left
        has_failed = np.isin(bucket[left], bucket[left[~has_won]])
        owners[slot[has_won & has_failed]] = -1
        multipliers[bucket[left]] = multiplier
        if not len(left := left[has_failed]):
            return multipliers, owners.astype(float)
    return None


def _by_hash(keys: Floats, places: Floats) -> Finder | None:
    if len(keys) < _FEWEST_HASHED:
        return None
    hash_rows(keys, shares := np.empty(len(keys)))
    buckets, slots = len(keys), 2 * len(keys)
    active.tape.budget.spend_on_bytes(8 * keys.nbytes)
    if not (found := _displaced(shares, buckets, slots)):
        return None
    owners = found[1].astype(int)  # an empty slot repeats the last key, which never comes to it
    multiplier_at, place_at = reader_of(found[0]), reader_of(places[owners])
    readers = [reader_of(column[owners]) for column in keys.T]

    def find(terms: Sequence[Term]) -> Term:
        share = hash_of(terms)
        x = op("multiply", share, multiplier_at(op("floor", op("multiply", share, float(buckets)))))
        slot = op("floor", op("multiply", op("subtract", x, op("floor", x)), float(slots)))
        return where(are_equal([read(slot) for read in readers], terms), place_at(slot), -1.0)

    return find


def _terms_of(items: Sequence[Value]) -> Floats | None:
    """Return a row for each item, or None if any is traced."""
    if set(map(type, items)) <= {int, float, bool}:
        return np.array(items, float)[:, None]
    rows = [split(x)[1] for x in items]
    return None if any(type(x) is Node for row in rows for x in row) else np.array(rows)


def place_among(items: Sequence[Value], terms: Sequence[Term]) -> Term | None:
    """Return None if the items are few or traced, and so are better gone through one by one."""
    if len(items) <= UNROLLED or (known := _terms_of(items)) is None:
        return None
    finders = active.tape.look_ups
    if (name := (known.shape, known.tobytes())) not in finders:
        usable = np.flatnonzero(~np.isnan(known).any(axis=1))
        keys, firsts = np.unique(known[usable] + 0.0, axis=0, return_index=True)
        given = np.ascontiguousarray(keys), usable[firsts].astype(float)
        finders[name] = (_by_grid(*given) or _by_hash(*given)) if len(keys) else None
    return find(terms) if (find := finders[name]) else None
