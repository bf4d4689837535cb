"""Whole sizes under a random cost, by branching on the reserve.

The cost is ``rate·n + ρ``, with the reserve ``ρ = √Q`` and ``Q = Σ risk·n²``. Q is separable, but
its root is not. For ρ between r₁ and r₂ the root, being concave, is at least its secant

    (Q + r₁·r₂)/(r₁ + r₂).

With the secant in its place the cost is separable, and no plan with such a reserve is lost. So a
knapsack bounds all those plans. If its best plan is truly affordable, the interval is settled.
If not, it is cut at that plan's reserve, where both new secants are exact and rule the plan out.
The least bound over all the intervals holds for every plan.

With r₁ = r₂ the same line is a tangent, which lies above the root. That gives the first plan.
"""

import heapq

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import members
from pdalloc._core.tolerances import (
    PROVED,
    SAFETY,
    SEARCH_GAP,
    SUM_ERROR,
)
from pdalloc._engine import work
from pdalloc._engine.continuous.relaxation import Relaxation
from pdalloc._engine.integer.alpha_ranges import promising_ranges
from pdalloc._engine.integer.budget_knapsack import BudgetKnapsack
from pdalloc._engine.integer.candidates import large_group_candidates
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.problem import (
    Groups,
    Incumbent,
    Problem,
)
from pdalloc._engine.work import Work


def branch_on_reserve(problem: Problem, risk: Floats, relaxed: Relaxation) -> Incumbent:
    """Find the best whole sizes for one objective, where `risk` is that of the problem's cost."""
    cost, variance, lo, hi = problem.cost, problem.variance, problem.lo, problem.hi
    allowed = Work(problem.effort)
    brief = allowed.for_secants(len(lo))

    def search_secant(low: float, high: float, cutoff: float = np.inf) -> Incumbent:
        strata = Separable(variance.weight, cost.rate, risk / (low + high), lo, hi)
        limit = problem.ceiling - low * high / (low + high)
        if strata.cost(lo).sum() > limit:
            return Incumbent(lo, np.inf)
        knapsack = BudgetKnapsack(strata, variance.groups, limit, variance.constant, brief)
        return knapsack.search(relaxed.budget_multiplier, cutoff)

    reserve = cost.margin(relaxed.n)
    best = search_secant(reserve, reserve).n
    if cost.of(best) > problem.ceiling:
        best = lo
    # Whole numbers are no better than the continuous optimum, unless they round a rule.
    root = relaxed.bound if variance.groups is None else variance.constant
    fewest, most, enough = lo, hi, SEARCH_GAP
    if variance.groups is not None and relaxed.n.mean() >= work.LARGE_SIZE:
        root, fewest, most = _window(problem, variance.groups, relaxed, problem.own_value(best))
        # So many plans are nearly tied that each tenfold closer takes several secants.
        enough = PROVED - SEARCH_GAP
    largest = min(cost.margin(most), problem.ceiling - float(cost.rate @ lo))
    heap = [(root, cost.margin(fewest), max(largest, cost.margin(fewest)))]
    settled = np.inf  # the least bound among the intervals that are cut no further
    for _ in range(allowed.reserve_branches(len(lo))):
        reached = problem.own_value(best)
        if not heap or heap[0][0] >= reached - enough * abs(reached):
            break
        inherited, low, high = heapq.heappop(heap)
        n, bound = search_secant(low, high, reached - (enough - SEARCH_GAP) * abs(reached))
        bound = max(bound, inherited)
        if cost.of(n) <= problem.ceiling:
            best = min(best, n, key=problem.own_value)
            settled = min(settled, bound)
        else:
            middle = min(max(cost.margin(n), low), high)
            heapq.heappush(heap, (bound, low, middle))
            heapq.heappush(heap, (bound, middle, high))
    still_open = heap[0][0] if heap else np.inf
    return Incumbent(best, min(settled, still_open, problem.own_value(best)))


def _window(
    problem: Problem, groups: Groups, relaxed: Relaxation, reached: float
) -> tuple[float, Floats, Floats]:
    """Return a bound, and the least and the largest sizes of any plan that beats `reached`.

    They are those of the Lagrangian (see `lagrangian`) for the cost's tangent at the continuous
    optimum, which overstates no plan's cost.
    """
    variance, mu = problem.variance, relaxed.budget_multiplier
    rate = problem.cost.tangent(relaxed.n)
    strata = Separable.linear(variance.weight, rate, problem.lo, problem.hi)
    grouped, free = members(groups.group), groups.group < 0
    centre = strata.best(mu)
    floor = variance.constant - mu * problem.ceiling * (1 + SUM_ERROR)
    floor += float((strata.value(centre) + mu * strata.cost(centre))[free].sum())
    for rows in grouped:
        floor += large_group_candidates(strata[rows], groups.beta[rows], mu, 0.0).least_score
    slack = max(reached - floor, 0.0) * (1 + SAFETY)
    fewest, most = strata.reach(mu, centre, slack)
    for rows in grouped:
        webster = DivisorMethod(groups.beta[rows], problem.lo[rows], problem.hi[rows])
        span = promising_ranges(strata[rows], webster, mu, slack).span
        fewest[rows], most[rows] = webster.around(*span)
    return max(floor, variance.constant), fewest, most
