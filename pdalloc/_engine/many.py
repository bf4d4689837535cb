"""Problems with terms: precision targets, a worst case, or shortfalls."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdalloc._engine import check, dual
from pdalloc._engine.flat import (
    PROVED,
    TOLERANCE,
    Floats,
    Found,
    OverBudgetError,
    Problem,
    excess,
)
from pdalloc._engine.rows import Rows
from pdalloc._engine.threshold import fill
from pdalloc._engine.whole import whole


class Result(NamedTuple):
    """The plan, the continuous optimum, and each row's price in cost per unit of room."""

    found: Found
    continuous: Floats
    prices: Floats


def solve(problem: Problem, rows: Rows) -> Result:
    """Solve a problem whose limits can all be met at the upper bounds."""
    problem = _pin(problem, rows)
    anchor = problem.lo
    if problem.budget is not None and rows.limit.any():
        if (spare := _with_money_to_spare(problem)) is not None:
            return Result(spare.found, spare.continuous, np.zeros(rows.count))
        anchor, cheapest = _cheapest(problem, rows)
        problem = replace(problem, known=(*problem.known, cheapest))
    rate, point = dual.relax(problem, rows)
    x = _repair(problem, rows, point.n, anchor)
    if problem.budget is not None:
        point = point._replace(bound=max(point.bound, check.value(problem, rows, problem.hi)))
    found = (
        whole(problem, rows, x, point, rate, anchor) if problem.integer else Found(x, point.bound)
    )
    return Result(found, x, point.multipliers / rows.scale / point.mu)


def _pin(problem: Problem, rows: Rows) -> Problem:
    """Fix at their upper bound the strata that a limit leaves no real choice."""
    tight = rows.limit & (rows.room < 1e-9 * rows.scale)
    if not tight.any():
        return problem
    tightness = tight / np.maximum(rows.room, 1e-100 * rows.scale)
    strain = (rows.a * rows.largest(tightness, np.arange(len(rows.a)))).max(axis=1)
    pinned = strain > 1e10 * problem.hi
    return replace(problem, lo=np.where(pinned, problem.hi, problem.lo))


def _limits_alone(problem: Problem) -> tuple[Problem, Rows]:
    limits = tuple(terms for terms in problem.terms if terms.kind == "limit")
    alone = replace(
        problem, budget=None, exact=False, objective=None, constant=0.0, unit=0.0, terms=limits
    )
    return alone, Rows(alone)


def _with_money_to_spare(problem: Problem) -> Result | None:
    """If the budget can bring the objective to its floor, spend no more than that takes."""
    if problem.objective is None or any(terms.kind != "limit" for terms in problem.terms):
        return None
    lo = np.where(problem.objective > 0, problem.hi, problem.lo)
    if problem.cost.of(lo) > problem.ceiling:
        return None
    result = solve(*_limits_alone(replace(problem, lo=lo)))
    if problem.cost.of(result.found.n) > problem.ceiling:
        return None
    return result._replace(found=Found(result.found.n, problem.constant))


def _cheapest(problem: Problem, rows: Rows) -> tuple[Floats, Floats]:
    """Return a continuous plan and a final one that meet the limits within the budget."""
    alone, limits = _limits_alone(problem)
    # A quick rounding usually fits, and a search for the very cheapest is then wasted.
    # A low effort may cost optimality, but should not have a feasible request refused.
    for effort in (0.0, max(problem.effort, 1.0)):
        result = solve(replace(alone, effort=effort), limits)
        if check.feasible(problem, rows, result.found.n):
            return min(result.continuous, result.found.n, key=problem.cost.of), result.found.n
    needed = problem.cost.of(result.found.n)
    for n in (*problem.known, *_on_the_edge(problem, alone, limits, needed)):
        if check.feasible(problem, rows, n):
            return n, n
    raise OverBudgetError(
        needed, proved=not problem.integer or result.found.bound > problem.ceiling
    )


def _on_the_edge(problem: Problem, alone: Problem, limits: Rows, needed: float) -> list[Floats]:
    """Return continuous plans to try when the budget is the least cost itself.

    That cost is found less precisely than budgets are kept, so the plan may be a trace too dear.
    """
    if problem.integer or needed > problem.ceiling * (1 + PROVED):
        return []
    rate, point = dual.relax(alone, limits)
    budget = problem.ceiling * (1 - TOLERANCE / 10)
    scaled = fill(np.sqrt(point.weight / rate), problem.lo, problem.hi, problem.cost, budget)[0]
    return [scaled, np.rint(scaled)]


def _repair(problem: Problem, rows: Rows, n: Floats, anchor: Floats) -> Floats:
    """Make nearly feasible sizes feasible. `anchor` is a feasible plan, as cheap as can be."""
    hi, everyone = problem.hi, np.arange(len(n))
    for margin in (1e-15, 1e-13, 1e-11, 1e-8, 1.0):
        used = rows.sums(excess(n, hi))
        over = rows.limit & (used > rows.room)
        if not over.any():
            break
        share = np.where(over, 1 - np.maximum(rows.room, 0) / np.where(over, used, 1) + margin, 0)
        cut = np.minimum((rows.largest(share, everyone) * (rows.a > 0)).max(axis=1), 1)
        raised = hi / (1 + (1 - cut) * hi * excess(n, hi)) * (1 + margin)
        n = np.where(cut > 0, np.clip(raised, n, hi), n)
    if check.feasible(problem, rows, n):
        return n
    # The cost and the terms are convex, so a step toward the anchor keeps the limits.
    assert problem.budget is not None
    spent = problem.cost.of(n)
    step = (spent - problem.budget) / max(spent - problem.cost.of(anchor), 1e-300)
    while step < 1:
        mixed = np.clip(n + step * (anchor - n), problem.lo, hi)
        if check.feasible(problem, rows, mixed):
            return mixed
        step = max(4 * step, 1e-15)
    return anchor
