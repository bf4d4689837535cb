"""Pick the solver for a problem, and certify what it returns."""

import numpy as np

from pdalloc._engine.certify import certify
from pdalloc._engine.continuous.relaxation import Relaxation, relax_one_objective, relaxation_of
from pdalloc._engine.continuous.two_stage import relax_two_stages
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.continuous.with_terms import relax_terms
from pdalloc._engine.integer.divisor_method import DivisorMethod, largest_remainder
from pdalloc._engine.integer.exact_size import complete_size
from pdalloc._engine.integer.one_objective import search_one_objective
from pdalloc._engine.integer.ties import next_tie
from pdalloc._engine.integer.two_stage import search_two_stages
from pdalloc._engine.integer.with_terms import search_terms
from pdalloc._engine.problem import FollowRule, Incumbent, Problem, Solution, TwoStageProblem
from pdalloc._engine.refusals import refuse_at_sight
from pdalloc._engine.term_matrix import NO_TERMS, TermMatrix, term_matrix


def solve(problem: Problem | TwoStageProblem) -> Solution:
    """Return a feasible plan, with what has been proved about it, or raise one of `refusals`."""
    refuse_at_sight(problem)
    if isinstance(problem, TwoStageProblem):
        matrix, tie = NO_TERMS, np.inf
        plan, relaxed = _two_stages(problem)
        continuous = relaxed.n
    else:
        problem = problem.simplified()
        matrix = term_matrix(problem)
        plan, relaxed = _one_stage(problem, matrix)
        continuous = complete_size(problem, relaxed.n, integer=False)
        n = complete_size(problem, plan.n, integer=True) if problem.integer else continuous
        plan, tie = Incumbent(n, plan.bound), next_tie(problem, n)
    status, gap = certify(problem, matrix, plan)
    return Solution(plan.n, continuous, status, gap, relaxed.alpha, tie)


def _one_stage(problem: Problem, matrix: TermMatrix) -> tuple[Incumbent, Relaxation]:
    if isinstance(problem.objective, FollowRule):
        return _follow_rule(problem, problem.objective)
    if problem.minimises_cost or problem.has_terms:
        return _with_terms(problem, matrix)
    relaxed = relax_one_objective(problem)
    if problem.integer:
        return search_one_objective(problem, relaxed), relaxed
    return Incumbent(relaxed.n, relaxed.bound), relaxed


def _follow_rule(problem: Problem, rule: FollowRule) -> tuple[Incumbent, Relaxation]:
    budget = problem.budget
    x, t = water_fill(rule.beta, problem.lo, problem.hi, budget.cost, budget.most)
    n = x
    if rule.by_remainder:
        n = largest_remainder(complete_size(problem, x, integer=False), budget.most)
    elif problem.integer:
        webster = DivisorMethod(rule.beta, problem.lo, problem.hi)
        n = webster.largest_affordable(budget.cost, problem.ceiling, t, split=budget.exact)
    # A rule has no objective, so nothing is bounded and nothing has a price.
    return Incumbent(n, -np.inf), Relaxation(x, -np.inf, 0.0)


def _with_terms(problem: Problem, matrix: TermMatrix) -> tuple[Incumbent, Relaxation]:
    if problem.integer:
        plan, optimum = search_terms(problem, matrix)
    else:
        optimum = relax_terms(problem, matrix)
        plan = Incumbent(optimum.n, optimum.bound)
    return plan, relaxation_of(problem, matrix, optimum)


def _two_stages(problem: TwoStageProblem) -> tuple[Incumbent, Relaxation]:
    lagrangian, x, mu = relax_two_stages(problem)
    relaxed = Relaxation(x, problem.own_value(x), mu)
    if not problem.integer or (x == np.rint(x)).all():
        return Incumbent(x, relaxed.bound), relaxed
    sizes, bound = search_two_stages(lagrangian, mu)
    return Incumbent(sizes, max(bound, relaxed.bound)), relaxed
