"""What can be estimated, in every domain at once.

A statistic is a function of the weights. Its influence values are each row's weight times the
derivative by that weight, so that their total varies as the statistic does, to first order
(Deville, 1999). That is all that `variance` needs: a new statistic is a class with the two methods
of `Statistic`, and then works on every design and after every adjustment.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._survey.influence import Influence, Layout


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

    def value(self, weight: Floats) -> Floats:
        """Return the totals."""
        return self.domains.column.sum(weight * self.y)

    def influence(self, weight: Floats, value: Floats) -> Influence:
        """Return w·y."""
        return Influence(self.domains, weight * self.y)


@dataclass(frozen=True)
class Ratio:
    """Σ w·y/Σ w·x, which is a mean for x = 1. Rows that do not count have y = x = 0."""

    domains: Layout
    y: Floats
    x: Floats

    def _inverse_divisor(self, weight: Floats) -> Floats:
        divisor = Total(self.domains, self.x).value(weight)
        return 1 / np.where(divisor == 0, np.nan, divisor)

    def value(self, weight: Floats) -> Floats:
        """Return the ratios."""
        return Total(self.domains, self.y).value(weight) * self._inverse_divisor(weight)

    def influence(self, weight: Floats, value: Floats) -> Influence:
        """Return w·(y − R·x)/Σ w·x."""
        domain, defined = self.domains.column.codes, ~np.isnan(value)
        residual = self.y - np.where(defined, value, 0)[domain] * self.x
        inverse = np.where(defined, self._inverse_divisor(weight), 0)
        return Influence(self.domains, weight * residual * inverse[domain])
