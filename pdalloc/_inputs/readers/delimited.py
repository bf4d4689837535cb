"""The cells of a text file."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import islice

from pdalloc._inputs.readers.grid import TOP, Grid, Rank, Ranker, Row, below, header_line
from pdalloc._support.errors import StrataError, show

# A line with the blank lines after it, so that a run of those costs one step.
_LINE = re.compile(r"[^\n]+\n*|\n+")
# R quotes every name in the header, which is the first line.
_R_HEADER = re.compile(r'"[^"\n]*"(?:.(?:"[^"\n]*"))*+\n')


def read_delimited(data: bytes, rank: Ranker, sep: str | None, encoding: str | None) -> Grid:
    """Read text, working out its encoding and its separator unless they are given."""
    if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
        raise StrataError(f"sep must be one character that parts cells, not {show(sep)}.")
    text = _decode(data, encoding).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise StrataError(
            f"The file is not text: line {line} has a zero byte. Save it as CSV, TSV, .xlsx or "
            "Parquet."
        )
    r_header = _R_HEADER.match(text)
    # Other programs quote the header too, but R also quotes the text below it.
    by_r = r_header is not None and text.find('"', r_header.end()) > 0
    rows, widths = {}, {}
    try:
        sep = sep or _separator(text, rank)
        for line, row, width in _rows(_without_bare_na(text, sep) if by_r else text, sep):
            _refuse_open_quote(line, row, width, sep)
            rows[line], widths[line] = row, width
    except csv.Error as error:
        raise StrataError(
            f"The file cannot be read as CSV: {error}. Is a quote left open?"
        ) from None
    first = header_line(rows, rank)
    header, body = rows[first], below(rows, first)
    one_longer = {widths[line] for line in body} == {widths[first] + 1}
    # A trailing separator also makes rows longer, but R ends no row with one.
    if one_longer and f"{sep}\n" not in text:
        quoted = r_header is not None and text.startswith('"', r_header.end())
        if _has_row_names(body, sep, quoted=quoted):
            header = {place + 1: name for place, name in header.items()}
    return Grid(header, body, sep)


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
    raise StrataError(
        f"The file is not text in {' or '.join(encodings)}. Give encoding=, such as 'cp1250' for "
        "Central European Windows."
    )


def _rows(text: str, sep: str) -> Iterator[tuple[int, Row, int]]:
    """Yield each row that is not blank: its line, its filled cells, and its count of cells."""
    line = 0

    def lines() -> Iterator[str]:
        nonlocal line
        following = 1
        for found in _LINE.finditer(text):
            line = following
            following += found[0].count("\n")
            yield found[0]

    for cells in filter(any, csv.reader(lines(), delimiter=sep, skipinitialspace=sep != "\t")):
        if row := {place: own for place, cell in enumerate(cells) if (own := cell.strip())}:
            yield line, row, len(cells)


def _separator(text: str, rank: Ranker) -> str:
    """Return the separator that gives the best header."""

    def best(sep: str) -> Rank:
        return max((rank(row) for _, row, _ in islice(_rows(text, sep), TOP)), default=Rank())

    ranks = {sep: best(sep) for sep in ",;\t|"}
    # Spaces part the cells of R's write.table, but also the words of any title.
    if max(ranks.values()).width == 1 or re.match(r'"[^"\n]*" "', text):
        ranks[" "] = best(" ")
    return max(ranks, key=ranks.__getitem__)


def _without_bare_na(text: str, sep: str) -> str:
    """Empty the cells that R wrote as missing. It quotes the label "NA", and so that stays."""

    def emptied(found: re.Match[str]) -> str:
        before, after = text[found.start() - 1], text[found.end() : found.end() + 1]
        whole_cell = before in (sep, "\n") and after in (sep, "\n", "")
        return '""' if found[0] == "NA" and whole_cell else found[0]

    return re.sub(r'"[^"]*"|NA', emptied, text)


def _refuse_open_quote(line: int, row: Row, width: int, sep: str) -> None:
    """Refuse a cell that has swallowed the rows below it."""
    if any("\n" in cell and cell.count(sep) >= max(width, 2) for cell in row.values()):
        raise StrataError(f"A quote is left open on or before line {line}.")


def _has_row_names(body: dict[int, Row], sep: str, *, quoted: bool) -> bool:
    """Say whether rows that are one cell longer than the header begin with R's row names.

    Decimal commas also make rows longer. So the names must be quoted, or else count the rows in a
    file that no decimal comma can have split.
    """
    names = [row.get(0) for row in body.values()]
    counted = names == [str(number) for number in range(1, len(names) + 1)]
    return quoted or (counted and sep != ",")
