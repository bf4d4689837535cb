"""The one rule by which a label names a key: of a stratum, a cluster or a domain.

A label names the key that equals it. Failing that, it names the key that is written the same, as
``"1"`` and ``1`` are, or a class, date or flag and what a text file makes of it. That holds only
where there is no doubt: no other key and no other label may be written that way. Text never names
other text, since ``"1"`` and ``"01"`` may be two codes.
"""

import re
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Ints
from pdalloc._inputs.labels import text_form

_INTERVAL = re.compile(r"([(\[])(.+),(.+)([)\]])")
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)\.\d+")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_FLAGS = {"true": "1", "false": "0"}


class Keys:
    """Keys, such as a table's strata, among which labels are looked up. Tuples cross columns."""

    def __init__(self, keys: Iterable[Any]) -> None:
        self._place: dict[Hashable, int] = {}
        #: Where each key first stands. It is a key's own position, unless that key repeats.
        self.first = np.array(
            [self._place.setdefault(plain(key), place) for place, key in enumerate(keys)],
            dtype=np.intp,
        )

    def find(self, labels: Iterable[Any]) -> Ints:
        """Return where the key that each label names first stands, or −1 if it names none."""
        wanted = [plain(label) for label in labels]
        places = {label: self._place.get(label, -1) for label in wanted}
        if -1 in places.values():
            self._match(places, text_form, self._by_text)
        if -1 in places.values():
            self._match(places, _spelling, self._by_spelling)
        return np.array([places[label] for label in wanted], dtype=np.intp)

    def _match(
        self,
        places: dict[Hashable, int],
        form: Callable[[Any], Hashable],
        keys_by_form: dict[Hashable, list[Hashable]],
    ) -> None:
        """Pair the labels and keys that are still free, where one of each has the same form."""
        taken = set(places.values())
        unmatched = [label for label, place in places.items() if place < 0]
        for written, labels in _grouped(unmatched, form).items():
            free = [key for key in keys_by_form.get(written, []) if self._place[key] not in taken]
            if len(labels) == len(free) == 1 and not _is_other_text(labels[0], free[0]):
                places[labels[0]] = self._place[free[0]]

    @cached_property
    def _by_text(self) -> dict[Hashable, list[Hashable]]:
        return _grouped(self._place, text_form)

    @cached_property
    def _by_spelling(self) -> dict[Hashable, list[Hashable]]:
        return _grouped(self._place, _spelling)


def plain_values(values: "pd.Series[Any] | pd.Index[Any]") -> list[Any]:
    """Return keys or ids as objects that are equal whichever library handed them over."""
    return [plain(value) for value in values.tolist()]


def plain(value: Any) -> Any:
    """Return one such object. Every kind of missing value is None."""
    if type(value) in (str, int):
        return value
    if isinstance(value, tuple | list):
        return tuple(map(plain, value))
    if pd.isna(value) is True:
        return None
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


def _grouped(
    values: Iterable[Hashable], form: Callable[[Any], Hashable]
) -> dict[Hashable, list[Hashable]]:
    groups: dict[Hashable, list[Hashable]] = {}
    for value in values:
        groups.setdefault(form(value), []).append(value)
    return groups


def _is_other_text(label: Any, key: Any) -> bool:
    if isinstance(label, tuple) and isinstance(key, tuple):
        return any(map(_is_other_text, label, key))
    return isinstance(label, str) and isinstance(key, str) and label != key


def _spelling(value: Any) -> Hashable:
    """Return what a value has in common with itself after a trip through a text file."""
    if isinstance(value, tuple):
        return tuple(map(_spelling, value))
    text = text_form(value).strip()
    if isinstance(value, str) and _DECIMAL.fullmatch(text):
        return _spelling(float(text))
    if isinstance(value, float) and not value.is_integer():
        with np.errstate(over="ignore"):
            return float(np.float32(value))  # A 32-bit key comes back with other trailing digits.
    if interval := _INTERVAL.fullmatch(text):
        opening, low, high, closing = interval.groups()
        return opening, _end(low), _end(high), closing
    with suppress(ValueError):
        if _ISO_DATE.match(text):
            return pd.to_datetime(text, format="ISO8601")
        if " day" in text:
            return pd.Timedelta(text)
    return _FLAGS.get(text.lower(), text)


def _end(text: str) -> Hashable:
    """Read an end of an interval. pandas writes 10 as 10.0 when some class is missing."""
    try:
        return float(text)
    except ValueError:
        return _spelling(text)
