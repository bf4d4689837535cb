"""Draw whole rows of a frame with unequal probabilities: units by size, or clusters from a list."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.first_stage import reach_by_size
from pdalloc._frames.drawing.selection import Selection
from pdalloc._frames.keys import named
from pdalloc._frames.source import (
    Cells,
    Drawing,
    Source,
    bad_prn,
    comma_advice,
    require_names,
)
from pdalloc._inputs.labels import key, numbered, ranks
from pdalloc._plan.table import with_columns
from pdalloc._selection import by_size
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import floats


class Units:
    """A frame's rows. `table` has the columns that decide which are drawn, in pandas."""

    def __init__(
        self,
        source: Source,
        keys: list[Hashable],
        unit: Hashable,
        size: Hashable,
        drawing: Drawing,
    ) -> None:
        asked = [*keys, unit, size, drawing.prn, *drawing.order_by]
        require_names(asked, source.names)
        self._source, self._asked, self._drawing = source, drawing, at_random(drawing)
        if isinstance(source, PandasSource):
            self.table, rows = source.frame, np.ones(len(source.frame))
        elif unit is None:
            raise StrataError(
                "size= needs id= with this engine, which has no index; for clusters, psu=."
            )
        else:
            names = [name for name in dict.fromkeys(asked) if name is not None]
            cells = source.count(names, replace(self._drawing, id=None))[0]
            self.table, rows = cells.keys, cells.rows
        if not len(rows):
            raise StrataError("The frame has no rows.")
        self._rows, self._size = rows, size
        self._names = [] if unit is None else [unit]

    def repeated(self, names: list[Hashable]) -> Flags:
        """Mark the rows that these columns do not tell from another."""
        codes = numbered([key(self.table, name) for name in names])[0]
        return np.bincount(codes, self._rows)[codes] > 1

    def sizes(self) -> Floats:
        """Return the measure of size."""
        sizes = floats(pd.Series(key(self.table, self._size)))[0]
        if (bad := ~(np.isfinite(sizes) & (sizes >= 0))).any():
            raise StrataError(
                f"size={self._size!r} must hold finite numbers from 0 up, but is negative, missing "
                f"or no such number in {bad.sum():,} of the rows: see "
                f"{named(self.table, self._names, bad)}.{comma_advice(self._source, [self._size])}"
            )
        return sizes

    def keep(self, rows: Ints, added: design_columns.Columns) -> Any:
        """Return some rows, in order, in the frame's own type. `added` has a value for each."""
        added = added | design_columns.of_order(self._asked, len(rows))
        design_columns.check_clash(self._source, added)
        if isinstance(self._source, PandasSource):
            return with_columns(self.table.iloc[rows], added)
        drawn = np.bincount(rows, minlength=len(self.table))
        place = np.maximum(np.cumsum(drawn) - 1, 0)
        return self._source.draw(
            drawn, self._drawing, {name: x[place] for name, x in added.items()}
        )


def at_random(drawing: Drawing) -> Drawing:
    """Return a way of drawing without its ``prn=`` and ``order_by=``."""
    return replace(drawing, prn=None, order_by=[])


def choose(
    table: pd.DataFrame, names: list[Hashable], stratum: Ints, pi: Floats, drawing: Drawing
) -> Flags:
    """Mark the rows that are drawn. The order of rows is immaterial if `names` tell them apart."""
    rows = np.flatnonzero(pi > 0)
    order = [ranks(table, names)[rows], ranks(table, drawing.order_by)[rows], stratum[rows]]
    rows = rows[np.lexsort(order)]
    if drawing.prn is not None:
        u = floats(pd.Series(key(table, drawing.prn)))[0]
        if not ((u[rows] >= 0) & (u[rows] <= 1)).all():
            raise bad_prn(drawing.prn)
    along = by_size.in_order if drawing.order_by else by_size.systematic
    drawn = np.zeros(len(pi), dtype=bool)
    for own in np.split(rows, np.flatnonzero(np.diff(stratum[rows])) + 1):
        if drawing.prn is not None:
            drawn[own[by_size.pareto(pi[own], u[own])]] = True
        else:
            drawn[own[along(pi[own], 1, drawing.rng)[0]]] = True
    return drawn


def strata_of(table: pd.DataFrame, keys: list[Hashable]) -> tuple[Cells, Ints]:
    """Return the strata of a table's rows in the order of their keys, and each row's among them."""
    stratum, first = numbered([key(table, name) for name in keys] or [np.zeros(len(table))])
    labels = {name: key(table, name).array[first] for name in keys}
    count = np.bincount(stratum).astype(float)
    return Cells(pd.DataFrame(labels, index=range(len(first))), count, count, []), stratum


def unit_probabilities(sizes: Floats, stratum: Ints, selection: Selection) -> tuple[Floats, Floats]:
    """Return how many units each stratum can give by size, and each unit's probability."""
    if selection.done.any():
        raise StrataError(
            "A plan with n_done cannot be drawn with size=, since the two waves' probabilities do "
            "not combine. Drop n_done and allocate again. With the same prn=, the larger sample "
            "keeps nearly all of an earlier one that was drawn by size."
        )
    n = np.minimum(selection.n, np.bincount(stratum, sizes > 0))
    return n, np.minimum(reach_by_size(sizes, stratum, n), 1)
