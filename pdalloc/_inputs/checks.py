"""Run a schema, and turn what is wrong with a table into one short message."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._inputs.columns import near_misses
from pdalloc._inputs.labels import as_index
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import floats

# A column's rule, on its numbers. None holds for NaN, which stands for gaps and for text.
_Holds = Callable[[Floats], Flags]

_MOST_FAULTS = 8
_IN_THOUSANDS = re.compile(r"\s*[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?\s*")
_NUMBER_AS_TEXT = re.compile(r"\s*[+-]?\d[\d.,]*\s*")


def require_frame(table: object, what: str = "The strata table") -> None:
    """Refuse anything but a DataFrame with rows and one level of distinct column names."""
    if not isinstance(table, pd.DataFrame):
        raise StrataError(f"{what} must be a pandas DataFrame, not {type(table).__name__}.")
    if isinstance(table.columns, pd.MultiIndex):
        raise StrataError(f"{what} has several levels of column names. Flatten them to one.")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()].unique()
        raise StrataError(f"{what} has more than one column named {few(twice)}.")
    if not len(table):
        raise StrataError(f"{what} has no rows.")


def rename_hint(columns: Iterable[Hashable]) -> str:
    """Show the rename that would give a table our column names, if there is one."""
    renames = near_misses(columns)
    return f" If that is what they hold, use .rename(columns={renames})." if renames else ""


def require_columns(table: pd.DataFrame, names: Iterable[str], why: str = "") -> None:
    """Name the columns that a table lacks."""
    if absent := [name for name in names if name not in table.columns]:
        raise StrataError(f"The table has no column {few(absent)}{why}.{rename_hint(table)}")


def refuse_long(table: pd.DataFrame) -> None:
    """Refuse a table with a row per stratum and variable, which would count strata twice."""
    values = [name for name in ("s_h", "s", "sd", "std") if name in table.columns]
    for name in ("variable", "var", "characteristic"):
        if values and (name in table.columns or name in table.index.names):
            counts = table.groupby(name, observed=True).size()
            if len(counts) > 1 and counts.max() > 1:
                raise StrataError(
                    "The table has a row per stratum and variable, and needs one per stratum. "
                    f'Use .pivot(index=["stratum", "N_h"], columns="{name}", values="{values[0]}")'
                    '.add_prefix("s_").reset_index(), with your stratum columns for "stratum".'
                )


def key_columns(table: pd.DataFrame) -> list[Hashable]:
    """Return the columns that name a table's strata: as recorded, or else one called stratum."""
    recorded = read_record(table).keys
    if recorded is not None:
        return list(recorded)
    typed: list[Hashable] = [name for name in table.columns if str(name).lower() == "stratum"]
    # A list of clusters has many rows for each stratum, which so names none of them.
    return [] if "M_hi" in table else typed[:1]


def row_labels(table: pd.DataFrame) -> "pd.Index[Any]":
    """Return the rows' names: their keys, else the index."""
    keys = [key for key in [*key_columns(table), read_record(table).psu] if key in table.columns]
    if not keys:
        return table.index
    return pd.MultiIndex.from_frame(table[keys]) if len(keys) > 1 else as_index(table[keys[0]])


def strata_named(table: pd.DataFrame, rows: Ints | Flags) -> str:
    """Name a few of the given rows."""
    labels = row_labels(table)[rows]
    noun = (
        ("row", "rows")
        if "M_hi" in table or not {"N_h", "W_h"} & set(table.columns)
        else ("stratum", "strata")
    )
    return f"{noun[len(labels) != 1]} {few(labels)}"


def checked_columns(
    table: pd.DataFrame, schema: str, names: Sequence[str], rows: Ints | None = None
) -> dict[str, Floats]:
    """Check the named columns, on the given rows only, and return them as floats.

    The `schema` is named as in `pdalloc.schemas`, so that pandera is not loaded before it is used.
    """
    from pandera.backends.pandas.checks import PandasCheckBackend

    columns = {name: table[name] if rows is None else table[name].iloc[rows] for name in names}
    numbers = {name: floats(column, flags=name == "take_all") for name, column in columns.items()}
    faults = []
    for name, check, holds in _checks_for(schema, tuple(names)):
        values, other = numbers[name]
        # Most columns are plainly right, which their numbers show sooner than pandera does.
        if holds is not None and holds(values).all():
            continue
        # A fresh index makes pandera's row labels positions; text is left in for it to refuse.
        data = pd.Series(columns[name].to_numpy(dtype=object) if other.any() else values)
        # `schema.validate` would obey pandera's settings, which can switch checks off.
        passed = PandasCheckBackend(check)(data).check_output
        if not np.all(passed):
            places = np.flatnonzero(~np.asarray(passed))
            where = strata_named(table, places if rows is None else rows[places])
            faults.append(_describe(name, str(check.error), columns[name].iloc[places], where))
    if len(faults) > _MOST_FAULTS:
        faults[_MOST_FAULTS:] = [f"{len(faults) - _MOST_FAULTS} more columns have faults."]
    if faults:
        raise StrataError("\n".join(faults))
    return {name: values for name, (values, _) in numbers.items()}


@lru_cache(maxsize=64)
def _checks_for(schema: str, names: tuple[str, ...]) -> list[tuple[str, Any, _Holds | None]]:
    """Resolve a public schema's patterns once. Matching them is most of a small call's time."""
    from pdalloc import schemas

    return [
        (name, check, (column.metadata or {}).get("holds"))
        for pattern, column in getattr(schemas, schema).columns.items()
        for name in names
        if re.fullmatch(pattern, name, re.DOTALL)
        for check in column.checks
    ]


def _describe(name: str, wanted: str, faulty: "pd.Series[Any]", where: str) -> str:
    found = faulty.iloc[:100].tolist()
    values = dict.fromkeys("missing" if x is None or pd.isna(x) is True else show(x) for x in found)
    message = f"{name} must be {wanted}, but is {', '.join(list(values)[:3])} in {where}."
    texts = [x for x in found if isinstance(x, str) and _NUMBER_AS_TEXT.fullmatch(x)]
    commas = [text for text in texts if "," in text]
    if commas and all(_IN_THOUSANDS.fullmatch(text) for text in commas):
        return (
            f"{message} That is text: read the file with thousands=',', unless its commas are "
            "decimal marks (decimal=',')."
        )
    if commas:
        return f"{message} That is text: read the file with decimal=',' or thousands=','."
    return f"{message} That is text: convert it with pd.to_numeric." if texts else message


def one_of(name: str, value: object, allowed: Collection[str]) -> None:
    """Refuse an argument that is not one of a few words."""
    if not isinstance(value, str) or value not in allowed:
        raise StrataError(f"{name} must be one of {few(allowed, 20)}, not {show(value)}.")
