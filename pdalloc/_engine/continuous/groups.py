"""The continuous optimum when groups of strata follow ``clip(α·beta)``.

Between two values of α at which one of its strata meets a bound, a group has the value
``v + p·excess(α)`` and the cost ``c + q·α``. On such a *piece* it is just like a stratum of size α,
and a free stratum is a group of one piece. So once each group's piece is chosen, water filling
solves the rest. Across pieces the problem is not convex, and branch and bound chooses them.

A node allows each group a range of its pieces. At a multiplier μ, each group takes the piece and
the α of least ``value + μ·cost``; the sum of those less ``μ·budget`` bounds the node, by weak
duality. Bisection finds the μ at which this choice becomes affordable. If no group changes piece
there, the choice spends the budget and solves the node. Otherwise the group that jumps furthest
has its range cut between its two pieces.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints, clip, excess
from pdalloc._core.partitions import Lists, members
from pdalloc._core.tolerances import CONVERGED, LAST_PLACE, NEGLIGIBLE
from pdalloc._engine.continuous.multiplier import least_multiplier
from pdalloc._engine.continuous.water_filling import optimum_sizes, reach_bounds, sizes_at_price
from pdalloc._engine.problem import Groups
from pdalloc._engine.work import Work


class GroupOptimum(NamedTuple):
    """A continuous plan, its bound, the budget's multiplier, and each group's α."""

    n: Floats
    bound: float
    mu: float
    alpha: Floats


class _Solved(NamedTuple):
    """The optimum on one piece of each group. Its value is infinite if it is too dear."""

    value: float
    alpha: Floats
    mu: float


@dataclass(frozen=True)
class _Pieces:
    """A list of pieces for each group, in ascending order of α."""

    lists: Lists
    low: Floats
    high: Floats
    v: Floats  # the value at `high`
    p: Floats
    c: Floats
    q: Floats

    def best(self, mu: float, barred: Floats) -> tuple[Ints, float, float]:
        """Return each group's piece of least score, and their total cost and value."""
        alpha = sizes_at_price(self.p, self.low, self.high, self.q, mu)
        cost = self.c + self.q * alpha
        value = self.v + self.p * excess(alpha, self.high)
        chosen = self.lists.least(value + mu * cost + barred)
        return chosen, float(cost[chosen].sum()), float(value[chosen].sum())

    def solve_on(self, chosen: Ints, budget: float) -> _Solved:
        """Solve the convex problem on the given pieces."""
        low, high, p, q = (x[chosen] for x in (self.low, self.high, self.p, self.q))
        fixed_cost = self.c[chosen].sum()
        alpha, mu = optimum_sizes(p, low, high, q, budget - fixed_cost)
        if fixed_cost + q @ low > budget * (1 + NEGLIGIBLE):
            return _Solved(np.inf, alpha, mu)
        spent = float(fixed_cost + q @ alpha)
        alpha = reach_bounds(alpha, np.where(p > 0, high, alpha), q, budget, spent)
        return _Solved(float(self.v[chosen].sum() + p @ excess(alpha, high)), alpha, mu)


def relax_groups(
    weight: Floats, lo: Floats, hi: Floats, rate: Floats, groups: Groups, budget: float, work: Work
) -> GroupOptimum:
    """Minimise ``weight·excess`` within the budget, over continuous sizes that keep the rules."""
    grouped, free = members(groups.group), np.flatnonzero(groups.group < 0)
    tables = [_group_pieces(weight[g], rate[g], lo[g], hi[g], groups.beta[g]) for g in grouped]
    counts = [len(table) for table in tables] + [1] * len(free)
    zeros = np.zeros(len(free))
    tables.append(np.column_stack([lo[free], hi[free], zeros, weight[free], zeros, rate[free]]))
    lists = Lists(np.repeat(np.arange(len(counts)), counts))
    pieces = _Pieces(lists, *np.ascontiguousarray(np.concatenate(tables).T))
    best, bound = _branch_and_bound(pieces, budget, work.piece_nodes(len(lists.owner)))

    alpha = best.alpha[: len(grouped)]
    n = np.empty(len(lo))
    n[free] = best.alpha[len(grouped) :]
    for rows, factor in zip(grouped, alpha, strict=True):
        n[rows] = factor * groups.beta[rows] * (1 + LAST_PLACE / 2)  # to reach a bound exactly
    return GroupOptimum(clip(n, lo, hi), bound, best.mu, alpha)


