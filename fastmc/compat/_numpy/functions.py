"""Stand-ins for the functions of the module `numpy.random`, which share its global state."""

from typing import Any

import numpy as np

from fastmc_kernels.embedding.numpy_random import teach, teach_spread

from . import generator, univariate, vectors, whole
from .dispatch import dressed_as, stand_in

DRAWS = univariate.OF_MODULE | whole.OF_MODULE | vectors.OF_MODULE
_SYNONYMS = dict.fromkeys(("random_sample", "sample", "ranf"), "random")
_SPREAD = {"rand": "random_sample", "randn": "standard_normal"}

ORIGINALS = {
    name: getattr(np.random, name) for name in (*DRAWS, *_SYNONYMS, *_SPREAD, "default_rng")
}
STAND_INS: dict[str, Any] = {}


def _spread(original: Any, sized: Any) -> Any:
    def call(*lengths: Any) -> Any:
        if not lengths:
            return original()
        return sized(lengths)

    return dressed_as(original, call)


def _default_rng(seed: Any = None) -> Any:
    """As NumPy's does, it returns any Generator as it is."""
    return seed if isinstance(seed, np.random.Generator) else generator.default_rng(seed)


for _name in (*DRAWS, *_SYNONYMS):
    _meaning = _SYNONYMS.get(_name, _name)
    STAND_INS[_name] = stand_in(ORIGINALS[_name], DRAWS[_meaning], is_method=False)
    teach(STAND_INS[_name], ORIGINALS[_name], _meaning)
for _name, _sized in _SPREAD.items():
    STAND_INS[_name] = _spread(ORIGINALS[_name], STAND_INS[_sized])
    teach_spread(STAND_INS[_name], STAND_INS[_sized])
STAND_INS["default_rng"] = dressed_as(ORIGINALS["default_rng"], _default_rng)
for _name, _function in STAND_INS.items():  # so that they pickle
    _function.__module__, _function.__qualname__ = "fastmc.compat.random", _name
