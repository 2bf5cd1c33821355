"""This has the intercepts for `itertools`.

Most compute nothing themselves, so Python's own can be used.
"""

import itertools
import sys

from ...frontend.cursors import Cursor, Cycled, GeneratorCall
from ...frontend.prelude import itertools as twins
from ...frontend.sandbox.guard import natively
from ...frontend.sandbox.rehearsal import Callback
from ...frontend.semantics.iterables import is_lazy, taken_over
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import Function, intercept
from ...values.arrays import current, holds_traced
from ...values.kinds import Array, Value
from ...values.sequences import is_plain_sequence

_FUNCTIONS = [x for name, x in vars(itertools).items() if name[0] != "_" and name != "count"]


@intercept(*_FUNCTIONS, itertools.chain.from_iterable)
def _of_itertools(tracer: Tracer, function: Function, *arguments: Value, **options: Value) -> Value:
    """Those that loop or compare have twins. What the others call is traced, as they come to it."""
    own = getattr(twins, function.__name__, None)
    if own and any(is_lazy(x) or holds_traced(x) for x in arguments):
        return Call(own, arguments, options)

    if function is itertools.repeat and len(arguments) == 1 and not options:
        return Cursor(Cycled(arguments))
    source = current(arguments[0]) if function is itertools.cycle else None
    if source is not None and is_plain_sequence(source) and source:
        active.heap.lent[id(source)] = source  # which Python would read only as it goes
        return Cursor(Cycled(tuple(source)))

    def handed(x: Value) -> Value:
        if callable(x):
            return Callback(tracer.evaluate, x)
        return tracer.evaluate(iter, x) if is_lazy(x) else current(x)

    given, named = [handed(x) for x in arguments], {k: handed(x) for k, x in options.items()}
    before = [sys.getrefcount(x) for x in given]
    result = natively(function, *given, **named)
    after = [sys.getrefcount(x) for x in given]
    held = [x for x, a, b in zip(given, before, after, strict=True) if b > a or type(x) is Array]
    if type(result) is tuple:  # of tee
        return tuple(taken_over(active.heap.adopt(x), held) for x in result)
    is_inert = not any(
        isinstance(x, (Cursor, GeneratorCall, Callback)) for x in (*given, *named.values())
    )
    is_inert &= function != itertools.chain.from_iterable
    return taken_over(
        result, [x for x in held if not isinstance(x, (Cursor, GeneratorCall))], is_inert
    )
