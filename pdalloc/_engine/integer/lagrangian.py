"""The Lagrangian over whole numbers, and the window in which a better plan must lie.

With multipliers fixed, the Lagrangian is a constant plus a *score* for each stratum,
``value(n) + μ·cost(n)``. Each score is convex, so its least whole size, the *centre*, is next to
its continuous minimum. The Lagrangian at the centres is the *floor*. By weak duality it bounds
every feasible whole plan, and it is higher than the continuous bound at the same multipliers.

Call a stratum's score less that at its centre its *rise*. No rise is negative, and for every
feasible plan

    objective  ≥  floor + Σ rise_h(n_h).

So a plan that beats a value V has no rise above the *slack* ``V − floor``. By convexity that
confines each size to an interval about its centre, and most to the centre alone. These intervals
are the *window*. If it is too large to search it is narrowed, and every plan that leaves it is
still bounded by the floor plus the least rise outside. This is reduced-cost fixing.

Quotas add their multipliers to a stratum's rate, and that of a minimum is negative. So a rate can
be 0 or less. The score then falls all the way to the upper bound, and is still convex.
"""

from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Floats, Ints, clip, excess
from pdalloc._core.partitions import runs
from pdalloc._core.tolerances import HALF_PRECISION, TIE_MARGIN, TINY, TOLERANCE
from pdalloc._engine import work
from pdalloc._engine.continuous.multiplier import least_multiplier
from pdalloc._engine.continuous.quota_rows import sizes_at_any_price
from pdalloc._engine.continuous.water_filling import geometric_middle

# In units. A root this close has the best whole size as its floor, or one above.
_ROOT_PRECISION = 0.01


