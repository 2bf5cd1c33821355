"""This is about lending a function's generators to a run: seeded from its key, and put back as they
were.

    with generators.borrowed():
        generators.seed(key, position, turn)
        outcomes = [trial() for _ in range(count)]

Meanwhile, a generator that is made from no seed gets one from the key, in place of the system's.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import random
import sys
import threading
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import MT19937, RandomState, bit_generator

from fastmc_kernels.embedding.thread_stream import SAVED_WORDS, borrow_generators, return_generators
from fastmc_kernels.runtime.arrays import Ints

from ..._inspect.walk import StandIn, original_of
from . import bystanders, own_seeds
from .finding import Search, Swap
from .roles import BITS, GLOBALS, MAKERS, RandomGenerator, is_generator, role_of, state_of
from .stand_ins import on_this_thread, stand_in_for

Ticket = tuple[int, int, int]
_MOST_WATCHED, _SEARCHED_AFTER = 16, {8**k for k in range(10)}  # blocks
_SEED, _SYSTEMS_BITS = random.Random.seed, vars(bit_generator)["randbits"]
_SCIPYS_BASES = ("_distn_infrastructure", "rv_generic"), ("_multivariate", "multi_rv_generic")


class _Loan(threading.local):
    """A thread that has borrowed the generators has `seeds`. A run that the user's function starts
    takes `lock`, as its threads could never get the one that this thread holds.
    """

    seeds: Iterator[bytes] | None = None
    lock: Any = None


_loan, _locks = _Loan(), [threading.RLock()]
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _locks.append(threading.RLock()))


@contextlib.contextmanager
def not_on_loan() -> Iterator[None]:
    """Keep other threads' runs off the generators, as a trace would take their draws for its own.

    The wait is bounded, because the thread that has them may be waiting for this one.
    """
    is_held = (lock := _loan.lock or _locks[-1]).acquire(timeout=2)
    try:
        yield
    finally:
        if is_held:
            lock.release()


def _seeds_for(*source: object) -> Iterator[bytes]:
    return (hashlib.sha256(repr((*source, k)).encode()).digest() for k in itertools.count())


def is_inside_a_run() -> bool:
    """Return whether this thread has borrowed the generators, as it has while a trial runs."""
    return _loan.lock is not None


def _entropy(bits: int) -> int:
    return int.from_bytes(next(_loan.seeds)) % 2**bits if _loan.seeds else int(_SYSTEMS_BITS(bits))


def _seed_pythons(
    generator: random.Random, a: int | str | bytes | None = None, version: int = 2
) -> None:
    own_seeds.note(a, "python")
    _SEED(generator, _entropy(256) if a is None and _loan.seeds else a, version)


_seed_pythons.__name__ = "seed"  # which is its role, if a loan within a loan meets it


def _in(owner: object, name: str, stand_in: object) -> Swap:
    return Swap(functools.partial(setattr, owner, name), vars(owner)[name], stand_in)


def _of_entropy() -> list[Swap]:
    return [
        _in(bit_generator, "randbits", _entropy),
        _in(random.Random, "seed", _seed_pythons),
        _in(random, "seed", _seed_pythons.__get__(GLOBALS[0])),
        *itertools.starmap(_in, own_seeds.HOOKS),
    ]


@functools.cache
def _names_with_roles(module: types.ModuleType) -> list[str]:
    roles = {name: role_of(original_of(value)) for name, value in list(vars(module).items())}
    return [k for k, x in roles.items() if x and (x.formula or x.name in ("seed", *MAKERS, *BITS))]


def _scipys_generator(law: object) -> object:
    found = original_of(vars(law)["_random_state"])
    return stand_in_for(found) if on_this_thread.replay and is_generator(found) else found


def _set_scipys_generator(law: object, generator: object) -> None:
    vars(law)["_random_state"] = original_of(generator)


_stand_ins: dict[tuple[types.ModuleType, str], StandIn] = {}


def _of_libraries() -> Iterator[Swap]:
    """Yield swaps for the modules' own functions, and for the generator of each of SciPy's laws."""
    for module in (random, np.random):
        for name in _names_with_roles(module):
            original, known = original_of(vars(module)[name]), _stand_ins.get((module, name))
            if not known or known._original is not original:
                known = _stand_ins[module, name] = stand_in_for(original)
            yield _in(module, name, known)
    held = property(_scipys_generator, _set_scipys_generator)
    for module_name, name in _SCIPYS_BASES:
        base = getattr(sys.modules.get(f"scipy.stats.{module_name}"), name, None)
        if base and "_random_state" not in vars(base):
            yield Swap(functools.partial(_set_or_delete, base, "_random_state"), None, held)


def _set_or_delete(owner: type, name: str, value: object) -> None:
    if value is not None:
        setattr(owner, name, value)
    elif name in vars(owner):
        delattr(owner, name)


def _saved(generator: object) -> object:
    """Return a generator's state, with the seed sequence from which `spawn` makes children."""
    if isinstance(generator, (random.Random, RandomState)):
        return state_of(generator)
    return getattr(generator, "bit_generator", generator).__getstate__()


def _restore(generator: Any, saved: Any) -> None:
    if isinstance(generator, random.Random):
        random.Random.setstate(generator, saved)
    elif isinstance(generator, RandomState):
        generator.set_state(saved)
    else:
        getattr(generator, "bit_generator", generator).__setstate__(saved)


