"""The stream that a Custom sampler is traced with. Only the lanes of a branch draw in it."""

from typing import Any

import numpy as np

from fastmc_kernels.compiler.draws import DRAWS, draw_one_address
from fastmc_kernels.distributions.loops import code_of

from ..streams import KINDS, LAWS, table_draw
from ..tape.nodes import Term
from ..tape.record import active, op
from ..tape.refusal import Refusal
from ..values.traced import (
    Number,
    as_array,
    holds_traced,
    number,
    term_of,
)
from .arithmetic import as_number
from .families import padded
from .ordering import search


def _by_lane(name: str, *parameters: Term) -> Term:
    tape = active.tape
    settings = tape.table(draw_one_address(), None), DRAWS.index(name)
    drawn = tape.effect("draw", [tape.branch.mask, *parameters, 0.0, 0.0][:3], settings)
    tape.leave_to_python(op("not_equal", drawn, drawn), f"a parameter of {name} is not valid")
    tape.note_by_lane(f"kernels.{name}")
    return drawn


def _on_lanes(name: str) -> Any:
    return number(active.tape.effect(name, [active.tape.branch.mask]), np.float64)


def _categorical(table: Any) -> Term:
    if found := table_draw(table):
        name, array = found
        active.tape.kept.append(array)
        return _by_lane(name, float(array.ctypes.data), float(array.size))
    weights = as_array(table) * 1.0
    sums = weights.cumsum()
    is_usual = np.all(weights >= 0) & (sums[-1] > 1e-290) & (sums[-1] < np.inf)
    active.tape.leave_to_python(term_of(~is_usual), "some weights are negative, or all are zero")
    return term_of(search(sums[:-1], _on_lanes("uniform") * sums[-1], "right"))


def _accept(log_ratio: Number | float) -> Term:
    active.tape.leave_to_python(term_of(log_ratio != log_ratio), "log_ratio is NaN")
    return term_of(_on_lanes("uniform") < np.exp(np.clip(log_ratio, -40.0, 0.0)))


def _normal(loc: Number | float, scale: Number | float) -> Term:
    is_valid = np.isfinite(loc) & (scale > 0) & (scale < np.inf)
    active.tape.leave_to_python(term_of(~is_valid), "a parameter of normal is not valid")
    z = _on_lanes("normal")
    return term_of(scale * z if not holds_traced(loc) and loc == 0 else loc + scale * z)


def _of_family(name: str, *parameters: Any) -> Term:
    tape, law, terms = active.tape, LAWS[name], [term_of(as_number(x)) for x in parameters]
    if name in ("uniform", "exponential") and terms == list(law.defaults.values()):
        return term_of(_on_lanes(name))
    table = tape.table(code_of(law, "draw"), None)
    drawn = tape.effect("variate", [tape.branch.mask, *padded(terms)], (table,))
    tape.leave_to_python(op("not_equal", drawn, drawn), f"a parameter of {name} is not valid")
    return drawn


class TracedStream:
    def _draw(self, name: str, *parameters: Any) -> Any:
        if special := {"normal": _normal, "categorical": _categorical, "accept": _accept}.get(name):
            drawn = special(*parameters)  # type: ignore[operator]
        elif name == "integers":
            drawn = _by_lane(name, *(term_of(as_number(x)) for x in parameters))
        elif name in LAWS:
            drawn = _of_family(name, *parameters)
        else:
            raise Refusal(f"kernels.{name} cannot be traced")
        return number(drawn, KINDS.get(name, float))
