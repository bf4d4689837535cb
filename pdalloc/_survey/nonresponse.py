"""The adjustment for nonresponse, within weighting classes.

A respondent's weight d is raised by f, its class's issued weight over its responding weight. With
m the class's weighted mean of y, the estimated total is to first order

    Σ d·m over all who were issued  +  Σ d·f·(y − m) over the respondents.

Response is taken for a further phase of sampling, in which units are drawn independently with
probability 1/f. It adds Σ (1 − 1/f)·(d·f·(y − m))². See Särndal, Swensson and Wretman (1992),
section 15.6.

Where f is a ratio of weighted sizes x, as for clusters, this holds with d·x for d and y/x for y.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._survey.influence import Influence, Sparse, indicators, scale_rows
from pdalloc._survey.steps import Adjustment


def response_factors(weight: Floats, classes: Groups, responded: Flags) -> Floats:
    """Return each row's f, or 1 in a class where no weight responded."""
    issued, responding = classes.sum(weight), classes.sum(weight * responded)
    factor = np.divide(issued, responding, out=np.ones(classes.count), where=responding > 0)
    return factor[classes.codes]


@dataclass(frozen=True, eq=False)
class Nonresponse(Adjustment):
    """Units whose weights were raised to stand for the nonrespondents of their class."""

    response_class: Ints
    responded: Flags
    #: Whether the sample is of simple random strata, so that the respondents are too.
    is_simple: bool
    #: Whether each class joins strata that are alike, and may stand for them in the variance.
    joins_strata: bool = False

    def among(self, before: Flags, after: Flags) -> Self:
        """Return the step, given the rows that were issued and those that responded."""
        return replace(self, start=self.start * before, responded=after)

    @cached_property
    def chance(self) -> Floats:
        """The estimated probability of response."""
        return 1 / self.factor

    @cached_property
    def classes(self) -> Groups:
        """The rows' classes."""
        return Groups.of(self.response_class)

    @cached_property
    def respondents(self) -> Floats:
        """The responding units in each row's class."""
        return self.classes.total(np.where(self.responded, self._share, 0.0))

    @cached_property
    def _unbiasing(self) -> Floats | float:
        """The r/(r − 1) that makes up for squares being taken about the r respondents' mean."""
        r = self.respondents
        return np.where(r > 1, r / np.maximum(r - 1, 1), 1) if self.is_simple else 1.0

    def variance(self, values: Influence, reach: Floats) -> Floats:
        """Return the variance of response."""
        weight = reach * (1 - self.chance) * self._unbiasing
        return self.residuals(values, self.classes).summed(self.units).squares(self.by_unit(weight))

    def residuals(self, values: Influence, groups: Groups) -> Influence:
        """Return the respondents' d·f·(y − m), for m the mean in these groups."""
        return values.plus(indicators(groups, -self._raised), self._means(values, groups))

    def linearised(self, values: Influence) -> Influence:
        """Return d·m + d·f·(y − m), in which a nonrespondent has only the first term."""
        means, raised = self._means(values, self.classes), self._raised
        if self.is_simple:
            # A stage divides squares by n − 1, and n = r·f. Scaling the residuals so that theirs
            # are divided by r − 1 makes the whole variance the unbiased N·(N − r)·s²/r.
            r = np.maximum(self.respondents, 1)
            scale = np.where(r > 1, np.sqrt(self._unbiasing * (1 - 1 / (r * self.factor))), 1)
            values, raised = values.times(scale), raised * scale
        return values.plus(indicators(self.classes, self.start * self._share - raised), means)

    @cached_property
    def _raised(self) -> Floats:
        return np.asarray(self.start * self._share * self.factor * self.responded)

    def _means(self, values: Influence, groups: Groups) -> Sparse:
        weight = groups.sum(self._raised)
        inverse = 1 / np.where(weight != 0, weight, np.inf)
        return scale_rows(values.projected(indicators(groups)), inverse)
