"""Quotas on sets of cells, and what they do to the price of a unit.

A quota's multiplier μ is its *toll*: a unit in its cells costs μ more for each 1 that it counts
for. A toll is positive where a max binds, and negative where a min does. Any plan within the quota
pays at most μ times that side, which the bound therefore grants. So the Lagrangian is still a sum
over strata, each at its own price, and that price may be 0 or less.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._engine.continuous.quota_rows import sizes_at_any_price
from pdalloc._engine.problem import Quotas
from pdalloc._inputs.quotas import COUNTED
from pdalloc._model.quotas import QuotaRows
from pdalloc._stratify.atoms import Strata

# So many halvings find a toll to about twelve digits.
_HALVINGS = 44
# Quotas that share cells are settled in turn, so many times. Each round goes on from the last.
_SWEEPS = 3
# Where even the strata's minimums break a max, its toll grows by this factor, until fewer pay.
_RAISE = 4.0


@dataclass(frozen=True)
class CellQuotas:
    """Quotas in layers. Those of a layer count the same thing, and share no cell."""

    row: Ints  # layers by cells: the quota, or −1
    counted: Ints  # of each layer: its place in COUNTED
    least: Floats
    most: Floats

    def on(self, cells: Ints) -> "CellQuotas | None":
        """Return the quotas of cells that share none with other cells, if they have any."""
        own = self.row[:, cells]
        if not (layers := (own >= 0).any(axis=1)).any():
            return None
        kept = np.unique(own[own >= 0])
        row = np.full(self.row.shape, -1)
        row[:, cells] = np.where(own >= 0, np.searchsorted(kept, own), -1)
        return CellQuotas(row[layers], self.counted[layers], self.least[kept], self.most[kept])

    def limits(self, strata: Strata) -> Quotas:
        """State the quotas for given strata."""
        row = self.row[:, strata.cell]
        layer, stratum = np.nonzero(row >= 0)
        entries = strata.counts[self.counted[layer], stratum], (row[layer, stratum], stratum)
        rates = scipy.sparse.csr_array(entries, (len(self.most), len(strata.cell)))
        return Quotas(rates, self.least, self.most)

    def by_cell(self, tolls: Floats) -> Floats:
        """Return the toll on each thing that is counted, in each cell."""
        totals = np.zeros((len(COUNTED), self.row.shape[1]))
        np.add.at(totals, self.counted, np.where(self.row >= 0, tolls[self.row], 0))
        return totals

    def allowed(self, tolls: Floats) -> Floats:
        """Return the tolls, with 0 for any that stands for a side which its quota lacks."""
        return np.where(np.isfinite(np.where(tolls > 0, self.most, self.least)), tolls, 0.0)

    def granted(self, tolls: Floats) -> float:
        """Return the most that a plan within the quotas pays in tolls."""
        up, down = tolls > 0, tolls < 0
        paid, refunded = tolls[up] @ self.most[up], tolls[down] @ self.least[down]
        return float(paid * (1 + TOLERANCE) + refunded * (1 - TOLERANCE))

    def fitted(self, strata: Strata, weight: Floats, tolls: Floats) -> Floats:
        """Return tolls at which the sizes of least ``price·n + weight/n`` keep the quotas."""
        tolls = tolls.copy()
        for layer in [*range(len(self.row))] * (_SWEEPS if len(self.row) > 1 else 1):
            inside = self.row[layer, strata.cell] >= 0
            rows, part = np.unique(self.row[layer, strata.cell[inside]], return_inverse=True)
            before, tolls[rows] = tolls[rows], 0
            price = strata.prices(self.by_cell(tolls))[inside]
            own = strata.take(inside)
            counts = own.counts[self.counted[layer]]
            one = _Layer(part, counts, weight[inside], price, own.lo, own.units)
            tolls[rows] = one.tolls(self.least[rows], self.most[rows], before)
        return tolls


@dataclass(frozen=True)
class _Layer:
    """The strata of quotas that share none, at the prices that all other quotas leave."""

    part: Ints
    counts: Floats
    weight: Floats
    price: Floats
    lo: Floats
    hi: Floats

    def reached(self, tolls: Floats) -> Floats:
        price = self.price + tolls[self.part] * self.counts
        n = sizes_at_any_price(self.weight, self.lo, self.hi, price, 1.0)
        return np.asarray(np.bincount(self.part, self.counts * n))

    def tolls(self, least: Floats, most: Floats, before: Floats) -> Floats:
        """Bisect for each toll. What a quota reaches only falls as its toll rises."""
        free = self.reached(np.zeros(len(most)))
        over, under = free > most, free < least
        if not (over | under).any():
            return np.zeros(len(most))
        # Beyond this toll, every size is at its lower bound; below its negative, at its upper.
        far = np.zeros(len(most))
        np.maximum.at(far, self.part, (self.weight / self.lo**2 + abs(self.price)) / self.counts)
        # The inverse sinh is a log scale for either sign.
        low, high = -np.arcsinh(far) * under, np.arcsinh(far) * over
        aim = np.clip(free, least, most)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            more = self.reached(np.sinh(middle)) > aim
            low, high = np.where(more, middle, low), np.where(more, high, middle)
        crowded = np.bincount(self.part, self.counts * self.lo) > most * (1 + TOLERANCE)
        return np.where(crowded, _RAISE * np.maximum(far, before), np.sinh(high))


def cell_quotas(quotas: QuotaRows | None) -> CellQuotas | None:
    """Arrange in layers the quotas of the design in which no cell is cut."""
    if quotas is None:
        return None
    rates, seen = quotas.limits.rates, Counter[object]()
    layers: dict[tuple[str, object, int], Ints] = {}
    for k, (domains, code, of) in enumerate(quotas.subjects):
        seen[of, domains, code] += 1
        if (layer := (of, domains, seen[of, domains, code])) not in layers:
            layers[layer] = np.full(len(domains.codes), -1)
        layers[layer][rates.indices[rates.indptr[k] : rates.indptr[k + 1]]] = k
    counted = np.array([COUNTED.index(of) for of, _, _ in layers])
    row = np.array(list(layers.values()))
    return CellQuotas(row, counted, quotas.limits.least, quotas.limits.most)
