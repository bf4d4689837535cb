"""The domains that ``by=`` names: sets of whole strata, values that cut across them, or both."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints
from pdalloc._inputs.crossing import Crossing, crossing_names, read_crossing
from pdalloc._inputs.keys import Keys
from pdalloc._inputs.labels import By, as_index, key, key_names, numbered
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError, few, show


@dataclass(frozen=True, eq=False)
class Domains:
    """A partition of a table's occupied rows, each part of which a crossing may cut further.

    A row has a *cell* for each value of the crossing, or just one. Arrays by cell are laid out as
    rows by values, and may have a further axis for variables. A domain is a part with a value.
    """

    by: Hashable  # None, a column, or a tuple of columns
    codes: Ints  # each row's part
    labels: list[Hashable]
    crossing: Crossing | None = None
    #: Where each domain stands among all pairs of a part and a value, some of which have no units.
    places: Ints | slice = field(default_factory=lambda: slice(None))

    @property
    def width(self) -> int:
        """The cells in each row."""
        return 1 if self.crossing is None else len(self.crossing.labels)

    @cached_property
    def _part_count(self) -> int:
        return int(self.codes.max()) + 1

    def _adding(self, factors: Floats) -> Floats | scipy.sparse.csc_array[np.float64]:
        """Return the matrix that adds up the rows of each part, each times its factor."""
        if self._part_count == 1:
            return factors[None]
        entries = (factors, self.codes, np.arange(len(factors) + 1))
        return scipy.sparse.csc_array(entries, (self._part_count, len(factors)))

    @cached_property
    def _parts(self) -> Floats | scipy.sparse.csc_array[np.float64]:
        return self._adding(np.ones(len(self.codes)))

    def totals(self, by_cell: Floats, factors: Floats | None = None) -> Floats:
        """Add up the cells of each domain, each times its row's factor if those are given."""
        parts = self._parts if factors is None else self._adding(factors)
        by_part = np.asarray(parts @ by_cell.reshape(len(by_cell), -1))
        pairs = len(by_part) * self.width
        return np.asarray(by_part.reshape(pairs, *by_cell.shape[2:])[self.places])

    def shared_out(self, amounts: Floats) -> Floats:
        """Divide something that each row has, such as units, among its cells."""
        return (
            amounts[:, None] if self.crossing is None else amounts[:, None] * self.crossing.shares
        )

    def sums(self, amounts: Floats) -> Floats:
        """Return how much each domain is expected to hold of what the rows have."""
        if self.crossing is None:
            return np.asarray(self._parts @ amounts)
        return self.totals(self.shared_out(amounts))

    def by_part(self, by_domain: Floats, empty: float = 0.0) -> Floats:
        """Lay out values by domain as parts by values, with `empty` where there is no domain."""
        parts, rest = self._part_count, by_domain.shape[1:]
        full = np.full((parts * self.width, *rest), empty)
        full[self.places] = by_domain
        return full.reshape(parts, self.width, *rest)

    def by_cell(self, by_domain: Floats) -> Floats:
        """Give each cell the value of its domain, or 0 if it is in none."""
        return self.by_part(by_domain)[self.codes]

    def part_and_value(self, code: int) -> tuple[int, int]:
        """Return what makes up a domain."""
        place = code if isinstance(self.places, slice) else int(self.places[code])
        return divmod(place, self.width)

    def describe(self, code: int) -> str:
        """Say where, for a message."""
        return "overall" if self.by is None else f"where {self.by} is {show(self.labels[code])}"

    def find(self, label: object) -> int:
        """Return the code of the domain with that label."""
        code = int(self.keys.find([label])[0])
        if code < 0:
            raise StrataError(
                f"Unknown domain: {self.by} is never {show(label)} in a stratum with units. "
                f"Its values are {few(self.labels, 8)}."
            )
        return code

    @cached_property
    def keys(self) -> Keys:
        """The labels, ready to be looked up."""
        return Keys(self.labels)


def domains_of(checked: CheckedTable, by: By) -> Domains:
    """Return the domains of the named columns, crossed; of none, the whole population."""
    names = key_names(by)
    across = crossing_names(checked.table, names)
    if len(across) > 1:
        raise StrataError(
            f"{few(across)} all cut across the strata, and cannot be crossed with each other. "
            "Combine them into one column of the frame, and name that in tabulate(domains=)."
        )
    keys = [name for name in names if name not in across]
    columns = [checked.occupied(as_index(key(checked.table, name))) for name in keys]
    if columns:
        codes, first = numbered(columns)
    else:
        codes, first = np.zeros(len(checked.population), dtype=np.intp), np.zeros(1, dtype=np.intp)
    values = {name: column[first].tolist() for name, column in zip(keys, columns, strict=True)}
    if not across:
        return Domains(_name(names), codes, _labels(names, values))

    crossing = read_crossing(checked, str(across[0]))
    shares = Domains(None, codes, [], crossing).totals(crossing.shares)
    places = np.flatnonzero(shares > 0)
    part, value = np.divmod(places, len(crossing.labels))
    values = {name: [own[k] for k in part] for name, own in values.items()}
    values[across[0]] = [crossing.labels[k] for k in value]
    return Domains(_name(names), codes, _labels(names, values), crossing, places)


def _name(names: list[Hashable]) -> Hashable:
    return tuple(names) if len(names) > 1 else next(iter(names), None)


def _labels(names: list[Hashable], values: dict[Hashable, list[Hashable]]) -> list[Hashable]:
    if len(names) < 2:
        return values[names[0]] if names else [None]
    return list(zip(*(values[name] for name in names), strict=True))
