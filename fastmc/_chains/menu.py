"""The kinds of move, and how often to make each: tallies of past moves in, a menu out."""

import numpy as np

from fastmc_kernels.chains.moves import TALLIES
from fastmc_kernels.runtime.arrays import Floats

_ITEMS, _MEMORY = 256, 0.3
_STEPS = (1, 0.7, 0.45, 0.3, 0.2, 2**-3, 2**-4, 2**-5, 2**-7, 2**-9, 2**-12)


class Menu:
    """Most moves are of the kinds that lately went furthest in position, in value or across modes.

    A kind is a step, whether it draws a new component, and how many coordinates it changes.
    """

    def __init__(self, dim: int) -> None:
        kinds = [(step, 1, dim) for step in (1, 0.5, 0.2, 0)]
        kinds += [(step, 0, dim) for step in _STEPS]
        kinds += [(1, 0, width) for width in (1, 4, 16) if width < dim] + [(0.3, 0, 1)]
        self._kinds = np.column_stack([np.arange(len(kinds)), kinds])
        self._tallies = np.zeros((len(kinds), TALLIES))
        self._tallies[:, 0], self._tallies[0] = 1, 1  # independent draws, until more is known
        self.is_poor = False  # whether those went less far than under a good guide

    def __len__(self) -> int:
        return len(self._kinds)

    def learn(self, tallies: Floats) -> None:
        self._tallies = _MEMORY * self._tallies + tallies
        self.is_poor = self._tallies[0, 1] < 0.85 * self._tallies[0, 0]

    def items(self, is_annealing: bool) -> Floats:
        """Rows for the kernel, which are equally likely. In a subset the value matters most."""
        aims, explored = ([2.0, 2.0, 1.0], 0.12) if is_annealing else ([0.2, 2.0, 0.0], 0.05)
        gains = self._tallies[:, 1:] / (self._tallies[:, :1] + 1e-300)
        best = gains.max(axis=0)
        merits = (gains / np.maximum(best, 1e-300)) ** 6 * [1, 1, best[2] > 1e-3]
        shares = (merits / np.maximum(merits.sum(axis=0), 1) * aims).sum(axis=1)
        ends = (shares / max(shares.sum(), 1e-300) * (1 - explored) + explored / len(self)).cumsum()
        chosen = np.searchsorted(ends, (np.arange(_ITEMS) + 0.5) / _ITEMS * ends[-1])
        return np.asarray(self._kinds[chosen])
