"""A design's rows in a set of domains, and the variance of any statistic of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.influence import Influence, Layout
from pdalloc._survey.singletons import Rule, Singletons
from pdalloc._survey.statistics import Differences, Statistic
from pdalloc._survey.variance import replicated, taylor

# A sum of n terms is off by up to n·ε of itself. That error in every row's deviation gives a
# standard error of √n·ε times the estimate. The 4 allows for the products and quotients around it.
_ROUNDING = 4 * np.finfo(float).eps
# A variance of 0 that is a difference of sums of squares, as after calibration, comes out under
# this share of them, even once a file has rounded the weights to 32 bits.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class Domains:
    """The rows that count for a variable: respondents who answered it and are in some domain."""

    design: SampleDesign
    layout: Layout  # with each row's domain as its column
    inside: Flags
    singleton: Rule

    def sums(self, values: Floats | Flags) -> Floats:
        """Add up the rows of each domain."""
        return self.layout.column.sum(values)

    @cached_property
    def singletons(self) -> Singletons:
        """The units whose variance the sample cannot show."""
        return Singletons(self.design)

    def estimate(self, statistic: Statistic) -> tuple[Floats, Floats]:
        """Return a statistic and its standard error, which is 0 if it is only rounding error."""
        design = self.design
        value = statistic.value(design.weight)
        values = statistic.influence(design.weight, value)
        variance = self._variance(statistic, value, values)
        if design.replicates is None:
            variance += self.singletons.variance(values, self.layout, self.inside, self.singleton)
        se, width = np.sqrt(variance), len(value) // len(self.n)
        is_rounding = se <= _ROUNDING * np.sqrt(self.n).repeat(width) * np.abs(value)
        if design.is_calibrated or design.replicates is not None or values.basis is not None:
            is_rounding |= variance <= _CANCELLED * values.layout.column.sum(values.entries**2)
        return value, np.where(np.isnan(value), np.nan, np.where(is_rounding, 0, se))

    def _variance(self, statistic: Statistic, value: Floats, values: Influence) -> Floats:
        """Return the variance that the sample shows, without what stands in for singletons."""
        if self.design.replicates is not None:
            return replicated(self.design.replicates, statistic, value)
        variance, neighbours = taylor(self.design, values), self.design.neighbours
        if neighbours is not None:
            variance = neighbours.credited(variance, self.design.residuals(values))
        return variance + self.singletons.joined_variance(values)

    def covariances(self, statistic: Statistic, reference: Ints) -> Floats:
        """Return each result's covariance with its `reference`, from the variance between them."""
        variances = []
        for each in (statistic, Differences(statistic, reference)):
            value = each.value(self.design.weight)
            variances.append(self._variance(each, value, each.influence(self.design.weight, value)))
        apart, between = variances
        return np.asarray(apart + apart[reference] - between) / 2

    @cached_property
    def n(self) -> Floats:
        """The rows of each domain."""
        return self.sums(self.inside)

    @cached_property
    def weighted_n(self) -> Floats:
        """Their sum of weights."""
        return self.sums(self.design.weight * self.inside)

    @cached_property
    def uncertain(self) -> Flags:
        """Mark the rows that count and were left to chance."""
        return np.asarray(self.inside & self.design.uncertain)

    @cached_property
    def uncertain_rows(self) -> Floats:
        """How many of those each domain has."""
        return self.sums(self.uncertain)

    @cached_property
    def primary_units(self) -> Floats:
        """The primary units that have rows in each domain."""
        units = self.design.primary.units
        if units.count == len(units.codes):
            return self.n
        return self.over_groups(units, self.inside, np.ones(units.count))

    @cached_property
    def rests_on_one_unit(self) -> Flags:
        """Mark the domains whose ratios have no variance to show, though they are uncertain."""
        return np.asarray((self.primary_units == 1) & (self.uncertain_rows > 0))

    @cached_property
    def degrees_of_freedom(self) -> Floats:
        """Σ (primary units − 1) over the uncertain strata that each domain meets.

        It is at most the domain's own primary units less 1, as Korn and Graubard (1999) advise.
        """
        if self.design.replicates is not None:
            of_design = np.full(len(self.n), self.design.replicates.degrees_of_freedom)
        else:
            each = self.singletons.degrees_of_freedom
            of_design = self.over_groups(self.design.primary.strata, self.uncertain, each)
        return np.asarray(np.maximum(np.minimum(of_design, self.primary_units - 1), 1))

    def over_groups(self, groups: Groups, marked: Flags, values: Floats) -> Floats:
        """Add up a value of each group that has marked rows in a domain."""
        cells, by_cell = self.layout.merged(groups)
        return by_cell.column.sum(values[by_cell.row] * (cells.sum(marked) > 0))
