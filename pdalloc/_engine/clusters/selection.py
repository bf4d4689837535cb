"""Inclusion probabilities in proportion to size, and the takes that go with them.

A stratum's n clusters are drawn with ``π = min(1, λ·x)``, for the λ at which the π add up to n.
Call ``λ·x`` a cluster's *reach*. With the sizes x in descending order, the first k are certain and
``λ = (n − k)/(the sum of the rest)``. Cluster k is certain too as soon as λ·x_k reaches 1, that is
from ``n = k + (the sum from k on)/x_k``. Those thresholds ascend, so k is found by counting them.
"""

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.tolerances import SAFETY, TOLERANCE


class BySize:
    """Clusters of positive size, ranked from the largest down within each stratum."""

    def __init__(self, size: Floats, stratum: Ints) -> None:
        self.size, self.stratum = size, stratum
        self.count: Ints = np.bincount(stratum)
        self.starts: Ints = np.cumsum(self.count) - self.count
        #: The clusters in the order of their ranks, one stratum after another.
        self.order: Ints = np.lexsort([-size, stratum])
        ranked = size[self.order]
        self._rest = self.sums_from_each_rank(ranked)
        rank = np.arange(len(size)) - self.starts[stratum[self.order]]
        # A reach that is 1 but for rounding error makes a cluster certain.
        self._thresholds = (rank + self._rest / ranked) * (1 - TOLERANCE)

    def sums_from_each_rank(self, ranked: Floats) -> Floats:
        """Add up values in ranked order, from each cluster to its stratum's smallest."""
        parts = np.split(ranked, self.starts[1:])
        return np.concatenate([np.cumsum(part[::-1], axis=0)[::-1] for part in parts])

    def certain(self, strata: Ints, n: Floats) -> Ints:
        """Return how many clusters are certain when each of the given strata draws its n."""
        first = self.starts[strata]
        low, high = np.zeros(len(n), dtype=np.intp), self.count[strata]
        while (open_ := low < high).any():
            middle = (low + high) // 2
            reached = self._thresholds[first + np.minimum(middle, self.count[strata] - 1)] <= n
            low = np.where(open_ & reached, middle + 1, low)
            high = np.where(open_ & ~reached, middle, high)
        return low

    def factor(self, strata: Ints, n: Floats, certain: Ints) -> Floats:
        """Return λ. If all are certain it is the least that makes them so."""
        k = np.minimum(certain, self.count[strata] - 1)
        return np.asarray((n - k) / self._rest[self.starts[strata] + k])

    def reach(self, n: Floats) -> Floats:
        """Return each cluster's ``λ·x``, given each stratum's n. It is at least 1 if certain."""
        strata = np.arange(len(n))
        certain = self.certain(strata, n)
        reach = self.factor(strata, n, certain)[self.stratum] * self.size
        rank = np.empty(len(reach), dtype=np.intp)
        rank[self.order] = np.arange(len(reach)) - self.starts[self.stratum[self.order]]
        return np.where(rank < certain[self.stratum], np.maximum(reach, 1), reach)


def takes(m: Floats, reach: Floats, elements: Floats) -> Floats:
    """Return what to take in each cluster: m, or m times the reach of one that is certain.

    That keeps every element's weight the same. Halves go up, though rounding error put them below.
    """
    return np.minimum(elements, np.floor(m * np.maximum(reach, 1) + 0.5 + SAFETY))
