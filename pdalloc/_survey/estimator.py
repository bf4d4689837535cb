"""The estimator that `estimate` and `simulate` share: from a variable to its intervals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._survey.domains import Domains
from pdalloc._survey.intervals.evidence import Interval
from pdalloc._survey.intervals.observed import Form, Observed
from pdalloc._survey.nonresponse import Nonresponse
from pdalloc._survey.statistics import Ratio

Missing = Literal["adjust", "drop"]
Divisor = Literal["weights", "count"]


class Variable(NamedTuple):
    """Each row's values, which are NaN where it gave no answer."""

    y: Floats
    x: Floats | None = None  # a ratio's denominator
    form: Form = "amount"

    def at(self, rows: Ints) -> "Variable":
        """Return a copy of some rows' values."""
        return Variable(self.y[rows], None if self.x is None else self.x[rows], self.form)


class Estimate(NamedTuple):
    """A variable's results in each domain, and what they rest on."""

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

    def estimate(self, variable: Variable, *, total: bool, known: Floats | None = None) -> Estimate:
        """Estimate a mean, ratio or total. A ratio's total is it times the `known` total of x."""
        domains, unanswered = self._item_respondents(variable)
        x = domains.inside.astype(float)
        if variable.x is not None:
            x = np.where(domains.inside, variable.x, 0)
        ratio = Ratio(domains.layout, np.where(domains.inside, variable.y, 0), x)
        observed, scale = Observed(domains, ratio, variable.form, is_total=False), known
        if variable.x is None:
            divisor = self.divisor
            if divisor is None:
                is_amount = self.defaults_to_count and observed.kind == "amount"
                divisor = "count" if total or (is_amount and not unanswered.any()) else "weights"
            # A total is the count times the mean. So over the count, it is the plain Σ w·y.
            observed = replace(observed, is_total=divisor == "count")
            if self.counts is not None and observed.is_total != total:
                scale = self.counts if total else 1 / self.counts

        (value, se), (low, high) = observed.estimate, observed.limits(self.interval)
        if scale is not None:
            value, se = value * scale, se * np.abs(scale)
            low, high = np.where(scale < 0, [high, low], [low, high]) * scale

        unrepresented = self._unrepresented(domains, unanswered)
        unknown = domains.n == 0
        if observed.is_total and unrepresented.any():
            unknown |= domains.sums(unrepresented) > 0
        value, se, low, high = (np.where(unknown, np.nan, x) for x in (value, se, low, high))
        factor = 1.0 if scale is None else np.abs(scale)
        return Estimate(value, se, low, high, observed, factor, unanswered, unrepresented)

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
