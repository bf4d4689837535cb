"""Pick the solver for a problem, and check what it returns."""

from dataclasses import replace

from pdalloc._engine import dispatch, flat, two_stage
from pdalloc._engine.problem import FollowRule, Problem, Solution, TwoStageProblem
from pdalloc._engine.refusals import TooManyUnitsError, UnreachableError


def solve(problem: Problem | TwoStageProblem) -> Solution:
    """Return a feasible plan, with what has been proved about it."""
    if isinstance(problem, TwoStageProblem):
        return two_stage.solve(problem)
    missed = tuple(terms.allowance < 0 for terms in problem.variance_limits)
    if any(block.any() for block in missed):
        raise UnreachableError(missed)
    if problem.budget.exact and problem.budget.most > problem.hi.sum():
        raise TooManyUnitsError(float(problem.hi.sum()))
    solution = dispatch.solve(flatten(problem))
    return replace(solution, prices=solution.prices[: len(problem.variance_limits)])


def flatten(problem: Problem) -> flat.Problem:
    """State a problem as the solvers take it."""
    variance, rule = problem.variance, problem.objective
    blocks = [("limit", terms) for terms in problem.variance_limits]
    blocks += [
        (k, t) for k, t in (("worst", variance.worst), ("shortfall", variance.shortfall)) if t
    ]
    return flat.Problem(
        problem.lo,
        problem.hi,
        problem.cost,
        None if problem.minimises_cost else problem.budget.most,
        problem.budget.exact,
        variance.weight if variance is rule else None,
        variance.constant,
        blocks[0][1].coefficients if blocks else None,
        tuple(flat.Terms(kind, t.domain, t.allowance, t.scale) for kind, t in blocks),
        variance.groups,
        rule.beta if isinstance(rule, FollowRule) else None,
        isinstance(rule, FollowRule) and rule.by_remainder,
        problem.integer,
        problem.effort,
        variance.unit,
        problem.known,
    )
