"""Quotas as linear limits on the sizes."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._engine.problem import Problem, Quotas
from pdalloc._inputs.checks import strata_named
from pdalloc._inputs.crossing import crossing_names
from pdalloc._inputs.domains import Domains
from pdalloc._inputs.labels import key, numbered
from pdalloc._inputs.quotas import SIDES
from pdalloc._inputs.record import Quota
from pdalloc._model.design import Design
from pdalloc._model.one_stage import OneStage
from pdalloc._support.errors import StrataError, few, show, warn

_UNITS = {"n": "units", "respondents": "respondents", "cost": "in cost"}


class Subject(NamedTuple):
    """What one row limits."""

    domains: Domains
    code: int
    of: str

    @property
    def label(self) -> Hashable:
        """The domain's label."""
        return self.domains.labels[self.code]

    @property
    def where(self) -> str:
        """The domain, for a message."""
        return self.domains.describe(self.code)


@dataclass(frozen=True)
class QuotaRows:
    """A row for each quota and each domain that it covers, in the user's order."""

    subjects: list[Subject]
    limits: Quotas

    def met_by(self, sizes: Floats, *, integer: bool = True) -> Flags:
        """Say which rows hold, to the tolerance of a plan in whole numbers or in fractions."""
        return self.limits.kept_by(sizes, integer=integer and bool((sizes == np.rint(sizes)).all()))

    def describe(self, row: int) -> str:
        """Say what a row asks for, as in "at least 200 units where region is 'north'"."""
        subject, least, most = self.subjects[row], self.limits.least[row], self.limits.most[row]
        if least == most:
            amount = f"exactly {least:.15g}"
        elif np.isinf(least):
            amount = f"at most {most:.15g}"
        elif np.isinf(most):
            amount = f"at least {least:.15g}"
        else:
            amount = f"{least:.15g} to {most:.15g}"
        return f"{amount} {_UNITS[subject.of]} {subject.where}"


def with_quotas(problem: Problem, quotas: QuotaRows | None) -> Problem:
    """Return the same problem, within the quotas."""
    return problem if quotas is None else replace(problem, quotas=quotas.limits)


def quota_rows(design: Design, quotas: list[Quota] | None) -> QuotaRows | None:
    """Expand listed quotas over their domains, and check them against the design's table."""
    if not quotas:
        return None
    if not isinstance(design, OneStage):
        raise StrataError(
            "Quotas are for plans in one stage, and this one is from two_stage. Leave out quotas=. "
            "To bound the clusters that each stratum takes, give two_stage a table with the "
            "columns n_min and n_max."
        )
    partitions = {tuple(quota.get("by", ())) for quota in quotas}
    domains_by = {by: _whole_strata(design, by) for by in sorted(partitions, key=str)}
    subjects, blocks, ranges = [], [], []
    for quota in quotas:
        domains = domains_by[tuple(quota.get("by", ()))]
        least, most = _range(quota, domains)
        _warn_of_empty_domains(design, quota, domains)
        codes = np.flatnonzero(np.isfinite(least) | np.isfinite(most))
        subjects += [Subject(domains, code, quota["of"]) for code in codes.tolist()]
        entries = (_rates(design, quota["of"]), (domains.codes, np.arange(len(domains.codes))))
        blocks.append(scipy.sparse.csr_array(entries)[codes])
        ranges.append((least[codes], most[codes]))
    least, most = map(np.concatenate, zip(*ranges, strict=True))
    return QuotaRows(
        subjects, Quotas(scipy.sparse.csr_array(scipy.sparse.vstack(blocks)), least, most)
    )


def require_whole_numbers(quotas: QuotaRows) -> None:
    """Refuse a quota of units between whose ends lies no whole number."""
    least, most = quotas.limits.tolerated(integer=True)
    of_units = np.array([subject.of == "n" for subject in quotas.subjects])
    for row in np.flatnonzero(of_units & (np.ceil(least) > most))[:1]:
        below = np.floor(most[row])
        raise StrataError(
            f"No whole number is {quotas.describe(row)}. Round it, give min={below:.0f} and "
            f"max={below + 1:.0f} in its place, or use integer=False."
        )