def _reseed(generator: Any, seed: bytes) -> None:
    if isinstance(generator, random.Random):
        return _SEED(generator, int.from_bytes(seed))
    words, bits = np.frombuffer(seed, "<u4"), getattr(generator, "_bit_generator", generator)
    if not isinstance(generator, RandomState):
        return _restore(generator, _saved(type(bits)(words)))
    if type(bits) is MT19937:  # which is several times quicker
        return generator.seed(words)
    return _restore(generator, {**type(bits)(words).state, "has_gauss": 0, "gauss": 0.0})


def global_states() -> list[object]:
    return [state_of(generator) for generator in GLOBALS]


def put_back(states: list[object]) -> bool:
    """Return the global generators to some `global_states`. False if they had not left them."""
    (python, numpys), (python_now, numpys_now) = states, global_states()
    if has_moved := python != python_now or pickle.dumps(numpys) != pickle.dumps(numpys_now):
        for generator, state in zip(GLOBALS, states, strict=True):
            _restore(generator, state)
    return has_moved


def _frozen_state(generator: RandomGenerator) -> bytes:
    return pickle.dumps(state_of(generator))


class Generators:
    """This lends a run the generators that one function can reach.

    A function may also make one as it runs, and keep it, as `functools.cache` does. Every worker
    would then make the same one. So the search is repeated now and then, and a new generator that
    is drawn from again later is adopted, and is seeded from then on.
    """

    def __init__(self, function: object) -> None:
        self.function, self._lock, self._blocks = function, _loan.lock or _locks[-1], 0
        self._numbas: Ints | None = None
        self._search()
        self.may_draw = self._found.may_draw

    def _search(self) -> None:
        self._found, self._new = Search(self.function), list[tuple[RandomGenerator, bytes]]()
        self._generators = list(self._found.generators.values())
        self._first_twins = list(range(len(self._generators)))  # which keep making equal draws
        if len(self._generators) > len(GLOBALS):
            with self._lock:
                states = [*map(_frozen_state, self._generators)]
            firsts = {state: k for k, state in reversed(list(enumerate(states)))}
            self._first_twins = [firsts[state] for state in states]

    def finds_new(self) -> bool:
        """Start to watch any generators that have appeared. Return whether there are some."""
        now = Search(self.function).generators
        new = [x for key, x in now.items() if key not in self._found.generators]
        self._new = [(x, _frozen_state(x)) for x in new[:_MOST_WATCHED]]
        return bool(new)

    def adopts_new(self) -> bool:
        """Adopt the new generators if one has been drawn from since. Return whether it has."""
        if has_drawn := any(_frozen_state(x) != state for x, state in self._new):
            self._search()
        return has_drawn

    def start_block(self, ticket: Ticket) -> None:
        """Seed the generators for a block of samples that Python is about to run."""
        if not self.adopts_new() and self._blocks in _SEARCHED_AFTER:
            self.finds_new()
        self._blocks += 1
        self.seed(ticket)

    @property
    def meets_numba(self) -> bool:
        return self._found.meets_numba

    @property
    def may_move_on(self) -> bool:
        """Return whether the code may take a generator elsewhere in its stream after seeding it."""
        return not self._found.names.keys().isdisjoint(
            ("jumped", "advance", "setstate", "set_state")
        )

    @property
    def may_be_replaced(self) -> bool:
        """Return whether nothing relies on the state of a generator, but the draws themselves."""
        are_apart = len({*self._first_twins}) == len(self._generators)
        return are_apart and not (self.may_move_on or "bit_generator" in self._found.names)

    @property
    def stand_in(self) -> Any:
        """This takes the place of the function itself in a replay."""
        return self._found.stand_in

    @contextlib.contextmanager
    def borrowed(self, for_replay: bool = False) -> Iterator[None]:
        with self._lock, bystanders.kept_off():
            swaps = _of_entropy() + ([*_of_libraries(), *self._found.swaps] if for_replay else [])
            states = [(generator, _saved(generator)) for generator in self._generators]
            before = _loan.seeds, _loan.lock, on_this_thread.replay
            try:
                _loan.lock, on_this_thread.replay = threading.RLock(), None
                for put, _, stand_in in swaps:
                    put(stand_in)
                yield
            finally:
                for put, original, _ in reversed(swaps):
                    put(original)
                _loan.seeds, _loan.lock, on_this_thread.replay = before
                self._return_numbas()
                for generator, state in states:
                    _restore(generator, state)

    def _return_numbas(self) -> None:
        if self._numbas is not None:
            return_generators(self._numbas)
        self._numbas = None

    def seed(self, ticket: Ticket) -> None:
        """Seed the generators. They must be borrowed."""
        seeds = list(itertools.islice(_seeds_for(*ticket), len(self._generators)))
        _loan.seeds = _seeds_for(*ticket, "new")  # whatever the number of those that were found
        for generator, first in zip(self._generators, self._first_twins, strict=True):
            _reseed(generator, seeds[first])
        if self._found.meets_numba:
            self._return_numbas()
            self._numbas = np.empty(SAVED_WORDS, np.int64)
            borrow_generators(self._numbas, *ticket)
