"""The columns that a draw adds, as an engine's expressions."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw

from pdalloc._frames.source import ByPlace


def added_columns(columns: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, nw.Expr]]:
    """Return arrays to join by cell, and each column as an expression on them and ``place``."""
    arrays, results = {}, {}
    for number, column in enumerate(columns.values()):
        name, first = f"a{number}", f"first{number}"
        if not isinstance(column, ByPlace):
            arrays[name], results[name] = column, nw.col(name)
            continue
        arrays[name], arrays[first] = column
        later = nw.col("place").cast(nw.Int64) - nw.col(first)
        value = nw.when(later <= 0).then(nw.col(name))
        results[name] = value if column.values.dtype == float else value.otherwise(later)
    return arrays, results
