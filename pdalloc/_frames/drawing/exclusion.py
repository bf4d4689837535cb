"""What ``exclude=`` names, and which population the sample then stands for.

Suppose that E of a stratum's N units are excluded, and n are drawn from the others. Given those
E, each other unit has the chance n/(N − E). If the E were themselves a simple random sample of the
stratum, every unit had the chance (1 − E/N)·n/(N − E) = n/N before either draw. So the weights
may count all N only in that case.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.drawing.row_numbers import (
    check_same_units,
    numbered_from_scratch,
    numbers_rows,
)
from pdalloc._frames.drawing.selection import Selection
from pdalloc._frames.pooling import extremes
from pdalloc._frames.source import Cells, Drawing, Source, require_names
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import as_index, key
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import STORED_PRECISION, WEIGHT_ROUNDING, floats

# The columns of an earlier sample that show how it was drawn.
_DESIGN_COLUMNS = ("design_weight", "stratum_size", "stratum_n")

_OUT_OF_SCOPE = (
    "drop those units from the frame, tabulate it again, count the earlier sample in n_done, and "
    "give only that sample as exclude=."
)
_KEEP_STRATA = "keep the first wave's strata among the keys."

_ROW_NUMBERS = (
    "Without id=, exclude= is matched with the frame's index, which only numbers its rows. If "
    "these are values of a column, name it in id=. If they are row labels, give them as a pd.Index."
)


@dataclass(frozen=True)
class Exclusion:
    """The argument ``exclude=``, read."""

    units: "str | pd.Index[Any] | None"  # a boolean column, or ids
    earlier: dict[str, Floats] | None = None  # if rows were given, their design columns
    by_row_number: bool = False  # Values that may be ids were matched with row numbers.


def read_exclusion(exclude: Any, id: Hashable, frame: Any) -> Exclusion:
    """Read a boolean column's name, an earlier sample or a list of ids."""
    if exclude is None or isinstance(exclude, str):
        return Exclusion(exclude)
    if isinstance(exclude, pd.DataFrame):
        return _pandas_rows(exclude, id, frame)
    if hasattr(type(exclude), "columns"):
        return _engine_rows(open_frame(exclude), id)
    if not isinstance(exclude, Iterable):
        raise StrataError(
            f"exclude must be a sample, a list of ids or a column, not {show(exclude)}."
        )
    labels_given = isinstance(exclude, pd.Index) and exclude.name is None
    if getattr(getattr(exclude, "dtype", None), "time_unit", None) == "ns":
        exclude = exclude.to_pandas()  # type: ignore[attr-defined]  # Polars lists microseconds.
    # A missing value would turn whole numbers into floats.
    ids: pd.Index[Any] = pd.Index([x for x in exclude if pd.isna(x) is not True])
    if pd.api.types.is_bool_dtype(ids):
        raise StrataError(
            "exclude= takes ids, not a mask. Put the mask in a column, and name that."
        )
    return Exclusion(ids, by_row_number=id is None and not labels_given and numbers_rows(frame))


def _pandas_rows(rows: pd.DataFrame, id: Hashable, frame: Any) -> Exclusion:
    from_scratch = numbered_from_scratch(rows)
    if id is None and from_scratch and len(rows) > 2:
        raise StrataError(
            "The rows in exclude= are numbered from scratch, so their index may not be the "
            "frame's. Give id=, or exclude=earlier.index if it is."
        )
    if id is None and not from_scratch:
        check_same_units(rows, frame, "exclude=")
    ids = rows.index if id is None else as_index(key(rows, id))
    selection = {name: floats(rows[name])[0] for name in _DESIGN_COLUMNS if name in rows}
    # One or two rows can be a frame's first by chance.
    return Exclusion(ids, selection, by_row_number=id is None and from_scratch)


