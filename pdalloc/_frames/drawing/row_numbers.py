"""Whether the index of earlier rows still points to the same units of a pandas frame.

An index that only numbers rows names other units once the frame is sorted or filtered and numbered
again. The columns that both have can show that, but one that differs may also have been corrected
in the field. So only a column that identifies units settles the matter.
"""

from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags
from pdalloc._inputs.labels import holds_lists
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import STORED_PRECISION

# `sample` writes these over a frame's own, so they say nothing about which unit a row is.
_REPLACED = ("design_stratum", "design_psu", "psu_prob", "strata_drawn", "stratum")


def numbers_rows(frame: Any) -> bool:
    """Say whether a frame's index only numbers its rows."""
    if not isinstance(frame, pd.DataFrame):
        return False
    return frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)


def numbered_from_scratch(rows: pd.DataFrame) -> bool:
    """Say whether rows have the index that a merge or a file gives them."""
    return isinstance(rows.index, pd.RangeIndex) and rows.index.equals(pd.RangeIndex(len(rows)))


def check_same_units(rows: pd.DataFrame, frame: pd.DataFrame, argument: str) -> None:
    """Refuse `rows` that are other units than the frame's of the same index, or warn of a doubt."""
    # A name does not make ids of 0, 1, 2, …, or of 1, 2, 3, ….
    counts_rows = any(frame.index.equals(pd.RangeIndex(k, len(frame) + k)) for k in (0, 1))
    if (
        not (numbers_rows(frame) or counts_rows)
        or not frame.index.is_unique
        or rows.index.nlevels > 1
    ):
        return
    place = frame.index.get_indexer(rows.index)
    rows = rows.loc[place >= 0, ~rows.columns.duplicated()]
    place = place[place >= 0]
    matched = frame.iloc[place]
    shared = [name for name in frame.columns if name in rows.columns and name not in _REPLACED]
    shared = [name for name in shared if not any(map(holds_lists, (rows[name], matched[name])))]
    differs = {name: _differs(rows[name], matched[name]) for name in shared}
    changed = [name for name in shared if differs[name].any()]
    if not changed:
        return
    moved = [name for name in changed if _are_other_ids(rows[name].loc[differs[name]], frame[name])]
    intact = [x for x in shared if x not in changed and rows[x].notna().all()]
    intact = [name for name in intact if not holds_lists(frame[name])]
    identified = bool(intact) and not frame.duplicated(intact, keep=False).to_numpy()[place].any()
    if moved and not identified:
        raise StrataError(
            f"The index of {argument} no longer matches the frame's, as after a sort: in "
            f"{differs[moved[0]].sum():,} of its rows, {show(moved[0])} is that of another unit. "
            f"Give id=, a column that identifies units in both, such as id={show(moved[0])}. "
            f"Or if that column was only worked out anew, drop it from {argument}."
        )
    if moved or not identified:
        warn(
            f"Without id=, {argument} is matched with the frame by row number, and the two differ "
            f"in {few(changed)}. Unless those values were edited, these are other units, and some "
            "may be drawn twice. Give id=, a column that identifies units in both."
        )


def _differs(earlier: "pd.Series[Any]", now: "pd.Series[Any]") -> Flags:
    """Mark the values that both have, and that differ by more than a file would change them."""
    known = earlier.notna().to_numpy() & now.notna().to_numpy()
    earlier, now = earlier[known], now[known]
    same = earlier.to_numpy(object) == now.to_numpy(object)
    if earlier.dtype.kind == now.dtype.kind == "f":
        before, after = earlier.to_numpy(float), now.to_numpy(float)
        # Whole numbers may be long codes, whose neighbours are other units.
        same |= (after != np.rint(after)) & np.isclose(before, after, STORED_PRECISION, atol=0)
    elif not same.all():
        same |= earlier.astype(str).to_numpy() == now.astype(str).to_numpy()
    differs = np.zeros(len(known), dtype=bool)
    differs[known] = ~same
    return differs


def _are_other_ids(values: "pd.Series[Any]", column: "pd.Series[Any]") -> bool:
    """Say whether a column identifies the frame's units, and most of these values are in it."""
    if holds_lists(column) or not column.is_unique:
        return False
    return bool(values.isin(column).mean() > 0.5)
