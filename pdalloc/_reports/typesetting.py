"""Set a report's paragraphs and tables as text for a terminal, or as HTML."""

import textwrap
import unicodedata
from collections.abc import Collection, Sequence
from html import escape
from itertools import zip_longest
from typing import NamedTuple

from pdalloc._inputs.readers.saved_plan import Cell
from pdalloc._reports.contents import Column

_LINE = 80
_GAP = "  "
# Long labels are cut to make room for numbers, but no shorter than this.
_SHORTEST_LABEL = 16
# Notebooks read text between dollar signs as a formula, except in these classes.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"
_ALARM = "background: #f8cbad; color: #000"


class Table(NamedTuple):
    """A titled table. Its first `keys` columns name the rows, and the others hold numbers."""

    title: str
    columns: Sequence[Column]
    keys: int
    note: str = ""
    alarms: Collection[int] = ()  # the rows that need attention


def written(value: Cell, number_format: str) -> str:
    """Write a cell on one line."""
    if isinstance(value, bool | str):
        return " ".join(str(value).split())
    return "" if value is None else format(value, number_format)


def _texts(column: Column) -> list[str]:
    return [written(*cell) for cell in zip(column.values, column.formats, strict=True)]


def as_html(paragraphs: Sequence[str], tables: Sequence[Table]) -> str:
    """Return a fragment of HTML, in which all text is escaped."""
    parts = [f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs]
    for table in tables:
        heading = _html_row("th", [column.caption for column in table.columns], table.keys)
        rows = [
            _html_row("td", row, table.keys, _ALARM if place in table.alarms else "")
            for place, row in enumerate(zip(*map(_texts, table.columns), strict=True))
        ]
        parts += [f"<h4>{escape(table.title)}</h4>", '<table style="margin-left: 0">']
        parts += [f"<thead>{heading}</thead>", "<tbody>", *rows, "</tbody>", "</table>"]
        parts += [f"<p><small>{escape(table.note)}</small></p>"] if table.note else []
    return "\n".join([f'<div class="pdalloc-report {_NO_FORMULAS}">', *parts, "</div>"])


def _html_row(tag: str, texts: Sequence[str], keys: int, style: str = "") -> str:
    sides = ["left"] * keys + ["right"] * (len(texts) - keys)
    cells = "".join(
        f'<{tag} style="text-align: {side}; padding: 2px 8px">{escape(text)}</{tag}>'
        for side, text in zip(sides, texts, strict=True)
    )
    return f'<tr style="{style}">{cells}</tr>' if style else f"<tr>{cells}</tr>"


def as_text(paragraphs: Sequence[str], tables: Sequence[Table]) -> str:
    """Return text whose lines fit a terminal of 80 columns."""
    parts = [textwrap.fill(paragraph, _LINE) for paragraph in paragraphs]
    for table in tables:
        note = textwrap.wrap(table.note, _LINE)
        parts.append("\n".join([table.title, "\n\n".join(_blocks(table)), *note]))
    return "\n\n".join(parts)


def _blocks(table: Table) -> list[str]:
    """Set a table. Columns that do not fit go on below, after the keys again."""
    texts = [_texts(column) for column in table.columns]
    widths = [
        max(map(_width, ["-", *own, *column.caption.split()]))
        for own, column in zip(texts, table.columns, strict=True)
    ]
    keys = list(range(table.keys))

    def length(places: Sequence[int]) -> int:
        return sum(widths[place] for place in places) + len(_GAP) * (len(places) - 1)

    # The longest labels give way first: until all fits, and at least until a number does.
    widest_number = max(range(table.keys, len(widths)), key=widths.__getitem__)
    for places, least in ((range(len(widths)), _SHORTEST_LABEL), ([*keys, widest_number], 1)):
        while length(places) > _LINE and max(widths[: table.keys]) > least:
            widths[max(keys, key=widths.__getitem__)] -= 1

    blocks = [keys.copy()]
    for place in range(table.keys, len(widths)):
        if length([*blocks[-1], place]) > _LINE:
            blocks.append(keys.copy())
        blocks[-1].append(place)
    columns = [
        _set_column(column.caption, own, width, is_key=place < table.keys)
        for place, (column, own, width) in enumerate(zip(table.columns, texts, widths, strict=True))
    ]
    return [_side_by_side([columns[place] for place in block]) for block in blocks]


def _set_column(caption: str, texts: list[str], width: int, *, is_key: bool) -> list[str]:
    """Return a column's lines, all of one width, under its caption and a rule."""
    heading = textwrap.wrap(caption, width, break_long_words=False, break_on_hyphens=False)
    lines = [_cut(text, width) for text in (*heading, "-" * width, *texts)]
    pads = [" " * (width - _width(line)) for line in lines]
    return [line + pad if is_key else pad + line for line, pad in zip(lines, pads, strict=True)]


def _side_by_side(columns: list[list[str]]) -> str:
    """Join columns whose captions differ in height, and so end together."""
    upwards = [
        _GAP.join(
            " " * _width(column[-1]) if line is None else line
            for line, column in zip(row, columns, strict=True)
        )
        for row in zip_longest(*(column[::-1] for column in columns))
    ]
    return "\n".join(line.rstrip() for line in upwards[::-1])


def _cut(text: str, width: int) -> str:
    """Shorten a text in its middle, since labels differ most at their ends."""
    if _width(text) <= width:
        return text
    kept = min(len(text), width) - 1
    while _width(cut := text[: (kept + 1) // 2] + "…" + text[len(text) - kept // 2 :]) > width:
        kept -= 1
    return cut


def _width(text: str) -> int:
    """Return the cells that a text takes in a terminal: two for a Chinese or Japanese sign."""
    spacing = (sign for sign in text if not unicodedata.combining(sign))
    return sum(2 if unicodedata.east_asian_width(sign) in "WF" else 1 for sign in spacing)
