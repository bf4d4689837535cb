"""One objective and one budget, with or without groups."""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from pdalloc._engine import check
from pdalloc._engine.partitions import members
from pdalloc._engine.knapsack import cost_grid, least_multiplier
from pdalloc._engine.menus import CLOSE, Menu, widen
from pdalloc._engine.options import Separable, free_menu, group_menu
from pdalloc._engine.pieces import Relaxed, relax_groups
from pdalloc._engine.flat import TOLERANCE, Cost, Floats, Found, Ints, Problem, Shape
from pdalloc._engine.threshold import Ladder, absorb, fill

# A gap beyond this comes from a group that is far from convex, and not from rounding.
_WIDE_GAP = 1e-4
# A few cuts remove most of such a gap. Each takes two searches, so large tables get fewer.
_BRANCHES = 12


def _weight(problem: Problem) -> Floats:
    assert problem.objective is not None
    return problem.objective


def relax(problem: Problem) -> Relaxed:
    """Solve the continuous problem, for fixed rates."""
    assert problem.budget is not None
    weight, rate, lo, hi = _weight(problem), problem.cost.rate, problem.lo, problem.hi
    if problem.shape is not None:
        found = relax_groups(weight, rate, lo, hi, problem.shape, problem.budget, problem.effort)
        return found._replace(bound=found.bound + problem.constant)
    n, t = fill(np.sqrt(weight / rate), lo, hi, Cost(rate), problem.budget)
    return Relaxed(n, check.value(problem, None, n), t**-2, np.empty(0))


def whole(problem: Problem, relaxed: Relaxed) -> Found:
    """Find the best whole numbers, given the continuous optimum."""
    weight, cost, lo, hi = _weight(problem), problem.cost, problem.lo, problem.hi
    if cost.risk is not None:
        return _with_risk(problem, relaxed)
    if problem.shape is None and cost.rate.min() == cost.rate.max():
        ladder = Ladder(np.sqrt(weight / cost.rate), lo, hi, by_gain=True)
        n = ladder.climb(cost, problem.ceiling, relaxed.mu**-0.5, split=True)
        return Found(n, check.value(problem, None, n))
    strata = Separable(weight, cost.rate, np.zeros(len(lo)), lo, hi)
    limit, mu = problem.ceiling, relaxed.mu
    if grid := cost_grid(cost.rate):
        # Whole costs add up exactly, so equal states merge, and no fraction counts as spendable.
        strata = replace(strata, rate=np.rint(cost.rate / grid))
        limit, mu = float(np.floor(limit / grid)), mu * grid
    found = _branch(problem, strata, limit, mu)
    if not problem.exact or problem.shape is None:
        return found
    # Free strata can take what is left at no loss. Failing that, ties part only if they must.
    if limit - found.n.sum() <= (hi - found.n)[problem.shape.group < 0].sum():
        return found
    tied = _branch(problem, strata, limit, mu, exactly=True)
    if tied.n.sum() == limit:
        return tied._replace(bound=max(tied.bound, found.bound))
    return _branch(problem, strata, limit, mu, split=True)


def top_up(problem: Problem, n: Floats, *, integer: bool) -> Floats:
    """Under an exact size, place the units that would lower no variance, keeping the rules."""
    if not problem.exact or problem.budget is None:
        return n
    n, hi = n.copy(), problem.hi
    if problem.shape is not None:
        free = problem.shape.group < 0
        reach = np.where(free, hi, n)
        n = absorb(n, reach, min(problem.budget, reach.sum()), integer=integer)
        for rows in members(problem.shape.group):
            beta, units = problem.shape.beta[rows], Cost(np.ones(len(rows)))
            total = problem.budget - n.sum() + n[rows].sum()
            if total > n[rows].sum():
                grown, t = fill(beta, n[rows], hi[rows], units, total)
                ladder = Ladder(beta, n[rows], hi[rows])
                n[rows] = ladder.climb(units, total, t, split=True) if integer else grown
    return absorb(n, hi, problem.budget, integer=integer)


