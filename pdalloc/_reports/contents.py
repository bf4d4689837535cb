"""What is said of a plan to those who approve it, in the workbook and in the report alike."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._inputs.gains import CALIBRATED_ON, SPREAD_ON
from pdalloc._inputs.readers.saved_plan import Cell, shown
from pdalloc._inputs.record import read_record
from pdalloc._plan.plan import Plan
from pdalloc._plan.reading import why_unknown
from pdalloc._reports.precision import precision_table
from pdalloc._reports.quotas import quota_table
from pdalloc._reports.summary import fields
from pdalloc._support import captions

#: Formats of numbers, as `format` takes them. Years, codes and boundaries are shown as they are.
PERCENT, SCIENTIFIC, AS_IT_IS = ".2%", ".2e", ""
#: The titles of the tables.
PRECISION, QUOTAS = "Precision", "Quotas"
# The columns of text that pdalloc writes, and that name no stratum.
_NO_KEYS = ("selection", "mixed_rule", CALIBRATED_ON, SPREAD_ON)
_YES_NO = {True: "yes", False: "NO"}
# Smaller numbers are easier to read with an exponent.
_MOST_DECIMALS = 6
# Under this, a fraction keeps a decimal, so that an expected 130.4 is not taken for a count.
_LARGE = 1_000
# A smaller CV would lose its digits as a percentage, and might read as 0.00%.
_LEAST_PERCENT = 1e-4
# What sums and quotients of whole numbers are off by.
_NOISE = 1e-12


class Column(NamedTuple):
    """A column for people to read, with a format for each of its numbers."""

    caption: str
    values: Sequence[Cell]
    formats: Sequence[str]


def number_format(values: Sequence[Cell]) -> str:
    """Return a format that shows whole numbers as such, and three digits of a typical other."""
    numbers = sorted(abs(x) for x in values if isinstance(x, int | float) and x)
    if all(math.isclose(x, round(x), rel_tol=_NOISE) for x in numbers):
        return ",.0f"
    typical = numbers[len(numbers) // 2]
    decimals = max(2 - math.floor(math.log10(typical)), 0 if typical >= _LARGE else 1)
    return f",.{decimals}f" if decimals <= _MOST_DECIMALS else SCIENTIFIC


def cells(values: "pd.Series[Any] | pd.Index[Any]") -> list[Cell]:
    """Return what is shown of each value."""
    return [shown(value) for value in values.tolist()]


def label_of(value: Any) -> Cell:
    """Return what is shown of a key's value."""
    return "(missing)" if pd.isna(value) is True else shown(value)


def least(values: Floats, most: int | None) -> Ints:
    """Return the places of the `most` least values, in the table's order."""
    return np.sort(np.argsort(values, kind="stable")[:most])


def is_key(plan: pd.DataFrame, column: "pd.Series[Any] | pd.Index[Any]") -> bool:
    """Say whether a column tells a plan's rows apart: a recorded key, or any text of the user's."""
    record = read_record(plan)
    if column.name is not None and column.name in (*(record.keys or ()), record.psu):
        return True
    return column.dtype.kind not in "iufb" and column.name not in _NO_KEYS


def is_boundary(name: Hashable) -> bool:
    """Say whether a column holds boundaries from `stratify`."""
    return str(name).startswith(("lower_", "upper_"))


def is_numbered(plan: pd.DataFrame) -> bool:
    """Say whether a plan's index only counts its rows."""
    return plan.index.names == [None] and plan.index.equals(pd.RangeIndex(len(plan)))


def unchecked(plan: Plan) -> str:
    """Name what the plan may have been made to meet, and no longer knows."""
    return " or ".join(what for what in ("targets", "quotas") if why_unknown(plan, what))


def checks(plan: Plan) -> dict[str, pd.DataFrame]:
    """Return the tables of precision and of quotas, where the plan has them."""
    tables = {}
    if plan.design.variables:
        tables[PRECISION] = precision_table(plan, by=None if plan.method.targets else [])
    if plan.method.quotas:
        tables[QUOTAS] = quota_table(plan)
    return tables


def facts(plan: Plan, tables: dict[str, pd.DataFrame]) -> tuple[dict[str, Any], list[str]]:
    """Return the summary's fields that have a value, weightiest first; and those that alarm."""
    found = fields(plan)
    first: dict[str, Any] = {
        name: found.pop(name) for name in ("n", "elements", "cost") if name in found
    }
    first["budget"] = plan.size and plan.size.budget
    first |= {name: found.pop(name) for name in ("overhead", "unspent") if name in found}
    alarms = ["unchecked"]
    for name, title in (("targets_met", PRECISION), ("quotas_met", QUOTAS)):
        if "met" in tables.get(title, ()):
            met = tables[title]["met"]
            first[name] = f"{met.sum():,} of {len(met):,}"
            alarms += [] if met.all() else [name]
    first["unchecked"] = unchecked(plan) or None
    entries = {name: shown(x) for name, x in (first | found).items() if shown(x) is not None}
    return entries, alarms


def reached(precision: pd.DataFrame) -> list[float]:
    """Return each target's own measure, as the plan reaches it."""
    return [row[row["measure"]] for row in precision.to_dict("records")]


def check_columns(table: pd.DataFrame) -> dict[str, Column]:
    """Return the columns of a table from `checks` that have something to say, by name."""
    table = table.assign(domain=table["domain"].where(table["by"].notna(), captions.EVERYONE))
    if "met" in table:
        table["met"] = table["met"].map(_YES_NO)
    is_cv = [False] * len(table)
    if "measure" in table:
        table["reached"] = reached(table)
        is_cv = (table["measure"] == "cv").tolist()

    def format_of(name: str, value: Cell, of_cv: bool) -> str:
        if name == "cv" or (of_cv and name in ("target", "reached", "best")):
            is_tiny = isinstance(value, float) and 0 < abs(value) < _LEAST_PERCENT
            return SCIENTIFIC if is_tiny else PERCENT
        # Each row has its own variable, and so its own scale.
        return AS_IT_IS if name == "domain" else number_format([value])

    columns = {}
    for name, caption in captions.REPORT.items():
        if name in table and table[name].notna().any():
            values = cells(table[name])
            formats = [format_of(name, *pair) for pair in zip(values, is_cv, strict=True)]
            columns[name] = Column(caption, values, formats)
    return columns
