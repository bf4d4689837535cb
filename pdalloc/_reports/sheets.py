"""Lay out a table on a sheet of a workbook, for people to read."""

from collections.abc import Sequence
from typing import Any

from pdalloc._inputs.readers.saved_plan import Cell
from pdalloc._reports.contents import AS_IT_IS, PERCENT, SCIENTIFIC

_PATTERNS = {AS_IT_IS: "General", PERCENT: "0.00%", SCIENTIFIC: "0.00E+00"}
# Of a column, in characters. Longer text is wrapped.
_NARROWEST, _WIDEST = 11, 60
# Room for the button of a filter.
_MARGIN = 4
_HEADER_FILL, _ALARM_FILL = "DDE5F0", "F8CBAD"


def put(sheet: Any, line: int, place: int, value: Cell, pattern: str | None = None) -> Any:
    """Write a cell. Text stays text, though it looks like a formula, an error or a number."""
    cell = sheet.cell(line, place, value)
    if isinstance(value, str):
        cell.data_type = "s"
        cell.quotePrefix = True  # so that it is still text after someone edits it
    elif pattern and not isinstance(value, bool):
        cell.number_format = pattern
    return cell


def _pattern(number_format: str) -> str:
    """Write one of our formats as a spreadsheet does: ",.2f" is "#,##0.00"."""
    return _PATTERNS.get(number_format) or "#,##" + format(0, number_format)


def write_table(
    sheet: Any,
    headings: Sequence[Sequence[Cell]],
    columns: Sequence[Sequence[Cell]],
    formats: Sequence[Sequence[str]],
    frozen: int = 0,
) -> None:
    """Write columns, with a format for each cell, under rows of headings that stay in view."""
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    wrapped = Alignment(wrap_text=True, vertical="top")
    top = len(headings)
    for line, row in enumerate(headings, 1):
        for place, heading in enumerate(row, 1):
            cell = put(sheet, line, place, heading)
            cell.font, cell.alignment = Font(bold=True), wrapped
            cell.fill = PatternFill("solid", fgColor=_HEADER_FILL)
    for place, (values, own) in enumerate(zip(columns, formats, strict=True), 1):
        patterns = map(_pattern, own)
        width = len(str(headings[-1][place - 1]))
        for line, (value, pattern) in enumerate(zip(values, patterns, strict=True), top + 1):
            cell = put(sheet, line, place, value, pattern)
            length = _length(value, pattern)
            width = max(width, length)
            if length > _WIDEST:
                cell.alignment = wrapped
        letter = get_column_letter(place)
        sheet.column_dimensions[letter].width = min(max(width + _MARGIN, _NARROWEST), _WIDEST)
    sheet.freeze_panes = f"{get_column_letter(frozen + 1)}{top + 1}"
    sheet.print_title_rows = f"1:{top}"
    sheet.page_setup.orientation = "landscape"


def add_filter(sheet: Any, header_line: int) -> None:
    """Let the reader sort and filter whole rows."""
    corner = sheet.cell(sheet.max_row, sheet.max_column).coordinate
    sheet.auto_filter.ref = f"A{header_line}:{corner}"


def highlight(sheet: Any, line: int) -> None:
    """Colour a row that needs attention."""
    from openpyxl.styles import PatternFill

    for cell in sheet[line]:
        cell.fill = PatternFill("solid", fgColor=_ALARM_FILL)


def _length(value: Cell, pattern: str) -> int:
    """Return about how many characters a cell displays."""
    if isinstance(value, int | float):
        return len(f"{value:,.0f}") + len(pattern.partition(".")[2]) + 1
    return len(value or "")
