"""What a survey estimates, apart from the columns that describe it.

To first order, an estimate's error is that of the estimated total of some residual variable,
divided by a known number. So an estimand tells a design three things about each domain: its
value, that divisor, and the residual's variance in each row of the table.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pdalloc._engine.arrays import Floats
from pdalloc._engine.tolerances import TOLERANCE
from pdalloc._inputs.domains import Domains
from pdalloc._inputs.table import CheckedTable


class Estimand(Protocol):
    """A quantity that is estimated in any domain."""

    def values(self, domains: Domains) -> Floats:
        """Return its value in each domain, NaN where that is not known."""

    def divisors(self, domains: Domains) -> Floats:
        """Return what each domain's total of residuals is divided by."""

    def residual_variances(self, domains: Domains) -> Floats:
        """Return the residual's S² among each row's elements, NaN where it is not known."""


@dataclass(frozen=True)
class Mean:
    """A variable's mean or proportion. Its residual is the variable less a constant."""

    population: Floats
    means: Floats
    variances: Floats

    def values(self, domains: Domains) -> Floats:
        """Return each domain's mean."""
        totals = self.means * self.population
        total = domains.sums(totals)
        if np.nanmin(totals, initial=0.0) < 0:
            # What is left when positive and negative means cancel is rounding error.
            total[np.abs(total) <= TOLERANCE * domains.sums(np.abs(totals))] = 0
        return total / self.divisors(domains)

    def divisors(self, domains: Domains) -> Floats:
        """Return each domain's population."""
        return domains.sums(self.population)

    def residual_variances(self, domains: Domains) -> Floats:
        """Return the variable's own S², whatever the domains."""
        return self.variances


def mean_of(checked: CheckedTable, variable: str) -> Mean:
    """Read a variable from its columns."""
    population, unknown = checked.population, np.full(len(checked.population), np.nan)
    name = checked.deviation_column(variable)
    column = checked.columns.get(name, unknown)
    if name.startswith("prop_"):
        variances = column * (1 - column) * population / np.maximum(population - 1, 1)
    else:
        variances = column**2
    variances[population == 1] = 0
    return Mean(population, checked.columns.get(checked.mean_column(variable), unknown), variances)


def estimands_of(checked: CheckedTable) -> list[Estimand]:
    """Return an estimand for each variable in use."""
    return [mean_of(checked, variable) for variable in checked.variables]
