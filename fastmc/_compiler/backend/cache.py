"""This keeps the executables that have been made, so that tapes of one structure share one."""

from collections.abc import Callable, Hashable

from ..program import Schedule
from .tiers import Executable

_MOST_EXECUTABLES, _MOST_NODES = 256, 200_000
_remembered: dict[tuple[Hashable, ...], Executable] = {}


def executable_for(structure: tuple[Hashable, ...], schedule: Callable[[], Schedule]) -> Executable:
    """`structure` has an entry for each node of a tape. `schedule` is called only if it is new."""
    if (found := _remembered.pop(structure, None)) is None:
        found = Executable(schedule())
        while len(_remembered) >= _MOST_EXECUTABLES or sum(map(len, [*_remembered])) > _MOST_NODES:
            _remembered.pop(next(iter([*_remembered])), None)
    _remembered[structure] = found
    return found
