"""The cells of a file that hold something, with no meaning attached to them yet."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pdalloc._inputs.readers.cells import is_number
from pdalloc._support.errors import StrataError

#: The most bytes of a file, and of a workbook or Parquet file once unpacked. A million strata
#: with ten columns fit; anything larger is a frame of units.
MOST_BYTES = 100_000_000
MOST_UNPACKED = 300_000_000
#: A header must be among this many first rows that are not blank. No title is longer.
TOP = 100

#: The filled cells of a row, by their place from 0.
Row = dict[int, Any]


class Rank(NamedTuple):
    """How much a row looks like the header. The fields are in order of importance."""

    essential: bool = False  # it names the column that the table cannot do without
    known: int = 0  # how many of its cells are names that we know
    words_only: bool = False
    width: int = 0


Ranker = Callable[[Row], Rank]


class Merge(NamedTuple):
    """A cell of a workbook that is merged down its column."""

    place: int
    first: int
    last: int


@dataclass(frozen=True)
class Grid:
    """A header and the rows below it that are not blank, numbered as in the file."""

    header: Row
    rows: dict[int, Row]
    sep: str | None = None  # None in a workbook
    merges: Sequence[Merge] = ()


def header_line(rows: Mapping[int, Row], rank: Ranker) -> int:
    """Find the header: the first of the rows that look most like one, and are not its data."""
    if not rows:
        raise StrataError("The file is empty.")
    first, *others = islice(rows, TOP)
    header, best = first, rank(rows[first])
    for line in others:
        likeness = rank(rows[line])
        if likeness > best and not (best.essential and _fills(rows[line], rows[header], rank)):
            header, best = line, likeness
    return header


def _fills(row: Row, header: Row, rank: Ranker) -> bool:
    """Say whether a row has a number under the header's essential column.

    It is then a row of that table, even if its labels, such as S1 and N, are names that we know.
    """
    above_words = {
        place: name for place, name in header.items() if not is_number(row.get(place, ""))
    }
    return not rank(above_words).essential


def below(rows: Mapping[int, Row], header: int) -> dict[int, Row]:
    """Return the rows below a line."""
    return {line: row for line, row in rows.items() if line > header}


def require_small(path: Path, size: int, most: int) -> None:
    """Refuse a file of more than `most` bytes."""
    if size > most:
        raise StrataError(
            f"{path.name} holds {size / 1e6:,.0f} MB or more, and the limit is {most / 1e6:,.0f} "
            "MB. If it is a frame with a row per unit, read it with pandas or DuckDB, and use "
            "tabulate."
        )
