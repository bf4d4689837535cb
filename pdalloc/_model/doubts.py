"""Warnings about targets that can be met, and are probably not what was meant."""

import numpy as np

from pdalloc._engine.problem import Flags, Floats
from pdalloc._inputs.labels import Domains
from pdalloc._inputs.targets import MEASURES, Limits
from pdalloc._model import estimates
from pdalloc._model.one_stage import Survey
from pdalloc._support.errors import show, warn

# A mean under this share of s needs over 40,000 units for a CV of 5%. Even very skewed positive
# variables stay above it once stratified; residuals and differences do not.
_NEARLY_ZERO = 0.1
# With fewer expected events than this, the usual rule says that normal intervals fail.
_FEWEST_EVENTS = 5
# Where a table has no means, they are taken to be at most this many standard deviations.
_MEAN_OVER_DEVIATION = 10


def _typical_deviations(survey: Survey, domains: Domains) -> Floats:
    """Return each domain's Σ W·s for each variable, which sets the size of a Neyman sample."""
    squares = np.nan_to_num(np.column_stack([*map(survey.squares, survey.variables)]))
    totals = domains.sums(np.sqrt(squares) * survey.size[:, None])
    return totals / domains.sums(survey.size)[:, None]


def _proportions(survey: Survey, v: str) -> Floats | None:
    """Return a variable's proportions, also if it was tabulated from a column of 0 and 1."""
    p = survey.columns.get(survey.mean_column(v))
    if p is None or f"prop_{v}" in survey.columns:
        return p
    units = survey.columns.get(survey.pilot_column(v), survey.size)
    binary = np.isclose(survey.squares(v) * (units - 1), p * (1 - p) * units, rtol=1e-6, atol=0)
    return p if binary.all() else None


def warn_of_means_near_zero(survey: Survey, domains: Domains, wanted: Flags) -> None:
    """Warn if a CV is asked of a domain and variable whose mean is small beside its deviation."""
    measured = np.array([_proportions(survey, v) is None for v in survey.variables])
    means, deviations = estimates.means(survey, domains), _typical_deviations(survey, domains)
    tiny = wanted & measured & (np.abs(means) < _NEARLY_ZERO * deviations)
    for code, j in np.argwhere(tiny)[:1]:
        warn(
            f"The mean of {show(survey.variables[j])} {domains.describe(code)} is "
            f"{means[code, j]:.3g}, nearly 0 beside its standard deviation of "
            f"{deviations[code, j]:.3g}, so a CV asks for a very large sample. For residuals, "
            "changes or balances, ask for se or moe instead."
        )


def warn_of_odd_targets(survey: Survey, limits: list[Limits]) -> None:
    """Warn of CVs of means near 0, and of margins that dwarf the mean."""
    for own in limits:
        relative = own.measure == MEASURES.index("cv")
        wanted = np.zeros((len(own.domains.labels), len(survey.variables)), dtype=bool)
        wanted[own.code[relative], own.variable[relative]] = True
        if relative.any():
            warn_of_means_near_zero(survey, own.domains, wanted)
        if not relative.all():
            _warn_of_wide_margins(survey, own, ~relative)


def _warn_of_wide_margins(survey: Survey, limits: Limits, absolute: Flags) -> None:
    """Warn of a margin that exceeds the mean, and that a single unit would meet."""
    at = limits.code, limits.variable
    means = estimates.means(survey, limits.domains)[at]
    deviations = _typical_deviations(survey, limits.domains)[at]
    scale = np.where(np.isnan(means), _MEAN_OVER_DEVIATION * deviations, np.abs(means))
    wide = (limits.target > scale) & (limits.variance > deviations**2)
    # One margin for many domains may well be loose in the smallest, so all must agree.
    stated = limits.source * len(survey.variables) + limits.variable
    for k in np.flatnonzero(absolute & wide & ~np.isin(stated, stated[~wide]))[:1]:
        v, measure, target = (
            survey.variables[at[1][k]],
            MEASURES[limits.measure[k]],
            limits.target[k],
        )
        population = limits.domains.sums(survey.size)[limits.code[k]]
        advice = f"If it is meant for the total, give {measure}={target / population:.6g}"
        if _proportions(survey, v) is not None:
            advice += f"; if in percentage points, {measure}={target / 100:.6g}"
        what = "standard deviation" if np.isnan(means[k]) else "mean"
        warn(
            f"{measure}={target:g} dwarfs the {what} of {show(v)} "
            f"{limits.domains.describe(at[0][k])}, so almost any sample meets it. Targets are for "
            f"the mean. {advice}."
        )


def warn_of_few_events(survey: Survey, limits: list[Limits], n: Floats) -> None:
    """Warn where a target on a proportion is met by a sample that will see too few cases."""
    shares = [_proportions(survey, v) for v in survey.variables]
    if not limits or all(p is None for p in shares):
        return
    p = np.column_stack([np.full(len(n), np.nan) if x is None else x for x in shares])
    answers = n[:, None] * survey.response
    found = []
    for own in limits:
        sums, at = own.domains.sums, (own.code, own.variable)
        rarer = np.minimum(sums(answers * p), sums(answers * (1 - p)))[at]
        uncertain = sums(survey.shares(n))[at] > 0
        for k in np.flatnonzero(uncertain & (rarer < _FEWEST_EVENTS)):
            found.append((rarer[k], survey.variables[at[1][k]], own.domains.describe(at[0][k])))
    if found:
        expected, v, where = min(found)
        others = (
            f" So it is for {len(set(found)) - 1:,} more targets." if len(set(found)) > 1 else ""
        )
        warn(
            f"For {show(v)} {where}, the sample expects only {expected:.2g} units with the rarer "
            f"answer. Below about {_FEWEST_EVENTS}, normal intervals cover far less often than "
            f"they claim.{others} Tighten the target, or raise n_min, until enough are expected."
        )
