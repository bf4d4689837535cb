"""What can be estimated, in every domain at once.

A statistic is a function of the weights. Its influence values are each row's weight times the
derivative by that weight, so that their total varies as the statistic does, to first order
(Deville, 1999). That is all that `variance` needs: a new statistic is a class with the two methods
of `Statistic`, and then works on every design and after every adjustment.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._survey.influence import Influence, Layout, indicators


class Statistic(Protocol):
    """An estimate for each domain."""

    def value(self, weight: Floats) -> Floats:
        """Return the estimates under these weights, NaN where they are not defined."""

    def influence(self, weight: Floats, value: Floats) -> Influence:
        """Return the weighted influence values, given the estimates."""


@dataclass(frozen=True)
class Total:
    """Σ w·y. Rows that do not count have y = 0."""

    domains: Layout
    y: Floats
    # The latest weights and their totals. An estimate asks several times, and each is a pass.
    # Weights are known by identity, so an array of them must never be changed in place.
    _latest: list[Floats] = field(default_factory=list, init=False, compare=False)

    def value(self, weight: Floats) -> Floats:
        """Return the totals."""
        if not self._latest or self._latest[0] is not weight:
            self._latest[:] = weight, self.domains.column.sum(weight * self.y)
        return self._latest[1].copy()

    def influence(self, weight: Floats, value: Floats) -> Influence:
        """Return w·y."""
        return Influence(self.domains, weight * self.y)


@dataclass(frozen=True)
class Ratio:
    """Σ w·y/Σ w·x, which is a mean for x = 1. Rows that do not count have y = x = 0."""

    domains: Layout
    y: Floats
    x: Floats

    @cached_property
    def numerator(self) -> Total:
        """Σ w·y."""
        return Total(self.domains, self.y)

    @cached_property
    def denominator(self) -> Total:
        """Σ w·x."""
        return Total(self.domains, self.x)

    def _inverse_divisor(self, weight: Floats) -> Floats:
        divisor = self.denominator.value(weight)
        return 1 / np.where(divisor == 0, np.nan, divisor)

    def value(self, weight: Floats) -> Floats:
        """Return the ratios."""
        return self.numerator.value(weight) * self._inverse_divisor(weight)

    def influence(self, weight: Floats, value: Floats) -> Influence:
        """Return w·(y − R·x)/Σ w·x."""
        domain, defined = self.domains.column.codes, ~np.isnan(value)
        residual = self.y - np.where(defined, value, 0)[domain] * self.x
        inverse = np.where(defined, self._inverse_divisor(weight), 0)
        return Influence(self.domains, weight * residual * inverse[domain])


@dataclass(frozen=True)
class Shares:
    """Each category's share of each domain. The results run through a domain's categories first."""

    counts: Total  # whose columns are those pairs, and whose y is 1 in the rows that count
    width: int  # the number of categories

    def value(self, weight: Floats) -> Floats:
        """Return the shares."""
        counts = self.counts.value(weight).reshape(-1, self.width)
        size = counts.sum(axis=1, keepdims=True)
        return np.asarray(counts / np.where(size == 0, np.nan, size)).ravel()

    def influence(self, weight: Floats, value: Floats) -> Influence:
        """Return w·(1 − p)/Σ w for a row's own category, and −w·p/Σ w for its domain's others."""
        pairs, weight = self.counts.domains.column, weight * self.counts.y
        domain = Groups(pairs.codes // self.width, pairs.count // self.width)
        size = domain.sum(weight)
        share = weight / np.where(size == 0, np.inf, size)[domain.codes]
        of_pair = Groups(np.arange(pairs.count) // self.width, domain.count)
        by_domain = indicators(of_pair, np.nan_to_num(value)).T.tocsr()
        return Influence(self.counts.domains, share).plus(indicators(domain, -share), by_domain)


@dataclass(frozen=True)
class Differences:
    """Each of a statistic's results, less the one that is its `reference`."""

    statistic: Statistic
    reference: Ints

    def value(self, weight: Floats) -> Floats:
        """Return the differences."""
        value = self.statistic.value(weight)
        return value - value[self.reference]

    def influence(self, weight: Floats, value: Floats) -> Influence:
        """Return the differences of the influence values."""
        return self.statistic.influence(weight, self.statistic.value(weight)).less(self.reference)
