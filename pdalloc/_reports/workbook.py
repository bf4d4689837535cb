"""A plan as a workbook to sign off."""

import io
import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd

from pdalloc._inputs.readers.saved_plan import HIDDEN, VISIBLE, Cell, hidden_rows, shown
from pdalloc._plan.plan import Plan
from pdalloc._plan.reading import read_plan
from pdalloc._reports import contents
from pdalloc._reports.contents import AS_IT_IS, PERCENT, number_format
from pdalloc._reports.sheets import add_filter, highlight, put, write_table
from pdalloc._support import captions
from pdalloc._support.errors import StrataError, show, warn
from pdalloc._support.extras import require_extra
from pdalloc._support.progress import shows_progress

# A sheet's size, less two rows of headings and the column of row numbers.
_MOST_ROWS, _MOST_COLUMNS = 1_048_574, 16_383
# With more columns than this held in view, a small screen has no room for the others.
_MOST_FROZEN = 4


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
    if lost := contents.unchecked(made):
        warn(
            f"This plan was edited or has lost its record, so the workbook checks no {lost}. "
            "Check them with precision(targets=...) and quotas(quotas=...)."
        )
    reports = contents.checks(made)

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


def _write_summary(sheet: Any, plan: Plan, reports: dict[str, pd.DataFrame]) -> None:
    entries, alarms = contents.facts(plan, reports)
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
    is_numbered = contents.is_numbered(plan)
    index_names = ["index" if level.name is None else level.name for level in levels]
    headers = [None if is_numbered else _unique(name, taken) for name in index_names] + headers
    numbering = _unique("row", taken)

    labels = [
        place
        for place, part in enumerate(parts)
        if place < len(levels) or contents.is_key(plan, part)
    ]
    place_of = {name: place for place, name in enumerate(plan.columns, len(levels))}
    bounds = [place for name, place in place_of.items() if contents.is_boundary(name)]
    sizes = [place_of[name] for name in captions.ALLOCATION if name in place_of]
    order = dict.fromkeys([*labels, *bounds, *sizes, *range(len(parts))])
    places = [place for place in order if headers[place] is not None]

    columns: list[list[Cell]] = [list(range(1, len(plan) + 1))]
    columns += [contents.cells(parts[place]) for place in places]
    formats = [AS_IT_IS] + [
        AS_IT_IS if place in (*labels, *bounds) else number_format(column)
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
    names, columns, formats = zip(*contents.check_columns(report).values(), strict=True)
    write_table(sheet, [names], columns, formats)
    add_filter(sheet, 1)
    for line, met in enumerate(report.get("met", ()), 2):
        if not met:
            highlight(sheet, line)
