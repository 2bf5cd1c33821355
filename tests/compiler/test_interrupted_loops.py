"""A loop whose iterator is disturbed gives what Python gives, be that a value or an error."""

import collections
import itertools
import random
from unittest import mock

import pytest
from fuzz import above
from programs import DATA

import fastmc as mc
from fastmc._linking.linker import Linker
from fastmc._linking.witnesses import Witnesses
from support import on_path


@pytest.mark.parametrize("most", [2, 3])
def test_a_librarys_iterator_that_a_refusal_interrupts_has_not_ended(most):
    def f(x):
        return len(list(zip("ab", itertools.islice(above(DATA, x[0]), most))))  # noqa: B905

    path = Linker().link("f", f, 2).path
    assert [*on_path(path, f, [[0.125, 0.0], [9.0, 0.0]])] == [2, 0]


def queue_of_some(maxlen):
    return collections.deque([random.random() for _ in range(random.randint(3, 9))], maxlen)


def one_of_many_queues(maxlen):
    queues = []
    for _ in range(random.randint(1, 40)):
        queues.append(queue_of_some(maxlen))
    return random.choice(queues)


@pytest.mark.parametrize(
    ("make", "maxlen", "change"),
    [
        *itertools.product([queue_of_some, one_of_many_queues], [None], ["append", "appendleft"]),
        *itertools.product([queue_of_some], [3], ["append", "appendleft", "rotate"]),
    ],
)
def test_a_loop_that_rarely_changes_its_deque_raises_pythons_error(change, maxlen, make):
    def trial(rate):
        waiting, total = make(maxlen), 0.0
        for item in waiting:
            total += item
            if item > 1 - rate:
                getattr(waiting, change)(1)
        return total

    with mock.patch.object(Witnesses, "check"):
        assert mc.simulate(lambda: trial(0.0), 100, rng=0).path == "simd"
        with pytest.raises(RuntimeError, match="deque mutated"):
            mc.simulate(lambda: trial(2e-4), 50_000, rng=0)
