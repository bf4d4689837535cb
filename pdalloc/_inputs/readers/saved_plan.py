"""The plan in a workbook from `to_excel`.

A cell keeps about 15 digits and few types, so a hidden sheet holds an exact copy of the plan. The
visible sheet has the last word: a cell gives way to the copy only while it shows what was written.
A column of row numbers ties the two together, however the rows have been sorted.

The hidden sheet has `MARK` and the format's number in its first row. Below is JSON in base 64,
which no spreadsheet program alters: the table as `exact.encoded` has it, and ``headers``, the
visible header of the row numbers, of each level of the index (null if not shown) and each column.
"""

import base64
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._inputs.readers import exact
from pdalloc._inputs.readers.cells import refuse_uncalculated
from pdalloc._inputs.readers.grid import Row
from pdalloc._inputs.record import ATTRIBUTE
from pdalloc._support.errors import StrataError, few, show, warn

VISIBLE, HIDDEN = "Allocation", "pdalloc"
MARK = "An exact copy of the plan, for pdalloc.read_strata. Do not edit."
FORMAT = 1
# Excel's limit is 32,767 UTF-16 units, and a character may take two.
_LONGEST = 16_000
# A spreadsheet keeps 15 digits.
_LARGEST_WHOLE = 10**15
_KEPT_PRECISION = 1e-14
# Characters that XML forbids or alters, and underscores that a reader would take for an escape.
_UNWRITABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)|(?<=x005F)_"
)

Cell = str | float | bool | None


@dataclass(frozen=True)
class SavedPlan:
    """The rows of the two sheets, by line."""

    visible: dict[int, Row]
    hidden: dict[int, Row]


def shown(value: Any) -> Cell:
    """Return what a cell shows of a value: a number, a flag, text that it can hold, or nothing."""
    if isinstance(value, np.bool_ | np.integer | np.floating):
        value = value.item()
    if pd.isna(value) is True:
        return None
    if isinstance(value, int) and abs(value) < _LARGEST_WHOLE:
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, tuple | list):
        value = ", ".join(map(str, value))
    elif isinstance(value, pd.Timestamp):
        value = str(value).removesuffix(" 00:00:00")
    text = _UNWRITABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", str(value))
    return (text if len(text) <= _LONGEST else text[:_LONGEST] + "…").strip() or None


def hidden_rows(plan: pd.DataFrame, headers: Sequence[str | None]) -> list[list[Cell]]:
    """Return the rows of the hidden sheet."""
    stored = json.dumps(exact.encoded(plan) | {"headers": list(headers)}, separators=(",", ":"))
    text = base64.b64encode(stored.encode()).decode()
    rows: list[list[Cell]] = [[MARK, FORMAT]]
    rows.extend([text[start : start + _LONGEST]] for start in range(0, len(text), _LONGEST))
    return rows


def saved_plan(saved: SavedPlan, totals: bool | None) -> pd.DataFrame:
    """Return the plan in its own order, with any changes to its visible sheet."""
    stored, levels, columns = _exact_copy(saved.hidden)
    numbering, *headers = stored["headers"]
    cells = _visible_columns(saved.visible, numbering, totals)
    kept = _kept_rows(cells.pop(numbering), numbering, len(columns[0]))
    lines, rows = list(kept.values()), list(kept)
    edited = [f"rows were deleted ({gone:,})"] if (gone := len(columns[0]) - len(rows)) else []

    found_levels: list[pd.Series[Any]] = []
    found_columns: list[pd.Series[Any]] = []
    for place, (header, whole) in enumerate(zip(headers, [*levels, *columns], strict=True)):
        column = whole.iloc[rows].reset_index(drop=True)
        if header in cells:
            own = cells.pop(header)
            column, changed = _with_edits(column, [own[line] for line in lines], lines, header)
            edited += [f"{show(header)} differs in line {few(changed)}"] * bool(changed)
        elif header is not None:
            edited.append(f"{show(header)} was deleted")
            continue
        (found_levels if place < len(levels) else found_columns).append(column)
    for header, own in cells.items():
        found_columns.append(pd.Series([own[line] for line in lines], name=header))
        edited.append(f"{show(header)} was added")

    plan = pd.DataFrame(dict(enumerate(found_columns)))
    plan.columns = pd.Index([column.name for column in found_columns])
    if len(found_levels) > 1:
        plan.index = pd.MultiIndex.from_arrays(found_levels)
    elif found_levels:
        plan.index = pd.Index(found_levels[0])
    if stored["record"] is not None:
        plan.attrs = {ATTRIBUTE: stored["record"]}
    if edited:
        warn(
            f"The sheet {VISIBLE!r} was edited, and is read as it stands: {'; '.join(edited[:5])}"
            f"{'; and more' * (len(edited) > 5)}. Costs, weights, variances and the other sheets "
            "do not follow such changes. For a one-stage plan, evaluate('n_h') works them out anew."
        )
    return plan


