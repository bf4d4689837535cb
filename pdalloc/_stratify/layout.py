"""A frame's grid, arranged into cells and atoms, and the table that trees make of it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import members, representatives
from pdalloc._frames.measures import Measure, table_record
from pdalloc._frames.source import STRATUM
from pdalloc._frames.strata.grid import FrameGrid
from pdalloc._frames.tabulation.tabulate import describe_strata
from pdalloc._inputs.columns import bound_names
from pdalloc._inputs.labels import numbered
from pdalloc._inputs.record import write_record
from pdalloc._stratify.atoms import Group, Rules, Sums
from pdalloc._stratify.tree import Tree

# A float has at most this many significant digits.
_DIGITS = 17


@dataclass(frozen=True)
class Layout:
    """The grid's entries: an atom, or with domains across strata, its part in each of them."""

    grid: FrameGrid
    within: list[Hashable]
    across: list[Hashable]
    along: list[Hashable]
    candidates: Mapping[Hashable, Floats]
    take_all: Hashable
    measures: list[Measure]
    per_unit: Mapping[str, float | Floats]  # c_h and response_rate: a number, or each entry's mean

    def constant(self, name: str) -> float | None:
        """Return the cost or the response rate of every unit, or None if it varies."""
        given = self.per_unit.get(name, 1.0)
        return given if isinstance(given, float) else None

    @cached_property
    def forced(self) -> Flags:
        """Which entries must be taken."""
        if self.take_all is None:
            return np.zeros(len(self.grid.bins), dtype=bool)
        return self.grid.cells.keys[self.take_all].astype("boolean").to_numpy(bool, na_value=False)

    @cached_property
    def unplaced(self) -> Flags:
        """Which entries lack a value to be cut along."""
        return np.asarray(np.isnan(self.grid.bins).any(axis=1) & ~self.forced)

    @cached_property
    def cell(self) -> Ints:
        """Each entry's cell. Forced and unplaced units are cells of their own, never cut."""
        keys = [self.grid.cells.keys[name] for name in self.within]
        return numbered([*keys, self.forced, self.unplaced])[0]

    @cached_property
    def bins(self) -> Ints:
        """Each entry's bins, as columns by entries."""
        fixed = (self.forced | self.unplaced)[:, None]
        return np.where(fixed, 0, np.nan_to_num(self.grid.bins)).astype(np.intp).T

    @cached_property
    def atom(self) -> Ints:
        """Each entry's atom."""
        return numbered([self.cell, *self.bins])[0]

    def groups(self, sums: Sums, rules: Rules, *, common: bool) -> list[Group]:
        """Gather the atoms, given the entries' sums, into the groups that share a tree."""
        entry = representatives(self.atom)
        cell, fixed = self.cell[entry], (self.forced | self.unplaced)[entry]
        sums, found = sums.added(self.atom, len(entry)), []
        # With common boundaries, all cells that can be cut are one group.
        group = np.where(fixed, cell, -1) if common else cell
        for atoms in members(numbered([group])[0]):
            cells, member = np.unique(cell[atoms], return_inverse=True)
            own = entry[atoms]
            rank, value = np.ascontiguousarray(self.bins[:, own]), self.grid.low[own].T
            splittable = rules.classes > 1 and not fixed[atoms[0]]
            forced = bool(self.forced[own[0]])
            found.append(
                Group(
                    atoms, cells, member, rank, value, sums.take(atoms), rules, splittable, forced
                )
            )
        return found

    def whole_cells(self) -> pd.DataFrame:
        """Return the strata table in which no cell is cut."""
        ends = np.full((int(self.cell.max()) + 1, len(self.along)), np.inf)
        return self._table(self.cell, -ends, ends)

    def cut(self, groups: Sequence[Group], trees: Sequence[Tree]) -> tuple[pd.DataFrame, Ints]:
        """Return the strata table of the trees, and each row's place among the groups' strata."""
        group_of = np.empty(int(self.atom.max()) + 1, dtype=np.intp)
        for place, group in enumerate(groups):
            group_of[group.atoms] = place
        boxes, places, count = [], np.empty(len(self.cell), dtype=np.intp), 0
        everywhere = np.array([[-np.inf], [np.inf]]).repeat(len(self.along), axis=1)
        for entries, tree in zip(members(group_of[self.atom]), trees, strict=True):
            values = self._values(tree, entries)
            cell = self.cell[entries]
            for own in members(np.unique(cell, return_inverse=True)[1]):
                for inside, box in self._boxes(tree, values, entries[own], everywhere):
                    places[inside] = count
                    boxes.append(box)
                    count += 1
        stratum, first = numbered([self.cell, places])
        lower, upper = np.array(boxes)[places[first]].swapaxes(0, 1)
        return self._table(stratum, lower, upper), places[first]

    def _values(
        self, tree: Tree, entries: Ints, path: tuple[bool, ...] = ()
    ) -> dict[tuple[bool, ...], float]:
        """Return the boundary of each cut, by its way from the root."""
        if tree is None:
            return {}
        below = self.bins[tree.axis, entries] < tree.at
        under, over = (
            self.grid.high[entries[below], tree.axis].max(),
            self.grid.low[entries[~below], tree.axis].min(),
        )
        if (allowed := self.candidates.get(self.along[tree.axis])) is None:
            boundary = roundest(float(under), float(over))
        else:
            boundary = float(allowed[np.searchsorted(allowed, under, side="right")])
        lower = self._values(tree.below, entries[below], (*path, False))
        return {path: boundary} | lower | self._values(tree.above, entries[~below], (*path, True))

    def _boxes(
        self,
        tree: Tree,
        values: dict[tuple[bool, ...], float],
        entries: Ints,
        box: Floats,
        path: tuple[bool, ...] = (),
    ) -> Iterator[tuple[Ints, Floats]]:
        """Yield one cell's strata, with their lower and upper bounds."""
        if tree is None:
            yield entries, box
            return
        below = self.bins[tree.axis, entries] < tree.at
        lower, upper = box.copy(), box.copy()
        # A common cut that leaves this cell nothing on one side is no boundary here.
        if below.any() and not below.all():
            lower[1, tree.axis] = upper[0, tree.axis] = values[path]
        if below.any():
            yield from self._boxes(tree.below, values, entries[below], lower, (*path, False))
        if not below.all():
            yield from self._boxes(tree.above, values, entries[~below], upper, (*path, True))

    def _table(self, stratum: Ints, lower: Floats, upper: Floats) -> pd.DataFrame:
        cells, first = self.grid.cells, representatives(stratum)
        labels = cells.keys[self.within].iloc[first].reset_index(drop=True)
        if self.take_all is not None:
            labels[self.take_all] = self.forced[first]
        labels[STRATUM] = np.arange(1, len(first) + 1)
        for axis, name in enumerate(self.along):
            for column, ends in zip(bound_names([name]), (lower, upper), strict=True):
                labels[column] = np.where(self.unplaced[first], np.nan, ends[:, axis])
        joints = self.grid.joints[: len(self.measures)]
        table = describe_strata(cells, stratum, labels, self.measures, joints, self.across)
        for name, values in self.per_unit.items():
            total = np.bincount(stratum, cells.rows * values) / np.bincount(stratum, cells.rows)
            table[name] = total if np.ndim(values) else values
        if self.take_all is not None:
            table["take_all"] = self.forced[first]
        write_record(table, table_record([STRATUM], self.measures))
        return table


def roundest(under: float, over: float) -> float:
    """Return a number of few digits that is above `under`, and at most `over`.

    Such boundaries can be published, and come back from a file as they went in.
    """
    if under < 0 <= over:
        return 0.0
    middle = Decimal(under / 2 + over / 2)
    for digits in range(_DIGITS):
        step = Decimal(1).scaleb(middle.adjusted() - digits)
        for near in (middle, Decimal(over)):
            if under < (rounded := float(near.quantize(step, ROUND_HALF_EVEN))) <= over:
                return rounded
    return over
