"""The one place that decides whether a plan is feasible, and what has been proved about it.

A solver hands in sizes and a bound. Feasibility and the objective are worked out afresh from the
problem, so only the bound is taken on trust; the package's docstring says why it may be. That
groups keep their rules is trusted too: their candidates are built from the rules.
"""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import PROVED, SUM_ERROR, TOLERANCE
from pdalloc._engine.problem import AnyProblem, FollowRule, Incumbent, Problem, Status
from pdalloc._engine.term_matrix import TermMatrix


def feasible(problem: AnyProblem, matrix: TermMatrix, n: Floats) -> bool:
    """Say whether sizes keep the bounds, the budget and the variance limits."""
    return problem.within_bounds_and_budget(n) and matrix.meets_limits(n)


def objective(problem: AnyProblem, matrix: TermMatrix, n: Floats) -> float:
    """Return the objective at the given sizes."""
    if matrix.limit.all():
        return problem.own_value(n)
    return problem.own_value(n) + float(matrix.soft_value(matrix.at(n)))


def relative_gap(reached: float, bound: float, unit: float = 0.0) -> float:
    """Return how far a value may be above the best, relatively; 0 if it is proved the best."""
    size = max(min(abs(reached), abs(bound)), unit)
    if reached - bound <= PROVED * size:
        return 0.0
    return (reached - bound) / size if size else np.inf


def certify(problem: AnyProblem, matrix: TermMatrix, plan: Incumbent) -> tuple[Status, float]:
    """Return a plan's status and gap. A plan that breaks the problem never gets past here."""
    n = plan.n
    whole = not problem.integer or (n == np.rint(n)).all()
    # A solver may spend the very ceiling, by a sum that is exact or that rounds the other way.
    allowed = problem.within_bounds_and_budget(n, SUM_ERROR) and matrix.meets_limits(n)
    if not (whole and allowed and takes_every_unit(problem, n)):
        raise AssertionError("A solver returned an infeasible plan. This is a fault in pdalloc.")
    if isinstance(problem, Problem) and isinstance(problem.objective, FollowRule):
        return "rule", np.nan
    unit = problem.variance.unit if isinstance(problem, Problem) else 0.0
    gap = relative_gap(objective(problem, matrix, n), plan.bound, unit)
    return "bounded" if gap else "optimal", gap


def takes_every_unit(problem: AnyProblem, n: Floats) -> bool:
    """Say whether sizes reach an exact size, if there is one."""
    if not isinstance(problem, Problem) or not problem.budget.exact:
        return True
    # One tolerance for what a solver may leave, and one for the rounding of this sum.
    return bool(n.sum() >= problem.budget.most * (1 - 2 * TOLERANCE))
