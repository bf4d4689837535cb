"""The continuous optimum when groups of strata follow ``clip(α·beta)``.

Between two values of α at which a stratum meets a bound, a group has value ``v + p/α`` and cost
``c + q·α``. The problem is convex on such pieces but not across them, so branch and bound
chooses each group's piece. A free stratum is a group of one piece.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdalloc._engine.partitions import members
from pdalloc._engine.knapsack import Lists, least_multiplier
from pdalloc._engine.flat import Cost, Floats, Ints, Shape, excess
from pdalloc._engine.threshold import clip, fill


class Relaxed(NamedTuple):
    """A continuous plan, its bound, the budget's multiplier, and each group's α."""

    n: Floats
    bound: float
    mu: float
    alpha: Floats


@dataclass(frozen=True)
class _Pieces:
    lists: Lists
    low: Floats
    high: Floats
    v: Floats  # the value at `high`
    p: Floats
    c: Floats
    q: Floats

    def best(self, mu: float, barred: Floats) -> tuple[Ints, float, float]:
        """Return each group's piece of least score, and their total cost and value."""
        alpha = clip(np.sqrt(self.p / self.q) / np.sqrt(mu), self.low, self.high)
        cost, value = self.c + self.q * alpha, self.v + self.p * excess(alpha, self.high)
        chosen = self.lists.least(value + mu * cost + barred)
        return chosen, float(cost[chosen].sum()), float(value[chosen].sum())

    def spend(self, chosen: Ints, budget: float) -> tuple[float, Floats, float]:
        """Solve the convex problem on the given pieces: return its value, each α, and μ."""
        low, high, p, q = (x[chosen] for x in (self.low, self.high, self.p, self.q))
        alpha, t = fill(np.sqrt(p / q), low, high, Cost(q), budget - self.c[chosen].sum())
        if self.c[chosen].sum() + q @ low > budget * (1 + 1e-13):
            return np.inf, alpha, t**-2
        return float(self.v[chosen].sum() + p @ excess(alpha, high)), alpha, t**-2


def _group_pieces(weight: Floats, rate: Floats, lo: Floats, hi: Floats, beta: Floats) -> Floats:
    """Tabulate one group's pieces, in the order of `_Pieces`' fields."""
    moving = (beta > 0) & (hi > lo)
    at_lo, base = weight * excess(lo, hi), float(rate @ lo)
    if not moving.any():
        return np.array([[1.0, 1.0, at_lo.sum(), 0.0, 0.0, base]])
    still = float(at_lo[~moving].sum())
    weight, rate, lo, hi, beta = (x[moving] for x in (weight, rate, lo, hi, beta))
    edges, place = np.unique(np.concatenate([lo / beta, hi / beta]), return_inverse=True)
    enter, leave = np.split(place, 2)

    def flow(x: Floats) -> Floats:
        net = np.bincount(enter, x, len(edges)) - np.bincount(leave, x, len(edges))
        return net.astype(float)

    # Each sum starts from the end where its terms are small, so that none is swamped.
    free = np.cumsum(flow(np.ones(len(beta))))[:-1] > 0
    p = np.maximum(-np.cumsum(flow(weight / beta)[::-1])[::-1][1:], 0) * free
    q = np.maximum(-np.cumsum(flow(rate * beta)[::-1])[::-1][1:], 0) * free
    low, high = edges[:-1], edges[1:]
    v = still + np.append(np.cumsum((p * excess(low, high))[::-1])[::-1][1:], 0.0)
    c = base + np.append(0.0, np.cumsum(q * (high - low))[:-1]) - q * low
    table: Floats = np.column_stack([low, high, v, p, c, q])[q > 0]
    return table


def relax_groups(
    weight: Floats, rate: Floats, lo: Floats, hi: Floats, shape: Shape, budget: float, effort: float
) -> Relaxed:
    """Minimise ``weight·excess`` within the budget, over continuous sizes of the given shape."""
    groups, free = members(shape.group), np.flatnonzero(shape.group < 0)
    tables = [_group_pieces(weight[g], rate[g], lo[g], hi[g], shape.beta[g]) for g in groups]
    counts = [len(table) for table in tables] + [1] * len(free)
    none = np.zeros(len(free))
    tables.append(np.column_stack([lo[free], hi[free], none, weight[free], none, rate[free]]))
    lists = Lists(np.repeat(np.arange(len(counts)), counts))
    pieces = _Pieces(lists, *np.ascontiguousarray(np.concatenate(tables).T))
    best, bound = _branch(pieces, budget, int(effort * 3e6 / (len(lists.owner) + 10_000)) + 1)
    _, alpha, mu = best
    n = np.empty(len(lo))
    n[free] = alpha[len(groups) :]
    for rows, factor in zip(groups, alpha, strict=False):
        n[rows] = factor * shape.beta[rows] * (1 + 5e-16)  # so that a bound is reached exactly
    return Relaxed(clip(n, lo, hi), bound, mu, alpha[: len(groups)])


def _branch(
    pieces: _Pieces, budget: float, nodes: int
) -> tuple[tuple[float, Floats, float], float]:
    """Return the best result of `_Pieces.spend`, and a lower bound on every other."""
    owner = pieces.lists.owner
    best = pieces.spend(pieces.lists.starts, budget)
    # A node is its bound and its barred ranges of pieces.
    heap: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    while heap and heap[0][0] < best[0] * (1 - 1e-11) and nodes:
        nodes -= 1
        _, ranges = heapq.heappop(heap)
        barred = np.zeros(len(owner))
        for start, stop in ranges:
            barred[start:stop] = np.inf
        cheapest = pieces.lists.least(barred)
        if pieces.spend(cheapest, budget)[0] == np.inf:
            continue

        def fits(mu: float, barred: Floats = barred) -> bool:
            return pieces.best(mu, barred)[1] <= budget

        under, over = least_multiplier(fits, best[2], 1e-11)
        lean, cost, value = pieces.best(over, barred)
        rich = pieces.best(under or over, barred)[0]
        tried = (pieces.spend(chosen, budget) for chosen in (lean, rich))
        best = min(best, *tried, key=lambda result: result[0])
        jumps = np.flatnonzero(rich != lean)
        if len(jumps):
            # With no jump the Lagrangian's pieces meet the budget, and the node is solved.
            group = jumps[np.argmax(np.abs(rich - lean)[jumps])]
            cut = int(rich[group] + lean[group] + 1) // 2
            first, last = np.searchsorted(owner, [group, group + 1]).tolist()
            bound = value + over * (cost - budget)
            heapq.heappush(heap, (bound, (*ranges, (first, cut))))
            heapq.heappush(heap, (bound, (*ranges, (cut, last))))
    return best, min(best[0], heap[0][0] if heap else np.inf)
