"""Each unit's stratum, as an expression on the bounds of its cell.

A cell's bounds are joined to its units side by side, so that the join multiplies no rows.
"""

from collections.abc import Callable
from functools import reduce
from operator import and_, or_
from typing import Any

import narwhals as nw

from pdalloc._frames.source import NO_STRATUM, Lookup


def bound_columns(lookup: Lookup) -> dict[str, Any]:
    """Return the arrays to join, with a value for each cell."""
    columns: dict[str, Any] = {"lacking": lookup.lacking}
    _, boxes, along = lookup.lower.shape
    for box in range(boxes):
        columns[f"stratum_{box}"] = lookup.stratum[:, box]
        for j in range(along):
            columns[f"lower_{box}_{j}"] = lookup.lower[:, box, j]
            columns[f"upper_{box}_{j}"] = lookup.upper[:, box, j]
    return {name: values.copy() for name, values in columns.items()}


def stratum_of(values: list[nw.Expr], boxes: int, get: Callable[[str], nw.Expr]) -> nw.Expr:
    """Return the stratum, or `NO_STRATUM`. `get` gives one of the `bound_columns`."""

    def if_inside(box: int) -> nw.Expr:
        sides = [
            (x >= get(f"lower_{box}_{j}")) & (x < get(f"upper_{box}_{j}"))
            for j, x in enumerate(values)
        ]
        return nw.when(reduce(and_, sides)).then(get(f"stratum_{box}")).otherwise(NO_STRATUM)

    # At most one box holds a unit, and any stratum is above `NO_STRATUM`.
    boxed = nw.max_horizontal(*map(if_inside, range(boxes)))
    gaps = reduce(or_, (x.is_null() for x in values))
    return nw.when(gaps).then(get("lacking")).otherwise(boxed).cast(nw.Int64)
