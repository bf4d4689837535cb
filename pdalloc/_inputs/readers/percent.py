"""Columns whose header says that their numbers are percentages."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from pdalloc._inputs.readers.cells import Percentage, is_number, is_percentage, to_number
from pdalloc._inputs.readers.grid import Grid
from pdalloc._inputs.targets import MEASURES
from pdalloc._support.errors import warn

# A mean or an s in percent is in the variable's own unit, and stays as it is.
_FRACTIONS = ("cv_", "prop_", "response_rate")
_PERCENT = re.compile(r"%|(?<![a-z])(per ?cent(age)?|pct)(?![a-z])", re.IGNORECASE)
# In "MOE (95%)" the sign belongs to the confidence level.
_QUANTITY = re.compile(r"\b\d\d([.,]\d+)?\s*%")


def with_header_percentages(
    found: Grid | pd.DataFrame, theirs: list[str], names: list[str], mark: str | None
) -> Grid | pd.DataFrame:
    """Move a percent sign that renaming would lose from a header to the cells below it."""
    for position, (header, name) in enumerate(zip(theirs, names, strict=True)):
        fraction = name in (*MEASURES, "level") or name.startswith(_FRACTIONS)
        if not fraction or not _says_percent(header) or _says_percent(name):
            continue
        if isinstance(found, Grid):
            place = list(found.header)[position]
            column = {line: row[place] for line, row in found.rows.items() if place in row}
            if _are_percentages(column.values(), header, name):
                signed = {x: found.rows[x] | {place: _signed(cell)} for x, cell in column.items()}
                found = replace(found, rows=found.rows | signed)
        else:
            texts = [_text(cell, mark) for cell in found.iloc[:, position]]
            if _are_percentages(texts, header, name):
                found = found.copy()
                found[found.columns[position]] = [_signed(text) for text in texts]
    return found


def _says_percent(header: str) -> bool:
    return bool(_PERCENT.search(_QUANTITY.sub("", header)))


def _is_bare(cell: Any) -> bool:
    return is_number(cell) and not is_percentage(cell)


def _are_percentages(column: Iterable[Any], header: str, name: str) -> bool:
    """Say whether the numbers without a sign need one, and warn if they may be fractions."""
    bare = [to_number(x, ".") or to_number(x, ",") or 0 for x in column if _is_bare(x)]
    if not any(bare):
        return False
    # A rate of 100% is common, and a target of 100% is not.
    is_target = name in MEASURES or name.startswith("cv_")
    if max(bare) > 1 or (max(bare) == 1 and is_target):
        return True
    warn(
        f"The header {header!r} says percent, but its numbers look like fractions, so "
        f"{max(bare):g} is read as {100 * max(bare):g}%. If it means {max(bare):g}%, write % in "
        f"each cell. If not, head the column {name} in the file."
    )
    return False


def _signed(cell: Any) -> Any:
    if not _is_bare(cell):
        return cell
    return f"{cell}%" if isinstance(cell, str) else Percentage(cell / 100)


def _text(cell: Any, mark: str | None) -> str:
    if isinstance(cell, str):
        return cell
    return "" if pd.isna(cell) else str(cell).replace(".", mark or ".")
