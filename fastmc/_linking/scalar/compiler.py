"""A function that was written for Numba in; its loop over a block, compiled once, out."""

import functools
import inspect
import warnings
from typing import Any, NamedTuple

from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaWarning

from fastmc_kernels.compiler.scalar.arguments import encode
from fastmc_kernels.compiler.scalar.blocks import Compiled, compile_block
from fastmc_kernels.compiler.scalar.helper import Helper

from ..._compiler.context.refusal import Reason, Refusal
from ..._compiler.registry import Function
from .copies import Copier, plain_data, python_source

_MOST_KEPT = 256


class Scalar(NamedTuple):
    """`mismatches` are what Python has found wrong with the code, in this call or any other."""

    compiled: Compiled
    mismatches: list[Reason]
    data: list[object]
    is_jitted: bool


_kept: dict[tuple[object, ...], tuple[Scalar | None, object]] = {}
"""Each compiled function is kept with the objects that must stay alive for its key to hold."""


def _calling(function: Function) -> Function:
    return lambda x: function(x)


def _copied(
    function: Function, copier: Copier, is_plain: bool
) -> tuple[Helper, tuple[object, ...]]:
    """Return a function's copy and its arguments, in which the sample is an ellipsis."""
    leading: tuple[object, ...] = ()
    keywords: dict[str, object] = {}
    while isinstance(function, functools.partial):
        leading, keywords = (*function.args, *leading), {**function.keywords, **keywords}
        function = function.func
    if (source := python_source(function)) is None:
        whole_call = functools.partial(_calling(function), *leading, **keywords)
        return _copied(whole_call, copier, is_plain)
    bound = inspect.signature(source, follow_wrapped=False).bind(*leading, ..., **keywords)
    bound.apply_defaults()

    def given(value: Any) -> Any:
        if isinstance(value := plain_data(value), tuple):
            return tuple.__new__(type(value), map(given, value))
        return copier.copy(value, is_plain=is_plain) if callable(value) else value

    copied = copier.function(source, function, is_plain, False)
    return copied, given(tuple(bound.arguments.values()))


def _compiled(helper: Helper, layout: object, takes: str) -> Compiled | None:
    with global_compiler_lock, warnings.catch_warnings():  # the filters are shared by threads
        warnings.simplefilter("ignore", NumbaWarning)
        try:
            return compile_block(helper, layout, takes)
        except Exception:  # Numba refuses in many ways
            return None


def _shape_of(layout: object) -> object:
    """Return its types, but for those of functions, which are new in each copy."""
    if hasattr(layout, "types"):
        return type(layout), getattr(layout, "instance_class", None), *map(_shape_of, layout.types)
    return None if isinstance(getattr(layout, "dispatcher", None), Helper) else layout


def compile_scalar(function: Function, takes: str) -> Scalar | None:
    """Compile a function, or return None if Python is to run it. It `takes` a "number", a "point"
    or a "stream".

    Plain Python is compiled only as glue around jitted code, or if Python could not run it: if it
    calls what only Numba can, or hands its stream to jitted code.
    """
    data: list[object] = []
    try:
        helper, arguments = _copied(function, copier := Copier(), True)
        if copier.needs_numba or (copier.is_jitted and takes == "stream"):
            helper, arguments = _copied(function, copier := Copier(), False)
        elif not (copier.is_jitted and copier.is_glue):
            return None
        layout = encode(arguments, data)
    except (Exception, Refusal):  # a foreign object in reach can fail in any way
        return None
    if (key := (takes, _shape_of(layout), *copier.key)) not in _kept:
        compiled = _compiled(helper, layout, takes)
        for oldest in list(_kept)[: len(_kept) >= _MOST_KEPT]:
            _kept.pop(oldest, None)
        _kept[key] = compiled and Scalar(compiled, [], [], copier.is_jitted), copier.held
    found = _kept[key][0]
    return found and found._replace(data=data)
