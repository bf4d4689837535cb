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

from pdalloc._engine.arrays import Floats
from pdalloc._engine.continuous.relaxation import Relaxation
from pdalloc._engine.integer.budget_knapsack import BudgetKnapsack
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.problem import (
    Incumbent,
    Problem,
)
from pdalloc._engine.tolerances import (
    SEARCH_GAP,
)
from pdalloc._engine.work import Work


def branch_on_reserve(problem: Problem, risk: Floats, relaxed: Relaxation) -> Incumbent:
    """Find the best whole sizes for one objective, where `risk` is that of the problem's cost."""
    cost, variance, lo, hi = problem.cost, problem.variance, problem.lo, problem.hi
    allowed = Work(problem.effort)
    brief = allowed.for_secants(len(lo))

    def search_secant(low: float, high: float) -> Incumbent:
        strata = Separable(variance.weight, cost.rate, risk / (low + high), lo, hi)
        limit = problem.ceiling - low * high / (low + high)
        if strata.cost(lo).sum() > limit:
            return Incumbent(lo, np.inf)
        knapsack = BudgetKnapsack(strata, variance.groups, limit, variance.constant, brief)
        return knapsack.search(relaxed.budget_multiplier)

    reserve = cost.margin(relaxed.n)
    best = search_secant(reserve, reserve).n
    if cost.of(best) > problem.ceiling:
        best = lo
    # Whole numbers are no better than the continuous optimum, unless they round a rule.
    root = relaxed.bound if variance.groups is None else variance.constant
    largest = min(cost.margin(hi), problem.ceiling - float(cost.rate @ lo))
    heap = [(root, cost.margin(lo), max(largest, cost.margin(lo)))]
    settled = np.inf  # the least bound among the intervals that are cut no further
    for _ in range(allowed.reserve_branches(len(lo))):
        reached = problem.own_value(best)
        if not heap or heap[0][0] >= reached - SEARCH_GAP * abs(reached):
            break
        inherited, low, high = heapq.heappop(heap)
        n, bound = search_secant(low, high)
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
