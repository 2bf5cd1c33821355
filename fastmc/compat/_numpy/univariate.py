"""NumPy's draws of one number from a law, with parameters that broadcast."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastmc_kernels.distributions import quantiles
from fastmc_kernels.distributions.law import Law
from fastmc_kernels.distributions.numpy_forms import FORMS, Form
from fastmc_kernels.distributions.stages import bulk_sampler_of
from fastmc_kernels.runtime.arrays import Array
from fastmc_kernels.simd.stages import Stage

from ..._core import checks as check
from ..._core import elementwise
from ..._core.pacing import Runner
from ..._core.stages import MOST_FEW, drawn_through, fill
from ...distributions._counts import table_for
from .call import FEWEST, Call, Draw, Few, narrowed, numbers, require, require_many, shape_for
from .few import few_of

_OPTIONS = dict.fromkeys(
    ("random", "standard_normal", "standard_gamma"), "dtype=np.float64, out=None"
)
_OPTIONS["standard_exponential"] = "dtype=np.float64, method='zig', out=None"
"""What a Generator's methods take after the size."""

_LEAST = {"random": 1024, "uniform": 512, "standard_exponential": 512, "exponential": 512}
"""The sizes from which fastmc is quicker, for the draws that NumPy makes most quickly."""

_LEAST["hypergeometric"] = FEWEST  # for which the module has rules of its own


def _is_constant(x: Array) -> bool:
    return bool(x.flat[0] == x.flat[-1] and x.min() == x.max())


def fill_from(law: type[Law], fields: Sequence[Any], key: int, out: Array) -> None:
    """The fields are valid, and broadcast to `out`.

    Many counts whose parameters are all equal, however that is spelled, come from a table.
    """
    may_tabulate = law.moments and out.size > MOST_FEW
    if all(np.size(x) == 1 or (may_tabulate and _is_constant(x)) for x in fields):
        values = tuple(float(np.asarray(field).flat[0]) for field in fields)
        table = table_for(law, values) if may_tabulate else None
        stage = table.stage if table else bulk_sampler_of(law, values)
        if law is FORMS["random"].law and out.dtype == np.float32:  # rounding would reach 1
            stage = drawn_through(stage, Stage(quantiles.single_of()))
        fill(Runner(), stage, key, 1, out.reshape(-1))
    else:
        elementwise.draw(law, fields, key, out)


def _fields(form: Form, given: list[Any]) -> list[Any]:
    """The record's parameters."""
    pairs = zip(given, form.law.domains.values(), strict=False)
    arrays = [numbers(x, "iu" if domain.is_whole else "fiub") for x, domain in pairs]
    return list(form.fields(*(array.astype(np.float64, copy=False) for array in arrays)))


def _with_edges(call: Call, law: type[Law], fields: list[Any], shape: tuple[int, ...]) -> Array:
    """NumPy gives the elements whose parameters are unusual, or refuses them all."""
    require(any(np.size(field) > 1 for field in fields))
    bits = getattr(call.rng, "bit_generator", call.rng)
    state, key, ours = bits.state, call.key(), check.allocate(shape)
    try:
        samples: Array = call.original(*call.owner, **call.given)
    except Exception:
        bits.state = state
        raise
    elementwise.draw(law, fields, key, ours)
    is_ours = ~np.isnan(ours)
    samples[is_ours] = ours[is_ours]
    return samples


def _draw(
    form: Form,
    least: int,
    call: Call,
    size: Any,
    dtype: Any = np.float64,
    method: Any = None,
    out: Any = None,
    **given: Any,
) -> Array:
    require(np.dtype(dtype) in (np.float64, np.float32))
    fields = _fields(form, list(given.values()))
    require(call.owner or np.min(given.get("nsample", 1)) > 0)  # which the module refuses
    require(out is None or type(out) is np.ndarray)
    size = out.shape if size is None and out is not None else size
    shape = shape_for(size, *map(np.shape, fields))
    require_many(math.prod(shape), least)
    if out is not None:
        fields = [x.copy() if np.may_share_memory(out, x) else x for x in fields]
    if not elementwise.are_valid(form.law, fields):
        return _with_edges(call, form.law, fields, shape)
    samples = check.output(shape, out, (), np.dtype(np.int64 if form.law.is_count else dtype))
    fill_from(form.law, fields, call.key(), samples)
    return narrowed(samples, call.whole) if form.law.is_count else samples


def _entry(name: str, options: str, whole: Any) -> Draw:
    form = FORMS[name]
    names = form.parameters.split()
    endings = [""] * (len(names) - len(form.defaults)) + [f"={x}" for x in form.defaults]
    signature = ", ".join([*map(str.__add__, names, endings), "size=None", options])
    defaults = [x.replace("=", " == " if "'" in x else " is ") for x in options.split(", ") if x]
    least = _LEAST.get(name, 96)
    few = Few(few_of(form, whole, least), least, " and ".join(defaults) or "True")
    arrays = form.parameters + " out" * bool(options)
    return Draw(
        functools.partial(_draw, form, least),
        signature,
        arrays,
        few=few if least < FEWEST else None,
    )


OF_MODULE = {name: _entry(name, "", np.long) for name in FORMS}
OF_GENERATOR = {name: _entry(name, _OPTIONS.get(name, ""), np.int64) for name in FORMS}
