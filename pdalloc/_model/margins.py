"""The margins of error that a plan can expect: `estimate`'s interval, at the table's values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._inputs.intervals import NOT_PLANNED, suiting
from pdalloc._model.design import Answers
from pdalloc._model.estimates import Estimates
from pdalloc._model.moments import event_shares, kind_of
from pdalloc._survey.intervals.evidence import (
    SUITED,
    Events,
    Evidence,
    Interval,
    Kind,
    UnsuitedIntervalError,
)
from pdalloc._survey.intervals.limits import margin
from pdalloc._survey.intervals.score import Binomials, at_upper_limits


@dataclass(frozen=True)
class Expected:
    """One variable's estimates, in a sample that turns out just as the table says."""

    estimates: Estimates
    variable: int
    of: str
    sizes: Floats
    se: Floats

    @cached_property
    def kind(self) -> Kind:
        """Whether it is a share, a rate or an amount."""
        return kind_of(self.estimates.design.checked, self._name)

    @property
    def _name(self) -> str:
        return self.estimates.design.variables[self.variable]

    def margins(self, interval: Interval, enlarged: float = 1.0) -> Floats:
        """Return each domain's margin; or what it would be with so many times the information."""
        with np.errstate(divide="ignore", invalid="ignore"), suiting(self._name):
            evidence = self._evidence(interval)
            return margin(evidence if enlarged == 1 else evidence.enlarged(enlarged), interval)

    def reported(self, interval: Interval) -> Floats:
        """Return the mean margin of `estimate`, which takes ``"auto"`` for a plan's ``"normal"``.

        With ν degrees of freedom, the mean of a standard error is c₄ = √(2/ν)·Γ((ν + 1)/2)/Γ(ν/2)
        of the true one, for normal values: 0.92 for ν = 3.
        """
        interval = interval._replace(name="auto") if interval.name == "normal" else interval
        half = self._degrees_of_freedom / 2
        c4 = scipy.special.poch(half, 0.5) / np.sqrt(half)
        return replace(self, se=self.se * c4).margins(interval)

    @cached_property
    def _answers(self) -> Answers:
        return self.estimates.design.answers(self.sizes, self.variable)

    @cached_property
    def _degrees_of_freedom(self) -> Floats:
        """Those of the strata that a domain is expected to meet, up to its own answers less one."""
        domains, answers = self.estimates.domains, self._answers
        met = np.ones((len(answers.n), 1))
        if domains.crossing is not None:
            met = 1 - (1 - domains.crossing.shares) ** answers.n[:, None]
        of_strata = domains.totals(met * answers.degrees_of_freedom[:, None])
        return np.maximum(np.minimum(of_strata, domains.sums(answers.n) - 1), 1)

    def _evidence(self, interval: Interval) -> Evidence:
        kind, method, degrees = self.kind, interval.method(self.kind), self._degrees_of_freedom
        if method not in SUITED[kind]:
            suited = [name for name in SUITED[kind] if name not in NOT_PLANNED]
            raise UnsuitedIntervalError(method, suited)
        if method in ("normal", "t"):  # Their margins do not depend on the value.
            return Evidence(kind, np.zeros(len(self.se)), self.se, degrees)
        events, means = self._events, self._means
        value, size = means.values[:, self.variable], means.divisors[:, self.variable]
        se = self.se
        if self.of == "total":
            se = np.sqrt(means.variances(self.sizes)[:, self.variable])
        if events.strata is not None:
            # A sample with p = P has s² = P(1 − P)·n/(n − 1), and not the population's S².
            se = np.where(events.is_simple, np.sqrt(events.strata.variance), se)
        share = Evidence(kind, value, se, degrees, 0.0, 1.0 if kind == "share" else np.inf, events)
        if self.of == "mean":
            return share
        return Evidence(kind, value * size, self.se, degrees, 0.0, per_unit=(share, size))

    @cached_property
    def _means(self) -> Estimates:
        estimates = self.estimates
        return estimates if self.of == "mean" else estimates.design.estimates(estimates.domains)

    @cached_property
    def _cells(self) -> tuple[Floats, Floats, Floats]:
        """Each cell's share of its row; and per unit of the row, its events and its denominator."""
        domains, checked = self.estimates.domains, self.estimates.design.checked
        share = domains.shared_out(np.ones(len(checked.population)))
        top, bottom = event_shares(checked, self._name, domains.crossing)
        return share, np.nan_to_num(share * top), np.nan_to_num(share * bottom)

    @cached_property
    def _parts(self) -> tuple[Groups, Ints]:
        """Join the cells of each stratum's rows. Also return those that a domain has."""
        stratum, width = self._answers.stratum, self.estimates.domains.width
        parts = Groups.of((stratum[:, None] * width + np.arange(width)).ravel())
        return parts, np.flatnonzero(parts.sum(self._cells[0].ravel()) > 0)

    @cached_property
    def _events(self) -> Events:
        domains, answers, (share, top, bottom) = self.estimates.domains, self._answers, self._cells
        strata = Groups.of(answers.stratum)
        size, n = strata.total(answers.population), strata.total(answers.n)
        unsampled = 1 - np.minimum(n / size, 1) * answers.is_corrected
        # Each answer has the weight N/n, so Σ w²·(1 − π)·x is (N/n)·(1 − f) times the total of x.
        totals = bottom * answers.population[:, None]
        squares = totals * (size / n * unsampled * answers.deff)[:, None]
        step = domains.totals(squares) / domains.totals(totals) ** 2
        counted = domains.totals((share if self.kind == "rate" else bottom) * answers.n[:, None])
        if self.kind == "rate":
            return Events(step, counted)

        parts, kept = self._parts
        row = parts.member[kept] // domains.width
        code = domains.by_cell(np.arange(len(domains.labels), dtype=float)).ravel()
        domain = Groups(code[parts.member[kept]].astype(np.intp), len(domains.labels))
        hits, members = (
            parts.sum((x * answers.population[:, None]).ravel())[kept] / size[row]
            for x in (top, bottom)
        )
        m = (np.maximum(n - 1, np.minimum(n, 1)) / (unsampled * answers.deff))[row]
        binomials = Binomials(domain, size[row], hits, np.maximum(members - hits, 0), m)
        has_singleton = domain.sum(((n < 2) & (unsampled > 0))[row]) > 0
        unit = answers.is_corrected / domains.totals(totals)
        return Events(step, counted, binomials, ~has_singleton & answers.is_simple, unit)

    def variances_at_limits(self, interval: Interval) -> Floats | None:
        """Return the S² that each stratum's cells would have if the truth were at the limits.

        A score or exact margin is about z·√V for the variance V there. So these, and not the
        table's own S², say where more units narrow it most, even in a stratum with P = 0.
        """
        if interval.method(self.kind) in ("normal", "t"):
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            strata, domains = self._events.strata, self.estimates.domains
            if strata is None:  # Poisson events add the rate times the amount at risk.
                at_table = self.estimates.estimands[self.variable].residual_variances(domains)
                return np.asarray(at_table + domains.by_cell(self._events.step) * self._cells[2])
            a, b, z = strata.hits, strata.misses, interval.z
            a_up, b_up, not_a, not_b = at_upper_limits(strata, [a, b, 1 - a, 1 - b], z)
            ends = {"upper": (a_up, 1 - not_b), "lower": (1 - not_a, b_up)}
            sides = ends.values() if interval.side == "both" else [ends[interval.side]]
            each = [self._residual_variances(strata._replace(hits=a, misses=b)) for a, b in sides]
        variances = np.zeros(self._cells[0].size)
        variances[self._parts[1]] = np.nan_to_num(np.mean(each, axis=0))
        return variances.reshape(self._cells[0].shape)

    def _residual_variances(self, strata: Binomials) -> Floats:
        """Return the variance of a residual that is 1 − R for a hit, and −R for a miss."""
        (hits, misses), a, b = strata.totals(), strata.hits, strata.misses
        is_count = self.of == "total" and not self.estimates.design.checked.is_ratio(self._name)
        r = 0.0 if is_count else (hits / (hits + misses))[strata.domain.codes]
        return np.maximum(a * (1 - r) ** 2 + b * r**2 - (a * (1 - r) - b * r) ** 2, 0)


def expected(estimates: Estimates, of: str, sizes: Floats) -> list[Expected]:
    """Return what each variable can expect at these sizes."""
    se = np.sqrt(estimates.variances(sizes))
    return [Expected(estimates, j, of, sizes, se[:, j]) for j in range(se.shape[1])]
