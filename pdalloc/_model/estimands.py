"""What a survey estimates, apart from the columns that describe it.

To first order, an estimate's error is that of the estimated total of a residual variable z,
divided by a known number. With I marking the units of a domain:

    estimand         value      z              divisor
    ratio            R = Y/X    (y − R·x)·I    X
    mean             Y/N        (y − Y/N)·I    N, the domain's population
    total            Y          y·I            1
    ratio's total    R·X        (y − R·x)·I    1, since X is known

So an estimand tells a design three things about each domain: its value, that divisor, and the
variance of z in each row. Clusters also need its mean there.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._inputs.crossing import Crossing
from pdalloc._inputs.domains import Domains
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.moments import Moments, RatioMoments, moments_of, ratio_moments_of

# Three terms of about equal size cancel to this share of it, when the true result is 0.
_CANCELLED = 1e-15


class Estimand(Protocol):
    """A quantity that is estimated in any domain. NaN is not known, or not defined."""

    def values(self, domains: Domains) -> Floats:
        """Return its value in each domain."""

    def divisors(self, domains: Domains) -> Floats:
        """Return what each domain's total of residuals is divided by."""

    def residual_variances(self, domains: Domains) -> Floats:
        """Return the S² over each whole row of the residual of each cell's domain."""

    def residuals(self, domains: Domains) -> Moments:
        """Return that residual's mean over each whole row, with its S²."""

    def denominator(self, domains: Domains) -> "Estimand | None":
        """Return what its estimate is divided by, if that too varies from sample to sample."""

    def total(self) -> "Estimand":
        """Return the total that goes with it."""


@dataclass(frozen=True)
class Rows:
    """The rows that estimands add up over."""

    population: Floats  # units, or an area
    count: Floats  # units; very many in an area
    _populations: WeakKeyDictionary[Domains, Floats] = field(
        default_factory=WeakKeyDictionary, init=False, compare=False
    )

    def populations(self, domains: Domains) -> Floats:
        """Return each domain's population, which is summed once for all variables."""
        if domains not in self._populations:
            self._populations[domains] = domains.sums(self.population)
        return self._populations[domains]

    def totals(self, domains: Domains, means: Floats) -> Floats:
        """Return each domain's total, given a mean for each cell."""
        by_cell = means * domains.shared_out(self.population)
        total = domains.totals(by_cell)
        if (by_cell < 0).any():
            # What is left when positive and negative means cancel is rounding error.
            total[np.abs(total) <= TOLERANCE * domains.totals(np.abs(by_cell))] = 0
        return total

    def across(self, crossing: Crossing | None, residual: Moments) -> Moments:
        """Return the mean and S² over a row of a residual that is 0 outside a cell.

        With the share p of the row's N units, and a mean e and a variance S² in the cell, the sum
        of squares is (p·N − 1)·S² within the cell, and N·p·(1 − p)·e² between it and the rest.
        """
        if crossing is None:
            return residual
        count, share = self.count[:, None], crossing.shares
        # A single unit has a variance only if its value is anticipated. It then adds 1 − p of it.
        units = share * count
        within = np.maximum(units - 1, np.minimum(units, 1) * (1 - share)) * residual.variance
        between = count * share * (1 - share) * residual.mean**2
        # A cell that is none of its row, or all of it, needs no mean.
        between = np.where((share > 0) & (share < 1), between, 0.0)
        return Moments(share * residual.mean, (within + between) / np.maximum(count - 1, 1))


@dataclass(frozen=True)
class Mean:
    """A variable's mean or proportion, or else its total."""

    rows: Rows
    moments: Callable[[Crossing | None], Moments]
    summed: bool = False

    def values(self, domains: Domains) -> Floats:
        """Return each domain's mean or total."""
        totals = self.rows.totals(domains, self.moments(domains.crossing).mean)
        return totals / self.divisors(domains)

    def divisors(self, domains: Domains) -> Floats:
        """Return each domain's population, or 1 for a total."""
        return np.ones(len(domains.labels)) if self.summed else self.rows.populations(domains)

    def residual_variances(self, domains: Domains) -> Floats:
        """Return the variance of z. In whole strata it is the variable's own."""
        if domains.crossing is None:
            return self.moments(None).variance
        return self.residuals(domains).variance

    def residuals(self, domains: Domains) -> Moments:
        """Return the mean and variance of z."""
        own = self.moments(domains.crossing)
        if not self.summed:
            own = own._replace(mean=own.mean - domains.by_cell(self.values(domains)))
        return self.rows.across(domains.crossing, own)

    def denominator(self, domains: Domains) -> Estimand | None:
        """Return the domain's population, if the strata do not fix it."""
        if self.summed or domains.crossing is None:
            return None
        ones = np.ones_like(domains.crossing.shares)
        return Mean(self.rows, lambda _: Moments(ones, 0 * ones), summed=True)

    def total(self) -> Estimand:
        """Return the variable's total."""
        return replace(self, summed=True)


@dataclass(frozen=True)
class Ratio:
    """The ratio of two totals, or else the ratio estimate of the first of them."""

    rows: Rows
    moments: Callable[[Crossing | None], RatioMoments]
    summed: bool = False

    def _ratios(self, domains: Domains, own: RatioMoments) -> tuple[Floats, Floats]:
        """Return each domain's R and X. Both are NaN where X is 0."""
        bottom = self.rows.totals(domains, own.denominator.mean)
        bottom[bottom == 0] = np.nan
        return self.rows.totals(domains, own.numerator.mean) / bottom, bottom

    def values(self, domains: Domains) -> Floats:
        """Return each domain's ratio or total."""
        ratio, bottom = self._ratios(domains, self.moments(domains.crossing))
        return ratio * bottom if self.summed else ratio

    def divisors(self, domains: Domains) -> Floats:
        """Return each domain's total of the denominator, or 1 for a total."""
        bottom = self._ratios(domains, self.moments(domains.crossing))[1]
        return bottom / bottom if self.summed else np.abs(bottom)

    def residual_variances(self, domains: Domains) -> Floats:
        """Return the variance of z."""
        return self.residuals(domains).variance

    def residuals(self, domains: Domains) -> Moments:
        """Return the mean of z, and ``Var(y − R·x) = Var(y) + R²·Var(x) − 2R·Cov(x, y)``."""
        own = self.moments(domains.crossing)
        ratio = domains.by_cell(self._ratios(domains, own)[0])
        apart = own.numerator.variance + ratio**2 * own.denominator.variance
        variance = apart - 2 * ratio * own.covariance
        variance[variance <= _CANCELLED * apart] = 0
        mean = own.numerator.mean - ratio * own.denominator.mean
        return self.rows.across(domains.crossing, Moments(mean, variance))

    def denominator(self, domains: Domains) -> Estimand | None:
        """Return the total of x."""
        return Mean(self.rows, lambda crossing: self.moments(crossing).denominator, summed=True)

    def total(self) -> Estimand:
        """Return the ratio estimate of the numerator's total."""
        return replace(self, summed=True)


def estimands_of(checked: CheckedTable) -> list[Estimand]:
    """Return an estimand for each variable in use."""
    rows = Rows(checked.population, checked.count)
    return [
        Ratio(rows, partial(ratio_moments_of, checked, v))
        if checked.is_ratio(v)
        else Mean(rows, partial(moments_of, checked, v))
        for v in checked.variables
    ]
