"""Draw a sample that looks like its frame, without a plan.

Each cell's share of the sample is rounded up or down at random, so that every row has the same
chance, and each value of the first key gets its own share rounded too. One systematic pass would do
that, but on equal cells it falls in step with a later key, and can give only men, or only women.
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
    # Cells are worked on in the order of their keys, and put `back` in the engine's to be drawn.
    order = np.argsort(ranks(cells.keys, keys))
    back = np.argsort(order)
    rows = cells.rows[order].astype(np.int64)
    total = int(rows.sum())
    size = _sample_size(n, frac, total)
    # In whole numbers of 1/total, so that no share is rounded the wrong way.
    shares = rows * size
    strata, nested = _joined(ranks(cells.keys, keys[:1])[order], shares, _LEAST * total)
    take = _rounded(shares, total, nested, drawing.rng)
    passed = np.cumsum(take)
    population, drawn = strata.total(rows.astype(float)), strata.total(take.astype(float))

    chance, stratum = np.full(len(rows), size / total), strata.codes + 1
    added = design_columns.of_units(stratum, population, drawn, chance)
    added = design_columns.with_strata_counted(added, take > 0)
    added |= design_columns.first_stage(stratum, passed, population, drawn, chance, Method.ROUNDED)
    added = {name: values[back] for name, values in added.items()}
    design_columns.check_clash(source, added)
    unit = column("unit", 1)
    if spreading is None:
        numbers = design_columns.in_drawn_order((passed - take)[back].astype(float))
        return source.draw(take[back], drawing, added | {unit: numbers})
    frame = spreading.in_pandas(source)
    cell = frame.codes
    pi = (take / rows)[back][cell]  # Given the rounding. Over it, every row has the same chance.
    picked, turn, placed = spread_rows(
        frame, spreading, cell, strata.codes[back][cell], pi, drawing
    )
    design_columns.check_clash(source, placed)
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


def _joined(first_key: Ints, shares: Ints, least: int) -> tuple[Groups, list[Ints]]:
    """Join neighbouring cells until each has the least share, within a first key if they can.

    Return those strata, and nested groups of cells, from the finest. If each group gets its share
    rounded, so does each first key, and every stratum has the least share.
    """
    amounts: Floats = shares.astype(float)

    def runs_of(groups: Ints) -> Ints:
        parts = Groups.of(renumbered(groups))
        return renumbered(first_of_runs(parts.sum(amounts), least))[parts.codes]

    within_key = np.arange(len(shares))
    if (shares < least).any():
        for cells in members(first_key):
            within_key[cells] = cells[first_of_runs(amounts[cells], least)]
    # Small first keys are pooled in runs before all are, as their strata are joined.
    nested = [within_key, first_key, runs_of(first_key), np.zeros_like(first_key)]
    return Groups.of(runs_of(within_key)), nested


def _rounded(shares: Ints, whole: int, nested: list[Ints], rng: np.random.Generator) -> Ints:
    """Round shares/whole without bias, by the pivotal method (Deville and Tillé, 1998).

    Two neighbours pool their remainders, and one of them takes as much as it can hold, with the
    chance that keeps both expectations. That settles one, so each group ends with at most one cell
    unsettled, which goes on to the next level.
    """
    floor, rest = np.divmod(shares, whole)
    for group in nested:
        cells = np.flatnonzero(rest % whole)
        parts, groups = rest[cells].tolist(), group[cells].tolist()
        held = None
        for new, u in enumerate(rng.random(len(cells)).tolist()):
            if held is None or groups[held] != groups[new]:
                held = new
                continue
            pooled = parts[held] + parts[new]
            high, low = min(pooled, whole), max(pooled - whole, 0)
            held_goes_up = u * (high - low) < parts[held] - low
            up, down = (held, new) if held_goes_up else (new, held)
            parts[up], parts[down] = high, low
            held = up if high < whole else down
            if pooled == whole:
                held = None  # Both are settled.
        rest[cells] = parts
    return np.asarray(floor + rest // whole)
