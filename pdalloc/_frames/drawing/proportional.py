"""Draw a sample that looks like its frame, without a plan.

The cells are laid end to end in the order of their keys, each as long as its share of the sample,
and cut at a random start plus 0, 1, 2, …. So every run of cells, such as a value of the first key,
gets its share rounded up or down, and every row has the same chance.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups, first_of_runs, members, renumbered
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.spread import spread_rows
from pdalloc._frames.source import Drawing, Source, check_drawing
from pdalloc._frames.spreading import Spreading
from pdalloc._inputs.labels import ranks
from pdalloc._inputs.steps import Method, column
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import count, number

# The fewest units that give a stratum a variance.
_LEAST = 2


def draw_proportional(
    source: Source,
    keys: list[Hashable],
    n: Any,
    frac: Any,
    spreading: Spreading | None,
    drawing: Drawing,
) -> Any:
    """Draw n rows, or the share `frac` of them."""
    check_drawing(source, drawing, keys)
    cells = source.count(keys, drawing)[0]
    order = np.argsort(ranks(cells.keys, keys))
    rows = cells.rows[order].astype(np.int64)
    total = int(rows.sum())
    size = _sample_size(n, frac, total)
    # In whole numbers, so that no share is rounded the wrong way.
    passed = (np.cumsum(rows) * size + drawing.rng.integers(total)) // total
    take = np.diff(passed, prepend=0)
    strata = _variance_strata(ranks(cells.keys, keys[:1])[order], rows * size, _LEAST * total)
    population, drawn = strata.total(rows.astype(float)), strata.total(take.astype(float))

    chance, stratum = np.full(len(rows), size / total), strata.codes + 1
    added = design_columns.of_units(stratum, population, drawn, chance)
    added = design_columns.with_strata_counted(added, take > 0)
    added |= design_columns.first_stage(stratum, passed, population, drawn, chance, Method.ROUNDED)
    back = np.argsort(order)
    added = {name: values[back] for name, values in added.items()}
    design_columns.check_clash(source, added)
    unit = column("unit", 1)
    if spreading is None:
        numbers = design_columns.in_drawn_order((passed - take)[back].astype(float))
        return source.draw(take[back], drawing, added | {unit: numbers})
    frame = spreading.in_pandas(source)
    cell = frame.codes
    pi = (take / rows)[back][cell]
    picked, turn, placed = spread_rows(
        frame, spreading, cell, strata.codes[back][cell], pi, drawing
    )
    added = {name: values[cell[picked]] for name, values in added.items()}
    return with_columns(frame.frame.iloc[picked], added | {unit: turn} | placed)


def _sample_size(n: Any, frac: Any, total: int) -> int:
    if (n is None) == (frac is None):
        raise StrataError("Give one of n=, a number of rows, and frac=, a share of them.")
    if n is None:
        share = number("frac", frac, "above 0 and at most 1", lambda x: 0 < x <= 1)
        n = max(round(share * total), 1)
    if count("n", n) > total:
        raise StrataError(f"n={n:,} is more than the frame's {total:,} rows.")
    return int(n)


def _variance_strata(first_key: Ints, shares: Ints, least: int) -> Groups:
    """Join neighbouring cells until each has the least share, within a first key if they can."""
    amounts: Floats = shares.astype(float)
    joined = np.arange(len(shares))
    if (shares < least).any():
        for cells in members(first_key):
            joined[cells] = cells[first_of_runs(amounts[cells], least)]
    parts = Groups.of(renumbered(joined))
    return Groups.of(renumbered(first_of_runs(parts.sum(amounts), least))[parts.codes])
