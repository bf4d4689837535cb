"""Set a report's paragraphs and tables as text for a terminal, or as HTML."""

import textwrap
import unicodedata
from collections.abc import Collection, Sequence
from html import escape
from itertools import chain, zip_longest
from typing import NamedTuple

from pdalloc._inputs.readers.saved_plan import Cell
from pdalloc._reports.contents import Column

_LINE = 80
_GAP = "  "
# Long labels are wrapped to make room for numbers, but no narrower than this.
_NARROWEST_LABEL = 12
# A label that needs more lines than these loses its middle.
_MOST_LINES = 6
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
    for places, least in ((range(len(widths)), _NARROWEST_LABEL), ([*keys, widest_number], 2)):
        while length(places) > _LINE and max(widths[: table.keys]) > least:
            widths[max(keys, key=widths.__getitem__)] -= 1

    blocks = [keys.copy()]
    for place in range(table.keys, len(widths)):
        if length([*blocks[-1], place]) > _LINE:
            blocks.append(keys.copy())
        blocks[-1].append(place)

    def set_row(cells: Sequence[str], block: list[int], *, is_heading: bool = False) -> list[str]:
        """Return a row's lines. Headings end together, and other cells start together."""
        wrapped = [_wrapped(cells[place], widths[place]) for place in block]
        step = -1 if is_heading else 1
        lines = list(zip_longest(*(own[::step] for own in wrapped), fillvalue=""))[::step]
        return [_GAP.join(map(padded, line, block)).rstrip() for line in lines]

    def padded(text: str, place: int) -> str:
        pad = " " * (widths[place] - _width(text))
        return text + pad if place < table.keys else pad + text

    captions = [column.caption for column in table.columns]
    rows = [["-" * width for width in widths], *zip(*texts, strict=True)]
    return [
        "\n".join(
            chain(set_row(captions, block, is_heading=True), *(set_row(row, block) for row in rows))
        )
        for block in blocks
    ]


def _wrapped(text: str, width: int) -> list[str]:
    """Return a cell's lines. Two labels may differ anywhere, so only a huge one is cut."""
    if _width(text) <= width:
        return [text]
    # textwrap counts characters, of which some take two places on the page.
    signs = width if _width(text) == len(text) else width // 2
    lines = textwrap.wrap(text, signs)
    return lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 2], "…", lines[-1]]


def _width(text: str) -> int:
    """Return the cells that a text takes in a terminal: two for a Chinese or Japanese sign."""
    spacing = (sign for sign in text if not unicodedata.combining(sign))
    return sum(2 if unicodedata.east_asian_width(sign) in "WF" else 1 for sign in spacing)
