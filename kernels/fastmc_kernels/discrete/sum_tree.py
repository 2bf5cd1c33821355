"""A binary tree of sums, for weights that change.

Node 1 is the root, node i has the children 2i and 2i + 1, and the leaves fill the second half.
A sum is always made afresh from its two children, so updates leave no error behind. There are
two such trees: the weights, and the weights times 2^-64 for when the first one overflows.
"""

import math

import numpy as np

from ..random.stream import STREAM_WORDS, next_words, seek, to_uniform
from ..runtime.arrays import CHUNK, WIDTH, Floats, Ints
from ..runtime.jit import inline, kernel
from ..runtime.threads import Threaded
from ..simd.memory import gather, on_stack, store_until
from ..simd.operators import first_bit, where
from ..simd.trace import Lanes, traced
from ..simd.value import Value, to_word

_SHRINK = 2.0**-64


@inline
def _refresh(trees: Floats, node: int) -> None:
    for k in range(2):
        trees[k, node] = trees[k, 2 * node] + trees[k, 2 * node + 1]


@inline
def _set_leaf(trees: Floats, index: int, weight: float) -> int:
    node = trees.shape[1] // 2 + index
    trees[0, node], trees[1, node] = weight, weight * _SHRINK
    return int(node)


@kernel
def build(trees: Floats, weights: Floats) -> None:
    for index in range(weights.size):
        _set_leaf(trees, index, weights[index])
    for node in range(trees.shape[1] // 2 - 1, 0, -1):
        _refresh(trees, node)


@kernel
def assign(trees: Floats, index: int, weight: float) -> None:
    node = _set_leaf(trees, index, weight) // 2
    while node:
        _refresh(trees, node)
        node //= 2


@kernel
def assign_each(trees: Floats, indices: Ints, weights: Floats) -> None:
    for i in range(indices.size):
        assign(trees, indices[i], weights[i])


@traced
def _root_for(word: Value) -> Value:
    return to_word(word == word)


@inline
def look_up(trees: Floats, word: Lanes) -> Lanes:
    """The index that a random word stands for. It never steps towards a sum of zero."""
    tree = trees[0 if trees[0, 1] < math.inf else 1]
    factor = 2.0**512 if tree[1] < 1e-200 else 1.0  # u times a subnormal would lose its digits
    left_over, node, leaves = to_uniform(word) * (tree[1] * factor), _root_for(word), tree.size // 2
    for _ in range(first_bit(leaves)):
        node += node
        left = gather(tree, node) * factor
        go_right = (left_over >= left) & (gather(tree, node + 1) > 0)
        left_over, node = (
            where(go_right, left_over - left, left_over),
            where(go_right, node + 1, node),
        )
    return node - leaves


@Threaded
def sample(worker: int, first: int, last: int, key: int, trees: Floats, out: Ints) -> None:
    stream = on_stack(STREAM_WORDS, np.int64)
    for chunk in range(first, last):
        seek(stream, key, chunk)
        end = min((chunk + 1) * CHUNK, out.size)
        for i in range(chunk * CHUNK, end, WIDTH):
            store_until(out, i, end, look_up(trees, next_words(stream)))
