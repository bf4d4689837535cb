"""The evidence that a sample gives about one variable."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._survey.design import EQUAL_WEIGHTS
from pdalloc._survey.domains import Domains
from pdalloc._survey.intervals.evidence import (
    SUITED,
    Events,
    Evidence,
    Interval,
    Kind,
    Name,
    UnsuitedIntervalError,
)
from pdalloc._survey.intervals.exact import Taints
from pdalloc._survey.intervals.limits import limits
from pdalloc._survey.intervals.score import Binomials
from pdalloc._survey.intervals.skewed import Skew, skew_of
from pdalloc._survey.statistics import Ratio, Statistic, Total

#: What the types of its columns say of a numerator: that it is a flag, or a flag times the
#: denominator, as in (["bad", "book"], "book"), or nothing. That it counts events, or is money even
#: where it is 1, only the interval that is asked for says.
Form = Literal["flag", "part", "amount", "count", "money"]
# Whole numbers up to this may count a row's rare events. Larger ones are amounts.
_MOST_EVENTS = 20


@dataclass(frozen=True)
class Observed:
    """A mean, a ratio, or with `is_total` the plain Σ w·y."""

    domains: Domains
    ratio: Ratio  # of the values that count; its x is 1 for a plain variable
    form: Form
    is_total: bool

    @property
    def width(self) -> int:
        """The results for each domain."""
        return 1

    def each(self, by_domain: Any) -> Any:
        """Give each result the value of its domain."""
        return np.repeat(by_domain, self.width)

    @cached_property
    def kind(self) -> Kind:
        """What the values show it to be. Amounts may all be 0 by chance, so that shows nothing."""
        y, x = self.ratio.y, self.ratio.x
        if self.form == "part":
            return "share" if (x >= 0).all() else "amount"
        if self.form in ("count", "money"):
            return "rate" if self.form == "count" else "amount"
        if not (_is_binary(y) and (self.form == "flag" or y.any()) and (x >= 0).all()):
            return "amount"
        # A total of ones counts its domain, and is no share of anything.
        if self.is_total and self.form != "flag" and (y == x).all():
            return "amount"
        return "share" if _is_binary(x) and (y <= x).all() else "rate"

    @cached_property
    def statistic(self) -> Statistic:
        """What is estimated."""
        return self._counts if self.is_total else self.ratio

    @cached_property
    def _counts(self) -> Total:
        return self.ratio.numerator

    def _sums_in(self, cells: Groups, weight: Floats) -> Floats:
        """Return Σ w·y in parts of the domains, with a column for each of a domain's results."""
        return cells.sum(weight * self.ratio.y)[:, None]

    def _element_variance(self) -> Floats:
        """Return the weighted mean square of the linearised values of the mean or ratio."""
        (y, x), weight, domains = self._terms, self.domains.design.weight, self.domains
        residual = y - np.nan_to_num(self.ratio.value(weight))[domains.layout.column.codes] * x
        return domains.sums(weight * residual**2) * domains.weighted_n / self._denominator**2

    @property
    def srs_variance(self) -> Floats:
        """The variance of the mean or ratio in a simple random sample of each domain's size.

        As in R's ``deff=TRUE``, it is without replacement, unless the weights add up to less than
        n.
        """
        n, size = self.domains.n, self.domains.weighted_n
        unsampled = np.where(size > n * (1 + TOLERANCE), 1 - n / size, 1)
        return np.asarray(self._element_variance() * self.each(unsampled / (n - 1)))

    @cached_property
    def estimate(self) -> tuple[Floats, Floats]:
        """The statistic and its standard error."""
        value, se = self.domains.estimate(self.statistic)
        if self.is_total:
            return value, se
        design, unknown = self.domains.design, self.each(self.domains.rests_on_one_unit)
        if design.replicates is not None and not design.is_calibrated and (se == 0).any():
            # Replicates from elsewhere do not say which rows share a cluster, but show it so.
            moves = self.domains.estimate(self.ratio.denominator)[1] > 0
            unknown = unknown | ((se == 0) & self.each(moves) & self._varies)
        return value, np.where(unknown, np.nan, se)

    def limits(self, interval: Interval) -> tuple[Floats, Floats]:
        """Return the limits. They are NaN where the method would claim an exactness by chance."""
        if (form := self._form_for(interval.name)) != self.form:
            return replace(self, form=form).limits(interval)
        method = interval.method(self.kind)
        if not self._suits(method):
            plain = replace(self, form="amount") if self.form == "money" else self
            suited = [name for name in SUITED[plain.kind] if plain._suits(name)]
            raise UnsuitedIntervalError(method, suited)
        low, high = limits(self._evidence(method), interval)
        if self.domains.design.is_calibrated and not self.estimate[1].all():
            value, se = self.estimate
            is_known = (se == 0) & ~self.shows_no_spread
            low, high = np.where(is_known, value, low), np.where(is_known, value, high)
        if method in ("normal", "t", "skewed") and (flat := self.shows_no_spread).any():
            low = low if interval.side == "upper" else np.where(flat, np.nan, low)
            high = high if interval.side == "lower" else np.where(flat, np.nan, high)
        return low, high

    def _form_for(self, name: Name) -> Form:
        """Return what the interval asked for says of numbers whose type says nothing."""
        y, x = self._terms
        if self.form != "amount" or name not in ("score", "exact", "stringer"):
            return self.form
        if name == "stringer":
            return "money"
        if not y.any():  # Over an amount, zeros may as well be errors in it as events.
            return "flag" if _is_binary(x) else "amount"
        are_counts = (y == np.abs(np.rint(y))).all() and 1 < y.max() <= _MOST_EVENTS
        return "count" if are_counts and name == "exact" and (x >= 0).all() else "amount"

    def _suits(self, method: Name) -> bool:
        if method not in SUITED[self.kind]:
            return False
        if method == "skewed":
            return self.domains.design.has_simple_strata
        return method != "stringer" or self.is_drawn_by_book_value

    def _evidence(self, method: Name) -> Evidence:
        domains, kind = self.domains, self.kind
        is_signed = kind == "amount" and min(self.ratio.y.min(), self.ratio.x.min()) < 0
        evidence = Evidence(
            kind,
            *self.estimate,
            self.each(domains.degrees_of_freedom),
            least=-np.inf if is_signed else 0.0,
            most=self._most if kind == "share" or self._is_part_of_book else np.inf,
        )
        if method == "skewed":
            return replace(evidence, skew=self.skew)
        if method == "stringer":
            return replace(evidence, taints=self.taints)
        if method not in ("score", "exact"):
            return evidence
        if not self.is_total:
            return replace(evidence, events=self._events())
        share = replace(self, is_total=False)._evidence(method)
        # A count has a standard error even where its share rests on one unit, and has none.
        share = replace(share, se=np.nan_to_num(share.se))
        # Without replacement, the events that were seen are distinct.
        seen = (
            self._counts.value(np.ones(len(self.ratio.y)))
            * domains.design.stages[0].probability.all()
        )
        return replace(evidence, least=seen, per_unit=(share, self.each(self._denominator)))

    @property
    def _is_part_of_book(self) -> bool:
        return self.domains.design.stages[0].by_size and self.is_drawn_by_book_value

    @cached_property
    def _denominator(self) -> Floats:
        return self.ratio.denominator.value(self.domains.design.weight)

    @property
    def _most(self) -> Floats | float:
        """A share's 1, or for a count the size of its strata, where the design fixes that."""
        if not self.is_total:
            return 1.0
        design = self.domains.design
        if not (design.has_simple_strata and design.stages[0].probability.all()):
            return np.inf
        strata = design.primary.strata
        sizes = self.domains.over_groups(strata, self.domains.inside, strata.sum(design.weight))
        return np.asarray(self.each(sizes))

    def _events(self) -> Events:
        domains, x = self.domains, self.ratio.x
        design, n = domains.design, domains.sums(x > 0)
        is_clustered = len(design.stages) > 1 and not design.is_calibrated
        if self.kind == "rate":
            # An event falls on a row in proportion to its x, and then adds the row's weight.
            return Events(
                domains.sums(design.squared_weight * x) / self._denominator**2,
                n,
                is_clustered=is_clustered,
            )
        step = domains.sums(design.squared_weight * x * x) / self._denominator**2

        strata, weight = design.primary.strata, design.weight
        cells, by_cell = domains.layout.merged(strata)
        hits, members = self._sums_in(cells, weight), cells.sum(weight * x)
        is_flag, rows = _is_binary(x), design.strata_sums[0][by_cell.row]
        if is_flag:
            size, squares = (sums[by_cell.row] for sums in design.strata_sums[1:])
        else:  # A part of an amount is a share of that amount's units.
            size, squares = members, cells.sum(design.squared_weight * x * x)
        # Kish's size with the correction is n/(1 − f) for equal weights.
        m = size**2 / squares * np.maximum(rows - 1, 1) / rows
        met = (cells.sum(domains.inside) > 0) & (size > 0)
        domain, size = Groups(by_cell.column.codes[met], by_cell.column.count), size[met]
        results = (domain.codes[:, None] * self.width + np.arange(self.width)).ravel()
        hits, misses = (
            np.clip(part[met] / size[:, None], 0, 1).ravel()
            for part in (hits, members[:, None] - hits)
        )
        of_results = Groups(results, domain.count * self.width)
        binomials = Binomials(of_results, self.each(size), hits, misses, self.each(m[met]))
        has_singleton = domain.sum(((rows == 1) & (squares > 0))[met]) > 0
        is_simple = ~has_singleton & (design.has_simple_strata and is_flag)
        unit = design.stages[0].probability.all() / self._denominator
        step, n, is_simple, unit = map(self.each, (step, n, is_simple, unit))
        return Events(step, n, binomials, is_simple, unit, is_clustered)

    @cached_property
    def skew(self) -> Skew:
        """The skew of an estimate from simple random strata."""
        design = self.domains.design
        strata, values = design.primary.strata, self.statistic.influence
        f = design.reaches[-1][strata.member]
        weighted = values(design.weight, self.estimate[0])
        return skew_of(weighted, strata, design.responded.astype(float), design.strata_sums[0], f)

    @cached_property
    def shows_no_spread(self) -> Flags:
        """Mark the domains whose standard error is 0, though rows were left to chance.

        The design itself settles a count of ones, and the totals that it drew or calibrated by.
        """
        domains, y = self.domains, self.ratio.y
        flat = (self.estimate[1] == 0) & self.each(domains.uncertain_rows > 0)
        if not flat.any() or (self.is_total and self.form != "flag" and (y == self.ratio.x).all()):
            return np.zeros(len(flat), dtype=bool)
        design = domains.design
        may_be_known = design.is_calibrated or (self.is_total and design.stages[0].by_size)
        return np.asarray(flat & ~self._varies) if may_be_known else flat

    @cached_property
    def _varies(self) -> Flags:
        """Mark the domains whose chance rows differ in y."""
        column, rows = self.domains.layout.column, self.domains.uncertain
        domain = Groups(column.codes[rows], column.count)
        if not rows.any():
            return np.zeros(column.count, dtype=bool)
        return domain.sum(domain.varies(self.ratio.y[rows])) > 0

    @cached_property
    def is_drawn_by_book_value(self) -> bool:
        """Whether y is at most x, and each stratum's chance rows stand for equal amounts of x."""
        design, rows, (y, x) = self.domains.design, self.domains.uncertain, self._terms
        if self.is_total or len(design.stages) > 1 or (y > x).any() or (x < 0).any():
            return False
        if _is_binary(x):  # A plain variable has no book value to say how large an error can be.
            return False
        strata, interval = design.primary.strata, design.weight * x * rows
        mean = strata.total(interval) / np.maximum(strata.total(rows), 1)
        return bool((np.abs(interval - mean) <= EQUAL_WEIGHTS * mean)[rows].all())

    @property
    def _terms(self) -> tuple[Floats, Floats]:
        return self.ratio.y, self.ratio.x

    @cached_property
    def taints(self) -> Taints:
        """The taints. A shorter sampling interval counts as a part of the longest."""
        domains, (y, x) = self.domains, self._terms
        weight, rows, code = domains.design.weight, domains.uncertain, domains.layout.column.codes
        longest = np.zeros(domains.layout.column.count)
        np.maximum.at(longest, code[rows], (weight * x)[rows])
        sampled, book = domains.sums(weight * x * rows), self._denominator
        wrong = np.flatnonzero(rows & (y > 0))
        taint = (weight * y)[wrong] / longest[code[wrong]]
        order = np.lexsort([-taint, code[wrong]])
        certain, n = domains.sums(weight * y * ~rows), np.nan_to_num(sampled / longest)
        return Taints(certain / book, sampled / book, n, code[wrong][order], taint[order])


def _is_binary(values: Floats) -> bool:
    # Most amounts are ruled out by their first few values.
    return all(((part == 0) | (part == 1)).all() for part in (values[:100], values))
