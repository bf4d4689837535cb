"""The criteria of a compromise, and targets beside them, as problems for the engine."""

from typing import get_args

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine.problem import LeastCost, LeastVariance, Problem
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import Size, SumCriterion
from pdalloc._inputs.record import Method
from pdalloc._model.least_variances import least_shares
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage, OneStageEstimates
from pdalloc._model.quotas import quota_rows
from pdalloc._model.solving import solved

SUMS = get_args(SumCriterion)
RELATIVE = ("relative", "max_relative")


def target_problem(
    design: OneStage,
    size: Size | None,
    method: Method,
    limits: list[Limits],
    least: Floats | None = None,
) -> Problem:
    """State `min_cost`, which has no size, or `compromise`. `least` is as for `term_weights`."""
    terms = tuple(own.terms() for own in limits)
    if size is None or method.criterion is None:
        return design.problem(None, LeastCost(design.cost(None)), terms)
    refuse_small_size(design, size, method, limits)
    return design.problem(size, objective(design, size, method.criterion, method.by, least), terms)


def refuse_small_size(design: OneStage, size: Size, method: Method, limits: list[Limits]) -> None:
    """Refuse a size that is below the minimums, with the size that the targets and quotas need.

    A criterion may need optima at this size, and would ask only for that of the minimums.
    """
    if (limits or method.quotas) and design.cost(size).of(design.lo) > size.net:
        terms = tuple(own.terms() for own in limits)
        problem = design.problem(size, LeastVariance(np.zeros(len(design.lo))), terms)
        solved(problem, size, limits, quota_rows(design, method.quotas), design)


def objective(
    design: OneStage, size: Size, criterion: str, by: By = None, least: Floats | None = None
) -> LeastVariance:
    """Return a sum or a maximum over the variables in each domain."""
    estimates = design.estimates(design.domains(by))
    weights = term_weights(estimates, size, criterion, least)
    if criterion in SUMS or np.count_nonzero(weights) == 1:
        return estimates.weighted_shares(weights)
    used = weights > 0
    worst = estimates.terms(np.where(used, 0.0, np.nan), 1 / np.where(used, weights, 1))
    return LeastVariance(np.zeros(len(design.lo)), worst=(worst,))


def term_weights(
    estimates: OneStageEstimates, size: Size, criterion: str, least: Floats | None = None
) -> Floats:
    """Return what a criterion multiplies each domain's summed shares of each variable by.

    A relative criterion divides by the `least` shares, by default the best in these strata.
    """
    design = estimates.design
    design.checked.require_variables()
    estimates.require(used := np.broadcast_to(design.weights > 0, estimates.shape))
    if criterion in RELATIVE:
        return design.weights / (least_shares(estimates, size) if least is None else least)
    weights = np.where(used, design.weights * estimates.inflation, 0.0)
    if criterion in ("cv", "max_cv"):
        values = estimates.values_for_cv(weights > 0)
        weights = weights / np.where(weights > 0, values, 1) ** 2
    return weights
