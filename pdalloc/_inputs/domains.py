"""The domains that ``by=`` names."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pdalloc._engine.arrays import Floats, Ints
from pdalloc._inputs.labels import By, key, key_names, numbered, text_form
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError, few, show


@dataclass(frozen=True)
class Domains:
    """A partition of a table's occupied rows."""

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


def domains_of(checked: CheckedTable, by: By) -> Domains:
    """Partition the rows by the values of columns; by none, into the whole population."""
    names = key_names(by)
    if not names:
        return Domains(None, np.zeros(len(checked.population), dtype=np.intp), [None])
    keys = [checked.occupied(pd.Index(key(checked.table, name))) for name in names]
    codes, first = numbered(keys)
    values = [column[first].tolist() for column in keys]
    if len(names) == 1:
        return Domains(names[0], codes, values[0])
    return Domains(tuple(names), codes, list(zip(*values, strict=True)))
