"""What a draw ranks units by, and the columns that it adds, as an engine's expressions."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw

from pdalloc._frames.source import ByPlace, Drawing

# Below every cut-off that `shortlist` gives, so that an earlier wave comes first in its cell.
_BEFORE_ALL = -2.0


def distance(drawing: Drawing) -> nw.Expr:
    """Return how far a unit's ``u`` lies past its cell's ``start``, round the circle."""
    u, start = nw.col("u"), nw.col("start")
    if drawing.start is not None:
        u = u - start + (u < start).cast(nw.Float64)
    return (
        nw.when(nw.col("gone") == 0).then(u).otherwise(_BEFORE_ALL) if drawing.earlier_wave else u
    )


def added_columns(columns: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, nw.Expr]]:
    """Return arrays to join by cell, and each column as an expression on them and ``place``."""
    arrays, results = {}, {}
    for number, column in enumerate(columns.values()):
        name, first = f"a{number}", f"first{number}"
        if not isinstance(column, ByPlace):
            arrays[name], results[name] = column, nw.col(name)
            continue
        arrays[name], arrays[first] = column
        later = nw.col("place") - nw.col(first)
        value = nw.when(later <= 0).then(nw.col(name))
        results[name] = value if column.values.dtype == float else value.otherwise(later)
    return arrays, results
