"""Find rows by their labels, and domains by their values."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pdalloc._engine.codes import crossed, examples
from pdalloc._engine.problem import Floats, Ints
from pdalloc._model.one_stage import Sheet
from pdalloc._support.errors import StrataError, few, show

By = Hashable | Sequence[Hashable] | None


def key_names(by: By) -> list[Hashable]:
    """Return the columns that `by` names: none, one, or several to cross."""
    if by is None:
        return []
    listed: list[Any] = list(by) if isinstance(by, list | tuple | pd.Index | np.ndarray) else [by]
    if not all(isinstance(name, str | int | np.integer) for name in listed):
        raise StrataError(f"by must name a column, or a list of columns, not {show(by)}.")
    return [int(name) if isinstance(name, np.integer) else name for name in dict.fromkeys(listed)]


def key(table: pd.DataFrame, name: Hashable) -> "pd.Series[Any] | pd.Index[Any]":
    """Return the column, or else the index level, of that name."""
    if name in table.columns:
        return table[name]
    if name in table.index.names:
        return table.index.get_level_values(table.index.names.index(name))
    raise StrataError(f"The table has no column {show(name)}. It has {few(table.columns, 12)}.")


def numbered(keys: Sequence[Any]) -> tuple[Ints, Ints]:
    """Number the distinct combinations in sorted order; also return a row of each.

    A missing value is a value like any other, and comes last.
    """
    codes = np.empty(0, dtype=np.intp)
    for turn, values in enumerate(keys):
        own, distinct = pd.factorize(pd.Series(values, copy=False), sort=True)
        own[own < 0] = len(distinct)
        codes = crossed(codes, own) if turn else own
    return codes, examples(codes)


def text_form(label: object) -> str:
    """Write a label so that 1, 1.0 and "1" agree, as they must after a trip through a file."""
    if isinstance(label, tuple | list):
        return "\x1f".join(map(text_form, label))
    if label is None or pd.isna(label) is True:
        return "\x00"
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


@dataclass(frozen=True)
class Domains:
    """A partition of a sheet's rows."""

    by: Hashable  # None, a column, or a tuple of columns
    codes: Ints
    labels: list[Hashable]

    def sums(self, values: Floats) -> Floats:
        """Add up values, or rows of values, within each domain."""
        return np.asarray(self._members @ values)

    @cached_property
    def _members(self) -> "sparse.csc_array[np.float64]":
        count = len(self.codes)
        parts = (np.ones(count), self.codes, np.arange(count + 1))
        return sparse.csc_array(parts, (len(self.labels), count))

    def describe(self, code: int) -> str:
        """Say where, for a message."""
        return "overall" if self.by is None else f"where {self.by} is {show(self.labels[code])}"

    def find(self, label: object) -> int:
        """Return the code of the domain with that label."""
        codes = self._by_text.get(text_form(label), [])
        codes = [code for code in codes if len(codes) == 1 or self.labels[code] == label]
        if not codes:
            value = {"true": True, "false": False}.get(str(label).lower(), label)
            codes = [c for c, own in enumerate(self.labels) if (own == value) is True]
        if not codes:
            raise StrataError(
                f"Unknown domain: {self.by} is never {show(label)} in a stratum with units. "
                f"Its values are {few(self.labels, 8)}."
            )
        return codes[0]

    @cached_property
    def _by_text(self) -> dict[str, list[int]]:
        codes: dict[str, list[int]] = {}
        for code, label in enumerate(self.labels):
            codes.setdefault(text_form(label), []).append(code)
        return codes


def domains_of(sheet: Sheet, by: By) -> Domains:
    """Partition the rows by the values of columns; by none, into the whole population."""
    names = key_names(by)
    if not names:
        return Domains(None, np.zeros(len(sheet.size), dtype=np.intp), [None])
    keys = [sheet.take(pd.Index(key(sheet.table, name))) for name in names]
    codes, first = numbered(keys)
    values = [column[first].tolist() for column in keys]
    if len(names) == 1:
        return Domains(names[0], codes, values[0])
    return Domains(tuple(names), codes, list(zip(*values, strict=True)))
