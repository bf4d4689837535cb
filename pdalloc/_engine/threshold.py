"""Sizes that follow ``clip(t·beta)``: find the largest affordable t, never unit by unit.

In whole numbers a stratum steps from k to k + 1 when ``t·beta`` passes a signpost. With
``k + ½`` that is rounding to nearest (Webster). With ``√(k(k+1))`` and ``beta = √a`` the steps
come in the order of their gains ``a/(k(k+1))`` (Huntington–Hill), which is optimal.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdalloc._engine.partitions import runs
from pdalloc._engine.flat import TOLERANCE, Cost, Flags, Floats, Ints

#: Brackets are widened by this much, so that no tie straddles an end.
APART = 1e-10


def clip(x: Floats, lo: Floats, hi: Floats) -> Floats:
    """Clip `x` in place; with array bounds this is faster than `numpy.clip`."""
    np.maximum(x, lo, out=x)
    np.minimum(x, hi, out=x)
    return x


def span(beta: Floats, lo: Floats, hi: Floats) -> tuple[float, float]:
    """Return values of t below and above which no size changes."""
    moving = beta > 0
    if not moving.all():
        beta, lo, hi = beta[moving], lo[moving], hi[moving]
    return (float((lo / beta).min()), float((hi / beta).max())) if len(beta) else (1.0, 1.0)


def fill(beta: Floats, lo: Floats, hi: Floats, cost: Cost, budget: float) -> tuple[Floats, float]:
    """Return the continuous sizes that spend the budget, or all that can be spent, and t."""
    low, high = span(beta, lo, hi)
    top = np.where(beta > 0, hi, lo)
    if cost.of(top) <= budget:
        return top, high
    if cost.of(lo) >= budget:
        return lo.copy(), low
    t = min(max(budget / cost.of(beta), low), high)
    # The cost is piecewise linear in t, so Newton's step is exact on the last piece.
    for attempt in range(200):
        n = clip(t * beta, lo, hi)
        short = budget - cost.of(n)
        if abs(short) <= 1e-14 * budget:
            return n, t
        low, high = (t, high) if short > 0 else (low, t)
        if high <= low * (1 + 1e-15):
            break
        slope = float(cost.tangent(n) @ (beta * ((n > lo) & (n < hi))))
        t = t + short / slope if slope and attempt < 30 else low
        if not low < t < high:
            t = float(np.sqrt(low) * np.sqrt(high))
    return clip(low * beta, lo, hi), low


class Steps(NamedTuple):
    """Unit steps in the order in which a rule takes them."""

    strata: Ints
    sizes: Floats  # before the step
    closes: Flags  # whether the step is the last of its tie

    def taken(self, n: Floats, count: int) -> Floats:
        """Return `n` after the first steps."""
        return n + np.bincount(self.strata[:count], minlength=len(n))


@dataclass(frozen=True)
class Ladder:
    """The whole-number sizes that a rule passes through as t grows."""

    beta: Floats
    lo: Floats
    hi: Floats
    by_gain: bool = False

    def at(self, t: float) -> Floats:
        """Return the sizes at t."""
        x = t * self.beta
        if self.by_gain:
            x = np.sqrt(np.minimum(x, self.hi + 1) ** 2 + 0.25)
        return clip(np.floor(x + 0.5), self.lo, self.hi)

    def around(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Return the sizes just below one t and just above another."""
        return self.at(low * (1 - APART)), self.at(high * (1 + APART))

    def between(self, below: Floats, above: Floats) -> Steps:
        """List the steps from one set of sizes to a later one. Ties go to the earlier row."""
        moving = np.flatnonzero(above > below)
        run, place = runs((above[moving] - below[moving]).astype(np.intp))
        strata = moving[run]
        sizes = below[strata] + place
        when = self._posts(sizes) / self.beta[strata]
        order = np.argsort(when, kind="stable")
        when = when[order]
        closes = np.ones(len(when), dtype=bool)
        closes[:-1] = when[1:] > when[:-1] * (1 + TOLERANCE)
        if not closes.all():
            order = order[np.lexsort((order, np.cumsum(closes) - closes))]
        return Steps(strata[order], sizes[order], closes)

    def next(self, n: Floats) -> Flags:
        """Mark the strata that take the next step from `n`, of which there must be one."""
        urgency = self.beta / self._posts(n) * (n < self.hi)
        return np.asarray(urgency * (1 + TOLERANCE) >= urgency.max())

    def _posts(self, sizes: Floats) -> Floats:
        return np.sqrt(sizes * (sizes + 1)) if self.by_gain else sizes + 0.5

    def climb(self, cost: Cost, ceiling: float, t: float, *, split: bool) -> Floats:
        """Return the last affordable sizes, searching from t. Ties part only if `split`."""
        top = np.where(self.beta > 0, self.hi, self.lo)
        if cost.of(top) <= ceiling:
            return top
        below, above = self.around(*self._bracket(cost, ceiling, t))
        steps = self.between(below, above)
        costs = cost.along(below, steps.strata, steps.sizes, 1)
        stops = np.arange(len(costs)) if split else np.flatnonzero(steps.closes)
        fit = int(np.searchsorted(costs[stops], ceiling, side="right"))
        return steps.taken(below, stops[fit - 1] + 1 if fit else 0)

    def _bracket(self, cost: Cost, ceiling: float, t: float) -> tuple[float, float]:
        """Return an affordable t and a dearer one, with few steps between them."""
        low, high, under, over = 0.0, np.inf, 0.0, np.inf
        stride = 0.0
        while over - under > max(2048, len(self.lo) // 16) and high > low * (1 + APART):
            n = self.at(t)
            spent = cost.of(n)
            if spent <= ceiling:
                low, under = t, float(n.sum())
            else:
                high, over = t, float(n.sum())
            stride = min(max(4 * stride, 2 * abs(spent / ceiling - 1), 1e-9), 1e6)
            if low and high < np.inf:
                t = float(np.sqrt(low) * np.sqrt(high))
            elif low:
                t *= 1 + stride
            elif (n == self.lo).all():
                return t, 2 * t  # only rounding error can make the minimums too dear
            else:
                t /= 1 + stride
        return low, high


def absorb(n: Floats, hi: Floats, total: float, *, integer: bool) -> Floats:
    """Reach a total that the useful strata cannot, in proportion to the others' capacity."""
    if total - n.sum() <= (0 if integer else TOLERANCE * total):
        return n
    units = Cost(np.ones(len(n)))
    filled, t = fill(hi, n, hi, units, total)
    return Ladder(hi, n, hi).climb(units, total, t, split=True) if integer else filled


def largest_remainder(x: Floats, total: float) -> Floats:
    """Round sizes that add up to `total` by Hamilton's method. Ties go to the earlier row."""
    n = np.floor(x)
    n[np.argsort(np.round(n - x, 9), kind="stable")[: round(total - n.sum())]] += 1
    return n
