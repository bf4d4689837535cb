"""Pick the integer method for one weighted variance and one budget."""

from dataclasses import replace

import numpy as np

from pdalloc._engine.continuous.relaxation import Relaxation
from pdalloc._engine.integer.branch_on_groups import branch_on_groups
from pdalloc._engine.integer.branch_on_reserve import branch_on_reserve
from pdalloc._engine.integer.budget_knapsack import BudgetKnapsack
from pdalloc._engine.integer.cost_grid import cost_grid
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.problem import Groups, Incumbent, Problem
from pdalloc._engine.work import Work


def search_one_objective(problem: Problem, relaxed: Relaxation) -> Incumbent:
    """Find the best whole sizes, given the continuous optimum."""
    cost, variance, lo, hi = problem.cost, problem.variance, problem.lo, problem.hi
    groups, mu = variance.groups, relaxed.budget_multiplier
    if cost.risk is not None:
        return branch_on_reserve(problem, cost.risk, relaxed)
    if groups is None and cost.rate.min() == cost.rate.max():
        huntington_hill = DivisorMethod(np.sqrt(variance.weight / cost.rate), lo, hi, by_gain=True)
        n = huntington_hill.largest_affordable(cost, problem.ceiling, mu**-0.5, split=True)
        return Incumbent(n, problem.own_value(n))

    rate, limit = cost.rate, problem.ceiling
    if grid := cost_grid(rate):
        # Whole costs add up exactly, so equal states merge, and no fraction counts as spendable.
        rate = np.rint(rate / grid)
        limit, mu = float(np.floor(limit / grid)), mu * grid
    strata = Separable.linear(variance.weight, rate, lo, hi)
    knapsack = BudgetKnapsack(strata, groups, limit, variance.constant, Work(problem.effort))
    if groups is None:
        return knapsack.search(mu)
    if problem.budget.exact:
        return _groups_of_exact_size(knapsack, groups, mu)
    return branch_on_groups(knapsack, groups, mu)


def _groups_of_exact_size(knapsack: BudgetKnapsack, groups: Groups, mu: float) -> Incumbent:
    """Let free strata take what is left, at no loss. Failing that, part ties only if they must."""
    within = branch_on_groups(knapsack, groups, mu)
    free_capacity = (knapsack.strata.hi - within.n)[groups.group < 0].sum()
    if knapsack.limit - within.n.sum() <= free_capacity:
        return within
    tied = branch_on_groups(
        replace(knapsack, exactly=True, allowed=knapsack.allowed.for_promises()), groups, mu
    )
    if tied.n.sum() == knapsack.limit:
        return Incumbent(tied.n, max(tied.bound, within.bound))
    # This bound is for the wider set in which ties may part, so it holds for those that keep them.
    return branch_on_groups(replace(knapsack, split=True), groups, mu)
