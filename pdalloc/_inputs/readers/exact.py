"""A table as plain JSON values and back, with its types, which a workbook's cells cannot hold.

Numbers, text, flags and None stand for themselves. Anything else is a list: a tag, then its parts.
The tags are a stored format.
"""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from pdalloc._inputs.record import ATTRIBUTE
from pdalloc._support.errors import StrataError, show

# Each tag's type, its parts, and how to rebuild it from them. A subclass comes before its base.
_KINDS: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "NA": (type(pd.NA), lambda x: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda x: [], lambda: pd.NaT),
    "timestamp": (pd.Timestamp, lambda x: [x.isoformat()], pd.Timestamp),
    "datetime": (dt.datetime, lambda x: [x.isoformat()], dt.datetime.fromisoformat),
    "date": (dt.date, lambda x: [x.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda x: [x.isoformat()], dt.time.fromisoformat),
    "timedelta": (dt.timedelta, lambda x: [str(pd.Timedelta(x))], pd.Timedelta),
    "period": (pd.Period, lambda x: [str(x.start_time), x.freqstr], pd.Period),
    "interval": (pd.Interval, lambda x: [x.left, x.right, x.closed], pd.Interval),
    "decimal": (Decimal, lambda x: [str(x)], Decimal),
    "uuid": (UUID, lambda x: [str(x)], UUID),
    "bytes": (bytes, lambda x: [x.hex()], bytes.fromhex),
    "tuple": (tuple, list, lambda *parts: parts),
    "list": (list, list, lambda *parts: list(parts)),
}


def encoded(table: pd.DataFrame) -> dict[str, Any]:
    """Return a table's index, columns and record."""
    levels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    return {
        "index": [_encoded_column(level) for level in levels],
        "columns": [_encoded_column(column) for _, column in table.items()],
        "record": table.attrs.get(ATTRIBUTE),
    }


def decoded(stored: dict[str, Any]) -> tuple[list["pd.Series[Any]"], list["pd.Series[Any]"]]:
    """Return the levels of the index, and the columns."""
    levels = [_decoded_column(level) for level in stored["index"]]
    return levels, [_decoded_column(column) for column in stored["columns"]]


def _encoded_column(column: "pd.Series[Any] | pd.Index[Any]") -> dict[str, Any]:
    stored = {"name": _encoded(column.name, column.name), "dtype": str(column.dtype)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(column)
        return stored | {
            "categories": _encoded_column(categorical.categories),
            "ordered": bool(categorical.ordered),
            "values": categorical.codes.tolist(),
        }
    return stored | {"values": [_encoded(value, column.name) for value in column.tolist()]}


def _decoded_column(stored: dict[str, Any]) -> "pd.Series[Any]":
    name = _decoded(stored["name"])
    if "categories" in stored:
        categories = pd.Index(_decoded_column(stored["categories"]))
        categorical = pd.Categorical.from_codes(stored["values"], categories, stored["ordered"])
        return pd.Series(categorical, name=name)
    values = pd.Series([_decoded(value) for value in stored["values"]], dtype=object, name=name)
    if stored["dtype"] in ("object", "str"):
        # "str" is the default for text from pandas 3 on. Before, it would spell out missing values.
        return values if stored["dtype"] == "object" else values.infer_objects()
    try:
        column: pd.Series[Any] = values.astype(stored["dtype"])
    except (ImportError, NotImplementedError, TypeError):  # a type that its name does not give
        return values
    return column


def _encoded(value: Any, column: Any) -> Any:
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    for tag, (kind, parts, _) in _KINDS.items():
        if isinstance(value, kind):
            return [tag, *(_encoded(part, column) for part in parts(value))]
    raise StrataError(
        f"A workbook cannot hold the {type(value).__name__} in {show(column)}. Drop that column, "
        "or turn it into text."
    )


def _decoded(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    tag, *parts = value
    return _KINDS[tag][2](*map(_decoded, parts))
