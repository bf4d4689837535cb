"""The choices of least score, found without listing them all.

A stratum can have millions of pairs (n, m). Over a box of them, the cost is at least that of the
lowest corner, and each variance at least that of the highest. Boxes whose score is thus too high
are dropped, and the rest are cut until single pairs remain. All strata are searched at once.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Lists
from pdalloc._core.tolerances import SAFETY, SUM_ERROR, TINY
from pdalloc._engine.clusters.choices import Capacities, Choices
from pdalloc._engine.clusters.problem import ClusterProblem

# A pattern search tries these multiples of n and of m, and one unit either way, a few times over.
_FACTORS = np.array([1 / 3, 0.7, 0.9, 0.98, 1.0, 1.02, 1.1, 1.4, 3.0])
_PATTERN_ROUNDS = 4


class Listing(NamedTuple):
    """Choices, with how far each is above its stratum's least score."""

    choices: Choices
    rise: Floats
    floor: float  # the Lagrangian's least value
    outside: float  # the least rise of a choice that is not listed

    def lowest(self, count: int, slack: float) -> "Listing":
        """Keep the choices within `slack` of the least scores, or else about `count` of them."""
        kept = self.rise <= min(slack * (1 + SAFETY), np.sort(self.rise)[: count + 1][-1])
        kept[Lists(self.choices.stratum).least(self.rise)] = True
        outside = min(self.outside, float(self.rise[~kept].min(initial=np.inf)))
        return Listing(self.choices.taken(kept), self.rise[kept], self.floor, outside)


