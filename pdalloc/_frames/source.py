"""What `tabulate` and `sample` need from a frame, whichever library holds it."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._support.errors import StrataError, few, show, warn

#: The column that numbers the strata of a stratified plan, and of a frame that it has labelled.
STRATUM = "stratum"
NO_STRATUM = -1
# The first rows, by which a column of text is taken for numbers.
_ROWS_OF_TEXT = 1_000
# Whole numbers with fewer values than this are more often codes than amounts.
_FEW_VALUES = 20
# "7", "7,9", "1.234,5" or "1,234.5".
_NUMBER_AS_TEXT = re.compile(r"\s*[-+]?\d[\d.,\s]*([eE][-+]?\d+)?\s*")

Kind = Literal["number", "flag", "other"]
#: Gives a column of numbers or flags by its name, as floats: an array, or an engine's expression.
Getter = Callable[[Hashable], Any]


@dataclass(frozen=True)
class Derived:
    """A column made from others with arithmetic and ``.clip``, which every engine has."""

    build: Callable[[Getter], Any]
    needs: tuple[Hashable, ...]
    otherwise: float | None = None  # its value where one of `needs` is missing


@dataclass(frozen=True, eq=False)
class Binned:
    """A key that is a column of numbers as floats, or their bins. It is missing where they are."""

    column: Hashable
    cuts: Floats | None = None  # The bin is the number of these that are at most the value.
    scale: "LogScale | None" = None  # The bin is the place on this, rounded.


class LogScale(NamedTuple):
    """The scale sign(x − centre)·steps·log(1 + |x − centre|/unit)."""

    centre: float
    unit: float
    steps: float

    def place(self, x: Floats) -> Floats:
        """Return where values lie on the scale."""
        offset = x - self.centre
        return np.copysign(self.steps * np.log1p(np.abs(offset) / self.unit), offset)


class Moments(NamedTuple):
    """One variable in each cell."""

    observed: Floats
    weight: Floats  # of the observed rows
    mean: Floats
    second: Floats  # the mean squared deviation
    fourth: Floats | None = None  # its fourth power's, for a variable with weights or gaps


class Range(NamedTuple):
    """The ends of one column in each cell, which are NaN where it has no value."""

    least: Floats
    most: Floats


class Outline(NamedTuple):
    """Where the values of one column lie in each cell."""

    ends: Range
    mean_root: Floats  # of √|x|, which gives a typical size that a few giants do not sway


class Cells(NamedTuple):
    """The distinct combinations of keys, a row each, with the frame's totals in them."""

    keys: pd.DataFrame
    rows: Floats
    weight: Floats  # `rows`, if there is no weight
    moments: list[Moments]
    ranges: Sequence[Range] = ()

    def named(self, marked: Flags) -> str:
        """List a few of the marked cells, for a message."""
        labels = self.keys[marked].itertuples(index=False, name=None)
        return few([label[0] if len(label) == 1 else label for label in labels]) or "the stratum"


@dataclass(frozen=True)
class Drawing:
    """How units are picked within a cell."""

    rng: np.random.Generator
    id: Hashable | None
    prn: Hashable | None
    order_by: list[Hashable]
    exclude: Any
    earlier_wave: bool = False  # The excluded units are returned too, before the first place.
    start: Floats | None = None  # each cell's, on the circle of `prn`

    @property
    def argument(self) -> str:
        """Return the argument that named the excluded units, for a message."""
        return "previous=" if self.earlier_wave else "exclude="


class ByPlace(NamedTuple):
    """An added column that depends on a row's place, in the order in which its cell was drawn.

    The first rows get the cell's value. In later ones, a column of whole numbers counts them from
    1, and a column of floats is missing.
    """

    values: Any
    first: Ints


