"""The spans of one function that wait for workers, and the jobs into which they have been cut."""

import collections
import dataclasses
from typing import Any

import numpy as np

from .._linking.spans import Span


@dataclasses.dataclass
class Job:
    """It has no `future` until it is submitted. `deaths` counts the pools that it outlived.

    If it `is_early`, its worker has the functions as they were before their first call.
    """

    spans: list[Span]
    future: Any = None
    deaths: int = 0
    is_early: bool = False


def _starts_as(one: Span, other: Span) -> bool:
    if one.first != other.first or one.x is None or other.x is None:
        return one.first == other.first
    size = min(one.size, other.size)
    return np.array_equal(one.x[:, :size], other.x[:, :size], equal_nan=True)


class Line:
    """The `jobs` come first, then the `waiting` spans, with no gap, up to sample `end`."""

    def __init__(self) -> None:
        self.jobs, self.waiting = collections.deque[Job](), collections.deque[Span]()
        self.end = 0

    def add(self, span: Span) -> None:
        if span.end > self.end:
            self.waiting.append(span.between(self.end, span.end))
            self.end = span.end

    def drop_before(self, first: int) -> None:
        """Drop the waiting samples that the caller has run for itself."""
        while self.waiting and self.waiting[0].end <= first:
            self.waiting.popleft()
        if self.waiting:
            self.waiting[0] = self.waiting[0].between(first, self.end)

    def start_at(self, span: Span) -> None:
        """Make that the head of the line. All that was foreseen is void if it does not fit."""
        self.drop_before(span.first)
        head = self.jobs[0].spans[0] if self.jobs else self.waiting and self.waiting[0]
        if not (head and _starts_as(head, span)):
            self.jobs, self.waiting = collections.deque(), collections.deque([span])
            self.end = span.end

    def cut(self, size: int) -> Job:
        """Make a job of the next whole stretches, with about so many samples."""
        spans: list[Span] = []
        while self.waiting and (size > 0 or not spans):
            spans.append(self.waiting[0].head(size))
            self.drop_before(spans[-1].end)
            size -= spans[-1].size
        self.jobs.append(job := Job(spans))
        return job
