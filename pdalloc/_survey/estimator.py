"""The estimator that `estimate` and `simulate` share: from a variable to its intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._survey.domains import Domains
from pdalloc._survey.intervals.categories import ObservedCategories
from pdalloc._survey.intervals.evidence import Interval
from pdalloc._survey.intervals.observed import Form, Observed
from pdalloc._survey.nonresponse import Nonresponse
from pdalloc._survey.quantiles import Distribution
from pdalloc._survey.statistics import Ratio

Missing = Literal["adjust", "drop"]
Divisor = Literal["weights", "count"]


class Variable(NamedTuple):
    """Each row's values, which are NaN where it gave no answer."""

    y: Floats
    x: Floats | None = None  # a ratio's denominator
    form: Form = "amount"
    categories: int = 0  # how many there are, if y numbers them from 0

    def at(self, rows: Ints) -> "Variable":
        """Return a copy of some rows' values."""
        return self._replace(y=self.y[rows], x=None if self.x is None else self.x[rows])


class Estimate(NamedTuple):
    """A variable's results in each domain, and what they rest on. A quantile rests on a share."""

    value: Floats
    se: Floats
    low: Floats
    high: Floats
    observed: Observed
    scale: Floats | float  # by which the plain total or ratio was multiplied
    unanswered: Flags  # the respondents in the domains who gave no answer
    unrepresented: Flags  # those of them whose class has no answer at all


@dataclass(frozen=True)
class Estimator:
    """A sample in its domains, and the choices that hold for all variables."""

    respondents: Domains
    interval: Interval
    missing: Missing = "adjust"
    divisor: Divisor | None = None
    counts: Floats | None = None  # of each domain's elements in the population, if known
    #: Whether to give a one-sided interval's other limit too, as a difference needs.
    has_both_limits: bool = False

    def estimate(self, variable: Variable, *, total: bool, known: Floats | None = None) -> Estimate:
        """Estimate a mean, ratio or total. A ratio's total is it times the `known` total of x."""
        domains, unanswered = self._item_respondents(variable)
        x = domains.inside.astype(float)
        if variable.x is not None:
            x = np.where(domains.inside, variable.x, 0)
        ratio = Ratio(domains.layout, np.where(domains.inside, variable.y, 0), x)
        observed, scale = Observed(domains, ratio, variable.form, is_total=False), known
        if variable.categories:
            observed = ObservedCategories(domains, ratio, "flag", False, variable.categories)
        if variable.x is None:
            divisor = self.divisor
            if divisor is None:
                is_amount = self.defaults_to_count and observed.kind == "amount"
                divisor = "count" if total or (is_amount and not unanswered.any()) else "weights"
            # A total is the count times the mean. So over the count, it is the plain Σ w·y.
            observed = replace(observed, is_total=divisor == "count")
            if self.counts is not None and observed.is_total != total:
                scale = observed.each(self.counts if total else 1 / self.counts)

        (value, se), (low, high) = observed.estimate, self._limits(observed)
        if scale is not None:
            value, se = value * scale, se * np.abs(scale)
            low, high = np.where(scale < 0, [high, low], [low, high]) * scale

        unrepresented = self._unrepresented(domains, unanswered)
        unknown = domains.n == 0
        if observed.is_total and unrepresented.any():
            unknown |= domains.sums(unrepresented) > 0
        unknown = observed.each(unknown)
        value, se, low, high = (np.where(unknown, np.nan, x) for x in (value, se, low, high))
        factor = 1.0 if scale is None else scale
        return Estimate(value, se, low, high, observed, factor, unanswered, unrepresented)

    def _limits(self, observed: Observed) -> tuple[Floats, Floats]:
        if not self.has_both_limits or self.interval.side == "both":
            return observed.limits(self.interval)
        lower, upper = self.interval._replace(side="lower"), self.interval._replace(side="upper")
        return observed.limits(lower)[0], observed.limits(upper)[1]

    def quantiles(self, variable: Variable, levels: Sequence[float]) -> Iterator[Estimate]:
        """Estimate the quantile at each level."""
        domains, unanswered = self._item_respondents(variable)
        distribution = Distribution(domains, variable.y)
        side = "both" if self.has_both_limits else self.interval.side
        for p in levels:
            value = distribution.at(p)
            below = distribution.share_up_to(value)
            low, high, se = distribution.limits(p, below, self.interval)
            low = np.minimum(low, distribution.least) if side == "upper" else low
            high = np.maximum(high, np.inf) if side == "lower" else high
            unrepresented = self._unrepresented(domains, unanswered)
            yield Estimate(value, se, low, high, below, 1.0, unanswered, unrepresented)

    @cached_property
    def defaults_to_count(self) -> bool:
        """Whether amounts' means are over the known count, as a plan assumes of units by size."""
        design = self.respondents.design
        if self.counts is None or len(design.stages) > 1 or not design.stages[0].by_size:
            return False
        strata = design.primary.strata
        return all(
            isinstance(step, Nonresponse)
            and not (strata.varies(step.response_class) | step.classes.varies(strata.codes)).any()
            for step in design.adjustments
        )

    def _item_respondents(self, variable: Variable) -> tuple[Domains, Flags]:
        """Return the rows that count, and the respondents who should and have no value."""
        everyone, blank = self.respondents, np.isnan(variable.y)
        if variable.x is not None:
            blank |= np.isnan(variable.x)
        unanswered = everyone.inside & blank
        if not unanswered.any():
            return everyone, unanswered
        answered = replace(everyone, inside=everyone.inside & ~blank)
        if self.missing == "drop":
            return answered, unanswered
        # Rows outside every domain were not asked, so they neither lack answers nor stand for any.
        design = everyone.design.after_nonresponse(~unanswered, among=everyone.inside)
        return replace(answered, design=design), unanswered

    def _unrepresented(self, domains: Domains, unanswered: Flags) -> Flags:
        if self.missing == "drop" or not unanswered.any():
            return np.zeros_like(unanswered)
        return np.asarray(unanswered & (domains.design.classes.total(domains.inside) == 0))
