"""This has the rules for calls that are given a pandas Series: whether labels are kept, and NaN
skipped.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..context.refusal import Refusal
from ..frontend import columns
from ..frontend.semantics.iterables import is_lazy
from ..frontend.state import Call
from ..frontend.tracer import Tracer
from ..ir.tape import active
from ..registry import ANY_OTHER, DECLINED, Function, intercept, no_rule, rule
from ..values.arrays import current, holds_traced
from ..values.kinds import Value, call
from ..values.numbers import term_of
from ..values.series import Locator, Series, refuse_series, values_of
from .numpy.selections import is_itemwise


def _plainly(function: Function, /, *arguments: Value, **options: Value) -> Any:
    """Apply a function to the arrays behind any Series, and drop the labels."""
    return call(function, *map(values_of, arguments), **options)


def _shared_index(arguments: Sequence[Any]) -> Any:
    labelled = [x for x in arguments if Series.claims(x)]
    if any(x.ndim != 1 for x in labelled):
        raise Refusal("it mixes the sample with a whole DataFrame. Use its columns")
    if not all(labelled[0].index.equals(x.index) for x in labelled):
        raise Refusal("it combines Series whose labels differ. Align them beforehand")
    return labelled[0].index


@rule(ANY_OTHER, on=Series, exact=True)
def _any_other(function: Function, /, *arguments: Value, **options: Value) -> Value:
    """An itemwise function keeps the labels. Those of SciPy and fastmc drop them."""
    index = _shared_index(arguments)
    if is_itemwise(function):
        result = _plainly(function, *arguments, **options)
        return Series(result, index) if result.shape == (len(index),) else refuse_series(function)
    is_into_array = function is operator.setitem and not Series.claims(arguments[0])
    if is_into_array or getattr(function, "__module__", "").startswith(("scipy", "fastmc")):
        return _plainly(function, *arguments, **options)
    return refuse_series(function)


def _reduction(function: Function, a: Value, *more: Value, **options: int) -> Value:
    if type(a) is not Series or more:
        return refuse_series(function)
    return a.reduced(function.__name__, **{"ddof": 0, **options})


def _truth(function: Function, a: Series, *more: Value, **options: Value) -> Value:
    if a.ndim != 1 or more:
        return refuse_series(function)
    values = values_of(a)
    return function(np.where(values == values, values != 0, function is np.all), **options)


def _product(function: Function, a: Series, b: Value) -> Value:
    if not Series.claims(a) or a.ndim != 2 or Series.claims(b):
        _shared_index([a, b])
        return _plainly(function, a, b)
    product = _plainly(function, a, b)
    return Series(product, a.index) if product.ndim == 1 else refuse_series(function)


@rule(np.clip, on=Series, exact=True)
def _clip(a: Value, *ends: Value, **options: Value) -> Value:
    if any(holds_traced(x) or Series.claims(x) for x in ends):
        is_open = np.any([np.any(np.isnan(values_of(x))) for x in ends if x is not None])
        active.tape.leave_to_python(term_of(is_open), "a Series is clipped at NaN")
    return _any_other(np.clip, a, *ends, **options)


@rule(operator.getitem, on=Series, exact=True)
def _item(a: Value, key: Value) -> Value:
    return Locator(a, None)[key] if Series.claims(a) else _plainly(operator.getitem, a, key)


_TREATMENTS: dict[Function, list[Function]] = {
    _reduction: [np.sum, np.prod, np.mean, np.var, np.std, np.max, np.min, np.cumsum, np.cumprod],
    _truth: [np.any, np.all],
    _product: [operator.matmul, np.matmul],
    _plainly: [
        *(np.array, np.asarray, np.where, np.size, np.shape, np.ndim, np.interp, np.dot, np.diff),
        *(np.linalg.norm, np.count_nonzero, np.outer, np.trapezoid, np.nansum),
        *(np.median, np.quantile, np.percentile, np.corrcoef, np.cov, np.polyfit, np.sort),
    ],
}
for _treatment, _functions in _TREATMENTS.items():
    for _function in _functions:
        rule(_function, on=Series, exact=True)(functools.partial(_treatment, _function))
rule("pandas:core.indexing._LocationIndexer.__getitem__")(
    lambda indexer, key: Locator(indexer.obj, indexer.name)[key]
)


@intercept("pandas:DataFrame")
def _frame(_: Tracer, __: object, *given: Value, **options: Value) -> Value:
    from ..frontend.prelude.frames import frame_of

    if not holds_traced([given, options]) and not any(map(is_lazy, given)):
        return DECLINED
    if options.keys() - {"data", "index", "columns"}:
        raise no_rule("DataFrame")
    return Call(frame_of, given, options)


@intercept("pandas:crosstab")
def _crosstab(_: Tracer, __: object, *given: Value, **options: Value) -> Value:
    from ..frontend.prelude.frames import crosstab

    if not holds_traced([given, options]):
        return DECLINED
    if len(given) + len(options) != 2:
        raise no_rule("crosstab")
    return Call(crosstab, given, options)


@intercept("pandas:Series")
def _series(_: Tracer, __: object, data: Value = None, index: Value = None, **more: Value) -> Value:
    if not holds_traced(data):
        return DECLINED
    if isinstance(data := current(data), dict) and index is None:
        data, index = [*data.values()], [*data]
    if more.keys() - {"name"}:
        raise no_rule("Series")
    return columns.column_of(data, columns.index_for([data], index))


rule("pandas:isna")(lambda x: call(np.isnan, x))
rule("pandas:notna")(lambda x: ~call(np.isnan, x))
