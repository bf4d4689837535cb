"""Say when a tie is what leaves a budget unspent."""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import members
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.problem import FollowRule, Groups, Problem


def next_tie(problem: Problem, n: Floats) -> float:
    """Return the cost after the cheapest useful step up, if tied strata must take it together."""
    if problem.budget.exact or not problem.integer:
        return np.inf
    useful = n < problem.hi
    if isinstance(problem.objective, FollowRule):
        groups = Groups(np.zeros(len(n), dtype=np.intp), problem.objective.beta)
    elif problem.variance.groups is not None:
        groups = problem.variance.groups
        useful &= problem.variance.weight > 0
    else:
        return np.inf
    rate = problem.cost.tangent(n)
    price = rate[useful & (groups.group < 0)].min(initial=np.inf)
    step = np.empty(0, dtype=np.intp)
    for rows in members(groups.group):
        if (useful[rows] & (groups.beta[rows] > 0)).any():
            webster = DivisorMethod(groups.beta[rows], problem.lo[rows], problem.hi[rows])
            tie = rows[webster.next_step(n[rows])]
            if rate[tie].sum() < price:
                price, step = rate[tie].sum(), tie
    if len(step) <= 1:
        return np.inf
    return problem.cost.of(n + np.bincount(step, minlength=len(n)))
