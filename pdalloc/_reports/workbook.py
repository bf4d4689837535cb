"""A plan as a workbook to sign off."""

import io
import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd

from pdalloc._inputs.readers.saved_plan import HIDDEN, VISIBLE, Cell, hidden_rows, shown
from pdalloc._inputs.record import read_record
from pdalloc._plan.plan import Plan
from pdalloc._plan.reading import read_plan, why_unknown
from pdalloc._reports.precision import precision_table
from pdalloc._reports.quotas import quota_table
from pdalloc._reports.sheets import (
    PERCENT,
    add_filter,
    highlight,
    number_format,
    put,
    write_table,
)
from pdalloc._reports.summary import fields
from pdalloc._support import captions
from pdalloc._support.errors import StrataError, show, warn
from pdalloc._support.extras import require_extra
from pdalloc._support.progress import shows_progress

# A sheet's size, less two rows of headings and the column of row numbers.
_MOST_ROWS, _MOST_COLUMNS = 1_048_574, 16_383
# With more columns than this held in view, a small screen has no room for the others.
_MOST_FROZEN = 4
_YES_NO = {True: "yes", False: "NO"}


@shows_progress
def to_excel(plan: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a workbook to sign off: summary, allocation, precision against targets, and quotas.

    Parameters
    ----------
    plan : DataFrame
        What a method returned.
    path : str or path
        The ``.xlsx`` file to write, or to replace. This needs the extra ``excel``.

    Notes
    -----
    `read_strata` gives the plan back whole, with its types and its record, from a hidden sheet.
    Changes to the sheet ``Allocation`` are read too, with a warning. The workbook has no formulas.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_h": [1.0, 3.0]})
    >>> table.strata.allocate("neyman", n=20).strata.to_excel(folder / "plan.xlsx")
    >>> pdalloc.read_strata(folder / "plan.xlsx").strata.summary()["status"]
    'optimal'
    """
    require_extra("excel", "openpyxl")
    from openpyxl import Workbook

    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".xlsx":
        raise StrataError(f"path must name an .xlsx file, not {show(path)}.")
    made = read_plan(plan)
    if len(plan) > _MOST_ROWS or plan.shape[1] + plan.index.nlevels > _MOST_COLUMNS:
        raise StrataError("The plan has more rows or columns than a sheet. Use to_parquet.")
    reports = _reports(made)

    book = Workbook()
    book.active.title = "Summary"
    _write_summary(book.active, made, reports)
    headers = _write_allocation(book.create_sheet(VISIBLE), plan)
    for title, report in reports.items():
        _write_report(book.create_sheet(title), report)
    hidden = book.create_sheet(HIDDEN)
    hidden.sheet_state = "hidden"
    for line, row in enumerate(hidden_rows(plan, headers), 1):
        for place, value in enumerate(row, 1):
            put(hidden, line, place, value)
    # In memory first, so that a failure leaves an earlier file as it was.
    content = io.BytesIO()
    book.save(content)
    Path(path).write_bytes(content.getvalue())


def _reports(plan: Plan) -> dict[str, pd.DataFrame]:
    """Return the tables of precision and of quotas, where the plan has them."""
    if lost := _lost(plan):
        warn(
            f"This plan was edited or has lost its record, so the workbook checks no {lost}. "
            "Check them with precision(targets=...) and quotas(quotas=...)."
        )
    reports = {}
    if plan.design.variables:
        reports["Precision"] = precision_table(plan, by=None if plan.method.targets else [])
    if plan.method.quotas:
        reports["Quotas"] = quota_table(plan)
    return reports


def _lost(plan: Plan) -> str:
    """Name what the plan may have been made to meet, and no longer knows."""
    return " or ".join(what for what in ("targets", "quotas") if why_unknown(plan, what))


def _write_summary(sheet: Any, plan: Plan, reports: dict[str, pd.DataFrame]) -> None:
    found = fields(plan)
    first: dict[str, Any] = {
        name: found.pop(name) for name in ("n", "elements", "cost") if name in found
    }
    first["budget"] = plan.size and plan.size.budget
    first |= {name: found.pop(name) for name in ("overhead", "unspent") if name in found}
    alarms = ["unchecked"]
    for name, title in (("targets_met", "Precision"), ("quotas_met", "Quotas")):
        if "met" in reports.get(title, ()):
            met = reports[title]["met"]
            first[name] = f"{met.sum():,} of {len(met):,}"
            alarms += [] if met.all() else [name]
    first["unchecked"] = _lost(plan) or None
    entries = {name: shown(x) for name, x in (first | found).items() if shown(x) is not None}
    items, meanings = zip(*map(captions.of_summary, entries), strict=True)
    formats = [
        PERCENT if name in captions.FRACTIONS else number_format([value])
        for name, value in entries.items()
    ]
    columns = [[shown(item) for item in items], list(entries.values()), meanings]
    write_table(sheet, [["Item", "Value", "Meaning"]], columns, [formats] * len(columns))
    for line, name in enumerate(entries, 2):
        if name in alarms:
            highlight(sheet, line)


def _write_allocation(sheet: Any, plan: pd.DataFrame) -> list[str | None]:
    """Write every column, keys and sizes first. Return the headers as `saved_plan` needs them."""
    levels = [plan.index.get_level_values(level) for level in range(plan.index.nlevels)]
    parts: list[pd.Series[Any] | pd.Index[Any]] = [*levels, *(column for _, column in plan.items())]
    # Each header is unique. The plan's columns have the first choice, and the row numbers the last.
    taken: set[str] = set()
    headers: list[str | None] = [_unique(name, taken) for name in plan.columns]
    is_numbered = plan.index.names == [None] and plan.index.equals(pd.RangeIndex(len(plan)))
    index_names = ["index" if level.name is None else level.name for level in levels]
    headers = [None if is_numbered else _unique(name, taken) for name in index_names] + headers
    numbering = _unique("row", taken)

    record = read_record(plan)
    keys = [*(record.keys or ()), record.psu]
    labels = [
        place
        for place, part in enumerate(parts)
        if place < len(levels) or part.name in keys or _is_label(part)
    ]
    place_of = {name: place for place, name in enumerate(plan.columns, len(levels))}
    bounds = [place for x, place in place_of.items() if str(x).startswith(("lower_", "upper_"))]
    sizes = [place_of[name] for name in captions.ALLOCATION if name in place_of]
    order = dict.fromkeys([*labels, *bounds, *sizes, *range(len(parts))])
    places = [place for place in order if headers[place] is not None]

    columns: list[list[Cell]] = [list(range(1, len(plan) + 1))]
    columns += [[shown(value) for value in parts[place].tolist()] for place in places]
    # Years and codes get no thousands separator, and boundaries are not rounded.
    formats = ["General"] + [
        "General" if place in (*labels, *bounds) else number_format(column)
        for place, column in zip(places, columns[1:], strict=True)
    ]
    headings: list[list[Cell]] = [
        [None, *(shown(captions.of_column(parts[place].name)) for place in places)],
        [numbering, *(headers[place] for place in places)],
    ]
    frozen = min(1 + len(labels) - is_numbered, _MOST_FROZEN)
    write_table(sheet, headings, columns, [[own] * len(plan) for own in formats], frozen)
    add_filter(sheet, len(headings))
    return [numbering, *headers]


def _is_label(column: "pd.Series[Any] | pd.Index[Any]") -> bool:
    return column.dtype.kind not in "iufb" and column.name not in ("selection", "mixed_rule")


def _unique(name: Hashable, taken: set[str]) -> str:
    """Return a header for this name that no other column has, and note it as taken."""
    header = text = str(shown(str(name)) or "unnamed")
    count = 1
    while header in taken:
        count += 1
        header = f"{text} ({count})"
    taken.add(header)
    return header


def _write_report(sheet: Any, report: pd.DataFrame) -> None:
    """Write a table of precision or quotas, with the rows that are not met in colour."""
    table = report.assign(domain=report["domain"].where(report["by"].notna(), "whole population"))
    if "met" in table:
        table["met"] = table["met"].map(_YES_NO)
    if "measure" in table:
        table["reached"] = [row[row["measure"]] for row in table.to_dict("records")]
    names = [name for name in captions.REPORT if name in table and table[name].notna().any()]
    columns = [[shown(value) for value in table[name].tolist()] for name in names]
    is_cv = (table["measure"] == "cv").tolist() if "measure" in table else [False] * len(table)

    def pattern(name: str, value: Cell, of_cv: bool) -> str:
        if name == "cv" or (of_cv and name in ("target", "reached", "best")):
            return PERCENT
        # Each row has its own variable, and so its own scale.
        return "General" if name == "domain" else number_format([value])

    patterns = [
        [pattern(name, value, of_cv) for value, of_cv in zip(column, is_cv, strict=True)]
        for name, column in zip(names, columns, strict=True)
    ]
    write_table(sheet, [[captions.REPORT[name] for name in names]], columns, patterns)
    add_filter(sheet, 1)
    for line, met in enumerate(report.get("met", ()), 2):
        if not met:
            highlight(sheet, line)
