"""Choose a number of clusters n and a take m in each stratum.

A plan's sizes are all the n, and then all the m.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.tolerances import TOLERANCE


class Ranges(NamedTuple):
    """The bounds on each stratum's clusters, and on its take."""

    lo: Floats
    hi: Floats
    least_take: Floats
    most_take: Floats


class Between(NamedTuple):
    """The first stage's variances, as functions of strata and their n."""

    at: Callable[[Ints, Floats], Floats]
    least_up_to: Callable[[Ints, Floats], Floats]


class Clusters(Protocol):
    """A table of clusters; `equal_size` and `listed` describe the methods.

    A choice's cost rises with n and with m, and its variance within clusters falls with both.
    """

    @property
    def ranges(self) -> Ranges: ...
    @property
    def first(self) -> Floats: ...
    @property
    def second(self) -> Floats: ...
    @property
    def stratum(self) -> Ints: ...
    @property
    def grid(self) -> float: ...
    def drawn(self, n: Floats) -> Floats: ...
    def takes(self, n: Floats, m: Floats) -> Floats: ...
    def shares(self, n: Floats, takes: Floats, totals: Floats) -> Floats: ...
    def allowed(self, strata: Ints, n: Floats) -> Flags: ...
    def largest_take(self, strata: Ints, n: Floats) -> Floats: ...
    def cost_and_within(self, strata: Ints, n: Floats, m: Floats) -> tuple[Floats, Floats]: ...
    def between_clusters(self, totals: Floats) -> Between: ...


def row_costs(clusters: Clusters, n: Floats, takes: Floats) -> Floats:
    """Return each row's expected cost."""
    stratum = clusters.stratum
    return clusters.drawn(n) * (clusters.first[stratum] + clusters.second[stratum] * takes)


def largest_sizes(clusters: Clusters) -> Floats:
    """Return the most clusters, each with the largest take."""
    hi = clusters.ranges.hi
    return np.append(hi, clusters.largest_take(np.arange(len(hi)), hi))


class VarianceLimits(NamedTuple):
    """The most that the rows of each domain may add to each variable; NaN for no limit."""

    totals: Floats  # of each row and variable, as the domains' estimators see them
    domain: Ints  # of each stratum
    allowance: Floats


class WeightedVariance(NamedTuple):
    """An objective: a constant, plus the variances weighted over the variables."""

    totals: Floats
    weights: Floats
    constant: float


@dataclass(frozen=True)
class ClusterProblem:
    """Minimise a variance within a budget, or else the cost, within limits on variances."""

    clusters: Clusters
    variance: WeightedVariance | None
    limits: tuple[VarianceLimits, ...] = ()
    budget: float = np.inf
    integer: bool = True
    effort: float = 1.0

    @property
    def ceiling(self) -> float:
        """The most that a plan may cost."""
        return self.budget * (1 + TOLERANCE)

    @cached_property
    def smallest_sizes(self) -> Floats:
        """The cheapest plan."""
        return np.append(self.clusters.ranges.lo, self.clusters.ranges.least_take)

    def cost(self, sizes: Floats) -> float:
        """Return a plan's expected cost."""
        n, m = np.split(sizes, 2)
        return float(row_costs(self.clusters, n, self.clusters.takes(n, m)).sum())

    def _shares(self, sizes: Floats, totals: Floats) -> Floats:
        n, m = np.split(sizes, 2)
        return self.clusters.shares(n, self.clusters.takes(n, m), totals)

    def own_value(self, sizes: Floats) -> float:
        """Return a plan's objective."""
        if (aim := self.variance) is None:
            return self.cost(sizes)
        return aim.constant + float((self._shares(sizes, aim.totals) @ aim.weights).sum())

    def within_bounds_and_budget(self, sizes: Floats, error: float = 0.0) -> bool:
        """Say whether a plan keeps every limit; the budget, given the cost's relative error."""
        ranges = self.clusters.ranges
        most = np.append(ranges.hi, ranges.most_take)
        if ((sizes < self.smallest_sizes) | (sizes > most)).any():
            return False
        return self.cost(sizes) <= self.ceiling * (1 + error) and self.meets_limits(sizes)

    def meets_limits(self, sizes: Floats) -> bool:
        """Say whether no variance is above its allowance."""
        for own in self.limits:
            domain = own.domain[self.clusters.stratum]
            used = [np.bincount(domain, column) for column in self._shares(sizes, own.totals).T]
            if (np.column_stack(used) > own.allowance).any():
                return False
        return True
