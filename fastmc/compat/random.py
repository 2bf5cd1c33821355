"""A stand-in for the module `numpy.random`, in Python and in `@njit` code.

It has all the same names. It shares NumPy's global state, so `seed` here is `np.random.seed`.

>>> from fastmc.compat import random
>>> random.seed(0)
>>> random.randn(100, 1000).shape
(100, 1000)
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

import numpy.random as _numpys

from ._numpy.functions import STAND_INS as _STAND_INS
from ._numpy.generator import Generator as _Generator

if _TYPE_CHECKING:
    from numpy.random import *  # noqa: F403
else:
    __all__ = list(_numpys.__all__)
    globals().update({name: x for name, x in vars(_numpys).items() if not name.startswith("_")})
    globals().update(_STAND_INS, Generator=_Generator)
