"""A `numpy.random.Generator` whose large draws run on fastmc's kernels."""

from typing import Any

import numpy as np
from numpy.random import default_rng as _numpys_default_rng

from . import univariate, vectors, whole
from .dispatch import stand_in

DRAWS = univariate.OF_GENERATOR | whole.OF_GENERATOR | vectors.OF_GENERATOR


class Generator(np.random.Generator):
    """Each large draw takes a few words from the bit generator, and derives the rest from them.

    >>> Generator(np.random.PCG64(0)).poisson(np.arange(10_000)).shape
    (10000,)
    """

    def __init__(self, bit_generator: np.random.BitGenerator) -> None:
        super().__init__(bit_generator)
        # Small draws go to this twin, as some of NumPy's methods would call back into others here.
        self._plain = np.random.Generator(bit_generator)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bit_generator,)


for _name, _draw in DRAWS.items():
    _method = stand_in(getattr(np.random.Generator, _name), _draw, is_method=True)
    _method.__module__, _method.__qualname__ = __name__, f"Generator.{_name}"
    setattr(Generator, _name, _method)


def default_rng(seed: Any = None) -> Generator:
    """As `numpy.random.default_rng`. Given a Generator, the result shares its state.

    >>> default_rng(0).integers(6, size=(100, 100)).max().item()
    5
    """
    if isinstance(seed, Generator):
        return seed
    return Generator(_numpys_default_rng(seed).bit_generator)