def warn_of_missed_quotas(quotas: QuotaRows | None, sizes: Floats, opening: str) -> None:
    """Warn if sizes that were chosen elsewhere break a quota."""
    if quotas is not None and len(missed := np.flatnonzero(~quotas.met_by(sizes))):
        warn(
            f"{opening} {len(missed):,} of {len(quotas.subjects):,} quotas, such as "
            f"{quotas.describe(missed[0])}."
        )


def warn_of_capped_budget(
    design: OneStage, quotas: list[Quota] | None, sizes: Floats, unspent: float
) -> None:
    """Warn if what is left of a budget would buy more units, but for the quotas."""
    if (rows := quota_rows(design, quotas)) is None:
        return
    affordable = (sizes < design.hi) & (design.rate <= unspent)
    room = rows.limits.most - rows.limits.reached(sizes)
    entries = scipy.sparse.coo_array(rows.limits.rates)
    barred = affordable[entries.col] & (entries.data > room[entries.row])
    if barred.any():
        warn(
            f"{unspent:.6g} of the budget is unspent, because quotas cap it, such as "
            f"{rows.describe(int(entries.row[barred].min()))}. Loosen them to spend it."
        )


def _whole_strata(design: OneStage, by: tuple[Hashable, ...]) -> Domains:
    if across := crossing_names(design.checked.table, by):
        raise StrataError(
            f"{few(across)} cuts across the strata, so no plan can fix how many units it gets, and "
            "it can have no quota. Make it one of the strata's keys, or give it a precision target."
        )
    return design.domains(by)


def _warn_of_empty_domains(design: OneStage, quota: Quota, domains: Domains) -> None:
    """Warn if a minimum for every domain passes over some, because their strata have no units."""
    least = quota.get("min") or quota.get("exactly") or 0
    checked = design.checked
    if checked.rows is None or "by" not in quota or "domain" in quota or isinstance(least, list):
        return
    codes, _ = numbered([key(checked.table, name) for name in quota["by"]])
    empty = ~np.isin(codes, checked.occupied(codes))
    if least > 0 and empty.any():
        warn(
            f"The quota by {show(domains.by)} is left out for the domains that have no units, "
            f"those of {strata_named(checked.table, empty)}. Drop those rows if that is meant."
        )


def _rates(design: OneStage, of: str) -> Floats:
    """Return what one selected unit of each stratum counts for."""
    if of == "respondents":
        return design.checked.needed("response_rate", "a quota of respondents")
    if of == "cost" and not design.priced:
        design.checked.needed("c_h", "a quota of cost")
    return design.rate if of == "cost" else np.ones(len(design.lo))


def _range(quota: Quota, domains: Domains) -> tuple[Floats, Floats]:
    """Return the least and the most for each domain, infinite where there is no limit."""
    given = {side: _by_domain(quota, side, domains) for side in SIDES}
    for low, high in (("min", "max"), ("min", "exactly"), ("exactly", "max")):
        for code in np.flatnonzero(given[low] > given[high] * (1 + TOLERANCE))[:1]:
            raise StrataError(
                f"A quota's {low}={given[low][code]:.15g} is above its "
                f"{high}={given[high][code]:.15g} {domains.describe(code)}."
            )
    least, most = np.fmax(given["min"], given["exactly"]), np.fmin(given["max"], given["exactly"])
    least, most = np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)
    return np.minimum(least, most), most


def _by_domain(quota: Quota, side: str, domains: Domains) -> Floats:
    """Return one side of a quota for each domain, NaN where it has none."""
    values, stated = np.full(len(domains.labels), np.nan), quota.get(side, np.nan)
    if not isinstance(stated, list):
        values[domains.find(quota["domain"]) if "domain" in quota else slice(None)] = stated
    else:
        for label, value in stated:
            code = domains.find(label)
            if not np.isnan(values[code]):
                raise StrataError(f"A quota's {side} is given twice {domains.describe(code)}.")
            values[code] = value
    # A share of a total can miss a whole number by a rounding error, as 0.55 × 200 does.
    whole = np.rint(values)
    return np.where(np.abs(values - whole) <= TOLERANCE * whole, whole, values)