def _exact_copy(
    hidden: dict[int, Row],
) -> tuple[dict[str, Any], list["pd.Series[Any]"], list["pd.Series[Any]"]]:
    first, *pieces = hidden.values()
    if first.get(1) != FORMAT:
        raise StrataError(
            f"This workbook has format {show(first.get(1))}, and this release of pdalloc reads "
            f"format {FORMAT}. Upgrade pdalloc to read it."
        )
    try:
        stored = json.loads(base64.b64decode("".join(row[0] for row in pieces), validate=True))
        return stored, *exact.decoded(stored)
    except (LookupError, TypeError, ValueError):
        raise StrataError(
            f"The hidden sheet {HIDDEN!r} is damaged. Write the workbook again; or delete that "
            f"sheet, and give sheet={VISIBLE!r} to read the table without the plan's record."
        ) from None


def _visible_columns(
    visible: dict[int, Row], numbering: str, totals: bool | None
) -> dict[str, dict[int, Any]]:
    """Return the cells under each header, by line."""
    top = next((line for line, row in visible.items() if numbering in row.values()), None)
    if top is None:
        raise StrataError(
            f"The sheet {VISIBLE!r} has lost its column {numbering!r}, which tells its rows apart. "
            f"Put it back, or delete the hidden sheet {HIDDEN!r} to read a plain table."
        )
    headers = {place: str(cell) for place, cell in visible[top].items()}
    names = pd.Index(list(headers.values()))
    if names.has_duplicates:
        raise StrataError(f"The sheet {VISIBLE!r} repeats {few(names[names.duplicated()])}.")
    lines = [line for line in visible if line > top]
    lines = lines[:-1] if totals else lines
    for line in [top, *lines]:
        refuse_uncalculated(visible[line].values())
        if not visible[line].keys() <= headers.keys():
            raise StrataError(
                f"Line {line} of the sheet {VISIBLE!r} has a cell under no header. Give its column "
                f"one in line {top}, or clear it."
            )
    return {
        name: {line: visible[line].get(place) for line in lines} for place, name in headers.items()
    }


def _kept_rows(numbers: dict[int, Any], numbering: str, count: int) -> dict[int, int]:
    """Return the line of each of the plan's rows that is still there."""
    lines: dict[int, int] = {}
    for line, cell in numbers.items():
        number = int(cell) if isinstance(cell, str) and cell.isdecimal() else cell
        if number not in range(1, count + 1) or int(number) - 1 in lines:
            raise StrataError(
                f"Line {line} of the sheet {VISIBLE!r} is not a row of the plan: its {numbering!r} "
                "is missing, unknown or repeated. Delete it, or give totals=True if it is a last "
                "row of totals. To add a stratum, add it to the table and allocate again."
            )
        lines[int(number) - 1] = line
    if not lines:
        raise StrataError(f"The sheet {VISIBLE!r} has no rows.")
    return dict(sorted(lines.items()))


def _with_edits(
    column: "pd.Series[Any]", cells: list[Any], lines: list[int], header: str
) -> tuple["pd.Series[Any]", list[int]]:
    """Put the cells that were changed in place of a column's values, and return their lines."""
    values = column.tolist()
    written = [shown(value) for value in values]
    changed = [row for row, cell in enumerate(cells) if not _same(cell, written[row])]
    if not changed:
        return column, []
    is_numeric = column.dtype.kind in "iuf"
    # A label that is typed or pasted means what it does in the column's other rows.
    labels = dict(zip(written, values, strict=True))
    before = list(values)
    for row in changed:
        cell = cells[row]
        if is_numeric:
            values[row] = _number(cell, header, lines[row])
        else:
            values[row] = labels.get(cell, cell)
    # A number that was only turned into text is no change.
    changed = [row for row in changed if not _same(shown(values[row]), written[row])]
    edits = set(changed)
    values = [values[row] if row in edits else old for row, old in enumerate(before)]
    return _typed_like(column, values), [lines[row] for row in changed]


def _same(cell: Any, written: Cell) -> bool:
    if isinstance(cell, int | float) and isinstance(written, float):
        return math.isclose(cell, written, rel_tol=_KEPT_PRECISION)
    if isinstance(cell, str) and isinstance(written, float):
        with suppress(ValueError):  # The same number may have been turned into text.
            return _same(float(cell), written)
    return bool(cell == written)


def _number(cell: Any, header: str, line: int) -> float:
    """Read a cell of a numeric column. Text counts only if no decimal mark could change it."""
    if cell is None or cell in ("inf", "-inf"):
        return float(cell or "nan")
    if isinstance(cell, str) and cell.removeprefix("-").isdecimal():
        return int(cell)
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell if isinstance(cell, int) else float(cell)
    raise StrataError(f"{show(cell)} in {header} (line {line}) is not a number.")


def _typed_like(column: "pd.Series[Any]", values: list[Any]) -> "pd.Series[Any]":
    """Give values the column's type, unless that would change one, as 2.5 to 2."""
    plain = pd.Series(values, dtype=object, name=column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        fits = plain.dropna().isin(column.dtype.categories).all()
        return plain.astype(column.dtype) if fits else plain
    try:
        typed = plain.astype(column.dtype)
    except (OverflowError, TypeError, ValueError):
        return plain.infer_objects()
    unchanged = [shown(value) for value in typed.tolist()] == [shown(value) for value in values]
    return typed if unchanged else plain.infer_objects()