def _engine_rows(rows: Source, id: Hashable) -> Exclusion:
    if id is None:
        raise StrataError("exclude= needs id= with this engine, which has no index.")
    require_names([id], rows.names)
    names = [x for x in _DESIGN_COLUMNS if x in rows.names and rows.kind(x) == "number"]
    units = rows.summarise([id], names, None)
    selection = {name: moments.mean for name, moments in zip(names, units.moments, strict=True)}
    return Exclusion(as_index(units.keys[id]), selection)


def check_counts(
    selection: Selection, cells: Cells, excluded: Floats, exclusion: Exclusion
) -> None:
    """Refuse an exclusion that contradicts ``n_done``, or leaves too few units."""
    units = exclusion.units
    hint = f" {_ROW_NUMBERS}" if exclusion.by_row_number else ""
    if selection.done.any() and units is None:
        raise StrataError(
            "This plan has n_done. Give exclude=, so that those units are not redrawn; or better, "
            "give them as previous=, which returns both waves with their weights."
        )
    if selection.done.any() and (bad := excluded != selection.done).any():
        if (excluded > selection.done).any():
            hint += f" If it also holds units that are out of scope, {_OUT_OF_SCOPE}"
        raise StrataError(
            "exclude= must leave out the n_done units of each stratum, but differs in "
            f"{cells.named(bad)}: the first has {excluded[bad][0]:.0f} excluded, and n_done is "
            f"{selection.done[bad][0]:.0f}.{hint}"
        )
    if isinstance(units, pd.Index) and len(units) and not excluded.any():
        raise StrataError(f"None of the units in exclude= is in the frame: {few(units)}.{hint}")
    if (bad := selection.n - selection.done > cells.rows - excluded).any():
        raise StrataError(
            f"exclude= leaves fewer than n_h units in {cells.named(bad)}. {_make_room(exclusion)}"
        )


def _make_room(exclusion: Exclusion) -> str:
    """Advise on too few units. Dropping an earlier sample would lose its share of every total."""
    count = (
        "put their number in each stratum in n_done, allocate again, and estimate from both waves."
    )
    drop = "drop them from the frame instead, tabulate it, and allocate again."
    if exclusion.earlier:
        return f"Since these units are an earlier sample, {count}"
    return f"If these units are an earlier sample, {count} Only if they are out of scope, {drop}"


def population(
    selection: Selection,
    cells: Cells,
    excluded: Floats,
    exclusion: Exclusion,
    source: Source,
    drawing: Drawing,
    *,
    has_n_done: bool,
) -> Floats:
    """Return the number of units that each stratum's sample stands for, and warn of any doubt."""
    if not excluded.any():
        return selection.size
    cell, earlier = _earlier_design(exclusion, source, drawing)
    size, count = selection.size, f"{excluded.sum():,.0f}"
    warnings = [_ROW_NUMBERS] if exclusion.by_row_number else []
    if selection.done.any():
        if (mixed := _from_several_strata(earlier, cell, size, excluded)).any():
            warnings.append(
                f"In {cells.named(mixed)}, the units in exclude= were drawn from several strata of "
                "another plan, so these weights do not hold for both waves together. To mend "
                f"that, {_KEEP_STRATA}"
            )
        warnings += _drawn_from_fewer(earlier, cell, size, cells)
    elif isinstance(exclusion.units, pd.Index) and exclusion.earlier is None:
        warnings.append(
            f"The weights still count the {count} units in exclude=, which is right only if they "
            "are a random sample of each stratum. If they are out of scope, mark them in a "
            "boolean column and give its name as exclude=. If they are an earlier sample, give "
            "that sample itself."
        )
    elif _is_sample_of(earlier, size[cell], excluded[cell]):
        if has_n_done:
            warnings.append(
                f"n_done is 0 in every stratum, but exclude= holds a sample of {count} units. The "
                "weights are for the new units alone. To use both waves, count the first in n_done."
            )
    else:
        size = size - excluded
        warnings.append(_covers_the_rest(exclusion, count, size.sum()))
        warnings += _drawn_from_fewer(earlier, cell, selection.size, cells)
    if warnings:
        warn(" ".join(warnings))
    return size


