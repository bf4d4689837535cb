"""Close the gap that groups leave, by branching on their α.

Clipping can make a group's value far from convex in its cost, and one multiplier then bounds it
badly. All of a group's sizes grow with α, so its plans are in one order, and any of them cuts the
rest into those below and those above. Each half is the same knapsack within tighter bounds. It
is more nearly convex, and has a multiplier of its own. The halves cover all plans, so the least
of the open halves' bounds holds for all.
"""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import members
from pdalloc._core.tolerances import (
    SMALL_GAP,
)
from pdalloc._engine.certify import relative_gap
from pdalloc._engine.continuous.groups import GroupOptimum, relax_groups
from pdalloc._engine.integer.budget_knapsack import BudgetKnapsack
from pdalloc._engine.integer.candidates import group_candidates
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.problem import (
    Cost,
    Groups,
    Incumbent,
)
from pdalloc._engine.work import Work


def branch_on_groups(root: BudgetKnapsack, groups: Groups, mu: float) -> Incumbent:
    """Search and branch. With large sizes the quick search goes first, and seldom falls short."""
    if not root.large:
        return _branch(root, groups, mu)
    quick = _branch(replace(root, cut_later=True), groups, mu)
    if relative_gap(root.value(quick.n), quick.bound) <= SMALL_GAP:
        return quick
    slow = _branch(replace(root, in_one=True), groups, mu)
    return Incumbent(min(quick.n, slow.n, key=root.value), max(quick.bound, slow.bound))


def _branch(root: BudgetKnapsack, groups: Groups, mu: float) -> Incumbent:
    """Search, and while the gap is wider than rounding explains, cut the weakest node in two."""

    def value(n: Floats) -> float:
        return np.inf if root.exactly and n.sum() != root.limit else root.value(n)

    best, bound = root.search(mu)
    worst, turn = root.value(root.strata.lo), itertools.count()
    heap = [(bound, next(turn), root)]
    for _ in range(root.allowed.group_branches(len(best))):
        if not heap or relative_gap(min(value(best), worst), heap[0][0]) <= SMALL_GAP:
            break
        bound, _, node = heap[0]
        halves = _halves(node, groups)
        if not halves:
            break
        heapq.heappop(heap)
        for half in halves:
            if half.strata.cost(half.strata.lo).sum() <= root.limit:
                found = half.search(_relaxed(half, groups).mu)
                best = min(best, found.n, key=value)
                heapq.heappush(heap, (max(found.bound, bound), next(turn), half))
    return Incumbent(best, min(value(best), heap[0][0] if heap else np.inf))


def _relaxed(node: BudgetKnapsack, groups: Groups) -> GroupOptimum:
    box = node.strata
    return relax_groups(box.weight, box.lo, box.hi, box.rate, groups, node.limit, Work(1.0))


def _halves(node: BudgetKnapsack, groups: Groups) -> list[BudgetKnapsack]:
    """Cut the group whose continuous sizes score worst, midway to the sizes that score best."""
    box, spare = node.strata, node.spare
    n, _, mu, _ = _relaxed(node, groups)
    widest, halves = 0.0, []
    for rows in members(groups.group):
        own, beta = box[rows], groups.beta[rows]
        dearest = spare + float(own.cost(own.lo).sum())
        listed = group_candidates(own, beta, mu, 0.0, 1, dearest=dearest, split=False)
        rise = float((own.value(n[rows]) + mu * own.cost(n[rows])).sum()) - listed.least_score
        best_cost = listed.cost[np.argmin(listed.value + mu * listed.cost)]
        midway = (best_cost + own.cost(n[rows]).sum()) / 2
        webster = DivisorMethod(beta, own.lo, own.hi)
        cut = webster.largest_affordable(Cost(own.rate), midway, 1.0, split=False)
        if rise > widest and (cut > own.lo).any() and (cut < own.hi).any():
            below, above = box.hi.copy(), box.lo.copy()
            below[rows] = above[rows] = cut
            # Values are measured from the upper bounds, so lowering those moves the constant.
            lower = replace(node, strata=replace(box, hi=below), constant=node.value(below))
            upper = replace(node, strata=replace(box, lo=above))
            widest, halves = rise, [lower, upper]
    return halves
