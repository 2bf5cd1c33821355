"""A `numpy.random.Generator` whose large draws run on fastmc's kernels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.distributions import quantiles
from fastmc_kernels.simd.stages import Stage

from .._compiler.linker import Linker
from .._core import checks as check
from .._core.stages import drawn_through, fill
from .._discrete.choice import choice
from ..distributions import Beta, Distribution, Exponential, Gamma, Normal, StudentT, Uniform

_Numpy: Any = np.random.Generator
_FEWEST = 8192
"""NumPy's own code finishes fewer draws than this before fastmc's has started."""


def _is_large(size: Any, out: Any = None) -> bool:
    """Quick to say no. Whatever is not plainly valid is left to NumPy, and so are its errors."""
    if size is None:
        return type(out) is np.ndarray and out.size >= _FEWEST
    if type(size) is int:
        return size >= _FEWEST
    lengths = size if isinstance(size, (tuple, list)) else (size,)
    return all(isinstance(n, (int, np.integer)) for n in lengths) and math.prod(lengths) >= _FEWEST


class _SingleUniform(Uniform):
    def _sampler(self, linker: Linker) -> Stage:
        return drawn_through(super()._sampler(linker), Stage(quantiles.single_of()))


class Generator(_Numpy):  # type: ignore[misc]
    """Each large draw takes one word from the bit generator, and derives the rest from it.

    Small draws, parameters that are arrays, and all other methods are NumPy's own.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bit_generator,)

    def _draw(
        self,
        family: Callable[..., Distribution],
        parameters: tuple[Any, ...],
        size: Any,
        dtype: Any = np.float64,
        out: Any = None,
    ) -> Any:
        """None if this is a case for NumPy."""
        try:
            distribution, kind = family(*parameters), np.dtype(dtype)
            if distribution._event or kind not in (np.float64, np.float32):
                return None
            samples = check.output(size, out, (), kind)
        except (TypeError, ValueError):
            return None
        if family is Uniform and kind == np.float32:
            distribution = _SingleUniform()
        linker = Linker()
        fill(
            linker,
            distribution._sampler(linker),
            check.key_from(self),
            1,
            np.asarray(samples).reshape(-1),
        )
        return samples

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        x = self._draw(Uniform, (), size, dtype, out) if _is_large(size, out) else None
        return _Numpy.random(self, size, dtype, out) if x is None else x

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        x = self._draw(Uniform, (low, high), size) if _is_large(size) else None
        return _Numpy.uniform(self, low, high, size) if x is None else x

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        x = self._draw(Normal, (), size, dtype, out) if _is_large(size, out) else None
        return _Numpy.standard_normal(self, size, dtype, out) if x is None else x

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        x = self._draw(Normal, (loc, scale), size) if _is_large(size) else None
        return _Numpy.normal(self, loc, scale, size) if x is None else x

    def standard_exponential(
        self, size: Any = None, dtype: Any = np.float64, method: str = "zig", out: Any = None
    ) -> Any:
        x = self._draw(Exponential, (), size, dtype, out) if _is_large(size, out) else None
        return _Numpy.standard_exponential(self, size, dtype, method, out) if x is None else x

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        x = self._draw(Exponential, (scale,), size) if _is_large(size) else None
        return _Numpy.exponential(self, scale, size) if x is None else x

    def standard_gamma(
        self, shape: Any, size: Any = None, dtype: Any = np.float64, out: Any = None
    ) -> Any:
        x = self._draw(Gamma, (shape,), size, dtype, out) if _is_large(size, out) else None
        return _Numpy.standard_gamma(self, shape, size, dtype, out) if x is None else x

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        x = self._draw(Gamma, (shape, scale), size) if _is_large(size) else None
        return _Numpy.gamma(self, shape, scale, size) if x is None else x

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        x = self._draw(Beta, (a, b), size) if _is_large(size) else None
        return _Numpy.beta(self, a, b, size) if x is None else x

    def standard_t(self, df: Any, size: Any = None) -> Any:
        x = self._draw(StudentT, (df,), size) if _is_large(size) else None
        return _Numpy.standard_t(self, df, size) if x is None else x

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        if p is None or not _is_large(size):
            return _Numpy.choice(self, a, size, replace, p, axis, shuffle)
        _Numpy.choice(self, a, 0, True, p, axis)  # NumPy's own checks, which draw nothing
        return choice(a, size, replace, p, axis, shuffle, rng=self)


def default_rng(seed: Any = None) -> Generator:
    """As `numpy.random.default_rng`. Given a Generator, the result shares its state."""
    if isinstance(seed, Generator):
        return seed
    return Generator(np.random.default_rng(seed).bit_generator)
