"""Draw a one-stage plan in ways that need each unit's probability: by size, or spread."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.selection import Selection, match
from pdalloc._frames.drawing.spread import spread_rows
from pdalloc._frames.drawing.units import Units, choose, strata_of, unit_probabilities
from pdalloc._frames.source import Cells, Drawing, Source, bad_ids
from pdalloc._frames.spreading import Spreading, along_order, coordinate_columns
from pdalloc._inputs.labels import as_index, key, ranks
from pdalloc._support.errors import StrataError, warn


def draw_unit_by_unit(
    plan: pd.DataFrame,
    source: Source,
    keys: list[Hashable],
    size: Hashable,
    spreading: Spreading | None,
    drawing: Drawing,
) -> Any:
    """Draw in proportion to `size` if there is one, and spread if that is asked for."""
    if spreading is not None:
        source = spreading.in_pandas(source)
    units = Units(source, keys, drawing.id, size, drawing)
    names = [] if drawing.id is None else [drawing.id]
    if names:
        ids, repeated = as_index(key(units.table, drawing.id)), units.repeated(names)
        if ids.hasnans or repeated.any():
            raise bad_ids(drawing.id, ids[repeated].dropna().unique())
    sizes = None if size is None else units.sizes()
    strata, stratum = strata_of(units.table, keys)
    selection = match(plan, strata, keys, None)
    if sizes is not None:
        n, pi = _by_size(size, sizes, strata, stratum, selection)
    elif selection.done.any():
        raise StrataError(
            "spread= does not go with n_done: a later wave is drawn at random. Leave out spread= "
            "to add to the first wave; or drop n_done, allocate again, and draw a whole new sample."
        )
    else:
        n, pi = selection.n, (selection.n / selection.size)[stratum]

    if spreading is not None:
        rows, unit, placed = spread_rows(
            spreading.in_pandas(source), spreading, stratum, stratum, pi, drawing
        )
    else:
        rows = np.flatnonzero(choose(units.table, names, stratum, pi, drawing))
        unit = 1 + (ranks(units.table, names)[rows] if names else rows)
        along = along_order(units.table.iloc[rows], drawing.order_by)
        placed = {} if along is None else coordinate_columns(along)
    is_simple = design_columns.unless_simple(pi, selection.size[stratum], n[stratum]) is None
    pi, stratum = pi[rows], stratum[rows]
    row, counts = selection.row[stratum], (selection.size[stratum], n[stratum])
    number = row + 1 if size is None else design_columns.unit_strata(row, len(plan), pi)
    added = design_columns.of_units(number, *counts, pi)
    added = design_columns.with_strata_counted(added, pi > 0)
    added |= design_columns.first_stage(row + 1, unit, *counts, None if is_simple else pi)
    return units.keep(rows, added | design_columns.of_plan(plan, row) | placed)


def _by_size(
    size: Hashable, sizes: Floats, strata: Cells, stratum: Ints, selection: Selection
) -> tuple[Floats, Floats]:
    """Return each stratum's n and each unit's probability."""
    n, pi = unit_probabilities(sizes, stratum, selection)
    if (empty := sizes == 0).any():
        short = n < selection.n
        fewer = f" That leaves fewer than n_h in {strata.named(short)}." if short.any() else ""
        warn(
            f"size={size!r} is 0 for {empty.sum():,} of the units. They are never drawn, so the "
            f"sample cannot represent them.{fewer} To include them, give them a small size."
        )
    return n, pi
