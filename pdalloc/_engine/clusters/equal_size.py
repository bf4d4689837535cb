"""Strata whose clusters all have one size, or are planned as if they had.

With n of K clusters and m of M elements, a stratum costs ``n·(first + second·m)``, and has the
variance ``between·(1/n − 1/K) + within·(1/m − 1/M)/n`` plus a constant. K and M may be infinite.
"""

from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._engine.clusters.problem import Between, Ranges
from pdalloc._engine.integer.cost_grid import cost_grid


@dataclass(frozen=True)
class EqualSizeClusters:
    """A row for each stratum. Coefficients are rows by variables."""

    ranges: Ranges
    first: Floats
    second: Floats
    clusters: Floats  # K
    elements: Floats  # M
    population: Floats  # which n·m may not exceed
    between: Floats
    within: Floats

    @property
    def stratum(self) -> Ints:
        """Each row's stratum."""
        return np.arange(len(self.first))

    @property
    def grid(self) -> float:
        """A step of which every whole plan's cost is a multiple, or 0."""
        return cost_grid(np.append(self.first, self.second))

    def drawn(self, n: Floats) -> Floats:
        """Return how many of each row's clusters are drawn."""
        return n

    def takes(self, n: Floats, m: Floats) -> Floats:
        """Return what is taken in a cluster of each row."""
        return m

    def shares(self, n: Floats, takes: Floats, totals: Floats) -> Floats:
        """Return each row's variances. Clusters of equal size have no `totals` of their own."""
        return self._between(self.stratum, n) + self.cost_and_within(self.stratum, n, takes)[1]

    def allowed(self, strata: Ints, n: Floats) -> Flags:
        """Say which numbers of clusters within the bounds may be chosen: all."""
        return np.ones(len(n), dtype=bool)

    def largest_take(self, strata: Ints, n: Floats) -> Floats:
        """Return the largest take that the population can give."""
        return np.minimum(self.ranges.most_take[strata], np.floor(self.population[strata] / n))

    def cost_and_within(self, strata: Ints, n: Floats, m: Floats) -> tuple[Floats, Floats]:
        """Return the cost of choices, and the variances that subsampling adds."""
        factor = (1 / m - 1 / self.elements[strata]) / n
        cost = n * (self.first[strata] + self.second[strata] * m)
        return cost, self.within[strata] * factor[:, None]

    def between_clusters(self, totals: Floats) -> Between:
        """Return the first stage's variances, which only fall as n rises."""
        return Between(self._between, self._between)

    def _between(self, strata: Ints, n: Floats) -> Floats:
        return self.between[strata] * (1 / n - 1 / self.clusters[strata])[:, None]