def _branch(
    problem: Problem,
    strata: Separable,
    limit: float,
    mu: float,
    *,
    split: bool = False,
    exactly: bool = False,
) -> Found:
    """Search, and while the gap is wide, halve a group's range of α and search each half.

    Clipping makes a group's value far from convex in its cost, and one multiplier then bounds it
    badly. On a narrower range it is more nearly convex, and has a multiplier of its own.
    """
    root = _search(problem, strata, limit, mu, split=split, exactly=exactly)
    shape = problem.shape
    if shape is None:
        return root

    def value(n: Floats) -> float:
        return np.inf if exactly and n.sum() != limit else check.value(problem, None, n)

    def relaxed(box: Separable) -> Relaxed:
        return relax_groups(box.weight, box.rate, box.lo, box.hi, shape, limit, 1.0)

    best, turn = root.n, itertools.count()
    worst = check.value(problem, None, strata.lo)
    heap = [(root.bound, next(turn), strata)]
    for _ in range(int(min(_BRANCHES, 2e4 / len(best)) * problem.effort)):
        if not heap or check.gap(min(value(best), worst), heap[0][0]) <= _WIDE_GAP:
            break
        bound, _, box = heap[0]
        if not (halves := _halves(box, shape, limit, relaxed(box))):
            break
        heapq.heappop(heap)
        for half in (half for half in halves if half.cost(half.lo).sum() <= limit):
            inner = replace(problem, constant=check.value(problem, None, half.hi))
            found = _search(inner, half, limit, relaxed(half).mu, split=split, exactly=exactly)
            best = min(best, found.n, key=value)
            heapq.heappush(heap, (max(found.bound, bound), next(turn), half))
    return Found(best, min(value(best), heap[0][0] if heap else np.inf))


def _halves(box: Separable, shape: Shape, limit: float, relaxed: Relaxed) -> list[Separable]:
    """Cut the group whose continuous sizes score worst, midway to the sizes that score best."""
    n, mu = relaxed.n, relaxed.mu
    widest, halves = 0.0, []
    for rows in members(shape.group):
        own, beta = box[rows], shape.beta[rows]
        room = limit * (1 + TOLERANCE) - float(box.cost(box.lo).sum() - own.cost(own.lo).sum())
        menu = group_menu(own, beta, mu, 0.0, 1, room=room, split=False)
        rise = float((own.value(n[rows]) + mu * own.cost(n[rows])).sum()) - menu.floor
        midway = (menu.cost[np.argmin(menu.value + mu * menu.cost)] + own.cost(n[rows]).sum()) / 2
        cut = Ladder(beta, own.lo, own.hi).climb(Cost(own.rate), midway, 1.0, split=False)
        if rise > widest and (cut > own.lo).any() and (cut < own.hi).any():
            below, above = box.hi.copy(), box.lo.copy()
            below[rows] = above[rows] = cut
            widest, halves = rise, [replace(box, hi=below), replace(box, lo=above)]
    return halves