class CandidateColumns:
    """The choices (n, m) that column generation may add to the linear programme.

    Each is stated as in `choices`: what it uses of each block and variable, and its cost.
    """

    def __init__(self, problem: ClusterProblem) -> None:
        self.problem, self.clusters = problem, problem.clusters
        self.strata = np.arange(len(self.clusters.ranges.lo))
        totals = [own.totals for own in problem.limits]
        totals += [] if problem.variance is None else [problem.variance.totals]
        self._between = [self.clusters.between_clusters(own) for own in totals]
        rows, sides = [], list[float]()
        for own in problem.limits:
            stated = ~np.isnan(own.allowance)
            numbers = len(sides) + np.cumsum(stated).reshape(stated.shape) - 1
            rows.append(np.where(stated, numbers, -1)[own.domain])
            sides += own.allowance[stated].tolist()
        budgeted = np.isfinite(problem.budget)
        rows.append(np.full((len(self.strata), 1), len(sides) if budgeted else -1))
        most = np.array([*sides, *[problem.ceiling] * int(budgeted), np.inf])
        row = np.hstack(rows) % len(most)
        self._scales = np.ones(row.shape)
        at_least = Capacities(row, most).loads(self.of(problem.smallest_sizes).use)
        #: What each limit is measured in. One that only a census meets has no size of its own.
        self.scale = np.append(np.maximum(most, SAFETY * at_least + TINY)[:-1], 1.0)
        self.limits, self._scales = Capacities(row, most / self.scale), self.scale[row]

    def at(self, strata: Ints, n: Floats, m: Floats) -> Choices:
        """Work out the given choices."""
        cost, within = self.clusters.cost_and_within(strata, n, m)
        variances = [within + own.at(strata, n) for own in self._between]
        return self._choices(strata, n, m, cost, variances)

    def of(self, sizes: Floats) -> Choices:
        """Return the choices that make up a plan."""
        n, m = np.split(sizes, 2)
        return self.at(self.strata, n, m)

    def _choices(
        self, strata: Ints, n: Floats, m: Floats, cost: Floats, variances: list[Floats]
    ) -> Choices:
        aim = self.problem.variance
        objective = cost if aim is None else variances.pop() @ aim.weights
        use = np.hstack([*variances, cost[:, None]]) / self._scales[strata]
        return Choices(strata, n, m, objective, use)

    def least_in(self, strata: Ints, low: Floats, high: Floats) -> Choices:
        """Return what no choice in each box is below. Corners are rows of n and of m."""
        cost = self.clusters.cost_and_within(strata, *low)[0]
        within = self.clusters.cost_and_within(strata, *high)[1]
        variances = [within + own.least_up_to(strata, high[0]) for own in self._between]
        return self._choices(strata, *low, cost, variances)  # type: ignore[call-arg]

    def everything(self) -> tuple[Floats, Floats]:
        """Return the corners of each stratum's whole box."""
        ranges = self.clusters.ranges
        return np.array([ranges.lo, ranges.least_take]), np.array([ranges.hi, ranges.most_take])

    def nearest(self, strata: Ints, n: Floats, m: Floats) -> Choices:
        """Return the allowed ones among the whole choices that are nearest to any numbers."""
        ranges = self.clusters.ranges
        n = np.clip(np.rint(n), ranges.lo[strata], ranges.hi[strata])
        m = np.clip(np.rint(m), ranges.least_take[strata], self.clusters.largest_take(strata, n))
        kept = self.clusters.allowed(strata, n)
        return self.at(strata[kept], n[kept], m[kept])

    def improved(self, best: Choices, multipliers: Floats) -> Choices:
        """Lower each stratum's score by a pattern search."""
        # Along n, along m, and along both with the same number of elements.
        ones, unit = np.ones(len(_FACTORS)), np.array([1.0, -1.0, 0.0, 0.0])
        times_n = np.concatenate([_FACTORS, ones, _FACTORS, np.ones(4)])
        times_m = np.concatenate([ones, _FACTORS, 1 / _FACTORS, np.ones(4)])
        plus = np.zeros((2, len(times_n)))
        plus[:, -4:] = unit, unit[::-1]
        sizes, moving = np.array([best.n, best.m]), self.strata
        for _ in range(_PATTERN_ROUNDS):
            n, m = sizes[:, moving, None] * np.array([times_n, times_m])[:, None] + plus[:, None]
            tried = self.nearest(np.repeat(moving, len(times_n)), n.ravel(), m.ravel())
            scores = self.limits.scores(tried, multipliers)
            least = Lists(moving.searchsorted(tried.stratum)).least(scores)
            reached = np.array([tried.n[least], tried.m[least]])
            moved = (reached != sizes[:, moving]).any(axis=0)
            sizes[:, moving] = reached
            if not len(moving := moving[moved]):
                break
        return self.at(self.strata, *sizes)

    def least(self, choices: Choices, multipliers: Floats) -> Choices:
        """Return each stratum's choice of least score."""
        return choices.taken(Lists(choices.stratum).least(self.limits.scores(choices, multipliers)))

    def listing(self, known: Choices, multipliers: Floats, slack: float, boxes: int) -> Listing:
        """List the choices within `slack` of the least scores, following at most so many boxes."""
        limits, clusters = self.limits, self.clusters
        first, reached = self.least(known, multipliers), list[Choices]()
        best = limits.scores(first, multipliers)
        dropped = np.full(len(best), np.inf)  # the least bound of each stratum's dropped boxes
        strata, (low, high) = self.strata, self.everything()
        while len(strata):
            high[1] = np.minimum(high[1], clusters.largest_take(strata, low[0]))
            single = (low == high).all(axis=0)
            own = np.flatnonzero(single & clusters.allowed(strata, low[0]))
            pairs = self.at(strata[own], *low[:, own])
            np.minimum.at(best, pairs.stratum, limits.scores(pairs, multipliers))
            reached.append(pairs)

            wide = ~single & (low[1] <= high[1])
            strata, low, high = strata[wide], low[:, wide], high[:, wide]
            bound = limits.scores(self.least_in(strata, low, high), multipliers)
            rise = bound - best[strata] * (1 + SUM_ERROR)
            if (rise <= slack).sum() > boxes:
                kept = np.isin(np.arange(len(rise)), np.argpartition(rise, boxes)[:boxes])
            else:
                kept = rise <= slack
            np.minimum.at(dropped, strata[~kept], bound[~kept])
            strata, low, high = _halves(strata[kept], low[:, kept], high[:, kept])
        least, choices = np.minimum(best, dropped), first.joined(*reached)
        rise = limits.scores(choices, multipliers) - least[choices.stratum]
        floor = float(least.sum()) - limits.worth(multipliers)
        return Listing(choices, rise, floor, float((dropped - least).min()))


def _halves(strata: Ints, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut each box where its ends are furthest apart in ratio, at their geometric mean."""
    side, each = np.argmax(high / low, axis=0), np.arange(len(strata))
    start, end = low[side, each], high[side, each]
    middle = np.clip(np.floor(np.sqrt(start * end)), start, end - 1)
    upper_low, lower_high = low.copy(), high.copy()
    lower_high[side, each], upper_low[side, each] = middle, middle + 1
    return np.tile(strata, 2), np.hstack([low, upper_low]), np.hstack([lower_high, high])
