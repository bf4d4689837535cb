"""The ids in ``exclude=``, in the type of an engine's column, so that no comparison rounds."""

from collections.abc import Hashable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import narwhals as nw
import pandas as pd

from pdalloc._frames.source import refuse_rounded_ids
from pdalloc._support.errors import StrataError, few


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
