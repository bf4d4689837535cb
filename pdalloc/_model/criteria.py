"""The criteria of a compromise, and targets beside them, as problems for the engine."""

from dataclasses import replace
from typing import get_args

import numpy as np

from pdalloc._engine.arrays import Floats, excess
from pdalloc._engine.continuous.water_filling import optimum_sizes
from pdalloc._engine.partitions import members
from pdalloc._engine.problem import LeastCost, LeastVariance, Problem
from pdalloc._engine.tolerances import TOLERANCE
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import Size, SumCriterion
from pdalloc._inputs.record import Method
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage, OneStageEstimates
from pdalloc._model.solving import solved
from pdalloc._support.errors import StrataError, show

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
    if limits and design.cost(size).of(design.lo) > size.net:
        # A criterion may need optima at this size, and would then be refused for the minimums.
        # The size to ask for is that of the targets, so they go first.
        solved(design.problem(size, LeastVariance(np.zeros(len(design.lo))), terms), size, limits)
    return design.problem(size, objective(design, size, method.criterion, method.by, least), terms)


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
        return design.weights / (_least_shares(estimates, size) if least is None else least)
    weights = np.where(used, design.weights * estimates.inflation, 0.0)
    if criterion in ("cv", "max_cv"):
        values = estimates.values_for_cv(weights > 0)
        weights = weights / np.where(weights > 0, values, 1) ** 2
    return weights


def _least_shares(estimates: OneStageEstimates, size: Size) -> Floats:
    """Return each estimate's summed shares, in fractions of units, if it had the whole sample."""
    design, domains = estimates.design, estimates.domains
    # The size must be one that can be drawn at all.
    problem = design.problem(size, LeastVariance(np.zeros(len(design.lo))))
    problem, cost = replace(problem, integer=False), design.cost(size)
    spare = size.net - cost.of(design.lo)
    if spare < 0 or (size.n is not None and size.n > design.hi.sum()):
        solved(problem, size)

    least = np.ones(estimates.shape)
    parts = members(domains.codes)
    for code in range(len(least)):
        part, value = domains.part_and_value(code)
        rows = parts[part]
        lo, hi, rate = design.lo[rows], design.hi[rows], cost.rate[rows]
        for j in np.flatnonzero(design.weights).tolist():
            a = estimates.coefficients[rows, value, j]
            if cost.risk is None:
                # The other strata stay at their minimums, so the domain can be solved alone.
                n = optimum_sizes(a, lo, hi, rate, spare + float(rate @ lo))[0]
            else:
                alone = LeastVariance(np.bincount(rows, a, len(design.lo)).astype(float))
                n = solved(replace(problem, objective=alone), size).n[rows]
            least[code, j] = a @ excess(n, hi) + estimates.floors[code, j]
            if not least[code, j] > TOLERANCE * (a @ (1 / hi)):
                raise no_ratio(estimates, code, j)
    return least


def no_ratio(estimates: OneStageEstimates, code: int, variable: int) -> StrataError:
    """Explain that a V* of 0 cannot be divided by."""
    return StrataError(
        f"The variance of {show(estimates.design.variables[variable])} can be brought to 0 "
        f"{estimates.domains.describe(code)} at this size, so it cannot enter a ratio. Leave it "
        "out with variables= or weights=, or use the criterion 'cv' or 'trace'."
    )
