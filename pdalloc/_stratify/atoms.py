"""The atoms of a frame, and the strata that sets of them make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._inputs.labels import numbered
from pdalloc._inputs.options import Options
from pdalloc._model.bounds import least_sizes
from pdalloc._stratify.tree import Tree, count_leaves, leaves_of


class Sums(NamedTuple):
    """What adds up over atoms. The last axis is the atom's, and a first one the column's.

    A *column* is a residual variable z, of which some variance is wanted.
    """

    units: Floats
    cost: Floats
    response: Floats
    observed: Floats  # the units that have a value
    first: Floats  # Σ z
    second: Floats  # Σ z²
    noise: Floats  # Σ of the variances about anticipated values

    def take(self, atoms: Ints) -> "Sums":
        """Return the given atoms."""
        return Sums._make(part[..., atoms] for part in self)

    def added(self, codes: Ints, count: int) -> "Sums":
        """Add up the atoms of each code."""
        return Sums._make(add_up(part, codes, count) for part in self)


def add_up(values: Floats, codes: Ints, count: int) -> Floats:
    """Add up values along their last axis, by code."""
    rows = values.reshape(-1, len(codes))
    totals = np.empty((len(rows), count))
    for place, row in enumerate(rows):
        totals[place] = np.bincount(codes, row, count)
    return totals.reshape(*values.shape[:-1], count)


def sample_variance(first_squared: Floats, second: Floats, observed: Floats) -> Floats:
    """Return S² from (Σ z)², Σ z² and the count. Under two values have none."""
    squares = np.maximum(second - first_squared / np.maximum(observed, 1), 0)
    return np.asarray(squares / np.maximum(observed - 1, 1))


@dataclass(frozen=True)
class Rules:
    """What every stratum must keep to."""

    classes: int
    min_size: int
    options: Options
    cost: float | None  # of every unit; None if it varies
    response: float | None  # likewise


class Strata(NamedTuple):
    """Strata as the engine takes them: a column's total has the variance Σ a·(1/n − r/N)."""

    cell: Ints
    units: Floats
    rate: Floats
    response: Floats
    lo: Floats
    coefficients: Floats  # strata by columns
    cost: Floats  # of a unit. It is the rate, except under n=.

    def take(self, kept: Flags) -> "Strata":
        """Return some of the strata."""
        return Strata._make(part[kept] for part in self)

    @property
    def counts(self) -> Floats:
        """What a unit counts for in a quota of units, of respondents and of cost."""
        return np.array([np.ones(len(self.cell)), self.response, self.cost])

    def prices(self, tolls: Floats | None) -> Floats:
        """Return the price of a unit, given each cell's tolls on those three."""
        if tolls is None:
            return self.rate
        return np.asarray(self.rate + (tolls[:, self.cell] * self.counts).sum(axis=0))