def _search(
    problem: Problem,
    strata: Separable,
    limit: float,
    mu: float,
    *,
    split: bool = False,
    exactly: bool = False,
) -> Found:
    """Solve the knapsack over the free strata and the groups."""
    shape = problem.shape
    groups = [] if shape is None else members(shape.group)
    free = np.arange(len(strata.lo)) if shape is None else np.flatnonzero(shape.group < 0)
    loose = strata[free]
    spare = limit * (1 + TOLERANCE) - float(strata.cost(strata.lo).sum())
    rooms = [spare + float(strata[rows].cost(strata.lo[rows]).sum()) for rows in groups]
    best = strata.lo
    if shape is None:
        _, mu = least_multiplier(lambda m: strata.cost(strata.best(m)).sum() <= limit, mu, 1e-7)
        if strata.cost(start := strata.best(mu)).sum() <= limit:
            best = start

    def menus_for(slack: float, most: int) -> list[Menu]:
        if shape is None:
            return [free_menu(loose, mu, slack, most)]
        # Beside groups, free strata must have room to make up for a large tie.
        return [free_menu(loose, mu, slack, 4 * most)] + [
            group_menu(strata[rows], shape.beta[rows], mu, slack, most, room=room, split=split)
            for rows, room in zip(groups, rooms, strict=True)
        ]

    def assemble(sizes: list[Floats]) -> Floats:
        n = np.empty(len(strata.lo))
        for rows, part in zip([free, *groups], sizes, strict=True):
            n[rows] = part
        return _settle(strata, n, free, limit) if groups else n

    return widen(
        menus_for,
        assemble,
        lambda n: float(strata.value(n).sum()),
        best,
        limit=limit,
        mu=mu,
        constant=problem.constant,
        effort=problem.effort,
        exactly=exactly,
    )


def _settle(strata: Separable, n: Floats, free: Ints, limit: float) -> Floats:
    """Let the free strata spend what the groups left, beyond the reach of their menus."""
    loose = strata[free]
    room = limit - float(strata.cost(n).sum() - loose.cost(n[free]).sum())
    if not len(free) or room - loose.cost(n[free]).sum() < 8 * loose.step(n[free])[1].max():
        return n
    _, mu = least_multiplier(lambda m: loose.cost(loose.best(m)).sum() <= room, 1.0)
    settled = n.copy()
    settled[free] = loose.best(mu)
    return settled if strata.value(settled).sum() < strata.value(n).sum() else n


def _with_risk(problem: Problem, relaxed: Relaxed) -> Found:
    """Branch on the margin ρ = √Q, where Q = Σ risk·n².

    For ρ between r₁ and r₂, √Q is at least its secant (Q + r₁r₂)/(r₁ + r₂), which is separable:
    a knapsack gives a bound. With r₁ = r₂ the same line lies above √Q, and gives a feasible plan.
    """
    cost, lo, hi = problem.cost, problem.lo, problem.hi
    risk = cost.risk
    assert risk is not None
    # With many strata the secants decide the gap, and a long search of each knapsack adds little.
    brief = replace(problem, effort=problem.effort * min(1, max(200 / len(lo), 0.01)))

    def secant(low: float, high: float) -> Found:
        strata = Separable(_weight(problem), cost.rate, risk / (low + high), lo, hi)
        limit = problem.ceiling - low * high / (low + high)
        if strata.cost(lo).sum() > limit:
            return Found(lo, np.inf)
        return _search(brief, strata, limit, relaxed.mu)

    margin = cost.margin(relaxed.n)
    best = secant(margin, margin).n
    best = best if cost.of(best) <= problem.ceiling else lo
    # Whole numbers are no better than the continuous optimum, unless they round a rule.
    root = relaxed.bound if problem.shape is None else problem.constant
    widest = min(cost.margin(hi), problem.ceiling - float(cost.rate @ lo))
    heap, settled = [(root, cost.margin(lo), max(widest, cost.margin(lo)))], np.inf
    for _ in range(int(problem.effort * min(60, 4 + 4e4 / len(lo)))):
        reached = check.value(problem, None, best)
        if not heap or heap[0][0] >= reached - CLOSE * abs(reached):
            break
        before, low, high = heapq.heappop(heap)
        n, bound = secant(low, high)
        bound = max(bound, before)
        if cost.of(n) <= problem.ceiling:
            best = min(best, n, key=lambda sizes: check.value(problem, None, sizes))
            settled = min(settled, bound)
        else:
            # The secant's error grows with the width, so close in on the plan from both sides.
            middle = min(max(cost.margin(n), low), high)
            heapq.heappush(heap, (bound, low, middle))
            heapq.heappush(heap, (bound, middle, high))
    return Found(
        best, min(settled, check.value(problem, None, best), heap[0][0] if heap else np.inf)
    )
