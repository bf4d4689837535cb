"""Warnings about input that can be planned for, and is probably not what was meant."""

from collections.abc import Sequence

import numpy as np

from pdalloc._engine.arrays import Flags, Floats
from pdalloc._inputs.labels import By
from pdalloc._inputs.table import CheckedTable
from pdalloc._inputs.targets import (
    MEASURES,
)
from pdalloc._model.design import Estimates
from pdalloc._model.estimands import mean_of
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage
from pdalloc._support.errors import show, warn

# A mean under this share of s needs over 40,000 units for a CV of 5%. Even very skewed positive
# variables stay above it once stratified; residuals and differences do not.
_NEARLY_ZERO = 0.1
# With fewer expected events than this, the usual rule says that normal intervals fail.
_FEWEST_EVENTS = 5
# Where a table has no means, they are taken to be at most this many standard deviations.
_MEAN_OVER_DEVIATION = 10
# Values of 0 and 1 show in s² = p(1 − p)·n/(n − 1), to the digits that a file keeps.
_BINARY = 1e-6


def warn_of_flat_pilots(design: OneStage) -> None:
    """Warn where a deviation of 0 comes from a pilot, and not from the whole stratum."""
    checked, found = design.checked, []
    for j, v in enumerate(design.variables):
        if (pilot := checked.columns.get(checked.pilot_column(v))) is not None:
            sampled = (pilot < design.count) & (design.lo < design.count)
            if (flat := sampled & (design.coefficients[:, j] == 0)).any():
                found.append(f"{v} in {checked.where(flat)}")
    if found:
        warn(
            f"A pilot saw no variation in {'; '.join(found[:3])}. Taken as exact, that starves "
            "those strata and overstates the precision. Use .strata.shrink() first."
        )


def _typical_deviations(estimates: Estimates) -> Floats:
    """Return each estimate's Σ W·s, which sets the size of a Neyman sample."""
    design, domains = estimates.design, estimates.domains
    columns = [
        domains.sums(np.nan_to_num(np.sqrt(own.residual_variances(domains))) * design.count)
        / own.divisors(domains)
        for own in design.estimands
    ]
    return np.column_stack(columns)


def _proportions(checked: CheckedTable, v: str) -> Floats | None:
    """Return a variable's proportions, also if it was tabulated from a column of 0 and 1."""
    p = checked.columns.get(checked.mean_column(v))
    if p is None or f"prop_{v}" in checked.columns:
        return p
    if not 0 <= p.min() <= p.max() <= 1:
        return None
    units = checked.columns.get(checked.pilot_column(v), checked.population)
    squares = mean_of(checked, v).variances * (units - 1)
    return p if np.allclose(squares, p * (1 - p) * units, rtol=_BINARY, atol=0) else None


def warn_of_odd_criterion(design: OneStage, criterion: str, by: By = None) -> None:
    """Warn if a criterion takes the CV of a mean near 0, which would then decide the plan."""
    several = np.count_nonzero(design.weights) > 1 or by is not None
    if criterion in ("cv", "max_cv") and several:
        _warn_of_means_near_zero(design.estimates(design.domains(by)), design.weights > 0)


def warn_of_odd_targets(limits: list[Limits]) -> None:
    """Warn of CVs of means near 0, and of margins that dwarf the mean."""
    for own in limits:
        if own.relative.any():
            wanted = np.zeros(own.estimates.shape, dtype=bool)
            wanted[own.code[own.relative], own.variable[own.relative]] = True
            _warn_of_means_near_zero(own.estimates, wanted)
        if not own.relative.all():
            _warn_of_wide_margins(own)


def _warn_of_means_near_zero(estimates: Estimates, wanted: Flags) -> None:
    checked, means = estimates.design.checked, estimates.values
    deviations = _typical_deviations(estimates)
    tiny = wanted & (np.abs(means) < _NEARLY_ZERO * deviations)
    for code, j in np.argwhere(tiny):
        if _proportions(checked, v := checked.variables[j]) is None:
            warn(
                f"The mean of {show(v)} {estimates.domains.describe(code)} is "
                f"{means[code, j]:.3g}, nearly 0 beside its standard deviation of "
                f"{deviations[code, j]:.3g}, so a CV asks for a very large sample. For residuals, "
                "changes or balances, ask for se or moe instead."
            )
            return


def _warn_of_wide_margins(limits: Limits) -> None:
    """Warn of a margin that exceeds the mean, and that a single unit would meet."""
    estimates, checked = limits.estimates, limits.estimates.design.checked
    means, deviations = limits.pick(estimates.values), limits.pick(_typical_deviations(estimates))
    scale = np.where(np.isnan(means), _MEAN_OVER_DEVIATION * deviations, np.abs(means))
    wide = (limits.target > scale) & (limits.variance > deviations**2)
    # One margin for many domains may well be loose in the smallest, so all must agree.
    stated = limits.source * len(checked.variables) + limits.variable
    for k in np.flatnonzero(~limits.relative & wide & ~np.isin(stated, stated[~wide]))[:1]:
        v, code = checked.variables[limits.variable[k]], limits.code[k]
        measure, target = MEASURES[limits.measure[k]], limits.target[k]
        population = estimates.domains.sums(checked.population)[code]
        advice = f"If it is meant for the total, give {measure}={target / population:.6g}"
        if _proportions(checked, v) is not None:
            advice += f"; if in percentage points, {measure}={target / 100:.6g}"
        what = "standard deviation" if np.isnan(means[k]) else "mean"
        warn(
            f"{measure}={target:g} dwarfs the {what} of {show(v)} "
            f"{estimates.domains.describe(code)}, so almost any sample meets it. Targets are for "
            f"the mean. {advice}."
        )


def warn_of_few_events(design: OneStage, limits: Sequence[Limits], n: Floats) -> None:
    """Warn where a target on a proportion is met by a sample that will see too few cases."""
    shares = [_proportions(design.checked, v) for v in design.variables] if limits else []
    if all(p is None for p in shares):
        return
    p = np.column_stack([np.full(len(n), np.nan) if x is None else x for x in shares])
    answers = n[:, None] * design.response
    found = []
    for own in limits:
        domains = own.estimates.domains
        rarer = own.pick(np.minimum(domains.sums(answers * p), domains.sums(answers * (1 - p))))
        uncertain = own.pick(own.estimates.variances(n)) > 0
        for k in np.flatnonzero(uncertain & (rarer < _FEWEST_EVENTS)):
            found.append(
                (rarer[k], design.variables[own.variable[k]], domains.describe(own.code[k]))
            )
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
