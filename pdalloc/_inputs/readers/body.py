"""Which cells below a header are the table, and which are notes."""

import re
from bisect import bisect_right
from collections.abc import Collection, Sequence

from pdalloc._inputs.readers.cells import Column, is_number, to_number
from pdalloc._inputs.readers.grid import Grid, Row
from pdalloc._support.errors import StrataError, show

_NOTE = re.compile(r"[#*(]|(sources?|notes?|fonte|quelle|fuente)\b|\S+( \S+){3}", re.IGNORECASE)
# A note that its own commas may have split into cells. "Source A" could be a stratum.
_SPLIT_NOTE = re.compile(r"(Note|Source)s?\s*\d*[:.]")
# Empty cells cost memory too. A table of over a million cells must have one in twenty filled,
# which no strata table fails to.
_FEW_CELLS = 1_000_000
_LEAST_FILLED = 0.05


def columns_of(grid: Grid, names: Sequence[str], measured: Collection[str]) -> dict[str, Column]:
    """Return the cells under each name. A first column without a name is kept under ``""``.

    The `measured` columns are those that are not labels.
    """
    rows = {line: row for line, row in grid.rows.items() if row != grid.header}
    _drop_notes(rows, len(names))
    if not rows:
        raise StrataError("The file has a header, but no rows below it.")
    cells, filled = len(rows) * len(names), sum(map(len, rows.values()))
    if cells > _FEW_CELLS and filled < _LEAST_FILLED * cells:
        raise StrataError(
            f"The table has {len(rows):,} rows and {len(names):,} columns, but only {filled:,} "
            "cells hold anything. Delete the columns that are not in use."
        )
    named = dict(zip(grid.header, names, strict=True))
    if (first := min(map(min, rows.values()))) < min(named):
        named = {first: "", **named}
    _refuse_strays(rows, named, grid.sep)
    columns = {
        name: {line: row.get(place, "") for line, row in rows.items()}
        for place, name in named.items()
    }
    lines = list(rows)
    for place, top, last in grid.merges:
        if place not in rows.get(top, ()):
            continue
        name = named[place]
        for line in lines[bisect_right(lines, top) : bisect_right(lines, last)]:
            # A label belongs to each row that it spans. A number might be their sum.
            if name in measured:
                raise StrataError(
                    f"{name} is merged over lines {top} to {last}, which hold different rows. "
                    "Unmerge it, and give each row its own value."
                )
            columns[name][line] = rows[top][place]
    return dict(columns)


def _refuse_strays(rows: dict[int, Row], named: Collection[int], sep: str | None) -> None:
    for line, row in rows.items():
        if strays := [cell for place, cell in row.items() if place not in named]:
            hint = " If commas are decimal marks, save it with semicolons." if sep == "," else ""
            raise StrataError(
                f"Line {line} has {show(strays[0])} in a column with no header. Name that column, "
                f"or delete it.{hint}"
            )


def _prose(row: Row, width: int) -> str | None:
    """Return the text of a row that holds only a remark."""
    text = next(iter(row.values()))
    if not isinstance(text, str):
        return None
    if len(row) == 1:
        return text if to_number(text, ".") is None and not is_number(text) else None
    if len(row) < width and text.startswith(("Note", "Source")):
        return text if _SPLIT_NOTE.match(text) or not any(map(is_number, row.values())) else None
    return None


def _drop_notes(rows: dict[int, Row], width: int) -> None:
    """Drop lines of prose at the foot, and comments anywhere."""
    prose = {line: text for line, row in rows.items() if (text := _prose(row, width))}
    for line, text in prose.items():
        if text.startswith("# "):
            del rows[line]
    last_of_table = max((line for line in rows if line not in prose), default=0)
    # A lone short label right under the table is a stratum that lacks its numbers.
    started = False
    for line in [line for line in rows if line > last_of_table]:
        started = started or line - 1 not in rows or bool(_NOTE.match(prose[line]))
        if started:
            del rows[line]
