"""Partitions, held as a code from 0 for each item."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdalloc._core.arrays import Flags, Floats, Ints


def interaction(outer: Ints, inner: Ints) -> Ints:
    """Number the pairs of codes that occur, in sorted order."""
    return renumbered(outer * (int(inner.max()) + 1) + inner)


def renumbered(codes: Ints) -> Ints:
    """Number the codes that occur, in sorted order and without gaps."""
    if (most := int(codes.max())) > 4 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    occurs = np.zeros(most + 1, dtype=bool)
    occurs[codes] = True
    if occurs[(least := int(occurs.argmax())) :].all():
        return codes - least
    numbers: Ints = np.cumsum(occurs) - 1
    return numbers[codes]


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


def first_of_runs(amounts: Floats, least: float) -> Ints:
    """Cut items into runs that add up to at least so much. Return the first of each one's run."""
    first = np.zeros(len(amounts), dtype=np.intp)
    start, previous, so_far = 0, 0, 0.0
    for place, amount in enumerate(amounts.tolist()):
        first[place], so_far = start, so_far + amount
        if so_far >= least:
            previous, start, so_far = start, place + 1, 0.0
    first[start:] = previous  # A remainder joins the last full run.
    return first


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


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition that is summed over many times. Some of its `count` groups may be empty."""

    codes: Ints
    count: int

    @classmethod
    def of(cls, codes: Ints) -> "Groups":
        """Return the groups that these codes number."""
        return cls(codes, int(codes.max()) + 1)

    @cached_property
    def sizes(self) -> Ints:
        """The number of items in each group."""
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def member(self) -> Ints:
        """An item of each group, or item 0 for an empty one."""
        items = np.zeros(self.count, dtype=np.intp)
        items[self.codes] = np.arange(len(self.codes))
        return items

    @cached_property
    def _starts(self) -> Ints | None:
        """Where each group begins, if all stand in order. Runs are quicker to add up."""
        in_runs = len(self.codes) and (self.codes[1:] >= self.codes[:-1]).all() and self.sizes.all()
        return np.cumsum(self.sizes) - self.sizes if in_runs else None

    def sum(self, values: Floats | Flags) -> Floats:
        """Add up the items of each group."""
        if self._starts is not None:
            return np.add.reduceat(values, self._starts, dtype=float)
        return np.bincount(self.codes, values, self.count).astype(float, copy=False)

    def total(self, values: Floats | Flags) -> Floats:
        """Give each item the sum of its group."""
        return self.sum(values)[self.codes]

    def varies(self, values: NDArray[Any]) -> Flags:
        """Mark the items whose value is not that of their group's `member`."""
        return np.asarray(values != values[self.member][self.codes])

    def split(self, inner: Ints) -> "Groups":
        """Cross the groups with other codes, and number the pairs that occur in sorted order."""
        if (most := int(inner.max())) == 0 and self.sizes.all():
            return self
        if self.count * most > len(inner):
            # Counting from each group's least code keeps the table of pairs small, if they nest.
            least = np.full(self.count, most, dtype=inner.dtype)
            np.minimum.at(least, self.codes, inner)
            inner = inner - least[self.codes]
        return Groups.of(interaction(self.codes, inner))
