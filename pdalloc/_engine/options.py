"""The whole-number choices of free strata and of groups, near the best at a multiplier μ.

An option's score is ``value + μ·cost``.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from pdalloc._engine.partitions import runs
from pdalloc._engine.menus import Menu
from pdalloc._engine.flat import Floats, Ints, excess
from pdalloc._engine.threshold import APART, Ladder, clip, span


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
        x = clip(np.sqrt(self.weight / self.rate) / np.sqrt(mu), self.lo, self.hi)
        if self.square.any():
            # Newton's method from above, on the convex x²(rate + 2·square·x) = weight/μ.
            for _ in range(100):
                over = x * x * (self.rate + 2 * self.square * x) - self.weight / mu
                before, x = x, x - over / (2 * x * (self.rate + 3 * self.square * x))
                if np.abs(clip(x, self.lo, self.hi) - before).max() < 0.01:
                    break
        n = np.floor(x)
        gain, price = self.step(n)
        return n + ((gain > mu * price) & (n < self.hi))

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
        first = np.minimum(self._beyond(mu, centre, low, -1), self._beyond(mu, centre, high, 1))
        if (first <= slack).sum() > most:
            slack = float(np.partition(first, most)[most])
        rows = np.flatnonzero(first <= slack)
        if len(rows) > most:
            rows = np.sort(rows[np.argsort(first[rows], kind="stable")[:most]])
        near, middle = self[rows], centre[rows]
        for _ in range(60):
            below, above = near.reach(mu, middle, slack)
            if (above - below).sum() <= 2 * most:
                break
            slack /= 3
        else:
            below, above = middle, middle
        first[rows] = np.minimum(
            near._beyond(mu, middle, below, -1), near._beyond(mu, middle, above, 1)
        )
        low[rows], high[rows] = below, above
        return low, high, float(first.min(initial=np.inf))

    def _beyond(self, mu: float, centre: Floats, edge: Floats, side: int) -> Floats:
        n = clip(edge + side, self.lo, self.hi)
        return np.where(n == edge, np.inf, np.maximum(self.rise(mu, centre, n), 0))

    def reach(self, mu: float, centre: Floats, slack: float | Floats) -> tuple[Floats, Floats]:
        """Bound the sizes whose score is within `slack` of that at `centre`."""
        # With the cost replaced by its tangent, which only widens the window, the ends are
        # the roots of a quadratic.
        price = mu * (self.rate + 2 * self.square * centre)
        tilt = price * centre - self.weight / centre
        total = slack + price * centre + self.weight / centre
        root = total + np.sqrt(tilt * tilt + slack * (2 * total - slack))
        below = np.ceil(2 * self.weight / root * (1 - 1e-12))
        above = np.floor(root / (2 * price) * (1 + 1e-12))
        return clip(below, self.lo, centre), clip(above, centre, self.hi)


def free_menu(strata: Separable, mu: float, slack: float, most: int) -> Menu:
    """List the sizes of strata that may take any whole number."""
    centre = strata.best(mu)
    low, high, outside = strata.window(mu, centre, slack, most)
    rows = np.flatnonzero(high > low)
    owner, place = runs((high - low + 1)[rows].astype(np.intp))
    n, listed = low[rows][owner] + place, strata[rows[owner]]
    cost, value, fixed = strata.cost(centre), strata.value(centre), high == low

    def sizes(choice: Ints) -> Floats:
        chosen = centre.copy()
        chosen[rows] = n[choice]
        return chosen

    floor = float(value.sum() + mu * cost.sum())
    return Menu(
        owner,
        listed.cost(n),
        listed.value(n),
        float(cost[fixed].sum()),
        float(value[fixed].sum()),
        floor,
        outside,
        sizes,
    )


def group_menu(
    strata: Separable, beta: Floats, mu: float, slack: float, most: int, *, room: float, split: bool
) -> Menu:
    """List a group's sizes ``round(α·beta)``, by branch and bound on α.

    The score is not convex in α, but between α₁ and α₂ it is at least the value at α₂ plus μ
    times the cost at α₁. The minimums are always listed, so that some choice is affordable.
    Sizes that cost more than `room` are left out: their scores could only weaken the bound.
    """
    ladder = Ladder(beta, strata.lo, strata.hi)

    def interval(low: float, high: float) -> tuple[float, float, float]:
        bound = strata.value(ladder.at(high)).sum() + mu * strata.cost(ladder.at(low)).sum()
        return float(bound), low, high

    def dearest(low: float, high: float) -> float:
        """Return an α past which nothing is affordable."""
        while high > low * (1 + APART) and (ladder.at(high) - ladder.at(low)).max() > 1:
            middle = float(np.sqrt(low) * np.sqrt(high))
            fits = strata.cost(ladder.at(middle)).sum() <= room
            low, high = (middle, high) if fits else (low, middle)
        return high

    # Columns: cost, value, the interval's ends, and the number of steps taken in it.
    minimums = np.array([[strata.cost(strata.lo).sum(), strata.value(strata.lo).sum(), 0, 0, 0]])
    kept, unlisted = minimums[:0], np.inf
    least = enough = float(minimums[0, 1] + mu * minimums[0, 0])
    enough += slack
    first, last = span(beta, strata.lo, strata.hi)
    heap = [interval(first, dearest(first, last))]
    work = 4000 * most + 4e6
    while heap and heap[0][0] <= enough and (work > 0 or not len(kept)):
        _, low, high = heapq.heappop(heap)
        below, above = ladder.around(low, high)
        count = float((above - below).sum())
        work -= len(beta) + 1000
        if count > max(2048, 2 * len(beta)) and high > low * (1 + APART):
            middle = float(np.sqrt(low) * np.sqrt(high))
            heapq.heappush(heap, interval(low, middle))
            heapq.heappush(heap, interval(middle, high))
            continue
        work -= count
        kept = np.concatenate([kept, _options(strata, ladder, low, high, split=split)])
        kept = kept[kept[:, 0] <= room]
        score = kept[:, 1] + mu * kept[:, 0]
        least = min(least, float(score.min(initial=np.inf)))
        enough = least + slack
        if len(score) > most:
            enough = min(enough, float(np.partition(score, most)[most]))
        unlisted = min(unlisted, float(score[score > enough].min(initial=np.inf)))
        kept = kept[score <= enough]
    unlisted = min(unlisted, heap[0][0] if heap else np.inf)
    kept = np.concatenate([minimums, kept[np.argsort(kept[:, 0], kind="stable")]])

    def sizes(choice: Ints) -> Floats:
        low, high, count = kept[choice[0], 2:]
        below, above = ladder.around(low, high)
        return ladder.between(below, above).taken(below, int(count))

    floor = min(least, unlisted)
    owner = np.zeros(len(kept), dtype=np.intp)
    return Menu(owner, kept[:, 0], kept[:, 1], 0.0, 0.0, floor, unlisted - floor, sizes)


def _options(strata: Separable, ladder: Ladder, low: float, high: float, *, split: bool) -> Floats:
    """Tabulate the options that a group reaches as α goes from `low` to `high`."""
    below, above = ladder.around(low, high)
    steps = ladder.between(below, above)
    gain, price = strata[steps.strata].step(steps.sizes)
    cost = strata.cost(below).sum() + np.cumsum(price)
    value = strata.value(above).sum() + np.append(np.cumsum(gain[::-1])[::-1], 0.0)[1:]
    count = np.arange(1.0, len(cost) + 1)
    table = np.column_stack([cost, value, np.full_like(cost, low), np.full_like(cost, high), count])
    # A tie that ends beyond `high` may be cut short here; the next interval lists it whole.
    inside = count <= (ladder.at(high * (1 + APART / 2)) - below).sum()
    rows: Floats = table[inside & (steps.closes | split)]
    return rows
