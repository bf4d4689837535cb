"""The numbers, flags and labels that cells of text stand for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._inputs.columns import is_count
from pdalloc._support.errors import StrataError, show

Column = Mapping[int, Any]  # by line

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "<na>", "-", "–", "—", "."}
_YES = {
    "1",
    "1.0",
    "1,0",
    "true",
    "t",
    "yes",
    "y",
    "x",
    "ja",
    "oui",
    "si",
    "sì",
    "sí",
    "wahr",
    "vrai",
    "vero",
}
_NO = {"0", "0.0", "0,0", "false", "f", "no", "n", "nein", "non", "falsch", "faux", "falso"}
_CURRENCY = re.compile(r"^[€$£¥]\s*|\s*[€$£¥]$")
# Digits grouped in threes (in twos before the last, in India), or not at all.
_NUMBER = (
    r"([+-]?)(\d*|[1-9]\d{{0,2}}([{group}\s'’])(?:\d{{2}}\3)*(?:\d{{3}}\3)*\d{{3}})"
    r"(?:[{mark}](\d*))?(?:[eE]([+-]?\d{{1,4}}))?\s*(%?)"
)
_PATTERNS = {m: re.compile(_NUMBER.format(mark=m, group=g), re.ASCII) for m, g in (".,", ",.")}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[1-9]\d{0,2}")
# What a spreadsheet shows where a formula fails. Among numbers, #N/A is only a missing one.
_FAILED = {"#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#N/A"}
# Text that a number would not give back: leading zeros, a plus sign, more digits than a float has.
_CODE = re.compile(r"0\d|\+|\d{16}|\d+[eE]\d+$|-?(?i:inf)")


class Percentage(float):
    """A number that a workbook displays as a percentage."""


@dataclass(frozen=True)
class Uncalculated:
    """A workbook's formula whose result was never stored."""

    coordinate: str


def _bare(text: str) -> str:
    return _CURRENCY.sub("", " ".join(text.split()).replace("−", "-").removeprefix("'"))


def to_number(cell: Any, mark: str) -> float | None:
    """Return a cell's number given the decimal mark: NaN if missing, None if it is not one."""
    if not isinstance(cell, str):
        return float(cell) if type(cell) in (int, float, Percentage) else None
    if cell.lower() in _MISSING:
        return np.nan
    if cell.lower() in ("inf", "-inf"):
        return float(cell)
    found = _PATTERNS[mark].fullmatch(_bare(cell))
    if not found or not (found[2] or found[4]):
        return None
    sign, whole, group, fraction, power, percent = found.groups()
    whole = whole.replace(group, "") if group else whole
    return float(f"{sign}{whole}.{fraction or 0}e{int(power or 0) - 2 * bool(percent)}")


def is_number(cell: Any) -> bool:
    """Say whether a cell holds a number, with either decimal mark."""
    numbers = (to_number(cell, mark) for mark in ".,")
    return any(number is not None and not np.isnan(number) for number in numbers)


def is_percentage(cell: Any) -> bool:
    """Say whether a cell's number is written as a percentage."""
    return cell.endswith("%") if isinstance(cell, str) else isinstance(cell, Percentage)


def refuse_uncalculated(cells: Iterable[Any]) -> None:
    """Refuse a formula that has no result."""
    for cell in cells:
        if isinstance(cell, Uncalculated):
            raise StrataError(
                f"Cell {cell.coordinate} holds an UNCALCULATED formula: no result was stored. "
                "Type its value, or recalculate the workbook in a spreadsheet program and save it."
            )


def _at(name: str, line: int, cell: Any) -> str:
    return f"{show(cell)} in {name} (line {line})"


@dataclass(frozen=True)
class Numbers:
    """The numeric columns of one file, which share a decimal mark."""

    mark: str
    values: dict[str, list[float]]


def read_numbers(columns: Mapping[str, Column], sep: str | None, decimal: str | None) -> Numbers:
    """Read numeric columns, working out the decimal mark unless it is given."""
    readings, refusals = {}, {}
    for mark in decimal or ".,":
        values = {}
        for name, column in columns.items():
            values[name] = own = [to_number(cell, mark) for cell in column.values()]
            if None in own:
                line = list(column)[own.index(None)]
                refusals[mark] = name, line, column[line]
                break
        else:
            readings[mark] = values
    if not readings:
        for name, line, cell in refusals.values():
            if decimal or all(to_number(cell, mark) is None for mark in ".,"):
                given = f" with decimal={decimal!r}" if decimal else ""
                raise StrataError(f"{_at(name, line, cell)} is not a number{given}.")
        first, second = (_at(*refusal) for refusal in refusals.values())
        raise StrataError(f"The file mixes decimal marks: {first}, and {second}. Use one.")
    mark = next(iter(readings)) if len(readings) == 1 else "," if sep == ";" else "."
    if decimal is None:
        _refuse_doubt(columns, sep, mark, proved=len(readings) == 1)
    return Numbers(mark, readings[mark])  # type: ignore[arg-type]


