"""What stands in for the variance of a stratum with one unit, which the sample cannot show."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.influence import Influence, Layout
from pdalloc._survey.nonresponse import Nonresponse
from pdalloc._survey.stages import Stage
from pdalloc._survey.variance import taylor

Rule = Literal["average", "center", "certainty"]


@dataclass(frozen=True)
class Singletons:
    """A design's lone units: the only respondents of their stratum, or of their class."""

    design: SampleDesign

    @cached_property
    def units_in_stratum(self) -> Floats:
        """The responding primary units in each stratum."""
        strata, units = self.design.primary[:2]
        if units.count == len(units.codes):
            return strata.sum(self.design.responded)
        responding = units.sum(self.design.responded) > 0
        return np.bincount(strata.codes[units.member], responding, strata.count).astype(float)

    @cached_property
    def _responses(self) -> list[Nonresponse]:
        return [step for step in self.design.steps if isinstance(step, Nonresponse)]

    @cached_property
    def of_strata(self) -> Flags:
        """Mark the rows of units that have no other in their stratum to be compared with."""
        design, (strata, units) = self.design, self.design.primary[:2]
        alone = design.uncertain & (self.units_in_stratum == 1)[strata.codes]
        if not (alone.any() and self._responses):
            return np.asarray(alone)
        # Of several that were issued, one may respond and share its class with other strata.
        classes = self._responses[-1].classes
        of_unit = units.split(classes.codes).total(design.responded)
        shares_class = units.total(design.responded & (of_unit < classes.total(design.responded)))
        issued = np.bincount(strata.codes[units.member], minlength=strata.count)[strata.codes]
        has_other = (issued > 1) | (design.primary.probability >= 1)
        is_compared = (shares_class > 0) & (has_other | self._responses[-1].joins_strata)
        return np.asarray(alone & ~is_compared)

    @cached_property
    def _joined(self) -> Flags:
        """Mark the rows of a stratum's only responding unit, if `collapse` joined it to others."""
        if not (self._responses and self._responses[-1].joins_strata):
            return np.zeros(len(self.design.weight), dtype=bool)
        alone = (self.units_in_stratum == 1)[self.design.primary.strata.codes]
        return np.asarray(alone & self.design.uncertain & ~self.of_strata)

    @cached_property
    def _joined_degrees(self) -> Floats:
        """Each such row's part of a degree of freedom. A class of r primary units has r − 1."""
        classes, units = self._responses[-1].classes, self.design.primary.units
        share = self.design.responded / units.total(self.design.responded).clip(1)
        return np.asarray(self._joined * share * (1 - 1 / classes.total(share).clip(1)))

    @cached_property
    def degrees_of_freedom(self) -> Floats:
        """Those of each stratum."""
        degrees = self.units_in_stratum - 1
        if not self._joined.any():
            return degrees
        return degrees + self.design.primary.strata.sum(self._joined_degrees)

    def joined_variance(self, values: Influence) -> Floats | float:
        """Return the variance of joined strata that had one unit: about the mean of its class."""
        if not self._joined.any():
            return 0.0
        (strata, units, probability, _), step = self.design.primary, self._responses[-1]
        issued = np.bincount(strata.codes[units.member], minlength=strata.count)
        degrees = units.sum(self._joined_degrees * (issued == 1)[strata.codes])
        weight = (1 - probability[units.member]) / np.where(degrees > 0, degrees, np.inf)
        return (
            step.residuals(self.design.residuals(values), step.classes)
            .summed(units)
            .squares(weight)
        )

    @cached_property
    def of_classes(self) -> Flags:
        """Mark any other rows that are the only respondent of a class with nonrespondents."""
        alone = np.zeros(len(self.design.weight), dtype=bool)
        for step in self._responses[-1:]:
            alone = (np.rint(step.respondents) == 1) & (step.factor > 1) & self.design.responded
        return np.asarray(alone & ~self.of_strata)

    def variance(
        self, values: Influence, domains: Layout, inside: Flags, rule: Rule
    ) -> Floats | float:
        """Return what to add to each column's variance. Each domain has one column, or several."""
        if rule == "certainty":
            return 0.0
        added: Floats | float = 0.0
        if self.of_classes.any():
            # The distance from its stratum's mean stands in for that from its class's.
            step = self._responses[-1]
            reach = self.design.reaches[self.design.steps.index(step)]
            residuals = step.residuals(self.design.residuals(values), self.design.primary.strata)
            weight = step.by_unit(self.of_classes * reach * (1 - step.chance))
            added = residuals.summed(step.units).squares(weight)
        if self.of_strata.any():
            added = added + self._for_strata(values, domains, inside, rule)
        return added

    def _for_strata(self, values: Influence, domains: Layout, inside: Flags, rule: Rule) -> Floats:
        """Follow R's ``survey.lonely.psu``, among the uncertain strata that each domain meets."""
        design, (strata, units) = self.design, self.design.primary[:2]
        cells, by_cell = domains.merged(strata)

        def by_column(of_cells: Floats | Flags) -> Floats:
            width = values.layout.column.count // domains.column.count
            return by_cell.column.sum(of_cells).repeat(width)

        met = cells.sum(inside & design.uncertain) > 0
        is_lone = (strata.sum(self.of_strata) > 0)[by_cell.row]
        lone, others = by_column(met & is_lone), by_column(met & ~is_lone)

        # 1 − π, where a unit that is a single row has the chance of responding in its π too.
        chance = np.where(
            units.sizes[units.codes] == 1, design.reaches[-1], design.primary.probability
        )
        correction = self.of_strata * (1 - chance) / units.total(design.responded).clip(1)
        totals, weight = self.design.residuals(values).summed(units), units.sum(correction)
        # A square about 0 is on average the variance plus the square of the mean, and errs upwards.
        about_zero = totals.squares(weight)
        if rule == "average":
            between = taylor(design, values, self._primary_reaches)
            return np.where(others > 0, between * lone / np.maximum(others, 1), about_zero)
        count = by_column(met * self.units_in_stratum[by_cell.row])
        centre = totals.sums(np.ones(units.count)) / np.maximum(count, 1)
        weight_met = by_column(met * strata.sum(correction)[by_cell.row])
        about_centre = about_zero - 2 * centre * totals.sums(weight) + centre**2 * weight_met
        return np.where(others > 0, np.maximum(about_centre, 0), about_zero)

    @cached_property
    def _primary_reaches(self) -> list[Floats]:
        """The reaches that leave out the variance within uncertain primary units."""
        reached = iter(self.design.primary.reached)
        return [
            reach * next(reached) if isinstance(step, Stage) else reach
            for step, reach in zip(self.design.steps, self.design.reaches, strict=False)
        ]
