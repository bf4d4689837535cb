"""The one description of a sample: its steps, in the order in which they were taken."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups, renumbered
from pdalloc._survey.calibration import Calibration
from pdalloc._survey.influence import Influence
from pdalloc._survey.neighbours import Neighbours, Spread
from pdalloc._survey.nonresponse import Nonresponse, response_factors
from pdalloc._survey.replicates import Replicates
from pdalloc._survey.stages import Stage
from pdalloc._survey.steps import Adjustment, Step

#: Weights that differ by no more than this share count as equal: a file may keep two decimals.
EQUAL_WEIGHTS = 0.01


class Primary(NamedTuple):
    """Each row's first unit to be left to chance. A certain cluster is a stratum of its parts."""

    strata: Groups
    units: Groups
    probability: Floats
    #: For each stage, the rows that no earlier stage left to chance.
    reached: list[Flags]


@dataclass(frozen=True)
class SampleDesign:
    """A gross sample. Its nonrespondents have rows, with a weight of 0."""

    steps: tuple[Step, ...]
    weight: Floats  # after the last step
    responded: Flags
    #: The classes in which answers stand for missing values. By default, the primary strata.
    response_class: Ints | None = None
    replicates: Replicates | None = None
    spread: Spread | None = None

    @property
    def stages(self) -> list[Stage]:
        """The steps that drew units."""
        return [step for step in self.steps if isinstance(step, Stage)]

    @property
    def adjustments(self) -> list[Step]:
        """The steps that changed weights."""
        return [step for step in self.steps if not isinstance(step, Stage)]

    @property
    def is_calibrated(self) -> bool:
        """Whether the weights were made to reproduce known totals."""
        return any(isinstance(step, Calibration) for step in self.steps)

    @property
    def is_simple(self) -> bool:
        """Whether it is one stage of simple random strata."""
        return len(self.stages) == 1 and self.stages[0].is_simple

    @cached_property
    def has_simple_strata(self) -> bool:
        """Whether each stratum's respondents are a simple random sample, and weighted as one."""
        if not self.is_simple or self.replicates is not None or self.spread is not None:
            return False
        if self.stages[0].rounding is not None:
            return False
        if not self.adjustments:
            return True
        n, size, _ = self.strata_sums
        mean = (size / np.maximum(n, 1))[self.primary.strata.codes] * self.responded
        is_equal = (np.abs(self.weight - mean) <= EQUAL_WEIGHTS * mean).all()
        return bool(is_equal) and all(isinstance(x, Nonresponse) for x in self.adjustments)

    @cached_property
    def squared_weight(self) -> Floats:
        """Each row's w²·(1 − π): what one event in it adds to the variance of a count."""
        return np.asarray(self.weight**2 * (1 - self.reaches[-1]))

    @cached_property
    def strata_sums(self) -> tuple[Floats, Floats, Floats]:
        """Each primary stratum's respondents, and its sums of `weight` and `squared_weight`."""
        add = self.primary.strata.sum
        return add(self.responded), add(self.weight), add(self.squared_weight)

    @cached_property
    def reaches(self) -> list[Floats]:
        """Each row's probability of reaching each step, and then of passing them all."""
        reaches: list[Floats] = [np.broadcast_to(1.0, len(self.weight))]
        for step in self.steps:
            reaches.append(reaches[-1] * step.chance)
        return reaches

    @cached_property
    def uncertain(self) -> Flags:
        """Mark the respondents that stand for more than themselves."""
        return np.asarray(self.responded & (self.reaches[-1] < 1))

    @cached_property
    def primary(self) -> Primary:
        """The primary sampling units, which give the degrees of freedom."""
        rows = np.arange(len(self.weight))
        first, *later = self.stages
        stratum, probability, reached = first.stratum, first.probability, [np.ones(len(rows), bool)]
        unit = rows if first.units is None else first.units.codes
        for stage in later:
            certain = probability >= 1
            reached.append(certain)
            drawn = rows if stage.units is None else stage.units.codes
            stratum = np.where(certain, stratum.max() + 1 + stage.stratum, stratum)
            unit = np.where(certain, unit.max() + 1 + drawn, unit)
            probability = np.where(certain, stage.probability, probability)
        strata = Groups.of(renumbered(2 * stratum + (probability >= 1)))
        units = Groups.of(renumbered(unit) if later else rows)
        return Primary(strata, units, probability, reached)

    @cached_property
    def classes(self) -> Groups:
        """The classes in which answers stand for missing values."""
        given = self.response_class
        return self.primary.strata if given is None else Groups.of(given)

    @cached_property
    def neighbours(self) -> Neighbours | None:
        """Those of each respondent, if the sample was spread."""
        if self.spread is None:
            return None
        response = np.prod(
            [np.ones(len(self.weight)), *(x.chance for x in self.adjustments)], axis=0
        )
        return Neighbours(self.spread, self.stages[0], self.responded, response)

    def residuals(self, values: Influence) -> Influence:
        """Take what calibration explains out of some influence values."""
        for step in reversed(self.steps):
            values = step.linearised(values) if isinstance(step, Calibration) else values
        return values

    def after_nonresponse(self, responded: Flags, among: Flags | None = None) -> "SampleDesign":
        """Return the design once only these rows remain, and stand for the rest of their class.

        Respondents who are not `among` those asked form classes apart.
        """
        classes, responded = self.classes, responded & self.responded
        if among is not None and (apart := self.responded & ~among).any():
            classes = classes.split(apart.astype(np.intp))

        factor = response_factors(self.weight, classes, responded)
        step = Nonresponse(None, self.weight, factor, classes.codes, responded, self.is_simple)
        replicates = self.replicates and self.replicates.after_nonresponse(
            step, self.reaches[-1], len(self.steps)
        )
        adjusted = replace(self.after(step), responded=responded, replicates=replicates)
        # Neither depends on who responded, so their cached values are handed on.
        vars(adjusted).update(primary=self.primary, classes=classes)
        return adjusted

    def after(self, step: Adjustment) -> "SampleDesign":
        """Return the design with one more adjustment."""
        weight = step.start * step.factor
        if isinstance(step, Nonresponse):
            weight = weight * step.responded
        return replace(self, steps=(*self.steps, step), weight=weight)
