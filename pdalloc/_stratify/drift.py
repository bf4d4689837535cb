"""How far a plan for the very column that was cut depends on that column's staying as it is.

Let each unit's value y become y·(1 + d·e), where the e are independent, with mean 0 and variance 1.
The units stay in their strata, whose means are expected to stay too, while each S² gains d² times
the mean of y². So every variance is linear in d². Narrow strata far from 0 have a tiny S² beside
that mean, and there a small drift d undoes the plan.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.crossing import Crossing
from pdalloc._inputs.record import Method, read_record
from pdalloc._model.estimands import Estimand, Mean, Ratio
from pdalloc._model.estimates import Estimates
from pdalloc._model.limits import limits_of
from pdalloc._model.moments import Moments, RatioMoments
from pdalloc._model.one_stage import OneStage
from pdalloc._model.unreachable import pursued
from pdalloc._plan.plan import Plan

# A promise counts as broken when a standard error is a quarter above it.
_BROKEN = 1.25


class Tolerance(NamedTuple):
    """The least drift d that breaks a promise about a variable; infinite if none does."""

    drift: float
    variable: str


def tolerances(plan: Plan) -> list[Tolerance]:
    """Return one for each variable that was cut along and has a promise, the frailest first.

    The promise is a target, or under a criterion the variance that was planned.
    """
    design, method = plan.design, plan.method
    if not isinstance(design, OneStage) or not (cut := _cut_variables(design, method)):
        return []
    limits = pursued(method, limits_of(design, method.targets or [], undefined=True))
    promises = [(own.estimates, own.tightest) for own in limits]
    if method.criterion is not None:
        estimates = design.estimates(design.domains(method.by))
        planned = np.where(design.weights > 0, estimates.variances(plan.sizes), np.nan)
        promises.append((estimates, planned))
    if not promises:
        return []
    # NaN marks what has no promise.
    drifts = np.fmin.reduce(np.vstack([_breaking(*each, plan.sizes) for each in promises]))
    each = [Tolerance(float(drifts[j]), design.variables[j]) for j in cut]
    return sorted(tolerance for tolerance in each if not np.isnan(tolerance.drift))


def _cut_variables(design: OneStage, method: Method) -> list[int]:
    """Return the places of the variables that are a column of `along`, or a ratio of two."""
    if not (method.along and method.boundary_status):
        return []
    checked = design.checked
    ratios = read_record(checked.table).ratios or {}

    def is_cut(variable: str, along: list[str]) -> bool:
        if variable in ratios:
            columns = [str(factor) for term in ratios[variable] for factor in term]
            return len(set(columns)) == len(columns) == 2 and set(columns) <= set(along)
        return variable in along and not checked.deviation_column(variable).startswith("prop_")

    return [j for j, variable in enumerate(design.variables) if is_cut(variable, method.along)]


def _breaking(estimates: Estimates, promised: Floats, sizes: Floats) -> Floats:
    """Return the drift that breaks each promised variance, as domains by variables."""
    drifted = [_drifted(estimand) for estimand in estimates.estimands]
    planned = estimates.variances(sizes)
    growth = estimates.design.estimates(estimates.domains, drifted).variances(sizes) - planned
    room = np.maximum(_BROKEN**2 * promised - planned, 0)
    # What is measured on every unit has no variance, whatever the values are.
    never = np.where(np.isnan(room), np.nan, np.inf)
    return np.sqrt(np.divide(room, growth, out=never, where=growth > 0))


def _drifted(estimand: Estimand) -> Estimand:
    """Return the estimand after a drift of d = 1. The terms of a ratio drift independently."""
    assert isinstance(estimand, Mean | Ratio)
    count = estimand.rows.count[:, None]

    def widened(moments: Moments, crossing: Crossing | None) -> Moments:
        units = np.maximum(count if crossing is None else count * crossing.shares, 1)
        mean_square = moments.mean**2 + moments.variance * (units - 1) / units
        return moments._replace(variance=moments.variance + mean_square)

    if isinstance(estimand, Mean):
        plain = estimand.moments
        return replace(estimand, moments=lambda crossing: widened(plain(crossing), crossing))
    paired = estimand.moments

    def both_widened(crossing: Crossing | None) -> RatioMoments:
        top, bottom, covariance = paired(crossing)
        return RatioMoments(widened(top, crossing), widened(bottom, crossing), covariance)

    return replace(estimand, moments=both_widened)
