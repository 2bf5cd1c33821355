"""Some functions in Python in; a shipment for workers, or the reason why there is none, out.

Each reason completes the sentence "It stays in this process, because ...".
"""

import math

from .._inspect.reach import Reach
from .._linking.calls import Calls
from .shipping import CannotShipError, Shipment, shipment_of

_BY_NAME = {"globals", "eval", "exec", "__main__", "stdin"}
"""These reach what no copy would hold."""


def _shown(name: str, otherwise: str) -> str:
    return f"`{name}`" if name.isidentifier() and name not in ("trial", "self") else otherwise


def changes(names: list[str]) -> str:
    shown = _shown(next(filter(str.isidentifier, names), ""), "an object")
    return f"it changes {shown}, which outlives the call"


def require_no_obstacle(reach: Reach, is_forced: bool) -> None:
    """`is_forced` says that the user has asked for workers, and so vouches for what is unknown."""
    for name, kind in reach.iterators.items():
        raise CannotShipError(
            f"{_shown(name, 'it')} holds an iterator, of type {kind.__name__}, which cannot be "
            "pickled so that each trial goes on from where the last one left it"
        )
    for name in sorted(_BY_NAME.intersection(reach.names)):
        raise CannotShipError(f"it uses `{name}`, so fastmc cannot tell what a worker would need")
    if not reach.is_whole:
        raise CannotShipError(
            "it refers to so much data that copying that would take longer than it saves. Pass "
            "`workers=` to copy it anyway"
        )
    for name, kind in () if is_forced else reach.opaque.items():
        raise CannotShipError(
            f"{_shown(name, 'it')} holds a {kind.__name__}, and fastmc cannot see what is done to "
            "that. If it can be pickled, and copies will do, pass `workers=`"
        )


def functions_of(calls: dict[int, Calls]) -> list[object]:
    return [each.reference.function for each in calls.values()]


def ship(
    calls: dict[int, Calls], reach: Reach, is_forced: bool, most_bytes: float = math.inf
) -> Shipment:
    require_no_obstacle(reach, is_forced)
    return shipment_of(calls, reach, is_forced, most_bytes)


def why_not_shipped(calls: dict[int, Calls]) -> str | None:
    """Return what can be told without running the functions."""
    try:
        ship(calls, Reach(functions_of(calls)), False)
    except CannotShipError as refusal:
        return str(refusal)
    return None
