"""Means and variances of a survey's variables within domains."""

from statistics import NormalDist

import numpy as np

from pdalloc._engine.problem import TOLERANCE, Flags, Floats
from pdalloc._inputs.labels import Domains
from pdalloc._model.one_stage import Sheet
from pdalloc._support.errors import StrataError, show
from pdalloc._support.numbers import number


def normal_quantile(level: float) -> float:
    """Return the multiple of a standard error that gives a two-sided interval."""
    level = number("level", level, "between 0 and 1, such as 0.95", lambda x: 0 < x < 1)
    return NormalDist().inv_cdf(0.5 + level / 2)


def inflation(sheet: Sheet, domains: Domains) -> Floats:
    """Return, as a column, what turns summed shares into the variance of a domain's mean."""
    return (float(sheet.size.sum()) / domains.sums(sheet.size))[:, None] ** 2


def variances(sheet: Sheet, domains: Domains, shares: Floats) -> Floats:
    """Return the variance of each domain's mean of each variable, from the rows' shares."""
    return domains.sums(shares) * inflation(sheet, domains)


def means(sheet: Sheet, domains: Domains) -> Floats:
    """Return each domain's mean of each variable, NaN where it is not known."""
    found = np.full((len(domains.labels), len(sheet.variables)), np.nan)
    population = domains.sums(sheet.size)
    for j, v in enumerate(sheet.variables):
        if (column := sheet.columns.get(sheet.mean_column(v))) is not None:
            totals = column * sheet.size
            total = domains.sums(totals)
            if np.nanmin(totals, initial=0.0) < 0:
                # What is left when positive and negative means cancel is rounding error.
                total[np.abs(total) <= TOLERANCE * domains.sums(np.abs(totals))] = 0
            found[:, j] = total / population
    return found


def means_for_cv(sheet: Sheet, domains: Domains, wanted: Flags) -> Floats:
    """Return `means`, which must be known and not 0 for the wanted domains and variables."""
    found = means(sheet, domains)
    for code, j in np.argwhere(wanted & ~(np.abs(found) > 0))[:1]:
        v = sheet.variables[j]
        sheet.needed(sheet.mean_column(v), "a CV", wanted[domains.codes, j])
        raise StrataError(
            f"The mean of {show(v)} is 0 {domains.describe(code)}, so it has no CV. "
            "Ask for a standard error or a margin of error there, or leave it out."
        )
    return found