def _earlier_design(
    exclusion: Exclusion, source: Source, drawing: Drawing
) -> tuple[Ints, dict[str, Floats]]:
    """Return each excluded unit's cell and earlier design columns; no units if there are none."""
    if not exclusion.earlier or not isinstance(exclusion.units, pd.Index):
        return np.empty(0, dtype=np.intp), dict.fromkeys(_DESIGN_COLUMNS, np.empty(0))
    ids, cell = source.left_out(drawing)
    places = {unit: row for row, unit in enumerate(plain_values(exclusion.units))}
    rows = np.array([places.get(unit, -1) for unit in plain_values(ids)])
    unknown = np.full(len(exclusion.units), np.nan)
    return cell, {
        name: np.where(rows < 0, np.nan, exclusion.earlier.get(name, unknown)[rows])
        for name in _DESIGN_COLUMNS
    }


def _is_sample_of(earlier: dict[str, Floats], size: Floats, count: Floats) -> bool:
    """Say whether each unit was one of `count` drawn from `size`, by its counts or its weight."""
    counted = (earlier["stratum_size"] == size) & (earlier["stratum_n"] == count)
    weighted = is_weight_of(earlier["design_weight"], size, count)
    return len(size) > 0 and bool((counted | weighted).all())


def is_weight_of(weight: Floats, size: Floats, count: Floats) -> Flags:
    """Mark the weights that are size/count, as nearly as a file may have kept them."""
    return np.isclose(weight, size / count, rtol=STORED_PRECISION, atol=WEIGHT_ROUNDING)


def _drawn_from_fewer(
    earlier: dict[str, Floats], cell: Ints, size: Floats, cells: Cells
) -> list[str]:
    """Return a doubt if an earlier wave could not reach all the units of a stratum."""
    fewer = earlier["stratum_size"] < size[cell]
    if not fewer.any():
        return []
    return [
        f"In {cells.named(np.isin(np.arange(len(size)), cell[fewer]))}, the sample in exclude= has "
        "a stratum_size below N_h, so the waves stand for different populations. If it left out "
        f"units that are out of scope, this wave can draw them: {_OUT_OF_SCOPE} If it had finer "
        f"strata, {_KEEP_STRATA}"
    ]


def _from_several_strata(
    earlier: dict[str, Floats], cell: Ints, size: Floats, excluded: Floats
) -> Flags:
    """Mark the cells whose earlier units come from several strata, not just from several waves."""
    sizes, taken = earlier["stratum_size"], earlier["stratum_n"]
    # Strata of one size differ in stratum_n, but so do the waves of one stratum. A first wave has
    # stratum_n rows for each stratum; a later one has fewer, since it counts those before it.
    same_counts = pd.Series(taken).groupby([sizes, taken], dropna=False).transform("size")
    first_wave = np.where(same_counts % taken == 0, taken, np.nan)
    mixed = varies(sizes, cell, len(size)) | varies(first_wave, cell, len(size))
    # A wave of this very stratum that counts all these units was checked when it was drawn.
    mixed[cell[(sizes == size[cell]) & (taken == excluded[cell])]] = False
    return mixed


def varies(values: Floats, cell: Ints, count: int) -> Flags:
    """Mark the cells in which the values that are known are not all the same."""
    low, high = extremes(values, cell, count)
    return high > low


def _covers_the_rest(exclusion: Exclusion, count: str, remaining: float) -> str:
    message = (
        f"exclude= leaves out {count} units, so the weights and stratum_size count only the other "
        f"{remaining:,.0f}, and estimates cover only those."
    )
    if exclusion.earlier is not None:
        message += (
            " The rows in exclude= are not taken for a random sample of this plan's strata, since "
            "they lack a design_weight that is N_h over their number in each."
        )
    return message + " To plan for the others alone, drop these from the frame before tabulate."
