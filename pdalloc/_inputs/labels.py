"""Keys and their labels."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Ints
from pdalloc._core.partitions import interaction, representatives
from pdalloc._support.errors import StrataError, few, show

By = Hashable | Sequence[Hashable] | None


def key_names(by: By) -> list[Hashable]:
    """Return the columns that `by` names: none, one, or several to cross."""
    if by is None:
        return []
    listed: list[Any] = list(by) if isinstance(by, list | tuple | pd.Index | np.ndarray) else [by]
    if not all(isinstance(name, str | int | np.integer) for name in listed):
        raise StrataError(f"by must name a column, or a list of columns, not {show(by)}.")
    return [int(name) if isinstance(name, np.integer) else name for name in dict.fromkeys(listed)]


def key(table: pd.DataFrame, name: Hashable) -> "pd.Series[Any] | pd.Index[Any]":
    """Return the column, or else the index level, of that name."""
    values: pd.Series[Any] | pd.Index[Any]
    if name in table.columns:
        values = table[name]
    elif name in table.index.names:
        values = table.index.get_level_values(table.index.names.index(name))
    else:
        raise StrataError(f"The table has no column {show(name)}. It has {few(table.columns, 12)}.")
    if holds_lists(values):
        raise StrataError(
            f"The column {show(name)} holds lists, or the like, which cannot label rows. Give it "
            "one plain value in each row, as .astype(str) does."
        )
    return values


def as_index(values: "pd.Series[Any] | pd.Index[Any]") -> "pd.Index[Any]":
    """Return an index of the same type. Unasked, pandas 2 would guess that of objects, and warn."""
    index: pd.Index[Any] = pd.Index(values, dtype=values.dtype)
    return index


def holds_lists(column: "pd.Series[Any] | pd.Index[Any]") -> bool:
    """Say whether a column has values that cannot be labels: lists, dicts, sets or arrays."""
    if column.dtype.type in (list, dict):  # Arrow's
        return True
    if column.dtype != object or pd.api.types.infer_dtype(column) not in ("mixed", "mixed-integer"):
        return False
    return not all(map(pd.api.types.is_hashable, column))


def numbered(keys: Sequence[Any]) -> tuple[Ints, Ints]:
    """Number the distinct combinations in sorted order; also return a row of each.

    A missing value is a value like any other, and comes last.
    """
    codes = np.empty(0, dtype=np.intp)
    for turn, values in enumerate(keys):
        column = pd.Series(values, dtype=getattr(values, "dtype", None), copy=False)
        own, distinct = pd.factorize(column, sort=True)
        own[own < 0] = len(distinct)
        codes = interaction(codes, own) if turn else own
    return codes, representatives(codes)


def ranks(table: pd.DataFrame, names: Sequence[Hashable]) -> Ints:
    """Return each row's place in the order of these columns. Without any, all are level."""
    return numbered([key(table, name) for name in names] or [np.zeros(len(table))])[0]


def text_form(label: object) -> str:
    """Write a label so that 1, 1.0 and "1" agree, as they must after a trip through a file."""
    if isinstance(label, tuple | list):
        return "\x1f".join(map(text_form, label))
    if label is None or pd.isna(label) is True:
        return "\x00"
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def is_blank(value: Any) -> bool:
    """Say whether a cell is empty."""
    return value == "" if isinstance(value, str) else pd.isna(value) is True
