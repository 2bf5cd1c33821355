"""This has complex numbers and arrays, as their real and imaginary parts."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from ..context.refusal import Refusal
from .kinds import Array, Composite, DType, Number, Numeric


def real_and_imaginary(z: Any) -> tuple[Any, Any]:
    if isinstance(z, Complex):
        return z.parts
    if isinstance(z, (list, tuple)) and not isinstance(z, str):
        return tuple(map(list, zip(*map(real_and_imaginary, z), strict=True)))  # type: ignore[return-value]
    if isinstance(z, (Number, Array, Composite)):
        return z * 1.0, 0.0 if not z.shape else np.zeros(z.shape)
    return z.real * 1.0, z.imag * 1.0


@final
class Complex(Composite):
    rank = 1

    def __init__(self, real: Numeric, imag: Numeric) -> None:
        if np.shape(real) != np.shape(imag):
            zeros = np.zeros(np.broadcast_shapes(np.shape(real), np.shape(imag)))
            real, imag = real + zeros, imag + zeros
        self.parts = real, imag

    @property
    def dtype(self) -> DType:
        return np.dtype(complex)

    def as_array(self) -> Array:
        raise Refusal("a function that needs real numbers cannot be traced for complex numbers")

    def example(self) -> list[Any]:
        return [np.ones(self.shape, complex)[()]]

    @classmethod
    def claims(cls, value: Any) -> bool:
        if type(value) in (list, tuple):
            return len(value) < 1000 and any(map(cls.claims, value))
        is_array = isinstance(value, np.ndarray) and value.dtype.kind == "c"
        return is_array or isinstance(value, (cls, complex, np.complexfloating))
