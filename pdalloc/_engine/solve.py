"""Pick the solver for a problem, and certify what it returns."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine.certify import certify, feasible
from pdalloc._engine.chains.solving import solve_chains
from pdalloc._engine.clusters.problem import ClusterProblem
from pdalloc._engine.clusters.search import search_clusters
from pdalloc._engine.conflicts import Judge, explain
from pdalloc._engine.continuous.quota_rows import Rows
from pdalloc._engine.continuous.relaxation import (
    Relaxation,
    relax_one_objective,
    relaxation_of,
    relaxation_with_quotas,
)
from pdalloc._engine.continuous.two_stage import relax_two_stages
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.continuous.with_quotas import NoPlanError, QuotaOptimum, relax_quotas, rows_of
from pdalloc._engine.continuous.with_terms import relax_terms
from pdalloc._engine.integer.divisor_method import DivisorMethod, largest_remainder
from pdalloc._engine.integer.exact_size import complete_size
from pdalloc._engine.integer.one_objective import search_one_objective
from pdalloc._engine.integer.ties import next_tie
from pdalloc._engine.integer.two_stage import search_two_stages
from pdalloc._engine.integer.with_quotas import QuotaSearch
from pdalloc._engine.integer.with_terms import search_terms
from pdalloc._engine.problem import (
    AnyProblem,
    FollowRule,
    Incumbent,
    Problem,
    Solution,
    TwoStageProblem,
)
from pdalloc._engine.refusals import OverBudgetError, TooManyUnitsError, refuse_at_sight
from pdalloc._engine.spare_money import least_idle_cost, least_other_terms
from pdalloc._engine.term_matrix import NO_TERMS, TermMatrix, term_matrix
from pdalloc._engine.work import Work


def solve(problem: AnyProblem) -> Solution:
    """Return a feasible plan, with what has been proved about it, or raise one of `refusals`."""
    if isinstance(problem, ClusterProblem):
        best, fractions = search_clusters(problem)
        return Solution(best.n, fractions.sizes, *certify(problem, NO_TERMS, best))
    return _solve(problem.with_fresh_ledgers() if isinstance(problem, Problem) else problem)


def _solve(problem: Problem | TwoStageProblem) -> Solution:
    if isinstance(problem, Problem) and (problem.variance_limits or problem.quotas is not None):
        problem = problem.simplified()
        if problem.groups is not None:
            refuse_at_sight(problem)
            return solve_chains(problem)
    refuse_at_sight(problem)
    if isinstance(problem, Problem) and problem.quotas is not None:
        quotas, problem = problem.quotas, problem.simplified()
        try:
            return _with_quotas(problem)
        except NoPlanError as failure:
            # The search may have used up its work. All the tries of the explanation share theirs.
            outcome = explain(Judge(problem.with_fresh_ledgers(), quotas), failure)
        if isinstance(outcome, Exception):
            raise outcome
        return _with_quotas(replace(problem, known=(outcome,)))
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


def _with_quotas(problem: Problem) -> Solution:
    if isinstance(problem.objective, FollowRule):
        return _unless_broken(problem) or _with_quotas(problem.without_rule())
    rows = rows_of(problem)
    optimum = relax_quotas(rows)
    relaxed = relaxation_with_quotas(rows, optimum)
    if not relaxed.quota_multipliers.any() and (plain := _unless_broken(problem)):
        return plain
    plan, continuous = _within_quotas(rows, optimum, relaxed), relaxed.n
    if not relaxed.budget_multiplier:
        plan = Incumbent(_with_spare_money(problem, rows.matrix, plan.n), plan.bound)
        if problem.integer and optimum.kept:
            continuous = _with_spare_money(replace(problem, integer=False), rows.matrix, continuous)
    continuous = continuous if problem.integer else plan.n
    return Solution(plan.n, continuous, *certify(problem, rows.matrix, plan))


def _unless_broken(problem: Problem) -> Solution | None:
    """Return the solution without the quotas, if it keeps them. Its bound holds with them too."""
    try:
        solution = _solve(replace(problem, quotas=None))
    except (OverBudgetError, TooManyUnitsError):
        return None
    return solution if problem.keeps_quotas(solution.n) else None


def _within_quotas(rows: Rows, optimum: QuotaOptimum, relaxed: Relaxation) -> Incumbent:
    if rows.problem.integer:
        return QuotaSearch(rows, optimum).best_plan()
    if not optimum.kept:
        raise NoPlanError(proved=False)
    return Incumbent(relaxed.n, relaxed.bound)


def _with_spare_money(problem: Problem, matrix: TermMatrix, n: Floats) -> Floats:
    """Pursue the lesser aims in turn. Each keeps the objective, and knows a feasible plan."""
    for aim in (least_other_terms, least_idle_cost):
        if lesser := aim(problem, matrix, n):
            rows = rows_of(replace(lesser, effort=Work(problem.effort).for_rounding().effort))
            with suppress(NoPlanError):  # if rounding error tells against that plan
                optimum = relax_quotas(rows)
                better = _within_quotas(rows, optimum, relaxation_with_quotas(rows, optimum)).n
                n = better if feasible(problem, matrix, better) else n
    return n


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
