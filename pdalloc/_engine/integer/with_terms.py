"""Whole sizes for a problem with terms: variance limits, a worst term, or shortfalls.

The continuous dual supplies multipliers. With them, the Lagrangian over whole numbers gives a
first bound, roundings of the continuous optimum give a first plan, and `window_search` closes in
on the best from there. Before that, `by_domain` improves both where domains are small, or
`few_strata` where the table is.

Under a budget there is a second bound. Price only the terms, and keep the budget as a limit: what
remains is one weighted variance, whose knapsack is bounded in whole numbers. By the inequality
in `dual_newton`, that bound plus the Lagrangian's constant holds for the problem itself.
"""

from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import LEVEL_GAP
from pdalloc._engine import work
from pdalloc._engine.certify import feasible, objective, relative_gap
from pdalloc._engine.continuous.dual_newton import DualPoint, WarmStart, maximise_dual
from pdalloc._engine.continuous.relaxation import relax_one_objective
from pdalloc._engine.continuous.with_terms import (
    TermsOptimum,
    floor_problem,
    limits_alone,
    optimum_from_anchor,
    pin_censuses,
)
from pdalloc._engine.integer.by_domain import bound_cost_by_domain, bound_level_by_domain
from pdalloc._engine.integer.few_strata import has_few_strata, search_few_strata
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.integer.one_objective import search_one_objective
from pdalloc._engine.integer.rounding import give_back, spend_rest
from pdalloc._engine.integer.window_search import WholeMinimum, search_windows
from pdalloc._engine.problem import Cost, Incumbent, LeastVariance, Problem
from pdalloc._engine.refusals import OverBudgetError
from pdalloc._engine.term_matrix import TermMatrix
from pdalloc._engine.work import Work


def search_terms(problem: Problem, matrix: TermMatrix) -> tuple[Incumbent, TermsOptimum]:
    """Return the best plan found and the continuous optimum. The upper bounds meet the limits."""
    problem = pin_censuses(problem, matrix)
    anchor = problem.lo
    if not problem.minimises_cost and matrix.limit.any():
        if floor := floor_problem(problem, matrix):
            plan, optimum = search_terms(floor, matrix)
            if problem.cost.of(plan.n) <= problem.ceiling:
                # Without soft terms no objective is below its constant, which this plan reaches.
                return Incumbent(plan.n, problem.variance.constant), optimum.at_floor(problem)
        anchor, affordable = _any_feasible_plan(problem, matrix)
        problem = replace(problem, known=(*problem.known, affordable))

    optimum = optimum_from_anchor(problem, matrix, anchor)
    minimum = _whole_minimum(problem, matrix, optimum)
    if problem.minimises_cost:
        weight = optimum.point.weight
        rounded = give_back(problem, matrix, np.ceil(optimum.n), weight, matrix.allowance)
        plans, bound = [rounded, *problem.known], minimum.floor
    else:
        plans, bound = _plans_under_budget(problem, matrix, optimum, anchor)
        bound = max(bound, minimum.floor, optimum.bound)
    best = min(
        (n for n in plans if feasible(problem, matrix, n)),
        key=lambda n: objective(problem, matrix, n),
    )
    start = Incumbent(best, bound)
    if has_few_strata(problem, matrix) and minimum.mu > 0:
        start = search_few_strata(problem, matrix, optimum.point, start, minimum)
        if not Work(problem.effort).goes_beyond_beams:
            return start, optimum
    elif problem.minimises_cost:
        start, raised = bound_cost_by_domain(problem, matrix, optimum.point, start, minimum)
        if raised.decomposition is not None:
            start = search_windows(problem, matrix, start, raised)
            if len(best) > work.STRATA_FOR_BOTH_WINDOWS:
                return start, optimum
    elif matrix.worst.any():
        start = bound_level_by_domain(problem, matrix, optimum.point, start)
    return search_windows(problem, matrix, start, minimum), optimum


def _any_feasible_plan(problem: Problem, matrix: TermMatrix) -> tuple[Floats, Floats]:
    """Return a continuous plan and a whole one that meet the limits within the budget."""
    alone, limits = limits_alone(problem, matrix)
    for attempt in Work(problem.effort).for_feasibility():
        plan, optimum = search_terms(replace(alone, effort=attempt.effort), limits)
        if feasible(problem, matrix, plan.n):
            return min(optimum.n, plan.n, key=problem.cost.of), plan.n
    for n in problem.known:
        if feasible(problem, matrix, n):
            return n, n
    raise OverBudgetError(problem.cost.of(plan.n), proved=plan.bound > problem.ceiling)