class Lookup(NamedTuple):
    """The strata in each cell of a frame, as boxes. Empty boxes pad the cells that have fewer."""

    stratum: Ints  # cells × boxes
    lower: Floats  # cells × boxes × columns
    upper: Floats
    lacking: Ints  # each cell's stratum for units that lack a value, or `NO_STRATUM`


class Labelled(NamedTuple):
    """A frame in its own type, with the column `STRATUM`."""

    frame: Any
    unplaced: int  # the units that fit no stratum
    changed: int  # those for which the frame had that column with another value


class Source(Protocol):
    """A frame. Cells are numbered as the last call to `count` returned them."""

    names: list[Hashable]

    def kind(self, name: Hashable) -> Kind:
        """Say what a column holds."""

    def head(self, names: Sequence[Hashable], rows: int) -> list[Floats]:
        """Return the first rows of columns of numbers or flags."""

    def texts(self, name: Hashable, rows: int) -> list[str]:
        """Return the text in a column's first rows, without values of any other type."""

    def distinct(self, names: Sequence[Hashable], weight: Hashable | None = None) -> int:
        """Count the combinations of these columns, in the rows whose weight is above 0."""

    def summarise(
        self,
        keys: Sequence[Hashable],
        variables: Sequence[Hashable | Derived],
        weight: Hashable | None,
        ranges: Sequence[Hashable] = (),
    ) -> Cells:
        """Return the cells, with each variable's moments and the ends of the columns `ranges`.

        A key is a name, or `Binned`.
        """

    def outline(
        self, keys: Sequence[Hashable], names: Sequence[Hashable]
    ) -> tuple[Cells, list[Outline]]:
        """Return the cells, and where each column's values lie in them."""

    def label(
        self,
        keys: Sequence[Hashable],
        along: Sequence[Hashable],
        look_up: Callable[[Cells], Lookup],
        *,
        in_order: bool,
    ) -> Labelled:
        """Find the box of each unit's cell that holds its values of `along`."""

    def count(self, keys: Sequence[Hashable], drawing: Drawing) -> tuple[Cells, Floats]:
        """Return the cells and the number of excluded units in each, having checked the ids."""

    def left_out(self, drawing: Drawing) -> tuple["pd.Index[Any]", Ints]:
        """Return the id and the cell of each excluded unit."""

    def draw(self, take: Ints, drawing: Drawing, columns: Mapping[str, Any]) -> Any:
        """Return `take` rows of each cell, with `columns`: a value for each cell, or `ByPlace`."""


def require_names(asked: Sequence[Hashable | None], names: Collection[Hashable]) -> None:
    """Name the columns that a frame lacks."""
    if absent := [name for name in asked if name is not None and name not in names]:
        raise StrataError(f"The frame has no column {few(absent)}. It has {few(names, 12)}.")


def check_drawing(source: Source, drawing: Drawing, keys: Sequence[Hashable]) -> None:
    """Refuse a frame that lacks a column which decides the draw, or has it in another type."""
    marked = drawing.exclude if isinstance(drawing.exclude, str) else None
    require_names([*keys, drawing.id, drawing.prn, *drawing.order_by, marked], source.names)
    if drawing.prn is not None and source.kind(drawing.prn) != "number":
        raise not_numbers(source, "prn", drawing.prn)
    if marked is not None and source.kind(marked) != "flag":
        raise StrataError(f"exclude={marked!r} must be a column of True and False.")


def require_ordered(source: Source, along: Sequence[Hashable], advice: str) -> None:
    """Refuse columns that cannot be cut at a number."""
    if other := [name for name in along if source.kind(name) != "number"]:
        raise StrataError(
            f"Strata are cut along columns of numbers, and {few(other)} is not one. {advice} "
            f"Turn dates, or numbers held as text, into numbers first.{comma_advice(source, other)}"
        )