@dataclass(frozen=True)
class Group:
    """The atoms of the cells that share one tree: a single cell, unless boundaries are common."""

    atoms: Ints  # their places in the frame's grid
    cells: Ints
    member: Ints  # each atom's place in `cells`
    rank: Ints  # columns of `along` by atoms: the bin
    value: Floats  # likewise, a value in the bin
    sums: Sums
    rules: Rules
    splittable: bool = True
    forced: bool = False

    @cached_property
    def sizes(self) -> Floats:
        """The units in each cell."""
        return add_up(self.sums.units, self.member, len(self.cells))

    @cached_property
    def levels(self) -> list[tuple[Ints, Ints]]:
        """For each column of `along`, the bins that occur, and each atom's place among them."""
        return [np.unique(own, return_inverse=True) for own in self.rank]

    @cached_property
    def families(self) -> list[tuple[Floats | None, Ints]]:
        """The columns that are observed alike, with the count of each atom; None if all units."""
        columns: dict[bytes, list[int]] = {}
        for column, observed in enumerate(self.sums.observed):
            columns.setdefault(observed.tobytes(), []).append(column)
        counts = [self.sums.observed[own[0]] for own in columns.values()]
        return [
            (None if (observed == self.sums.units).all() else observed, np.array(own))
            for observed, own in zip(counts, columns.values(), strict=True)
        ]

    @cached_property
    def spacing(self) -> list[Floats]:
        """For each column, how far from 0 to 1 each level is toward where cuts should be spread.

        Good cuts are about evenly spaced in the cumulative root frequency of Dalenius and Hodges.
        That is blended with the units' ranks, and with their log ranks from either end, where a
        few giants may need a class of their own.
        """
        found = []
        for axis, (levels, place) in enumerate(self.levels):
            units, value = add_up(self.sums.units, place, len(levels)), self._level_values(axis)
            below, total = np.cumsum(units) - units, units.sum()
            root = np.cumsum(np.sqrt(np.diff(value, prepend=value[0]) * np.roll(units, 1)))
            tails = np.log(total / (total - below)) + np.log1p(below) * (value[0] < 0)
            root, below, tails = (x / (x[-1] or 1) for x in (root, below, tails))
            found.append(root / 2 + below / 4 + tails / 4)
        return found

    def _level_values(self, axis: int) -> Floats:
        levels, place = self.levels[axis]
        value = np.empty(len(levels))
        value[place] = self.value[axis]
        return value

    def spread_out(self, axis: int, count: int, shift: float) -> Ints:
        """Return about `count` levels at which to try cuts, moved along by `shift` of a step."""
        spacing = self.spacing[axis]
        if len(spacing) <= count + 1:
            return np.arange(1, len(spacing))
        places = np.searchsorted(spacing, (np.arange(count) + shift) / count * spacing[-1])
        return np.unique(np.clip(places, 1, len(spacing) - 1))

    def seen_along(self, axes: int) -> "Group":
        """Return the group with the atoms merged that its first `axes` columns cannot part."""
        if axes == len(self.rank):
            return self
        merged, first = numbered([self.member, *self.rank[:axes]])
        # Each level keeps the value that stands for it, and so cuts are tried in the same places.
        value = [self._level_values(axis)[self.levels[axis][1][first]] for axis in range(axes)]
        return replace(
            self,
            atoms=self.atoms[first],
            member=self.member[first],
            rank=self.rank[:axes].take(first, axis=1),
            value=np.array(value),
            sums=self.sums.added(merged, len(first)),
        )

    def pieces(self, tree: Tree) -> Ints:
        """Number each atom's cell and leaf, cell by cell. In common, some pairs have no atoms."""
        return self.member * count_leaves(tree) + leaves_of(tree, self.rank)


def joined(groups: Sequence[Group]) -> Group:
    """Return several groups as one, so that their cells can be priced side by side."""
    if len(groups) == 1:
        return groups[0]
    before = np.cumsum([0, *(len(group.cells) for group in groups[:-1])])
    return Group(
        np.concatenate([group.atoms for group in groups]),
        np.concatenate([group.cells for group in groups]),
        np.concatenate([group.member + cells for group, cells in zip(groups, before, strict=True)]),
        np.hstack([group.rank for group in groups]),
        np.hstack([group.value for group in groups]),
        _in_a_row([group.sums for group in groups]),
        groups[0].rules,
    )


def _in_a_row(sums: Sequence[Sums]) -> Sums:
    return Sums._make(np.concatenate(parts, axis=-1) for parts in zip(*sums, strict=True))


def strata_of(groups: Sequence[Group], trees: Sequence[Tree]) -> Strata:
    """Return the strata of a tree for each group."""
    rules = groups[0].rules
    leaves = [count_leaves(tree) for tree in trees]
    cells = [len(group.cells) for group in groups]
    counts = np.multiply(cells, leaves)
    pieces = [
        group.pieces(tree) + before
        for group, tree, before in zip(groups, trees, counts.cumsum() - counts, strict=True)
    ]
    sums = _in_a_row([group.sums for group in groups]).added(np.concatenate(pieces), counts.sum())
    occupied = np.flatnonzero(sums.units)
    sums = sums.take(occupied)
    cell = np.concatenate([group.cells for group in groups]).repeat(np.repeat(leaves, cells))
    forced = np.repeat([group.forced for group in groups], counts)[occupied]

    count = sums.units
    cost = sums.cost / count
    rate = cost if rules.cost is None else np.full(len(count), rules.cost)
    response = sums.response / count
    if rules.response is not None:
        response[:] = rules.response
    variances = sample_variance(sums.first**2, sums.second, sums.observed) + sums.noise / count
    coefficients = (variances * (count > 1) * count**2 / response).T
    lo = np.where(forced, count, least_sizes(count, response, rules.options))
    return Strata(cell[occupied], count, rate, response, lo, coefficients, cost)
