"""What to aim for next, when quotas keep the objective from using the whole budget.

The optimum is then far from unique. If the worst estimate is held back by an office's budget, the
others should still be as good as the rest of the money can make them. And strata on which no
variance in the objective depends should take no more than the limits need.
"""

from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats, excess
from pdalloc._core.tolerances import SEARCH_GAP, TOLERANCE
from pdalloc._engine.problem import Cost, LeastCost, LeastVariance, Problem, Terms
from pdalloc._engine.term_matrix import TermMatrix


def least_other_terms(problem: Problem, matrix: TermMatrix, n: Floats) -> Problem | None:
    """State the least sum of the soft terms, with none above the level that a plan gives it."""
    if matrix.limit.all():
        return None
    terms = matrix.at(n)
    level = np.where(matrix.worst, terms[matrix.worst].max(initial=-np.inf), np.maximum(terms, 0))
    # Fractions need room to move. It is too little to change the plan's status.
    room = TOLERANCE if problem.integer else SEARCH_GAP
    used = matrix.sums(excess(n, problem.hi))
    allowance = np.maximum(matrix.allowance + level * matrix.scale, used) * (1 + room)
    variance = problem.variance
    soft = (*variance.worst, *([variance.shortfall] if variance.shortfall else []))
    blocks = matrix.by_block(allowance)[len(problem.variance_limits) :]
    held = tuple(
        Terms(own.coefficients, own.domain, np.where(np.isnan(own.allowance), np.nan, block))
        for own, block in zip(soft, blocks, strict=True)
    )
    summed = LeastVariance(matrix.weights((~matrix.limit).astype(float)))
    return replace(
        problem, objective=summed, variance_limits=problem.variance_limits + held, known=(n,)
    )


def least_idle_cost(problem: Problem, matrix: TermMatrix, n: Floats) -> Problem | None:
    """State the least cost of a plan that keeps the units on which the objective depends."""
    weighed = problem.variance.weight + matrix.weights((~matrix.limit).astype(float)) > 0
    if problem.budget.exact or (weighed | (n == problem.lo)).all():
        return None
    cheapest = LeastCost(Cost(problem.cost.rate, problem.cost.risk))
    lo = np.where(weighed, n, problem.lo)
    return replace(problem, lo=lo, objective=cheapest, linear_limits=(), known=(n,))
