"""What a candidate stratum adds to the Lagrangian.

With a weight w on each column's variance, a stratum of N units, a unit cost c and a response rate
r has ``A = N²·Σ w·S²/r``. At the size n it adds

    c·n + A·(1/n − r/N),

which is least at the whole n that Huntington and Hill's method gives for √(A/c), within the
stratum's bounds. Σ w·S² needs only Σ w·z² and each Σ √w·z, so a few sums price any set of atoms.
With quotas, c includes their tolls. Where it is then 0 or less, the stratum is best taken whole.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._model.bounds import least_sizes
from pdalloc._model.one_stage import variance_factor
from pdalloc._stratify.atoms import Group, Strata, add_up, sample_variance

_COUNT = 0


def best_sizes(weight: Floats, rate: Floats | float, lo: Floats, hi: Floats) -> Floats:
    """Return the whole sizes of least ``rate·n + weight/n``."""
    return DivisorMethod(np.sqrt(weight / rate), lo, hi, by_gain=True).at(1.0)


def best_sizes_at_any_price(
    weight: Floats, price: Floats | float, lo: Floats, hi: Floats
) -> Floats:
    """Return the same, where a price may be 0 or less."""
    if np.min(price, initial=np.inf) > 0:
        return best_sizes(weight, price, lo, hi)
    return np.where(price > 0, best_sizes(weight, np.where(price > 0, price, 1.0), lo, hi), hi)


class Charges(NamedTuple):
    """What the multipliers come to in each cell."""

    weights: Floats  # cells by columns: of each variance
    tolls: Floats | None  # as `Strata.prices` takes them; None without quotas

    def on_variance(self, strata: Strata) -> Floats:
        """Return each stratum's A."""
        return np.asarray((strata.coefficients * self.weights[strata.cell]).sum(axis=1))

    def sizes(self, strata: Strata) -> Floats:
        """Return the sizes at which the strata add least."""
        price = strata.prices(self.tolls)
        return best_sizes_at_any_price(self.on_variance(strata), price, strata.lo, strata.units)


class Quote(NamedTuple):
    """Candidate strata, with a first axis for the group's cells."""

    units: Floats  # at least 1
    weight: Floats  # A
    rate: Floats | float
    response: Floats | float
    lo: Floats
    allowed: Flags
    corrected: bool
    tolled: bool

    def best(self) -> Floats:
        """Return the size at which each adds least."""
        sizes = best_sizes_at_any_price if self.tolled else best_sizes
        return sizes(self.weight, self.rate, self.lo, self.units)

    def variance(self, n: Floats) -> Floats:
        """Return the weighted variance at the given sizes."""
        return self.weight * variance_factor(n, self.units, self.response, self.corrected)


class _Family(NamedTuple):
    """The rows of the columns that are observed on the same units."""

    observed: int
    second: int
    first: slice


class Pricing:
    """The sums of a group's atoms at given charges. `rows` has a row for each sum."""

    def __init__(self, group: Group, charges: Charges) -> None:
        self.group, self.rules, sums = group, group.rules, group.sums
        own = charges.weights[group.cells].T
        by_atom = own if len(group.cells) == 1 else own[:, group.member]
        self._rows = [sums.units]
        self._cost = None if self.rules.cost is not None else self._add(sums.cost)
        self._response = None if self.rules.response is not None else self._add(sums.response)
        self._noise = self._add((by_atom * sums.noise).sum(axis=0)) if sums.noise.any() else None
        self._toll = None
        if charges.tolls is not None:
            tolls = charges.tolls[:, group.cells[group.member]]
            self._toll = self._add((tolls * [sums.units, sums.response, sums.cost]).sum(axis=0))

        self._families = []
        for observed, columns in group.families:
            used = columns[own[columns].any(axis=1)]
            counted = _COUNT if observed is None else self._add(observed)
            second = self._add((by_atom[used] * sums.second[used]).sum(axis=0))
            self._rows += list(np.sqrt(by_atom[used]) * sums.first[used])
            self._families.append(_Family(counted, second, slice(second + 1, len(self._rows))))
        self.rows = np.array(self._rows)

    def _add(self, row: Floats) -> int:
        self._rows.append(row)
        return len(self._rows) - 1

    @property
    def squares(self) -> list[int]:
        """The rows that hold sums of squares."""
        return [family.second for family in self._families]

    def totals(self, codes: Ints, count: int, atoms: Ints | None = None) -> Floats:
        """Add up the atoms of each code, as rows by cells by codes. The default is all atoms."""
        return self.adder(atoms)(codes, count)

    def adder(self, atoms: Ints | None) -> Callable[[Ints, int], Floats]:
        """Return `totals` for the given atoms, which are picked out only once."""
        cells, member, rows = len(self.group.cells), self.group.member, self.rows
        if atoms is not None and len(atoms) < len(member):
            member, rows = member.take(atoms), rows.take(atoms, axis=1)

        def totals(codes: Ints, count: int) -> Floats:
            pairs = codes if cells == 1 else member * count + codes
            return add_up(rows, pairs, cells * count).reshape(-1, cells, count)

        return totals

    def quote(self, sums: Floats) -> Quote:
        """Describe candidate strata, from sums that are laid out as `totals` does."""
        rules, units = self.rules, sums[_COUNT]
        count = np.maximum(units, 1)
        allowed = units >= rules.min_size
        variance: Floats | float = 0.0 if self._noise is None else sums[self._noise] / count
        for observed, second, first in self._families:
            squared = np.einsum("k...,k...->...", sums[first], sums[first])
            variance = variance + sample_variance(squared, sums[second], sums[observed])
            if observed != _COUNT:
                allowed &= sums[observed] >= np.minimum(units, 2)
        allowed |= units == self.group.sizes.reshape(-1, *[1] * (units.ndim - 1))
        # Where there are no units, 1 stands in for the means.
        rate = rules.cost or np.where(units > 0, sums[self._cost] / count, 1.0)
        if self._toll is not None:
            rate = rate + sums[self._toll] / count
        response = rules.response or np.where(units > 0, sums[self._response] / count, 1.0)
        weight = np.maximum(variance, 0) * (units > 1) * count * count / response
        lo = least_sizes(count, response, rules.options)
        tolled = self._toll is not None
        return Quote(count, weight, rate, response, lo, allowed, rules.options.fpc, tolled)

    def costs_by_cell(self, sums: Floats) -> Floats:
        """Return what each candidate stratum adds; infinite if barred."""
        quote = self.quote(sums)
        n = quote.best()
        return np.where(quote.allowed, quote.rate * n + quote.variance(n), np.inf)

    def costs(self, sums: Floats) -> Floats:
        """Return what each candidate class adds over the group's cells; infinite if barred."""
        costs = self.costs_by_cell(sums)
        if len(costs) == 1:
            return np.asarray(costs[0])
        # With common boundaries, a class may be empty in some of the cells.
        units = sums[_COUNT]
        return np.where(units.sum(axis=0) > 0, np.where(units > 0, costs, 0).sum(axis=0), np.inf)
