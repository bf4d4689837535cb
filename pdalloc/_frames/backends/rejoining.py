"""Give the rows of earlier waves their own columns back, such as their answers."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.source import Source, unlike_types
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import holds_lists, key
from pdalloc._support.numbers import floats


def rejoin(
    drawn: Any,
    earlier: Source,
    id: Hashable,
    fixed: Collection[Hashable],
    *,
    in_pandas: bool = False,
) -> Any:
    """Lay the `earlier` rows over their units in `drawn`, but for the columns that are `fixed`.

    The result is in pandas unless one engine holds both, since only it can join them.
    """
    waves = open_frame(drawn)
    restored = [name for name in earlier.names if name != id and name not in fixed]
    if not in_pandas and getattr(waves, "dialect", 0) is getattr(earlier, "dialect", 1):
        return waves.rejoin(earlier, id, restored)  # type: ignore[attr-defined]
    return _in_pandas(_fetched(waves), _fetched(earlier), id, restored)


def _fetched(rows: Any) -> pd.DataFrame:
    table: pd.DataFrame = rows.frame
    if isinstance(rows, PandasSource):
        return table
    return pd.DataFrame(rows.dialect.to_pandas(rows.frame.to_native())).set_axis(rows.names, axis=1)


def _in_pandas(
    drawn: pd.DataFrame, earlier: pd.DataFrame, id: Hashable, restored: list[Hashable]
) -> pd.DataFrame:
    ours, theirs = (plain_values(x.index if id is None else key(x, id)) for x in (drawn, earlier))
    rows = {unit: row for row, unit in enumerate(theirs)}
    row = np.array([rows.get(unit, -1) for unit in ours])
    old, new = drawn[row >= 0].copy(), drawn[row < 0]
    earlier = earlier.iloc[row[row >= 0]].set_axis(old.index)
    if "wave" not in restored:
        old["wave"] = np.int64(1)
    for name in restored:
        if name not in earlier.columns or name in drawn.index.names:
            continue
        values = earlier[name]
        if name not in drawn.columns:
            old[name] = _ready_for_gaps(values).array
        # A file turns dates and classes into text. Unless edited, they keep the frame's type.
        elif not _as_text(values).equals(_as_text(old[name])):
            if {_holds_numbers(values), _holds_numbers(old[name])} == {True, False}:
                raise unlike_types(name, values.dtype, old[name].dtype)
            old[name] = values.array
    joined = pd.concat([old, new]) if len(new) else old
    joined = joined.astype({"wave": np.int64}).sort_values("wave", kind="stable")
    joined.attrs = dict(drawn.attrs)
    return joined


def _as_text(values: "pd.Series[Any]") -> "pd.Series[Any]":
    # pandas 2 cannot cast Arrow's lists.
    return values.map(str) if holds_lists(values) else values.astype(str)


def _holds_numbers(values: "pd.Series[Any]") -> bool | None:
    """Say whether a column has only numbers and flags; None if it has nothing."""
    return None if values.isna().all() else not floats(values, flags=True)[1].any()


def _ready_for_gaps(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Keep flags from becoming objects, and long codes from being rounded as floats."""
    long = values.dtype.kind in "iu" and (values.abs() >= 2**53).any()
    return values.convert_dtypes() if long or values.dtype.kind == "b" else values
