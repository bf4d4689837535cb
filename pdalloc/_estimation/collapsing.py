"""Join neighbouring response classes until each has enough respondents."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups, first_of_runs, members
from pdalloc._estimation.stated import Stated
from pdalloc._frames.keys import named
from pdalloc._inputs import steps
from pdalloc._inputs.labels import By, key, key_names, ranks
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import floats


@dataclass(frozen=True)
class Collapsing:
    """A sample's classes, and the arguments that say how to join them."""

    stated: Stated
    names: list[Hashable]
    classes: Groups
    along: Hashable
    within: By

    def joined(self, answered: Flags, least: int) -> Groups:
        """Return the rows' classes, once each has `least` respondents or has no one to join."""
        classes, place = self.classes, self._places()
        respondents = classes.sum(answered)
        is_whole = classes.sum(self.stated.probability < 1) == 0
        blocks = Groups.of(is_whole.astype(np.intp)).split(self._cells())
        joined = np.arange(classes.count)
        for block in members(blocks.codes):
            in_order = block[np.argsort(place[block], kind="stable")]
            joined[in_order] = in_order[first_of_runs(respondents[in_order], least)]
        empty = blocks.total(respondents) == 0
        for lacking in np.flatnonzero(empty):
            hosts = np.flatnonzero(~empty & (is_whole == is_whole[lacking]))
            if len(hosts):
                joined[lacking] = joined[hosts[np.argmin(np.abs(place[hosts] - place[lacking]))]]
        if (moved := empty & (np.bincount(joined, respondents)[joined] > 0)).any():
            warn(
                f"Nobody responded in {self.stated.columns.where(moved[classes.codes])}, or in any "
                "class of the same within= cell, so it was joined to the nearest class outside. "
                "Estimates for that cell are missing, and those for the cell that it joined are "
                "too high. Give a coarser within=, and publish those cells together."
            )
        return Groups.of(np.unique(joined, return_inverse=True)[1][classes.codes])

    def _places(self) -> Floats:
        """Return each class's mean of `along`."""
        table = self.stated.columns.table
        if self.along is None and steps.RANK not in table:
            raise StrataError(
                "collapse= joins neighbours, and needs along=: a column of numbers that is known "
                "for nonrespondents too, such as a size, by which classes are alike. Labels give "
                "no such order."
            )
        if not isinstance(self.along, str | int | None):
            raise StrataError(f"along= must name one column, not {show(self.along)}.")
        name = steps.RANK if self.along is None else self.along
        values, is_text = floats(pd.Series(key(table, name)))
        seen = np.isfinite(values)
        count = self.classes.sum(seen)
        if is_text.any() or not count.all():
            rows = is_text if is_text.any() else (count == 0)[self.classes.codes]
            raise StrataError(
                f"along={show(name)} must hold numbers, with some in every class, and does not "
                f"where {few(self.names)} is {named(table, self.names, rows)}."
            )
        means = self.classes.sum(np.where(seen, values, 0)) / count
        # Two classes are neighbours in any order. More would be joined in that of their labels.
        if self.along is not None and len(means) > 2 and np.ptp(values[seen]) == 0:
            raise StrataError(
                f"along={show(name)} is the same in every row, so it does not say which classes "
                "are neighbours. Name a column by which they differ, such as a size."
            )
        return means

    def _cells(self) -> Ints:
        """Return each class's cell of `within`."""
        table, classes, names = self.stated.columns.table, self.classes, key_names(self.within)
        is_planned = self.within is None and steps.WITHIN in table
        cells = ranks(table, [steps.WITHIN] if is_planned else names)
        if not (split := classes.varies(cells)).any():
            return cells[classes.member]
        if is_planned:  # The caller's own classes cut across the plan's cells.
            return np.zeros(classes.count, dtype=np.intp)
        raise StrataError(
            f"within={few(names)} must be the same throughout each class, and is not where "
            f"{few(self.names)} is {named(table, self.names, split)}. List it in by= too."
        )
