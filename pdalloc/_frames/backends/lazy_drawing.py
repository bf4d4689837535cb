"""A draw in an engine: what it ranks units by, the columns it adds, and the ids it excludes.

The ids are given the type of the engine's column, so that no comparison rounds.
"""

from collections.abc import Hashable, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import narwhals as nw
import pandas as pd

from pdalloc._frames.source import ByPlace, Drawing, refuse_rounded_ids
from pdalloc._support.errors import StrataError, few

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


def as_stored(ids: "pd.Index[Any]", dtype: Any, name: Hashable, argument: str) -> list[Any]:
    """Convert ids to the Python type for a column, without those that it cannot hold."""
    values = ids.dropna().tolist()
    if any(isinstance(x, Real | Decimal) != dtype.is_numeric() for x in values):
        raise StrataError(f"{argument} and id={name!r} must both be numbers, or neither.")
    if dtype.is_float():
        return [float(x) for x in values]
    if dtype.is_numeric():
        refuse_rounded_ids(values, argument)
        exact = [Decimal(str(x)) for x in values]
        return _whole(exact, dtype) if dtype.is_integer() else exact
    try:
        return _other(values, dtype)
    except (TypeError, ValueError):
        raise StrataError(
            f"{argument} holds {few(ids)}, and id={name!r} is of type {dtype}. Give both one type."
        ) from None


def _whole(values: list[Decimal], dtype: Any) -> list[int]:
    bits = int(str(dtype).removeprefix("U").removeprefix("Int"))
    low = -(2 ** (bits - 1)) if dtype.is_signed_integer() else 0
    return [int(x) for x in values if low <= x < low + 2**bits and x == int(x)]


def _other(values: list[Any], dtype: Any) -> list[Any]:
    if dtype == nw.Date:
        times = [pd.Timestamp(x) for x in values]
        return [x.date() for x in times if x == x.normalize()]
    if dtype == nw.Datetime:
        return [pd.Timestamp(x) for x in values]
    if dtype == nw.Binary:
        return [x.encode() if isinstance(x, str) else bytes(x) for x in values]
    textual = dtype in (nw.String, nw.Categorical, nw.Enum)
    if dtype.is_nested() or (textual and any(isinstance(x, bytes | date) for x in values)):
        raise TypeError
    return [str(x) for x in values] if textual else values


def decimal_texts(values: list[Decimal], precision: int, scale: int) -> list[str]:
    """Write out the values that a decimal column can hold exactly."""
    scaled = ((x, Fraction(x) * 10**scale) for x in values)
    return [f"{x:.{scale}f}" for x, n in scaled if n.denominator == 1 and abs(n) < 10**precision]