@dataclass(frozen=True)
class Separable:
    """Strata with value ``weight·excess`` and cost ``rate·n + square·n²``."""

    weight: Floats
    rate: Floats
    square: Floats
    lo: Floats
    hi: Floats

    def __getitem__(self, rows: Ints) -> "Separable":
        return Separable(
            *(x[rows] for x in (self.weight, self.rate, self.square, self.lo, self.hi))
        )

    @classmethod
    def linear(cls, weight: Floats, rate: Floats, lo: Floats, hi: Floats) -> "Separable":
        """Return strata whose cost has no square."""
        return cls(weight, rate, np.zeros(len(lo)), lo, hi)

    def value(self, n: Floats) -> Floats:
        """Return each stratum's share of the objective."""
        return self.weight * excess(n, self.hi)

    def cost(self, n: Floats) -> Floats:
        """Return each stratum's cost."""
        return n * (self.rate + self.square * n)

    def step(self, n: Floats) -> tuple[Floats, Floats]:
        """Return the value gained and the cost added by one more unit."""
        return self.weight / (n * (n + 1)), self.rate + self.square * (2 * n + 1)

    def best(self, mu: float) -> Floats:
        """Return the whole sizes of least score; of two that tie, the smaller."""
        x = sizes_at_any_price(self.weight, self.lo, self.hi, self.rate, mu)
        if self.square.any():
            # Newton's method from above, on the convex x²(rate + 2·square·x) = weight/μ.
            for _ in range(work.ROOT_STEPS):
                over = x * x * (self.rate + 2 * self.square * x) - self.weight / mu
                before, x = x, x - over / (2 * x * (self.rate + 3 * self.square * x))
                if np.abs(clip(x, self.lo, self.hi) - before).max() < _ROOT_PRECISION:
                    break
        n = np.floor(x)
        gain, price = self.step(n)
        return n + ((gain > mu * price) & (n < self.hi))

    def least_affordable_multiplier(self, limit: float, guess: float) -> float:
        """Return the least μ at which the `best` sizes cost at most `limit`.

        A step is taken when its gain per cost is above μ. So once a bracket holds few steps, the
        answer is that ratio for the first of them that does not fit.
        """
        tried: dict[bool, Floats] = {}  # the latest sizes that fit, and that did not

        def fits(mu: float) -> bool:
            n = self.best(mu)
            affordable = bool(self.cost(n).sum() <= limit)
            tried[affordable] = n
            return affordable

        low, high = least_multiplier(fits, guess, precision=1.0)
        if len(tried) < 2:
            return high  # It fits for every μ, or for none.
        while (tried[False] - tried[True]).sum() > work.SORTED_STEPS:
            if high <= low * (1 + HALF_PRECISION):
                return high
            middle = geometric_middle(low, high)
            low, high = (low, middle) if fits(middle) else (middle, high)
        fewer, more = tried[True], tried[False]
        moving = np.flatnonzero(more > fewer)
        run, place = runs((more - fewer)[moving].astype(np.intp))
        gain, price = self[moving[run]].step(fewer[moving[run]] + place)
        ratio = gain / price
        order = np.argsort(-ratio)
        spare = limit - self.cost(fewer).sum()
        # The last step is known not to fit, however this sum is rounded.
        first_too_dear = order[np.searchsorted(np.cumsum(price[order])[:-1], spare, side="right")]
        mu = float(ratio[first_too_dear]) * (1 + TIE_MARGIN)
        return mu if fits(mu) else least_multiplier(fits, mu, HALF_PRECISION)[1]

    def rise(self, mu: float, centre: Floats, n: Floats) -> Floats:
        """Return the score at `n` less that at `centre`, without cancellation."""
        slope = mu * (self.rate + self.square * (n + centre)) - self.weight / (n * centre)
        return (n - centre) * slope

    def window(
        self, mu: float, centre: Floats, slack: float, most: int
    ) -> tuple[Floats, Floats, float]:
        """Bound the sizes within `slack` of the least score, narrowing to about `most` steps.

        Also return the least rise in score of any size outside the window.
        """
        low, high = centre.copy(), centre.copy()
        # The least rise of leaving the centre. Only strata where it is small get a choice.
        first = self.rise_outside(mu, centre, low, high)
        if (first <= slack).sum() > most:
            slack = float(np.partition(first, most)[most])
        rows = np.flatnonzero(first <= slack)
        if len(rows) > most:
            rows = np.sort(rows[np.argsort(first[rows], kind="stable")[:most]])
        near, middle = self[rows], centre[rows]
        for _ in range(work.SHRINKINGS):
            below, above = near.reach(mu, middle, slack)
            if (above - below).sum() <= 2 * most:
                break
            slack /= work.WINDOW_CUT
        else:
            below, above = middle, middle
        first[rows] = near.rise_outside(mu, middle, below, above)
        low[rows], high[rows] = below, above
        return low, high, float(first.min(initial=np.inf))

    def rise_outside(self, mu: float, centre: Floats, low: Floats, high: Floats) -> Floats:
        """Return each stratum's least rise outside a range about its centre."""
        return np.minimum(self._beyond(mu, centre, low, -1), self._beyond(mu, centre, high, 1))

    def _beyond(self, mu: float, centre: Floats, edge: Floats, side: int) -> Floats:
        """Return the rise one step past an edge, which is infinite past a bound."""
        n = clip(edge + side, self.lo, self.hi)
        return np.where(n == edge, np.inf, np.maximum(self.rise(mu, centre, n), 0))

    def reach(self, mu: float, centre: Floats, slack: float | Floats) -> tuple[Floats, Floats]:
        """Bound the sizes whose score is within `slack` of that at `centre`."""
        if self.rate.min(initial=1.0) <= 0:
            return self._reach_at_any_rate(mu, centre, slack)
        # With the cost replaced by its tangent, which only widens the window, the ends are
        # the roots of price·n² − total·n + weight, written here so that nothing cancels.
        price = mu * (self.rate + 2 * self.square * centre)
        tilt = price * centre - self.weight / centre
        total = slack + price * centre + self.weight / centre
        root = total + np.sqrt(tilt * tilt + slack * (2 * total - slack))
        below = np.ceil(2 * self.weight / root * (1 - TOLERANCE))
        above = np.floor(root / (2 * price) * (1 + TOLERANCE))
        return clip(below, self.lo, centre), clip(above, centre, self.hi)

    def _reach_at_any_rate(
        self, mu: float, centre: Floats, slack: float | Floats
    ) -> tuple[Floats, Floats]:
        """Where the score only falls, go up to the bound, and down as far as its tangent allows."""
        slack = np.broadcast_to(slack, centre.shape)
        slope = np.maximum(self.weight / centre**2 - mu * self.rate, TINY)
        units = np.minimum(slack, slope * centre) / slope * (1 + TOLERANCE)
        below, above = np.maximum(np.ceil(centre - units), self.lo), self.hi.copy()
        dear = np.flatnonzero(self.rate > 0)
        below[dear], above[dear] = self[dear].reach(mu, centre[dear], slack[dear])
        return below, above
