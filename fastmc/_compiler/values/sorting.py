"""Rows in; the same in order, out. All lanes compare the same pairs, so none waits for another."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..ir.nodes import Node, Term
from ..ir.tape import active, op, where
from .chosen import Chosen, Schema
from .expressions import Grid
from .memory import Column
from .rows import WHOLE, Rows, case_of, reader_of

MOST_SORTED, MOST_WRITTEN_OUT = 2**14, 16


@functools.lru_cache(maxsize=32)
def _network(levels: int) -> Grid:
    """Return the pairs to put in order among 2**levels items, by Batcher's odd-even merge.

    It begins with the network for half as many. Leaving out the last items' pairs sorts the rest.
    """
    if not levels:
        return np.empty((2, 0))
    half, places = 2 ** (levels - 1), np.arange(2.0**levels)
    parts = [_network(levels - 1), _network(levels - 1) + half, places.reshape(2, -1)]
    for gap in 2 ** np.arange(levels - 2, -1, -1):
        lows = places[(places // gap % 2 == 1) & (places + gap < len(places))]
        parts.append(np.stack([lows, lows + gap]))
    return np.hstack(parts)


def pairs_for(size: int) -> Grid:
    pairs = _network(max(size - 1, 0).bit_length())
    return pairs if size & (size - 1) == 0 else pairs[:, pairs[1] < size]


def _exchanged(a: Sequence[Term], b: Sequence[Term]) -> tuple[list[Term], list[Term]]:
    """Return the lesser and the greater, as tuples compare."""
    if len(a) == 1:
        return [op("smaller", a[0], b[0])], [op("larger", b[0], a[0])]
    swap: Term = 0.0
    for x, y in zip(a[::-1], b[::-1], strict=True):
        swap = op("either", op("less", y, x), op("both", op("equal", x, y), swap))
    pairs = list(zip(a, b, strict=True))
    return [where(swap, y, x) for x, y in pairs], [where(swap, x, y) for x, y in pairs]


def _written_out(rows: Rows) -> Callable[[Term], Sequence[Term]]:
    items = []
    for k in map(float, range(rows.most)):
        with active.tape.only(is_there := op("less", k, rows.length)):
            terms = rows.read(k)
        items.append([where(is_there, x, math.inf) for x in terms])
    for i, j in pairs_for(rows.most).T.astype(int).tolist():
        items[i], items[j] = _exchanged(items[i], items[j])
    readers = [reader_of(column) for column in zip(*items, strict=True)]
    return lambda k: [read(k) for read in readers]


def _in_memory(rows: Rows) -> Callable[[Term], Sequence[Term]]:
    tape, columns, pairs = active.tape, list[Column](), pairs_for(rows.most)
    tape.budget.spend_on_bytes(4 * pairs.nbytes)

    def read(k: Term) -> list[Term]:
        return [column.load(k) for column in columns]

    def write(k: Term, terms: Sequence[Term]) -> Sequence[Term]:
        columns.extend(Column(rows.most) for _ in terms[len(columns) :])
        for column, term in zip(columns, terms, strict=True):
            column.save(k, term)
        return ()

    def exchange(k: Term) -> Sequence[Term]:
        i, j = low_at(k), high_at(k)
        with tape.only(op("less", j, rows.length) if isinstance(rows.length, Node) else 1.0):
            lesser, greater = _exchanged(read(i), read(j))
            write(i, lesser)
            return write(j, greater)

    tape.repeat_up_to(rows.length, rows.most, lambda k: write(k, rows.read(k)))
    low_at, high_at = map(reader_of, pairs)
    count: Term = float(pairs.shape[1])
    for levels in reversed(range((rows.most - 1).bit_length())):
        is_enough = op("less_equal", rows.length, 2.0**levels)
        count = where(is_enough, float(_network(levels).shape[1]), count)
    tape.repeat_up_to(count, pairs.shape[1], exchange)
    return read


def _in_order(rows: Rows) -> Rows:
    """Sort rows by their terms, which are taken as numbers."""
    why = f"it sorts more than {MOST_SORTED:,} items"
    active.tape.leave_to_python(op("less", float(MOST_SORTED), rows.length), why)
    rows = rows._replace(most=min(rows.most, MOST_SORTED))
    return rows._replace(read=(_written_out if rows.most <= MOST_WRITTEN_OUT else _in_memory)(rows))


def is_sortable(schema: Schema) -> bool:
    """Return whether the items are numbers, strings, or tuples of those."""
    if schema.holder:
        return schema.is_as_tuple("__lt__") and all(map(is_sortable, schema.parts))
    return schema.is_plain and (schema.is_text or not schema.codes)


def _scores(keys: Rows, reverse: bool) -> Callable[[Term], list[Term]]:
    def score(leaf: Schema, term: Term) -> Term:
        if leaf.codes:
            term = ranks[leaf](case_of(Chosen(leaf, [term])))
        elif leaf.kinds & {float, np.float64}:
            active.tape.leave_to_python(op("not_equal", term, term), "it sorts a NaN")
        return op("negative", term) if reverse else term

    leaves = keys.schema.leaves
    texts = {leaf: np.array(leaf.options, object) for leaf in leaves if leaf.codes}
    ranks = {leaf: reader_of(np.argsort(np.argsort(x)) * 1.0) for leaf, x in texts.items()}
    return lambda k: list(map(score, leaves, keys.read(k)))


def order_of(keys: Rows, reverse: bool = False) -> Rows:
    """Return the places of some keys that are sortable, in their order. Ties keep their own."""
    scores = _scores(keys, reverse)
    ranked = _in_order(keys._replace(read=lambda k: [*scores(k), k]))
    return ranked._replace(schema=WHOLE, read=lambda k: ranked.read(k)[-1:])


def sorted_rows(rows: Rows, reverse: bool = False) -> Rows:
    if rows.schema.holder or rows.schema.codes:
        return rows.taken(order_of(rows, reverse))
    ranked = _in_order(rows._replace(read=_scores(rows, reverse)))
    return ranked._replace(read=lambda k: [op("negative", *ranked.read(k))]) if reverse else ranked
