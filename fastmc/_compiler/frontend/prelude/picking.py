"""A user's trial in; one trial of the pick-and-freeze design out. The tracer follows this.

The trial is run on one set of draws, A, and on another, B. For each source it is also run on A with
that source's draws taken from B. The means of these terms are then variances:

    (a - b)**2 / 2              the outcome's                   `spread`
    b * (mixed - a)             that due to the source alone    Saltelli and others (2010)
    (mixed - a)**2 / 2          all that involves the source    Jansen (1999)

An index is the ratio of two such means, so its error needs their covariance. The sum of each term
and the spread is returned too, as its variance shows that.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...registry import Function

Route = tuple[tuple[tuple[bool, Any], ...], int]
"""This has the steps from an outcome to one of its parts, each of which says if it is an attribute.

Then comes the length of that part, if it is a row that is to be read item by item, or else 0.
"""


def numbers_in(outcome: Any, routes: tuple[Route, ...]) -> Any:
    parts = []
    for steps, length in routes:
        part = outcome
        for is_attribute, key in steps:
            part = getattr(part, key) if is_attribute else part[key]
        if length:  # which the tracer may not know it to have
            if len(part) != length:
                raise ValueError("for sensitivity, a row must have the same length in every trial")
            part = [1.0 * part[k] for k in range(length)]
        parts.append(np.ravel(np.asarray(part) * 1.0))
    return np.concatenate(parts)


def one_run(
    trial: Function, names: tuple[str, ...], in_order: int, begin_run: Function, run: int, rng: Any
) -> Any:
    """`names` are those of `rng` and `seed` that the trial takes, the first so many by position."""
    seed = begin_run(run)
    given = [seed if name == "seed" else rng for name in names]
    return trial(*given[:in_order], **{names[k]: given[k] for k in range(in_order, len(names))})


def picked_and_frozen(
    trial: Function,
    names: tuple[str, ...],
    in_order: int,
    routes: tuple[Route, ...],
    scales: tuple[tuple[float, ...], ...],
    runs: int,
    begin_run: Function,
    each_run: Function,
    recorded_draws: Function,
    rng: Any,
) -> Any:
    """`scales` has a rough mean and standard deviation for each number of the outcome."""

    def numbers_of(run: int) -> Any:
        return numbers_in(one_run(trial, names, in_order, begin_run, run, rng), routes)

    values = (each_run(numbers_of, runs) - np.array(scales[0])) / np.array(scales[1])
    a, b = values[-1], values[-2]
    spread, gaps = (a - b) ** 2 / 2, values[:-2] - a
    terms = np.concatenate([b * gaps, gaps * gaps / 2])
    return np.concatenate([spread, terms.ravel(), (terms + spread).ravel(), a, recorded_draws()])
