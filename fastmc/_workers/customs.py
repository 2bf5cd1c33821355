"""The settings of the caller's process that decide what a trial does, and their use in a worker."""

import contextlib
import decimal
import importlib
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np


class Customs(NamedTuple):
    """`levels` has the least level that each logger lets through. The root's name is ""."""

    filters: list[Any]
    levels: dict[str, int]
    recursion_limit: int
    decimals: decimal.Context
    printing: dict[str, Any]
    is_installed: bool  # whether `compat.install` is in force

    @classmethod
    def here(cls) -> "Customs":
        manager = logging.root.manager
        loggers = {"": logging.root, **manager.loggerDict}
        levels = {
            name: max(x.getEffectiveLevel(), manager.disable + 1)
            for name, x in loggers.items()
            if isinstance(x, logging.Logger)
        }
        printing = {k: x for k, x in np.get_printoptions().items() if k != "override_repr"}
        is_installed = np.random.default_rng.__module__.startswith("fastmc")
        limit, decimals = sys.getrecursionlimit(), decimal.getcontext()
        return cls([*warnings.filters], levels, limit, decimals, printing, is_installed)

    def level_of(self, name: str) -> int:
        while name not in self.levels:
            name = name.rpartition(".")[0]
        return self.levels[name]

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        with contextlib.ExitStack() as undo:
            undo.enter_context(warnings.catch_warnings())
            warnings.filters[:] = self.filters  # type: ignore[index]
            undo.enter_context(decimal.localcontext(self.decimals))
            undo.enter_context(np.printoptions(**self.printing))
            undo.enter_context(np.errstate(all="ignore"))
            undo.callback(sys.setrecursionlimit, limit := sys.getrecursionlimit())
            sys.setrecursionlimit(max(limit, self.recursion_limit))
            if self.is_installed:  # which lies in a higher layer than this
                undo.enter_context(importlib.import_module("fastmc.compat").install())
            yield
