"""Columns and arguments as floats, without guessing."""

from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats
from pdalloc._support.errors import StrataError, show

#: Beyond this a float no longer holds every whole number and its neighbours' halves.
LARGEST_COUNT = 1e15
#: The square of less than this, times a stratum's squared share, may be lost to underflow.
SMALLEST_DEVIATION = 1e-146
#: A design column that was stored in 32 bits keeps about seven digits.
STORED_PRECISION = 1e-6
#: A file may keep only two decimals of a weight, which is at least 1.
WEIGHT_ROUNDING = 0.005

Seed = int | np.random.Generator | np.random.SeedSequence | None


def floats(column: "pd.Series[Any]", *, flags: bool = False) -> tuple[Floats, Flags]:
    """Return a column's numbers, NaN where missing, and which entries are not numbers at all.

    Text and dates are never numbers; booleans are only with `flags`.
    """
    if column.dtype.kind in ("iufb" if flags else "iuf"):
        # Only pandas' own dtypes have gaps other than NaN, and looking for them takes time.
        gaps: dict[str, Any] = {} if isinstance(column.dtype, np.dtype) else {"na_value": np.nan}
        return column.to_numpy(dtype=float, **gaps), np.zeros(len(column), dtype=bool)
    values = column.to_numpy(dtype=object)
    numeric = np.array([_is_number(value, flags) for value in values], dtype=bool)
    numbers = np.full(len(values), np.nan)
    numbers[numeric] = values[numeric]
    return numbers, ~numeric & ~pd.isna(values)


def _is_number(value: object, flags: bool = False) -> bool:
    return flags if isinstance(value, bool | np.bool_) else isinstance(value, Real | Decimal)


def number(name: str, value: Any, wanted: str, holds: Callable[[float], bool]) -> float:
    """Return a finite numeric argument as a float, or say what it must be."""
    if not (_is_number(value) and np.isfinite(float(value)) and holds(float(value))):
        raise StrataError(f"{name} must be {wanted}, not {show(value)}.")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole-number argument."""
    wanted = f"a whole number of at least {least}"
    return int(number(name, value, wanted, lambda x: x >= least and x.is_integer()))


def flag(name: str, value: Any) -> bool:
    """Return a true-or-false argument."""
    if not isinstance(value, bool | np.bool_):
        raise StrataError(f"{name} must be True or False, not {show(value)}.")
    return bool(value)


def ratio(top: Any, bottom: Any) -> Any:
    """Divide, with 0/0 as 1: two designs without error are equally good."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top == bottom, 1.0, np.divide(top, bottom))[()]


def generator(rng: Seed) -> np.random.Generator:
    """Return the random generator that an ``rng=`` argument stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise StrataError(
            f"rng must be a seed from 0 up, or a Generator, not {show(rng)}."
        ) from None
