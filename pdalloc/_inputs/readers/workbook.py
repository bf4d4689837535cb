"""The cells of an .xlsx workbook."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from pdalloc._inputs.readers.cells import Percentage, Uncalculated
from pdalloc._inputs.readers.grid import (
    MOST_UNPACKED,
    TOP,
    Grid,
    Merge,
    Ranker,
    Row,
    below,
    header_line,
    require_small,
)
from pdalloc._inputs.readers.saved_plan import HIDDEN, MARK, VISIBLE, SavedPlan
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.extras import require_extra

# What zipfile, the XML parser and openpyxl raise on a file that is not what it claims to be.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    NotImplementedError,
    LookupError,
    OSError,
    SyntaxError,
    TypeError,
    ValueError,
)
# Set by programs that write formulas without calculating them. openpyxl's own attribute for it
# is true even where the file does not have it.
_ASKS_FOR_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
# Text that a number format only displays.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def read_workbook(path: Path, rank: Ranker, sheet: str | int | None) -> Grid | SavedPlan:
    """Read the given sheet, or a saved plan, or the only visible sheet that could hold a table."""
    require_extra("excel", "openpyxl")
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            require_small(path, sum(x.file_size for x in archive.infolist()), MOST_UNPACKED)
            uncalculated = any(
                _ASKS_FOR_CALCULATION.search(archive.read(name))
                for name in archive.namelist()
                if name.endswith("workbook.xml")
            )
            book = load_workbook(file, read_only=True, keep_links=False)
            pages = {page.title: _Page(page, uncalculated) for page in book.worksheets}
            if saved := _saved(pages, sheet):
                return saved
            page = _likely(pages, rank) if sheet is None else _named(pages, sheet)
            rows = dict(page.rows())
    except StrataError:
        raise
    except _DAMAGE as error:
        raise StrataError(f"{path.name} is not an .xlsx workbook, or is damaged: {error}") from None
    first = header_line(rows, rank)
    return Grid(rows[first], below(rows, first), merges=page.merges)


class _Page:
    """A sheet, read through the parser that lies under both of openpyxl's modes.

    Either mode makes an object for each empty cell before a formatted one, which may be in the
    sheet's far corner. The parser gives only the cells that the file lists.
    """

    def __init__(self, sheet: Any, uncalculated: bool) -> None:
        self.sheet = sheet
        self.uncalculated = uncalculated
        self.visible: bool = sheet.sheet_state == "visible"
        self.merges: list[Merge] = []  # known once all the rows have been read

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Yield each row that is not blank, with its line."""
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        class Parser(WorkSheetParser):  # type: ignore[misc]
            def parse_cell(self, element: Any) -> tuple[dict[str, Any], bool]:
                return super().parse_cell(element), element.find(FORMULA_TAG) is not None

        book = self.sheet.parent
        with self.sheet._get_source() as source:
            parser = Parser(
                source,
                self.sheet._shared_strings,
                data_only=True,
                epoch=book.epoch,
                date_formats=book._date_formats,
            )
            for line, cells in parser.parse():
                shown = {cell["column"] - 1: self._shown(cell, formula) for cell, formula in cells}
                if row := {place: value for place, value in shown.items() if value != ""}:
                    yield line, row
        spans = parser.merged_cells.mergeCell if parser.merged_cells else []
        self.merges = [Merge(span.min_col - 1, span.min_row, span.max_row) for span in spans]

    def _shown(self, cell: dict[str, Any], formula: bool) -> Any:
        """Return a cell's value, with what its format adds to its meaning."""
        from openpyxl.cell.read_only import ReadOnlyCell

        value = cell["value"]
        if formula:
            # In place of a result, openpyxl stores nothing and XlsxWriter stores 0.
            absent = value is None and cell["data_type"] != "str"
            if absent or (self.uncalculated and value == 0):
                return Uncalculated(ReadOnlyCell(self.sheet, **cell).coordinate)
        if value is None or isinstance(value, str):
            return (value or "").strip()
        if type(value) in (int, float) and cell["style_id"]:
            pattern = ReadOnlyCell(self.sheet, **cell).number_format
            if "%" in _LITERAL.sub("", pattern):
                return Percentage(value)
            if type(value) is int and len(pattern) > 1 and set(pattern) == {"0"}:
                return str(value).zfill(len(pattern))  # a code, displayed with its leading zeros
        return value


def _saved(pages: dict[str, _Page], sheet: str | int | None) -> SavedPlan | None:
    """Return the sheets of a plan from `to_excel`, unless another sheet is asked for."""
    if HIDDEN not in pages or not any(
        row.get(0) == MARK for _, row in islice(pages[HIDDEN].rows(), 1)
    ):
        return None
    if sheet is None and VISIBLE not in pages:
        raise StrataError(
            f"This workbook has lost the plan's sheet {VISIBLE!r}. Give it that name again."
        )
    if sheet is not None and _named(pages, sheet) is not pages.get(VISIBLE):
        return None
    return SavedPlan(dict(pages[VISIBLE].rows()), dict(pages[HIDDEN].rows()))


def _named(pages: dict[str, _Page], sheet: str | int) -> _Page:
    if isinstance(sheet, int) and 0 <= sheet < len(pages):
        return list(pages.values())[sheet]
    if not isinstance(sheet, str) or sheet not in pages:
        raise StrataError(f"There is no sheet {show(sheet)}. The sheets are {few(pages, 12)}.")
    return pages[sheet]


def _likely(pages: dict[str, _Page], rank: Ranker) -> _Page:
    likely = [
        name
        for name, page in pages.items()
        if any(rank(row).known for _, row in islice(page.rows(), TOP))
    ]
    visible = [name for name in likely if pages[name].visible]
    if len(visible) > 1:
        raise StrataError(
            f"Several sheets could hold the table: {few(visible)}. Name one, such as "
            f"sheet={visible[0]!r}."
        )
    if visible:
        return pages[visible[0]]
    if likely:
        raise StrataError(
            f"Only a hidden sheet could hold the table. To read it, give sheet={likely[0]!r}."
        )
    return max(pages.values(), key=lambda page: page.visible)
