"""A call that has a selection among its arguments in; the rule that serves it, out.

A *selection* is an array whose length depends on the sample, such as `x[x > 0]`. No function has a
second rule for those. Either its one rule takes `any_length`, or the function is `itemwise`, and is
applied here to all the values under the same mask.
"""

import operator
from typing import Any

import numpy as np

from ...registry import ANY_OTHER, Function, rule, rule_for
from ...values.arrays import holds_traced
from ...values.kinds import Value, call, call_plainly, ndim_of
from ...values.selection import Selection, require_simple
from ...values.sequences import packed

_SKIPPING_NAN = {np.sum, np.prod, np.mean, np.var, np.std, np.any, np.all}
_SKIPPING_NAN |= {np.max, np.amax, np.min, np.amin}
_IGNORING_LABELS: set[object] = {np.size, np.count_nonzero, np.nonzero, np.flatnonzero}
_IGNORING_LABELS |= {np.hstack, np.concatenate, np.dot, np.matmul, operator.matmul}
_IGNORING_LABELS |= {np.unique, np.isin, np.intersect1d, np.setdiff1d, operator.setitem}
"""These two sets say how pandas treats a selection from a Series."""


def is_itemwise(function: object) -> bool:
    is_plain_ufunc = isinstance(function, np.ufunc) and not function.signature
    return is_plain_ufunc or rule_for(function).itemwise


def _item_by_item(function: Function, *arguments: Value, **options: Value) -> Selection:
    selections = [x for x in arguments if type(x) is Selection]
    require_simple(selections and is_itemwise(function) and not holds_traced(options))
    is_series = any(x.is_series for x in selections)
    if not is_series and len({x.length is None for x in selections}) > 1:
        arguments = tuple(packed(x) if type(x) is Selection else x for x in arguments)
    others = (x for x in (*arguments, *options.values()) if type(x) is not Selection)
    require_simple(not any(map(ndim_of, others)))
    mask = next(x for x in arguments if type(x) is Selection).parts[1]
    given = [x.aligned_with(mask) if type(x) is Selection else x for x in arguments]
    values = call(function, *given, **options)
    return Selection(values, mask, is_series and function is not np.where)


@rule(ANY_OTHER, on=Selection, exact=True)
def _with_selections(function: Function, /, *arguments: Value, **options: Value) -> Value:
    function = np.nonzero if function is np.where and len(arguments) == 1 else function
    series = next((x for x in arguments if type(x) is Selection and x.is_series), None)
    if series is arguments[0] and series is not None and function in _SKIPPING_NAN:
        values, mask = series.parts
        return function(Selection(values, mask & (values == values)), *arguments[1:], **options)
    if function is operator.getitem and series is arguments[0] and series is not None:
        key: Any = arguments[1]
        require_simple(type(key) is Selection and key.is_series and key.dtype == bool)
        kept = key.aligned_with(series.parts[1])
        return Selection(series.parts[0], series.parts[1] & kept, True)
    is_of_scipy = str(getattr(function, "__module__", "")).startswith("scipy")
    is_unlabelled = series is None or function in _IGNORING_LABELS or is_of_scipy
    if rule_for(function).any_length and is_unlabelled:
        return call_plainly(function, *arguments, **options)
    return _item_by_item(function, *arguments, **options)
