"""Which rows below a header are the table, and which are notes and totals."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._errors import StrataError, show, warn
from pdalloc._readers.cells import Column, to_number
from pdalloc._readers.grid import Grid

_TOTAL = re.compile(
    r"(grand |sub-?)?tota(l|ls|le|li|al|ux)\b|(sum|summe|somme|suma|gesamt|insgesamt)\W*$",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[#*(]|(sources?|notes?|fonte|quelle|fuente)\b|\S+( \S+){3}", re.IGNORECASE)


def columns_of(grid: Grid, names: list[str]) -> dict[str, Column]:
    """Return the cells under each name. A first column without a name is kept under ``""``."""
    rows = {line: row for line, row in grid.rows.items() if row != grid.header}
    _drop_notes(rows, sum(map(bool, names)))
    if not rows:
        raise StrataError("The file has a header, but no rows below it.")
    columns: dict[str, Column] = {}
    for place in range(max(len(names), *map(len, rows.values()))):
        name = names[place] if place < len(names) else ""
        cells = {line: row[place] if place < len(row) else "" for line, row in rows.items()}
        filled = [line for line, cell in cells.items() if cell != ""]
        if name or (filled and not columns):
            columns[name] = cells
        elif filled:
            hint = (
                " If commas are decimal marks, save it with semicolons." if grid.sep == "," else ""
            )
            raise StrataError(
                f"Line {filled[0]} has {show(cells[filled[0]])} in a column with no header.{hint}"
            )
    return columns


def _drop_notes(rows: dict[int, list[Any]], width: int) -> None:
    """Drop lines of prose at the foot, and comments anywhere."""

    def prose(line: int) -> str | None:
        filled = [cell for cell in rows[line] if cell != ""]
        alone = len(filled) == 1 or (
            len(filled) < width and str(filled[0]).startswith(("Note", "Source"))
        )
        text = filled[0] if alone and isinstance(filled[0], str) else None
        return text if text and to_number(text, ".") is None else None

    for line in list(rows):
        if (prose(line) or "").startswith("# "):
            del rows[line]
    foot = []
    for line in reversed(rows):
        if prose(line) is None:
            break
        foot.append(line)
    # A lone short label right under the table is a stratum that lacks its numbers.
    started = False
    for line in reversed(foot):
        started = started or line - 1 not in rows or bool(_NOTE.match(prose(line) or ""))
        if started:
            del rows[line]


def without_totals(
    table: pd.DataFrame, size: str, labels: list[str], totals: bool | None
) -> pd.DataFrame:
    """Drop a totals row at the foot. The table's index holds the line numbers."""
    if totals is not None:
        return table.iloc[:-1] if totals else table
    named = np.zeros(len(table), dtype=bool)
    for name in labels:
        named |= [isinstance(x, str) and bool(_TOTAL.match(x)) for x in table[name]]
    sizes, last = table[size].to_numpy(dtype=float, na_value=np.nan), table.index[-1]
    adds_up = len(table) > 1 and sizes[-1] == np.nansum(sizes[:-1])
    if named[:-1].any() or (named[-1] and not adds_up and not np.isnan(sizes[-1])):
        raise StrataError(
            f"Line {table.index[named][0]} is labelled as a total, but is not the sum of the rows "
            "above it at the table's foot. Delete it, or give totals=True to drop the last row, or "
            "totals=False if it is a stratum."
        )
    complete = table.iloc[:-1].notna().all()
    lacking = (complete & table.iloc[-1].isna()).any()
    if named[-1] or (adds_up and lacking and len(table) > 2):
        return table.iloc[:-1]
    if adds_up and len(table) > 2:
        warn(
            f"{size} on line {last} is the sum of the rows above. It is read as a stratum: give "
            "totals=True if it is a totals row, or totals=False to confirm."
        )
    return table
