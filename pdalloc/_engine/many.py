"""Problems with terms: precision targets, a worst case, or shortfalls."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdalloc._engine import check, dual, single, steps
from pdalloc._engine.chance import follow_tangents
from pdalloc._engine.knapsack import cost_grid
from pdalloc._engine.options import Separable
from pdalloc._engine.problem import Cost, Floats, Found, OverBudgetError, Problem, excess
from pdalloc._engine.rounding import give_back, spend
from pdalloc._engine.rows import Rows

# Where a proof is out of reach and the gap is already below this, HiGHS is not worth its time.
_GOOD_ENOUGH = 5e-4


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
    rate, point = _relax(problem, rows)
    x = _repair(problem, rows, point.n, anchor)
    found = _whole(problem, rows, x, point, rate) if problem.integer else Found(x, point.bound)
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
    for effort in (0.0, problem.effort):
        result = solve(replace(alone, effort=effort), limits)
        if check.feasible(problem, rows, result.found.n):
            return min(result.continuous, result.found.n, key=problem.cost.of), result.found.n
    raise OverBudgetError(problem.cost.of(result.found.n))


def _relax(problem: Problem, rows: Rows) -> tuple[Floats, dual.Dual]:
    def fixed_rates(linear: Problem) -> tuple[Floats, dual.Dual]:
        point = dual.maximise(linear, rows)
        return point.n, point

    return follow_tangents(problem, fixed_rates)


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


def _whole(problem: Problem, rows: Rows, x: Floats, point: dual.Dual, rate: Floats) -> Found:
    """Round, bound by the Lagrangian over whole numbers, and search where a better plan can be."""
    strata = Separable(point.weight, rate, np.zeros(len(x)), problem.lo, problem.hi)
    centre = strata.best(point.mu)
    floor = point.bound + float(strata.rise(point.mu, point.n, centre).sum())
    if problem.budget is None:
        plans = [give_back(problem, rows, np.ceil(x), point.weight, rows.room), *problem.known]
        bound = floor
    else:
        # The floor is that of the Lagrangian at μ, which charges for any budget left over.
        floor = _floor_under_budget(problem, rows, point, strata, centre)
        plans, bound = _roundings(problem, rows, x, point)
        bound = max(bound, floor, point.bound)
    best = min(
        (n for n in plans if check.feasible(problem, rows, n)),
        key=lambda n: check.value(problem, rows, n),
    )

    grid = cost_grid(rate) if problem.budget is None and problem.cost.risk is None else 0.0
    most = int(2000 * problem.effort)
    # A short search first: a better plan narrows the window that a proof needs.
    for count in (most // 10, most):
        reached = check.value(problem, rows, best)
        if grid:
            bound = grid * float(np.ceil(bound / grid * (1 - 1e-11)))
        distance = check.gap(reached, bound, problem.unit)
        if not distance or not count:
            break
        wanted = reached - grid * (1 - 1e-6)
        low, high, outside = strata.window(point.mu, centre, wanted - floor, count // 2)
        if floor + outside < wanted and distance < _GOOD_ENOUGH and len(x) > most // 4:
            break
        if (low == high).all():
            n, inside = (low if check.feasible(problem, rows, low) else None), np.inf
        else:
            n, inside = steps.search(problem, rows, steps.Window(low, high, rate, floor, wanted))
        if n is not None and problem.budget is not None:
            n = spend(problem, n, point.weight)
        if n is not None and check.value(problem, rows, n) < reached:
            best, reached = n, check.value(problem, rows, n)
        bound = max(bound, min(inside, floor + outside, reached))
        if floor + outside >= wanted:
            break
    if grid:
        bound = grid * float(np.ceil(bound / grid * (1 - 1e-11)))
    return Found(best, bound)


def _offset(problem: Problem, rows: Rows, point: dual.Dual) -> float:
    """Return the part of the Lagrangian that does not depend on the sizes."""
    return problem.constant - float(point.multipliers @ (rows.room / rows.scale))


def _floor_under_budget(
    problem: Problem, rows: Rows, point: dual.Dual, strata: Separable, centre: Floats
) -> float:
    overspent = float(strata.rate @ centre) - problem.ceiling
    return _offset(problem, rows, point) + float(strata.value(centre).sum()) + point.mu * overspent


def _roundings(
    problem: Problem, rows: Rows, x: Floats, point: dual.Dual
) -> tuple[list[Floats], float]:
    """Return candidate plans under a budget, and the bound of the knapsack among them."""
    rate = problem.cost.tangent(x)
    weighted = replace(problem, objective=point.weight, constant=0.0, cost=Cost(rate), terms=())
    weighted = replace(weighted, effort=problem.effort / 8)
    knapsack = single.whole(weighted, single.relax(weighted))

    def within(level: float) -> Floats:
        room = np.where(rows.worst, rows.room + level * rows.scale, np.inf)
        room = np.where(rows.limit, rows.room, room)
        return give_back(problem, rows, np.ceil(x), point.weight, room)

    plans = [knapsack.n, within(np.inf), np.floor(x), *problem.known]
    plans = [spend(problem, n, point.weight) for n in plans if check.feasible(problem, rows, n)]
    if rows.worst.any():
        # Bisect on the level that the worst term may reach while units are given back.
        low = float(rows.at(x)[rows.worst].max())
        high = min(float(rows.at(n)[rows.worst].max()) for n in plans)
        for _ in range(12):
            if check.gap(high, low, problem.unit) < 1e-6:
                break
            level = (low + high) / 2
            if check.feasible(problem, rows, n := within(level)):
                plans.append(spend(problem, n, point.weight))
                high = float(rows.at(plans[-1])[rows.worst].max())
            else:
                low = level
    return plans, knapsack.bound + _offset(problem, rows, point)