def _whole_minimum(problem: Problem, matrix: TermMatrix, optimum: TermsOptimum) -> WholeMinimum:
    point = optimum.point
    strata = Separable.linear(point.weight, optimum.rate, problem.lo, problem.hi)
    centre = strata.best(point.mu)
    if problem.minimises_cost:
        # The bound is the Lagrangian at `point.n`. Each stratum adds its rise from there.
        floor = point.bound + float(strata.rise(point.mu, point.n, centre).sum())
    else:
        overspent = float(strata.rate @ centre) - problem.ceiling
        weighted = _constant(problem, matrix, point) + float(strata.value(centre).sum())
        floor = weighted + point.mu * overspent
    return WholeMinimum(strata, point.mu, centre, floor, optimum.rate)


def _constant(problem: Problem, matrix: TermMatrix, point: DualPoint) -> float:
    """Return the part of the priced objective that does not depend on the sizes."""
    return problem.variance.constant - float(point.multipliers @ (matrix.allowance / matrix.scale))


def _plans_under_budget(
    problem: Problem, matrix: TermMatrix, optimum: TermsOptimum, anchor: Floats
) -> tuple[list[Floats], float]:
    """Return feasible plans, and the bound of the knapsack among them."""
    x, point = optimum.n, optimum.point
    weighted = Problem(
        problem.lo,
        problem.hi,
        LeastVariance(point.weight),
        linear_limits=(replace(problem.budget, cost=Cost(problem.cost.tangent(x))),),
        effort=Work(problem.effort).for_rounding().effort,
    )
    knapsack = search_one_objective(weighted, relax_one_objective(weighted))
    rounded = _round_within_budget(problem, matrix, optimum, anchor)
    plans = [
        spend_rest(problem, n, point.weight)
        for n in (knapsack.n, rounded, np.floor(x), *problem.known)
        if feasible(problem, matrix, n)
    ]
    if matrix.worst.any():
        level = min(_worst_term(matrix, n) for n in plans)
        plans += _bisect_on_level(problem, matrix, optimum, level)
    return plans, knapsack.bound + _constant(problem, matrix, point)


def _round_within_budget(
    problem: Problem, matrix: TermMatrix, optimum: TermsOptimum, anchor: Floats
) -> Floats:
    """Round up and give back. If the limits stop that short, start again from a smaller budget."""
    point, budget = optimum.point, problem.ceiling
    weight, allowance = point.weight, _allowance_at(matrix, np.inf)
    rounded = give_back(problem, matrix, np.ceil(optimum.n), weight, allowance)
    for factor in work.BUDGET_CUTS:
        overspent = problem.cost.of(rounded) - problem.ceiling
        budget -= factor * overspent
        if overspent <= 0 or budget <= problem.cost.of(anchor):
            break
        poorer = replace(problem, linear_limits=(replace(problem.budget, most=budget),))
        _, point = maximise_dual(poorer, matrix, WarmStart(point.multipliers, point.n))
        rounded = give_back(problem, matrix, np.ceil(point.n), weight, allowance)
    return rounded


def _bisect_on_level(
    problem: Problem, matrix: TermMatrix, optimum: TermsOptimum, high: float
) -> list[Floats]:
    """Return plans that give units back while the worst term stays under ever lower levels."""
    weight, plans = optimum.point.weight, []
    low = _worst_term(matrix, optimum.n)
    for _ in range(work.LEVEL_BISECTIONS):
        if relative_gap(high, low, problem.variance.unit) < LEVEL_GAP:
            break
        level = (low + high) / 2
        n = give_back(problem, matrix, np.ceil(optimum.n), weight, _allowance_at(matrix, level))
        if feasible(problem, matrix, n):
            plans.append(spend_rest(problem, n, weight))
            high = _worst_term(matrix, plans[-1])
        else:
            low = level
    return plans


def _worst_term(matrix: TermMatrix, n: Floats) -> float:
    return float(matrix.at(n)[matrix.worst].max())


def _allowance_at(matrix: TermMatrix, level: float) -> Floats:
    """Return allowances that keep the limits, and hold the worst terms to a level."""
    soft = np.where(matrix.worst, matrix.allowance + level * matrix.scale, np.inf)
    return np.where(matrix.limit, matrix.allowance, soft)
