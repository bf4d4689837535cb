"""Whole sizes that follow ``t·beta``, by the divisor methods of apportionment.

As t grows, a stratum steps from k to k + 1 when ``t·beta`` passes a *signpost* between the two.
With ``k + ½`` that is rounding to nearest, Webster's method, by which the rules are followed.

With ``√(k(k+1))`` it is the method of Huntington and Hill. For ``beta = √a`` a step is then taken
when its gain ``a/k − a/(k+1) = a/(k(k+1))`` exceeds 1/t², so the steps come in order of gain. A
stratum's gains only fall, so the first steps in that order are the best that any plan can take.
With equal costs the result is therefore optimal, and its own bound.

Units are never added one by one. Bisection on t leaves a few steps, and only those are sorted.
Steps that come at the same t form a *tie*, and are taken together unless a caller splits them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints, clip
from pdalloc._core.partitions import runs
from pdalloc._core.tolerances import REMAINDER_DECIMALS, SAFETY, TIE_MARGIN, TOLERANCE
from pdalloc._engine import work
from pdalloc._engine.continuous.water_filling import geometric_middle
from pdalloc._engine.problem import Cost

# A search for t multiplies it by at most this at a time, so that it cannot overflow.
_LONGEST_STRIDE = 1_000_000


class Steps(NamedTuple):
    """Unit steps in the order in which a rule takes them."""

    strata: Ints
    sizes: Floats  # before the step
    closes: Flags  # whether the step is the last of its tie

    def taken(self, n: Floats, count: int) -> Floats:
        """Return `n` after the first steps."""
        return n + np.bincount(self.strata[:count], minlength=len(n))


@dataclass(frozen=True)
class DivisorMethod:
    """The whole-number sizes that a rule passes through as t grows."""

    beta: Floats
    lo: Floats
    hi: Floats
    by_gain: bool = False  # Huntington–Hill's signposts, and not Webster's

    def at(self, t: float | Floats) -> Floats:
        """Return the sizes at t, or a row of them for each t in a column."""
        x = t * self.beta
        if self.by_gain:
            # x passes √(k(k+1)) when √(x² + ¼) passes k + ½.
            x = np.sqrt(np.minimum(x, self.hi + 1) ** 2 + 0.25)
        return clip(np.floor(x + 0.5), self.lo, self.hi)

    def around(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Return the sizes just below one t and just above another."""
        return self.at(low * (1 - TIE_MARGIN)), self.at(high * (1 + TIE_MARGIN))

    def between(self, below: Floats, above: Floats) -> Steps:
        """List the steps from one set of sizes to a later one. Ties go to the earlier row."""
        moving = np.flatnonzero(above > below)
        run, place = runs((above[moving] - below[moving]).astype(np.intp))
        strata = moving[run]
        sizes = below[strata] + place
        when = self._signposts(sizes) / self.beta[strata]
        order = np.argsort(when, kind="stable")
        when = when[order]
        closes = np.ones(len(when), dtype=bool)
        closes[:-1] = when[1:] > when[:-1] * (1 + TOLERANCE)
        if not closes.all():
            order = order[np.lexsort((order, np.cumsum(closes) - closes))]
        return Steps(strata[order], sizes[order], closes)

    def next_step(self, n: Floats) -> Flags:
        """Mark the strata that take the next step from `n`, of which there must be one."""
        urgency = self.beta / self._signposts(n) * (n < self.hi)
        return np.asarray(urgency * (1 + TOLERANCE) >= urgency.max())

    def _signposts(self, sizes: Floats) -> Floats:
        return np.sqrt(sizes * (sizes + 1)) if self.by_gain else sizes + 0.5

    def largest_affordable(self, cost: Cost, ceiling: float, t: float, *, split: bool) -> Floats:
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
        low, high = 0.0, np.inf
        under, over = 0.0, np.inf  # the total sizes there
        stride = 0.0
        # Sorting a step takes about as long as evaluating 16 strata.
        few = max(work.SORTED_STEPS, len(self.lo) // 16)
        while over - under > few and high > low * (1 + TIE_MARGIN):
            n = self.at(t)
            spent = cost.of(n)
            if spent <= ceiling:
                low, under = t, float(n.sum())
            else:
                high, over = t, float(n.sum())
            # Aim twice as far as the miss suggests, and ever further if that falls short.
            stride = min(max(4 * stride, 2 * abs(spent / ceiling - 1), SAFETY), _LONGEST_STRIDE)
            if low and high < np.inf:
                t = geometric_middle(low, high)
            elif low:
                t *= 1 + stride
            elif (n == self.lo).all():
                return t, 2 * t  # only rounding error can make the minimums too dear
            else:
                t /= 1 + stride
        return low, high


def largest_remainder(x: Floats, total: float) -> Floats:
    """Round sizes that add up to `total` by Hamilton's method. Ties go to the earlier row."""
    n = np.floor(x)
    by_remainder = np.argsort(np.round(n - x, REMAINDER_DECIMALS), kind="stable")
    n[by_remainder[: round(total - n.sum())]] += 1
    return n
