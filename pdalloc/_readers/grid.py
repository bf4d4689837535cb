"""From a file to its cells, with no meaning attached to them yet."""

import codecs
import csv
import io
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from pdalloc._errors import StrataError, few, show
from pdalloc._extras import require_extra

#: The most bytes of a file, and of a workbook or Parquet file once unpacked.
MOST_BYTES = 100_000_000
MOST_UNPACKED = 300_000_000
# A header must be among this many first rows.
_TOP = 100

#: How many of a row's cells are column names that we know.
Score = Callable[[Sequence[Any]], int]


@dataclass(frozen=True)
class Grid:
    """A header and the rows below it, numbered as in the file. An empty cell is ``""``."""

    header: list[Any]
    rows: dict[int, list[Any]]
    sep: str | None  # None in a workbook


def load(
    path: Path, score: Score, sep: str | None, encoding: str | None, sheet: str | int | None
) -> Grid | pd.DataFrame:
    """Read a file by what it holds, whatever its name. Parquet is a table already."""
    _require_small(path, path.stat().st_size, MOST_BYTES)
    data = path.read_bytes()
    if data.startswith(b"PAR1"):
        return _parquet(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, score, sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise StrataError(
            f"{path.name} is not CSV, TSV, .xlsx or Parquet. Save it as one of these."
        )
    return _delimited(_decode(data, encoding), score, sep)


def _require_small(path: Path, size: int, most: int) -> None:
    if size > most:
        raise StrataError(
            f"{path.name} holds {size / 1e6:,.0f} MB, and the limit is {most / 1e6:,.0f} MB. If it "
            "is a frame with a row per unit, read it with pandas or DuckDB, and use tabulate."
        )


def _parquet(path: Path) -> pd.DataFrame:
    require_extra("parquet", "pyarrow")
    from pyarrow import ArrowException, parquet

    try:
        about = parquet.read_metadata(path)
        _require_small(path, 8 * about.num_rows * about.num_columns, MOST_UNPACKED)
        return pd.read_parquet(path)
    except (ArrowException, OSError) as error:
        raise StrataError(f"{path.name} is a damaged Parquet file: {error}") from None


def _decode(data: bytes, encoding: str | None) -> str:
    if encoding is not None:
        encodings = [encoding]
    elif data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252"]
    for name in encodings:
        try:
            return data.decode(name).replace("\ufeff", "").rstrip("\x1a\0")
        except (UnicodeDecodeError, LookupError):
            continue
    raise StrataError(f"The file is not text in {' or '.join(encodings)}. Give encoding=.")


def _delimited(text: str, score: Score, sep: str | None) -> Grid:
    if sep is not None and len(sep) != 1:
        raise StrataError(f"sep must be one character, not {show(sep)}.")

    def reader(mark: str) -> Any:
        lines = io.StringIO(text, newline=None)
        return csv.reader(lines, delimiter=mark, skipinitialspace=mark != "\t")

    def fit(mark: str) -> tuple[int, int]:
        return max(((score(row), len(row)) for row in islice(reader(mark), _TOP)), default=(0, 0))

    try:
        sep = sep or max(",;\t|", key=fit)
        lines = reader(sep)
        rows = {}
        for row in lines:
            rows[lines.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise StrataError(
            f"The file cannot be read as CSV: {error}. Is a quote left open?"
        ) from None
    for line, row in rows.items():
        # An open quote swallows the rows below it.
        if any(
            "\n" in cell and cell.count(sep) >= len(row) and cell.count(sep) > 1 for cell in row
        ):
            raise StrataError(f"A quote is left open on or before line {line}.")
    return _split(rows, score, sep)


def _split(rows: dict[int, list[Any]], score: Score, sep: str | None) -> Grid:
    """Find the header: the first of the rows with the most names that we know."""
    rows = {line: row for line, row in rows.items() if any(cell != "" for cell in row)}
    if not rows:
        raise StrataError("The file is empty.")
    top = dict(islice(rows.items(), _TOP))
    if any(map(score, top.values())):
        first = max(top, key=lambda line: score(top[line]))
    else:
        first = max(top, key=lambda line: sum(cell != "" for cell in top[line]))
    return Grid(rows[first], {k: row for k, row in rows.items() if k > first}, sep)


def _workbook(path: Path, score: Score, sheet: str | int | None) -> Grid:
    require_extra("excel", "openpyxl")
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(path) as archive:
            _require_small(path, sum(x.file_size for x in archive.infolist()), MOST_UNPACKED)
        with path.open("rb") as file:
            values, formulas = (load_workbook(file, data_only=only) for only in (True, False))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise StrataError(f"{path.name} is not an .xlsx workbook, or is damaged: {error}") from None
    names = [page.title for page in values.worksheets]
    if sheet is None:
        tops = {x: values[x].iter_rows(max_row=_TOP, values_only=True) for x in names}
        likely = [name for name, top in tops.items() if any(map(score, top))]
        if len(likely) > 1:
            raise StrataError(f"Several sheets could hold the table: {few(likely)}. Give sheet=.")
        sheet = likely[0] if likely else names[0]
    elif isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet not in names:
        raise StrataError(f"There is no sheet {show(sheet)}. The sheets are {few(names, 12)}.")
    return _split(_cells(values[sheet], formulas[sheet]), score, None)


def _cells(page: Any, formulas: Any) -> dict[int, list[Any]]:
    rows = {}
    for line, (cells, typed) in enumerate(
        zip(page.iter_rows(), formulas.iter_rows(), strict=False), 1
    ):
        rows[line] = [_shown(cell) for cell in cells]
        for cell, own in zip(cells, typed, strict=False):
            if own.data_type == "f" and cell.value is None and cell.data_type != "str":
                rows[line][cell.column - 1] = "#UNCALCULATED (open and save the workbook)"
    # A label merged down a column belongs to each row that it spans.
    for span in page.merged_cells.ranges:
        for line in range(span.min_row + 1, min(span.max_row, len(rows)) + 1):
            rows[line][span.min_col - 1] = rows[span.min_row][span.min_col - 1]
    return rows


def _shown(cell: Any) -> Any:
    value, pattern = cell.value, cell.number_format
    if type(value) is int and len(pattern) > 1 and set(pattern) == {"0"}:
        return str(value).zfill(len(pattern))  # a code, displayed with its leading zeros
    return "" if value is None else value.strip() if isinstance(value, str) else value
