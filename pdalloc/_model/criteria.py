"""The criteria of a compromise, and targets beside them, as problems for the engine."""

from typing import get_args

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import PROVED
from pdalloc._engine.problem import LeastCost, LeastVariance, Problem
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import Size, SumCriterion
from pdalloc._inputs.record import Method
from pdalloc._model.least_variances import least_shares
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage, OneStageEstimates
from pdalloc._model.quotas import quota_rows
from pdalloc._model.solving import solved
from pdalloc._support.errors import StrataError, show, warn

SUMS = get_args(SumCriterion)
RELATIVE = ("relative", "max_relative")
#: The criterion that minimises the stretch: the largest ratio of a reached to an asked se.
MAX_TARGET = "max_target"


def target_problem(
    design: OneStage,
    size: Size | None,
    method: Method,
    limits: list[Limits],
    least: Floats | None = None,
) -> Problem:
    """State `min_cost`, which has no size, or `compromise`. `least` is as for `term_weights`."""
    terms = tuple(block.terms() for block in limits)
    if size is None or method.criterion is None:
        return design.problem(None, LeastCost(design.cost(None)), terms)
    refuse_small_size(design, size, method, limits)
    return design.problem(size, objective(design, size, method.criterion, method.by, least), terms)


def refuse_small_size(design: OneStage, size: Size, method: Method, limits: list[Limits]) -> None:
    """Refuse a size that is below the minimums, with the size that the targets and quotas need.

    A criterion may need optima at this size, and would ask only for that of the minimums.
    """
    if (limits or method.quotas) and design.cost(size).of(design.lo) > size.net:
        terms = tuple(block.terms() for block in limits)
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


def squared_stretch(design: OneStage, limits: list[Limits]) -> LeastVariance:
    """Return the objective: the largest variance over the one that its target allows."""
    if any((block.target == 0).any() for block in limits):
        raise StrataError(
            f"{MAX_TARGET!r} divides by each target, so none may be 0. To have strata measured in "
            "full, use the column take_all."
        )
    allowed = [block.tightest / block.estimates.inflation for block in limits]
    if len(limits) == 1 and limits[0].covered.sum() == 1:
        # One term is a plain variance, for which the search is exact.
        only = design.estimates(limits[0].estimates.domains, limits[0].estimates.estimands)
        return only.weighted_shares(np.nan_to_num(1 / allowed[0]))
    worst = tuple(
        block.estimates.terms(
            np.where(block.covered, 0.0, np.nan), np.where(block.covered, scale, 1.0)
        )
        for block, scale in zip(limits, allowed, strict=True)
    )
    return LeastVariance(np.zeros(len(design.lo)), worst=worst)


def stretch(limits: list[Limits], sizes: Floats) -> float:
    """Return the largest ratio of a reached to an asked standard error."""
    return max(float((block.reached(sizes) / block.target).max()) for block in limits)


def warn_if_stuck(limits: list[Limits], sizes: Floats) -> None:
    """Warn if a target that no sample could improve decides the criterion for all the others."""
    if (
        sum(len(block.target) for block in limits) == 1
        or (sizes == limits[0].estimates.design.hi).all()
    ):
        return
    if not (reached := stretch(limits, sizes)):
        return
    for block in limits:
        for k in np.flatnonzero(block.best / block.target >= reached * (1 - PROVED))[:1]:
            variable = block.estimates.design.variables[block.variable[k]]
            warn(
                f"The stretch of {reached:.4g}, the worst ratio of a standard error to its target, "
                f"is that of {show(variable)} {block.estimates.domains.describe(block.code[k])}, "
                "whose strata are at their upper bounds. The other targets are only held to the "
                "same stretch, and might do better. Loosen that target, or leave it out."
            )
            return
