"""A stage of sampling, and the variance formula for it.

With t the weighted total of a drawn unit and π its probability, a stratum adds

    Σ c·(t − A)²/(1 − Σ a²),   c = 1 − π,   a = c/Σ c,   A = Σ a·t.

This is Deville's (1999) estimator, which needs no joint probabilities. With equal probabilities it
is the textbook (1 − n/N)·n/(n − 1)·Σ (t − t̄)², and with π = 0 that of drawing with replacement.
A certain unit has c = 0 and adds nothing. Nor does a stratum with one uncertain unit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._survey.influence import Influence
from pdalloc._survey.steps import Step


@dataclass(frozen=True, eq=False)
class Stage(Step):
    """Units that were drawn within strata. A later stage's strata are the units of the last."""

    stratum: Ints
    probability: Floats  # 0 with replacement
    is_simple: bool = False  # whether each stratum's units are a simple random sample
    by_size: bool = False
    #: If the strata's sizes were rounded at random, the variance of their sum up to each row's.
    rounding: Floats | None = None

    @property
    def chance(self) -> Floats:
        """The probability of being drawn."""
        return self.probability

    @cached_property
    def strata(self) -> Groups:
        """The units' strata."""
        return Groups.of(self.stratum if self.units is None else self.stratum[self.units.member])

    @cached_property
    def _coefficients(self) -> Floats:
        """Each unit's c/(1 − Σ a²)."""
        c = 1 - self.by_unit(self.probability)
        total = self.strata.sum(c)
        divisor = 1 - self.strata.sum(c**2) / np.where(total > 0, total, 1) ** 2
        comparable = self.strata.sum(c > 0) > 1
        return np.asarray(c / np.where(comparable, divisor, np.inf)[self.strata.codes])

    def variance(self, values: Influence, reach: Floats) -> Floats:
        """Return the variance between the units of each stratum."""
        weight = self._coefficients * self.by_unit(reach)
        values = values.summed(self.units)
        variance = values.scatter(self.strata, weight)
        if self.rounding is None or self.strata.count == 1:
            return variance
        return variance + self._of_rounding(values)

    def _of_rounding(self, values: Influence) -> Floats:
        """Return the variance from rounding, which moves a unit between neighbouring strata."""
        assert self.rounding is not None
        strata, first = self.strata, np.arange(self.strata.count - 1)
        means = values.summed(strata).times(1 / strata.sizes)
        apart = means.differences(first, first + 1, strata.count)
        return apart.squares(self.by_unit(self.rounding)[strata.member[first]])
