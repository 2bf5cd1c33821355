"""Gillespie's algorithm in compiled code, with the reactions' rates in a dynamic table.

Molecules enter the first of a chain of compartments, move along it, and leave from the last. In the
long run, each compartment holds ARRIVALS / MOVES of them on average.
"""

import numpy as np
from numba import njit

import fastmc as mc
from fastmc import kernels as k

COMPARTMENTS, ARRIVALS, MOVES = 20, 10.0, 2.0


@njit
def counts_at(stream, rates, end):
    """Reaction 0 is an arrival, and reaction i a departure from compartment i."""
    counts = np.zeros(COMPARTMENTS + 1, np.int64)
    for i in range(len(rates)):
        rates[i] = ARRIVALS if i == 0 else 0.0
    time = k.exponential(stream) / rates.total
    while time < end:
        i = k.categorical(stream, rates)
        if i > 0:
            counts[i] -= 1
            rates[i] = MOVES * counts[i]
        if i < COMPARTMENTS:
            counts[i + 1] += 1
            rates[i + 1] = MOVES * counts[i + 1]
        time += k.exponential(stream) / rates.total
    return counts[1:]


@njit
def last_compartment(key, rates, runs):
    running = k.accumulator()
    for run in range(runs):
        running = k.add(running, counts_at(k.stream(key, run), rates, 30.0)[-1])
    return running.mean, k.stderr(running)


mean, stderr = last_compartment(k.key(0), mc.DynamicTable(np.zeros(COMPARTMENTS + 1)), 2000)
print(f"molecules in the last compartment: {mean:.2f} ± {stderr:.2f}, in theory {ARRIVALS / MOVES}")