def comma_advice(source: Source, names: Sequence[Hashable]) -> str:
    """Say how to read the first of these columns that holds numbers with commas, if any does."""
    for name in names:
        texts = source.texts(name, _ROWS_OF_TEXT)
        numbers = [text for text in texts if _NUMBER_AS_TEXT.fullmatch(text)]
        with_comma = [text for text in numbers if "," in text]
        # A few may be marks for a missing value.
        if with_comma and 2 * len(numbers) > len(texts):
            return (
                f" {show(name)} holds text such as {show(with_comma[0])}. Read the file with "
                'decimal="," (in Polars, decimal_comma=True), or with '
                'thousands="," if the comma parts thousands.'
            )
    return ""


def warn_of_codes(source: Source, names: Sequence[Hashable]) -> None:
    """Warn of columns that are taken for amounts, and look like the codes of classes."""
    heads = source.head(names, _ROWS_OF_TEXT) if names else []
    for name, head in zip(names, heads, strict=True):
        is_like_codes = len(np.unique(head)) < _FEW_VALUES and (head == np.rint(head)).all()
        # Two values are the same as an amount and as classes.
        if is_like_codes and 2 < source.distinct([name]) < _FEW_VALUES:
            warn(
                f"{show(name)} holds a few whole numbers, and is taken for an amount. If they are "
                'codes of classes, convert it with .astype("category"), or to text.'
            )


def not_numbers(source: Source, argument: str, name: Hashable) -> StrataError:
    """Explain that an argument must name a column of numbers."""
    advice = comma_advice(source, [name])
    return StrataError(f"{argument}={show(name)} must be a column of numbers.{advice}")


def warn_of_timed_ids(name: Hashable) -> None:
    """Warn that a seed hashes a time as it is stored, and not the instant that it stands for."""
    warn(
        f"id={show(name)} holds times, so the same seed can draw other units if they are stored in "
        "another resolution or read in another time zone. For a draw that repeats, give id= a "
        'column of whole numbers or text, such as their nanoseconds: .dt.as_unit("ns")'
        '.astype("int64") in pandas, .dt.epoch("ns") in Polars, epoch_ns() in DuckDB.'
    )


def shortlist(take: Ints, available: Floats) -> Floats:
    """Return a cut-off below which uniform numbers almost surely leave enough units to take.

    Only those need ranking. By Chernoff's bound, a cell falls short less than once in 1e17.
    """
    cut = (take + 9 * np.sqrt(take) + 80) / np.maximum(available, 1)
    return np.where(take > 0, np.where(cut < 1, cut, 2.0), -1.0)


def bad_weights(name: Hashable, count: int, where: str) -> StrataError:
    """Explain what weights must be, and where they are not."""
    return StrataError(
        f"The weights in {name!r} must be finite numbers from 0 up, but are negative, infinite or "
        f"missing in {count:,} of the rows: see {where}. A weight of 0 leaves a row out."
    )


def refuse_rounded_ids(ids: Iterable[object], argument: str) -> None:
    """Refuse ids that passed through a float too short for them."""
    if rounded := [x for x in ids if isinstance(x, float) and abs(x) >= 2**53]:
        raise StrataError(
            f"{argument} holds floats too large to keep an id's last digits: {few(rounded)}. Read "
            "the ids again, as integers."
        )


def unlike_types(name: Hashable, earlier: object, now: object) -> StrataError:
    """Explain that a column of two types would show one value as two."""
    return StrataError(
        f"{name!r} is of type {earlier} in previous=, and {now} in the frame. Give both one type, "
        "or drop it from previous= to take the frame's values."
    )


def bad_prn(name: Hashable) -> StrataError:
    """Explain what permanent random numbers must be."""
    return StrataError(f"prn={name!r} must hold numbers from 0 to 1, none missing.")


def bad_ids(name: Hashable, repeats: Collection[object]) -> StrataError:
    """Explain that ids must identify units."""
    fault = f"repeats {few(repeats)}" if len(repeats) else "is missing for some"
    return StrataError(f"id={name!r} must tell every unit from the others, but {fault}.")
