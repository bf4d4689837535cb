"""Whole numbers for a problem with terms, given its continuous optimum."""

from dataclasses import replace
from operator import itemgetter

import numpy as np

from pdalloc._engine import check, dual, enumeration, single, steps
from pdalloc._engine.knapsack import cost_grid
from pdalloc._engine.options import Separable
from pdalloc._engine.flat import Cost, Floats, Found, Problem
from pdalloc._engine.rounding import give_back, spend
from pdalloc._engine.rows import Rows

# On larger tables rounding errors average out, and a search of a few strata gains too little.
_MANY_STRATA = 800
# Beyond a few dozen strata, a search that can prove nothing takes seconds; too long for this gap.
_FEW_STRATA, _SMALL_GAP = 40, 1e-4
# However great the effort, a window must fit in memory, and its root be solved in minutes.
_MOST_STEPS = 20_000


def whole(
    problem: Problem, rows: Rows, x: Floats, point: dual.Dual, rate: Floats, anchor: Floats
) -> Found:
    """Round, bound by the Lagrangian over whole numbers, and search where a better plan can be.

    `x` is the continuous optimum, and `anchor` the cheapest continuous plan within the limits.
    """
    strata = Separable(point.weight, rate, np.zeros(len(x)), problem.lo, problem.hi)
    centre = strata.best(point.mu)
    if problem.budget is None:
        bound = floor = point.bound + float(strata.rise(point.mu, point.n, centre).sum())
        plans = [give_back(problem, rows, np.ceil(x), point.weight, rows.room), *problem.known]
    else:
        floor = _floor_under_budget(problem, rows, point, strata, centre)
        plans, bound = _roundings(problem, rows, x, point, anchor)
        bound = max(bound, floor, point.bound)
    best = min(
        (n for n in plans if check.feasible(problem, rows, n)),
        key=lambda n: check.value(problem, rows, n),
    )

    return _improve(problem, rows, Found(best, bound), strata, point.mu, centre, floor)


def _improve(
    problem: Problem,
    rows: Rows,
    found: Found,
    strata: Separable,
    mu: float,
    centre: Floats,
    floor: float,
) -> Found:
    """Search ever wider windows around `centre`, where the Lagrangian is `floor`, while easy."""
    best, bound = found
    reached = check.value(problem, rows, best)
    grid = cost_grid(strata.rate) if problem.budget is None and problem.cost.risk is None else 0.0

    def on_grid(cost: float) -> float:
        return grid * float(np.ceil(cost / grid * (1 - 1e-11))) if grid else cost

    # A short search comes first, since a better plan narrows the window that a proof needs.
    # The widest can take a minute at its root, and is worth trying only for a proof.
    easy = True
    for size in (120, 400, 2000):
        count = int(min(size * problem.effort, _MOST_STEPS))
        gap = check.gap(reached, on_grid(bound), problem.unit)
        if not count or not gap:
            break
        wanted = reached - grid * (1 - 1e-6)
        low, high, outside = strata.window(mu, centre, wanted - floor, count)
        complete = floor + outside >= wanted
        most = _MANY_STRATA if gap * problem.effort > _SMALL_GAP else _FEW_STRATA
        if not complete and (size == 2000 or len(centre) > most * problem.effort):
            break
        if not complete and not easy:
            continue
        window = steps.Window(low, high, strata, mu, centre, floor, wanted, grid)
        if (rows.at(high)[rows.limit] > 0).any():
            outcome = steps.Outcome(None, np.inf, True)
        elif (low == high).all():
            outcome = steps.Outcome(
                low if check.feasible(problem, rows, low) else None, np.inf, True
            )
        else:
            outcome = enumeration.search(problem, rows, window) or steps.search(
                problem, rows, window
            )
        if outcome.n is not None:
            n = outcome.n if problem.budget is None else spend(problem, outcome.n, strata.weight)
            reached, best = min(
                (reached, best), (check.value(problem, rows, n), n), key=itemgetter(0)
            )
        bound = max(bound, min(outcome.bound, reached if complete else floor + outside, reached))
        if complete:
            break
        easy = outcome.easy
    return Found(best, on_grid(bound))


def _offset(problem: Problem, rows: Rows, point: dual.Dual) -> float:
    """Return the part of the Lagrangian that does not depend on the sizes."""
    return problem.constant - float(point.multipliers @ (rows.room / rows.scale))


def _floor_under_budget(
    problem: Problem, rows: Rows, point: dual.Dual, strata: Separable, centre: Floats
) -> float:
    overspent = float(strata.rate @ centre) - problem.ceiling
    return _offset(problem, rows, point) + float(strata.value(centre).sum()) + point.mu * overspent


def _roundings(
    problem: Problem, rows: Rows, x: Floats, point: dual.Dual, anchor: Floats
) -> tuple[list[Floats], float]:
    """Return candidate plans under a budget, and the bound of the knapsack among them."""
    rate = problem.cost.tangent(x)
    weighted = replace(problem, objective=point.weight, constant=0.0, cost=Cost(rate), terms=())
    weighted = replace(weighted, effort=problem.effort / 8)
    knapsack = single.whole(weighted, single.relax(weighted))

    def within(level: float, x: Floats = x) -> Floats:
        room = np.where(rows.worst, rows.room + level * rows.scale, np.inf)
        room = np.where(rows.limit, rows.room, room)
        return give_back(problem, rows, np.ceil(x), point.weight, room)

    # Limits may stop units from being given back. Start again from a smaller budget, then.
    rounded, lower = within(np.inf), problem.ceiling
    for factor in (2, 3, 5, 10, 30, 100):
        over = problem.cost.of(rounded) - problem.ceiling
        lower -= factor * over
        if over <= 0 or lower <= problem.cost.of(anchor):
            break
        rounded = within(np.inf, dual.relax(replace(problem, budget=lower), rows)[1].n)

    plans = [knapsack.n, rounded, np.floor(x), *problem.known]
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
