"""A function in; whether it draws, seeds or makes a generator, out."""

import random
import types
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

from ..registry import Function
from .source import formula_for

RandomGenerator = random.Random | RandomState | Generator | BitGenerator
GENERATORS = (random.Random, RandomState, Generator)
GLOBALS: tuple[random.Random, RandomState] = vars(random)["_inst"], np.random.mtrand._rand
MAKERS = ("Random", "RandomState", "Generator", "default_rng")
BITS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")

T = TypeVar("T")
_HOMES = ("numpy.random", "fastmc.compat")
_METHODS = (types.MethodType, types.BuiltinMethodType)
_FUNCTIONS = (types.FunctionType, type(np.random.default_rng))
_SEED_NAMES = ("seed", "a", "x", "entropy", "bit_generator")


class Role(NamedTuple):
    """`name` is a method of `generator`, or with no generator something that takes a seed."""

    generator: object
    name: str

    @property
    def formula(self) -> Function | None:
        library = "random" if isinstance(self.generator, random.Random) else "numpy"
        own = formula_for("RandomState", self.name) if type(self.generator) is RandomState else None
        return own or formula_for(library, self.name)

    @property
    def takes_seed(self) -> bool:
        return self.generator is None or self.name == "seed"

    @property
    def algorithm(self) -> str:
        """Two generators that share this and a seed give the same numbers."""
        if self.generator is not None:
            return type(self.generator).__name__
        return "PCG64" if self.name == "default_rng" else self.name


def is_generator(value: object) -> bool:
    """Return whether it is a generator whose draws are known. A subclass of the user's is not."""
    kind = type(value)
    is_subclass = issubclass(kind, Generator) and kind.__module__.startswith(_HOMES)
    return kind in GENERATORS or is_subclass


def role_of(function: object) -> Role | None:
    kind = type(function)
    if kind in _METHODS and is_generator(owner := getattr(function, "__self__", None)):
        return Role(owner, getattr(function, "__name__", ""))
    if issubclass(kind, type) and isinstance(function, type):
        is_seeded = issubclass(function, (BitGenerator, SeedSequence))
        return Role(None, function.__name__) if is_seeded or function in GENERATORS else None
    if kind in _FUNCTIONS and str(function.__module__).startswith(_HOMES):
        name = getattr(function, "__name__", "")
        if name in MAKERS:
            return Role(None, name)
        if formula_for("numpy", name) or name == "seed":  # as under `install()`
            return Role(GLOBALS[1], name)
    return None


def seed_in(arguments: Sequence[T], options: Mapping[str, T]) -> T | None:
    """Return the seed among the arguments of a call that `takes_seed`."""
    return next(iter((*arguments, *(options[x] for x in _SEED_NAMES if x in options))), None)


def state_of(generator: Any) -> object:
    if isinstance(generator, random.Random):
        return random.Random.getstate(generator)
    if isinstance(generator, RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state
