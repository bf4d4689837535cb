"""Partitions, held as a code from 0 for each item."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Floats, Ints


def interaction(outer: Ints, inner: Ints) -> Ints:
    """Number the pairs of codes that occur, in sorted order."""
    pairs: Ints = outer * (int(inner.max()) + 1) + inner
    if pairs.max() > 4 * len(pairs):
        return np.unique(pairs, return_inverse=True)[1]
    numbers: Ints = np.cumsum(np.bincount(pairs) > 0) - 1
    return numbers[pairs]


def representatives(codes: Ints) -> Ints:
    """Return an item of each code."""
    items = np.empty(int(codes.max()) + 1, dtype=np.intp)
    items[codes] = np.arange(len(codes))
    return items


def in_order(codes: Ints, count: int) -> Ints:
    """Return the items sorted by their codes, which are below `count`, and else as they stand."""
    # Small integers sort by radix.
    keys = codes.astype(np.int16) if count <= np.iinfo(np.int16).max else codes
    return np.argsort(keys, kind="stable")


def members(codes: Ints) -> list[Ints]:
    """Return the items of each code, leaving out those whose code is negative."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(codes.max() + 2)))[1:-1]


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of the given lengths, return each item's run and its place in the run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


@dataclass(frozen=True)
class Lists:
    """Items laid end to end; `owner` is each item's list, ascending from 0."""

    owner: Ints

    @cached_property
    def starts(self) -> Ints:
        """Each list's first item."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def least(self, score: Floats) -> Ints:
        """Return each list's first item of least score."""
        least = np.minimum.reduceat(score, self.starts)
        hits: Ints = (score == least[self.owner]).nonzero()[0]
        return hits[hits.searchsorted(self.starts)]
