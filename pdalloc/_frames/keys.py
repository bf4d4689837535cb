"""Find a plan's row for each key of a frame, though libraries and files store keys differently."""

import re
from collections.abc import Hashable
from contextlib import suppress
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Flags, Ints
from pdalloc._inputs.labels import key, text_form
from pdalloc._support.errors import StrataError, few, show

_INTERVAL = re.compile(r"([(\[])(.+),(.+)([)\]])")


def plain_values(values: "pd.Series[Any] | pd.Index[Any]") -> list[Any]:
    """Return keys or ids as objects that are equal whichever library handed them over."""
    column = pd.Index(values).to_flat_index().astype(object)
    return [_plain(x) for x in np.where(column.isna(), np.array(None), column).tolist()]


def _plain(value: Any) -> Any:
    if type(value) is date:
        return pd.Timestamp(value)
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, Decimal) and float_keeps(value):
        return float(value)
    return value


def float_keeps(value: Decimal) -> bool:
    """Say whether a float can stand for a decimal number without losing a digit."""
    return value.copy_abs() < 2**53 and Decimal(repr(float(value))) == value


def plan_rows(
    plan: pd.DataFrame, cells: pd.DataFrame, keys: list[Hashable], otherwise: int | None = None
) -> Ints:
    """Return the plan's row for each cell. A cell that it lacks gets `otherwise`, or is refused."""
    planned = [plain_values(key(plan, name)) for name in keys]
    found = [
        _respelled(plain_values(key(cells, name)), own)
        for name, own in zip(keys, planned, strict=True)
    ]
    ours = list(zip(*planned, strict=True)) if keys else [()] * len(plan)
    theirs = list(zip(*found, strict=True)) if keys else [()] * len(cells)
    places = {label: row for row, label in enumerate(ours)}
    if len(places) < len(ours):
        twice = dict.fromkeys(label for row, label in enumerate(ours) if places[label] != row)
        raise StrataError(f"on={keys} does not tell the plan's rows apart: {_list(twice)} repeats.")
    if unknown := dict.fromkeys(label for label in theirs if label not in places):
        alike = {_loosely(label): label for label in ours}
        for label in unknown:
            if (twin := alike.get(_loosely(label))) is not None:
                raise StrataError(
                    f"The key {_list([twin])} in the plan is {_list([label])} in the frame. "
                    f"Give {few(keys)} the same type and spelling in both."
                )
        if otherwise is None:
            raise StrataError(f"The frame has strata that the plan lacks: {_list(unknown)}.")
    return np.array([places.get(label, otherwise) for label in theirs], dtype=np.intp)


def named(table: pd.DataFrame, keys: list[Hashable], marked: Flags) -> str:
    """List a few of the marked rows by their keys, or else by their index, for a message."""
    columns = [key(table, name) for name in keys] or [table.index]
    return _list(dict.fromkeys(zip(*(column[marked] for column in columns), strict=True)))


def _respelled(found: list[Any], planned: list[Any]) -> list[Any]:
    """Replace each of the frame's values that the plan lacks by the plan's form of it, if any."""
    ours, theirs = set(planned), set(found)
    if theirs <= ours or all(type(value) in (str, int) for value in theirs ^ ours):
        return found
    strays, spare = _by_spelling(theirs - ours), _by_spelling(ours - theirs)
    swaps = {}
    for spelling, values in strays.items():
        twins = spare.get(spelling, [])
        if len(values) == len(twins) == 1 and _a_file_confuses(values[0], twins[0]):
            swaps[values[0]] = twins[0]
    return [swaps.get(value, value) for value in found]


def _a_file_confuses(one: Any, other: Any) -> bool:
    """Say whether one value could come back from a text file as the other.

    Text never stands for a number, or for other text: 1, "1" and "01" may be three codes.
    """
    both = (one, other)
    has_no_type_in_a_file = [isinstance(x, bool) or not isinstance(x, str | Real) for x in both]
    return any(has_no_type_in_a_file) or all(isinstance(x, float) for x in both)


def _by_spelling(values: set[Any]) -> dict[Hashable, list[Any]]:
    grouped: dict[Hashable, list[Any]] = {}
    for value in values - {None}:
        grouped.setdefault(_spelling(value), []).append(value)
    return grouped


def _spelling(value: Any) -> Hashable:
    """Return what a value has in common with itself after a trip through a text file."""
    if isinstance(value, float) and not value.is_integer():
        return float(np.float32(value))  # A 32-bit key comes back with other trailing digits.
    text = text_form(value).strip()
    if interval := _INTERVAL.fullmatch(text):
        opening, low, high, closing = interval.groups()
        return opening, _end(low), _end(high), closing
    with suppress(ValueError):
        if text[:4].isdigit():
            return pd.to_datetime(text, format="ISO8601")
        if " days" in text:
            return pd.Timedelta(text)
    return text.lower() if text.lower() in ("true", "false") else text


def _end(text: str) -> Hashable:
    """Read an end of an interval. pandas writes 10 as 10.0 when some class is missing."""
    try:
        return float(text)
    except ValueError:
        return _spelling(text)


def _list(labels: Any) -> str:
    return few([label[0] if len(label) == 1 else label for label in labels]) or show(())


def _loosely(label: tuple[Any, ...]) -> tuple[str, ...]:
    return tuple(text_form(part).strip().lstrip("0").casefold() for part in label)