def _group_pieces(weight: Floats, rate: Floats, lo: Floats, hi: Floats, beta: Floats) -> Floats:
    """Tabulate one group's pieces, with columns in the order of `_Pieces`' fields."""
    moving = (beta > 0) & (hi > lo)
    value_at_lo, cost_at_lo = weight * excess(lo, hi), float(rate @ lo)
    if not moving.any():
        return np.array([[1.0, 1.0, value_at_lo.sum(), 0.0, 0.0, cost_at_lo]])
    fixed_value = float(value_at_lo[~moving].sum())
    weight, rate, lo, hi, beta = (x[moving] for x in (weight, rate, lo, hi, beta))
    edges, place = np.unique(np.concatenate([lo / beta, hi / beta]), return_inverse=True)
    enter, leave = np.split(place, 2)
    low, high = edges[:-1], edges[1:]

    def change_at_edges(x: Floats) -> Floats:
        """Return how Σ x over the strata between their bounds changes at each edge."""
        net = np.bincount(enter, x, len(edges)) - np.bincount(leave, x, len(edges))
        return net.astype(float)

    def sum_after(x: Floats) -> Floats:
        """Return the sum of what follows each place. Late terms are small, so they go first."""
        return np.cumsum(x[::-1])[::-1][1:]

    any_free = np.cumsum(change_at_edges(np.ones(len(beta))))[:-1] > 0
    p = np.maximum(-sum_after(change_at_edges(weight / beta)), 0) * any_free
    q = np.maximum(-sum_after(change_at_edges(rate * beta)), 0) * any_free
    v = fixed_value + np.append(sum_after(p * excess(low, high)), 0.0)
    c = cost_at_lo + np.append(0.0, np.cumsum(q * (high - low))[:-1]) - q * low
    table: Floats = np.column_stack([low, high, v, p, c, q])[q > 0]
    return table


def _branch_and_bound(pieces: _Pieces, budget: float, nodes: int) -> tuple[_Solved, float]:
    """Return the best optimum found on any choice of pieces, and a bound on all of them."""
    owner = pieces.lists.owner
    best = pieces.solve_on(pieces.lists.starts, budget)
    # A node is its bound and its barred ranges of pieces.
    heap: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    while heap and heap[0][0] < best.value * (1 - CONVERGED) and nodes:
        nodes -= 1
        _, ranges = heapq.heappop(heap)
        barred = np.zeros(len(owner))
        for start, stop in ranges:
            barred[start:stop] = np.inf
        cheapest = pieces.lists.least(barred)
        if pieces.solve_on(cheapest, budget).value == np.inf:
            continue

        def fits(mu: float, barred: Floats = barred) -> bool:
            return pieces.best(mu, barred)[1] <= budget

        under, over = least_multiplier(fits, best.mu, CONVERGED)
        affordable, cost, value = pieces.best(over, barred)
        too_dear = pieces.best(under or over, barred)[0]
        tried = (pieces.solve_on(chosen, budget) for chosen in (affordable, too_dear))
        best = min(best, *tried, key=lambda solved: solved.value)
        jumps = np.abs(too_dear - affordable)
        if jumps.any():
            group = np.argmax(jumps)
            cut = int(too_dear[group] + affordable[group] + 1) // 2
            first, last = np.searchsorted(owner, [group, group + 1]).tolist()
            bound = value + over * (cost - budget)
            heapq.heappush(heap, (bound, (*ranges, (first, cut))))
            heapq.heappush(heap, (bound, (*ranges, (cut, last))))
    return best, min(best.value, heap[0][0] if heap else np.inf)
