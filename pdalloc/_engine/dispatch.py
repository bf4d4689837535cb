"""Pick the solver for a problem, and check what it returns."""

from dataclasses import replace

import numpy as np

from pdalloc._engine import check, many, single
from pdalloc._engine.chance import follow_tangents
from pdalloc._engine.partitions import members
from pdalloc._engine.pieces import Relaxed
from pdalloc._engine.flat import (
    Floats,
    OverBudgetError,
    Problem,
    Shape,
    Solution,
    UnsupportedError,
)
from pdalloc._engine.rows import Rows
from pdalloc._engine.threshold import Ladder, fill, largest_remainder


def solve(problem: Problem) -> Solution:
    """Return a feasible plan, with what has been proved about it.

    The caller has checked that the upper bounds meet every limit and reach an exact size.
    """
    if problem.terms and (problem.shape is not None or problem.rule is not None):
        raise UnsupportedError("Precision targets cannot be combined with rules or groups.")
    if problem.cost.risk is not None and not problem.cost.risk.any():
        problem = replace(problem, cost=replace(problem.cost, risk=None))
    limited = any(terms.kind == "limit" for terms in problem.terms)
    if not limited and problem.cost.of(problem.lo) > problem.ceiling:
        raise OverBudgetError(problem.cost.of(problem.lo))
    if problem.rule is not None:
        return _follow_rule(problem, problem.rule)
    if problem.terms:
        return _with_terms(problem)
    return _one_objective(problem)


def _finish(problem: Problem, n: Floats, x: Floats) -> tuple[Floats, Floats]:
    x = single.top_up(problem, x, integer=False)
    return single.top_up(problem, n, integer=True) if problem.integer else x, x


def _follow_rule(problem: Problem, beta: Floats) -> Solution:
    assert problem.budget is not None
    x, t = fill(beta, problem.lo, problem.hi, problem.cost, problem.budget)
    n = x
    if problem.by_remainder:
        n = largest_remainder(single.top_up(problem, x, integer=False), problem.budget)
    elif problem.integer:
        ladder = Ladder(beta, problem.lo, problem.hi)
        n = ladder.climb(problem.cost, problem.ceiling, t, split=problem.exact)
    n, x = _finish(problem, n, x)
    return Solution(n, x, *check.verdict(problem, None, n, None), next_tie=_next_tie(problem, n))


def _one_objective(problem: Problem) -> Solution:
    if problem.shape is not None and problem.shape.group.max() < 0:
        problem = replace(problem, shape=None)
    assert problem.budget is not None

    def fixed_rates(linear: Problem) -> tuple[Floats, Relaxed]:
        relaxed = single.relax(linear)
        return relaxed.n, relaxed

    _, relaxed = follow_tangents(problem, fixed_rates)
    x, alpha = relaxed.n, relaxed.alpha
    if problem.cost.of(x) > problem.budget * (1 + 1e-13):
        # The tangents stopped short. Shrinking every α alike keeps the shape.
        beta = x if problem.shape is None else _unclipped(problem, relaxed)
        x, t = fill(beta, problem.lo, problem.hi, problem.cost, problem.budget)
        alpha = alpha * t
    n, bound = single.whole(problem, relaxed) if problem.integer else (x, relaxed.bound)
    n, x = _finish(problem, n, x)
    status, gap = check.verdict(problem, None, n, bound)
    return Solution(n, x, status, gap, alpha=alpha, next_tie=_next_tie(problem, n))


def _next_tie(problem: Problem, n: Floats) -> float:
    """Return the cost after the cheapest useful step up, if tied strata must take it together."""
    shape = problem.shape
    if problem.rule is not None:
        shape = Shape(np.zeros(len(n), dtype=np.intp), problem.rule)
    if shape is None or problem.exact or not problem.integer:
        return np.inf
    rate = problem.cost.tangent(n)
    useful = n < problem.hi
    if problem.rule is None and problem.objective is not None:
        useful &= problem.objective > 0
    price, step = rate[useful & (shape.group < 0)].min(initial=np.inf), np.empty(0, dtype=np.intp)
    for rows in members(shape.group):
        if (useful[rows] & (shape.beta[rows] > 0)).any():
            tie = rows[Ladder(shape.beta[rows], problem.lo[rows], problem.hi[rows]).next(n[rows])]
            if rate[tie].sum() < price:
                price, step = rate[tie].sum(), tie
    return problem.cost.of(n + np.bincount(step, minlength=len(n))) if len(step) > 1 else np.inf


def _unclipped(problem: Problem, relaxed: Relaxed) -> Floats:
    assert problem.shape is not None
    group = problem.shape.group
    return np.where(group < 0, relaxed.n, relaxed.alpha[group] * problem.shape.beta)


def _with_terms(problem: Problem) -> Solution:
    rows = Rows(problem)
    result = many.solve(problem, rows)
    n, x = _finish(problem, result.found.n, result.continuous)
    status, gap = check.verdict(problem, rows, n, result.found.bound)
    return Solution(n, x, status, gap, prices=rows.by_terms(result.prices))