def _refuse_doubt(
    columns: Mapping[str, Column], sep: str | None, mark: str, *, proved: bool
) -> None:
    """Refuse a cell such as 1.234, unless the file shows whether that is above a thousand."""
    for name, column in columns.items():
        if proved and not is_count(name):
            continue
        texts = {line: _bare(cell) for line, cell in column.items() if isinstance(cell, str)}
        # Beside 950, a 1.250 may well be a thousand and more.
        beside_plain = sep != "," and any(map(_PLAIN.fullmatch, texts.values()))
        either = {line: found for line, text in texts.items() if (found := _EITHER.fullmatch(text))}
        # Beside 197450.515, a count of 974.515 is one more sum of weights.
        if is_count(name) and any(mark in texts[line] for line in texts.keys() - either.keys()):
            continue
        for line, found in either.items():
            if is_count(name):
                doubtful = found[1] == mark or not (proved or sep == ",")
            else:
                doubtful = found[1] != mark or beside_plain
            if doubtful:
                other = ",."[found[1] == ","]
                # Where other cells need this decimal mark, no argument gives the second reading.
                second = (
                    f"write {found[0].replace(found[1], '')} in the file"
                    if proved
                    else f"decimal={other!r} (that is, thousands={found[1]!r})"
                )
                raise StrataError(
                    f"{_at(name, line, column[line])} could be a decimal or a number in the "
                    f"thousands. Give decimal={found[1]!r} for the first, or {second} for the "
                    "second."
                )


def read_flags(name: str, column: Column) -> list[bool]:
    """Read a column of yes and no; an empty cell is no."""
    words = {line: str(cell).lower() for line, cell in column.items()}
    for line, word in words.items():
        if word not in _YES and word not in _NO and word not in _MISSING:
            raise StrataError(f"{_at(name, line, column[line])} is neither yes nor no.")
    return [word in _YES for word in words.values()]


def read_text(name: str, column: Column) -> list[str | None]:
    """Read a column as text; an empty cell is None."""
    for line, cell in column.items():
        if cell in _FAILED:
            raise StrataError(
                f"{_at(name, line, cell)} is the error of a spreadsheet's formula. Mend that cell."
            )
    return [str(cell) or None for cell in column.values()]


def read_labels(name: str, column: Column, mark: str) -> "pd.Series[Any]":
    """Read one of the user's own columns. It stays text unless numbers lose nothing of it."""
    cells = [None if cell == "" else cell for cell in column.values()]
    texts = {cell for cell in cells if isinstance(cell, str)}
    if texts and {text.lower() for text in texts} <= {"true", "false"}:
        return pd.Series([x.lower() == "true" if isinstance(x, str) else x for x in cells])
    numbers = {text: to_number(text, mark) for text in texts}
    # In a stratum's bounds, infinity is an open end and no code.
    open_ends = {"inf", "-inf"} if name.startswith(("lower_", "upper_")) else set()
    code = any(map(_CODE.match, texts - open_ends))
    # 47.1 and 47.10 are different codes.
    known = [x for x in numbers.values() if x is None or not np.isnan(x)]
    if texts and (code or not known or None in known or len(set(known)) < len(known)):
        return pd.Series(read_text(name, column))
    values = pd.Series([numbers[x] if isinstance(x, str) else x for x in cells])
    whole = values.dtype == float and (values % 1 == 0).all() and values.abs().max() < 1e15
    return values.astype(np.int64) if whole else values


def read_table(
    columns: Mapping[str, Column],
    numeric: Sequence[str],
    sep: str | None,
    decimal: str | None,
    *,
    flags: Sequence[str] = (),
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Type the cells; columns that are not listed are labels. The index holds the lines."""
    for column in columns.values():
        refuse_uncalculated(column.values())
    numbers = read_numbers({name: columns[name] for name in numeric}, sep, decimal)
    values: dict[str, Any] = {}
    for name, column in columns.items():
        if name in numbers.values:
            values[name] = numbers.values[name]
        elif name in flags:
            values[name] = read_flags(name, column)
        elif name in text:
            values[name] = read_text(name, column)
        else:
            values[name] = read_labels(name, column, numbers.mark)
    return pd.DataFrame(values).set_axis(list(next(iter(columns.values()))))
