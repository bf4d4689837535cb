"""Each unit's bin and stratum, as expressions that an engine works out.

A cell's bounds are joined to its units side by side, so that the join multiplies no rows.
"""

from collections.abc import Callable
from functools import reduce
from operator import and_, or_
from typing import Any

import narwhals as nw

from pdalloc._frames.source import NO_STRATUM, Binned, LogScale, Lookup

# Floats of this size have no fractions, so adding it and taking it away rounds a number. Ties go
# to even in every engine, as in NumPy, and DuckDB does it several times faster than its `round`.
_ROUNDER = 1.5 * 2.0**52


def with_bins(frame: Any, name: str, binned: Binned) -> Any:
    """Replace the floats in a column by their bins, which are null where they are."""
    if binned.cuts is not None:
        x = nw.col(name)
        passed = nw.when(~x.is_null()).then(_cuts_passed(x, binned.cuts.tolist(), 0))
        return frame.with_columns(passed.alias(name))
    return frame if binned.scale is None else _on_scale(frame, name, binned.scale)


def _cuts_passed(x: nw.Expr, cuts: list[float], before: int) -> nw.Expr:
    """Count the cuts up to `x` by bisection, since engines limit the depth of an expression."""
    if not cuts:
        return nw.lit(before, nw.Int64)
    half = len(cuts) // 2
    below = _cuts_passed(x, cuts[:half], before)
    above = _cuts_passed(x, cuts[half + 1 :], before + half + 1)
    return nw.when(x < cuts[half]).then(below).otherwise(above)


def _on_scale(frame: Any, name: str, scale: LogScale) -> Any:
    x = nw.col(name)
    frame = _with_logarithm(frame.with_columns(distance=(x - scale.centre).abs() / scale.unit + 1))
    steps = nw.col("logarithm") * scale.steps + _ROUNDER - _ROUNDER
    signed = nw.when(x < scale.centre).then(steps * -1).otherwise(steps)
    return frame.with_columns(signed.alias(name)).drop("distance", "logarithm")


def _with_logarithm(frame: Any) -> Any:
    """Add the natural ``logarithm`` of the positive column ``distance``."""
    if frame.implementation.is_duckdb():
        # There narwhals guards against 0 and goes by way of base 10, at thrice the cost.
        return nw.from_native(frame.to_native().project("*, ln(distance) AS logarithm"))
    return frame.with_columns(logarithm=nw.col("distance").log())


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
