"""Primary units and their elements, under one budget.

The problem is convex in 1/n and 1/(n·m), so the continuous optimum follows from one multiplier
μ. In whole numbers, elements cost the same throughout a stratum, so they are best added in
order of gain. A stratum's options are therefore pairs of n and a place on that ladder.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._engine import check
from pdalloc._engine.partitions import runs
from pdalloc._engine.knapsack import Lists, least_multiplier
from pdalloc._engine.menus import Menu, widen
from pdalloc._engine.options import Separable
from pdalloc._engine.flat import Floats, Ints, OverBudgetError, Solution, TwoStage
from pdalloc._engine.threshold import Ladder, clip


def solve(problem: TwoStage) -> Solution:
    """Return a checked plan. Its sizes are each stratum's n, followed by each unit's m."""
    count, ones = len(problem.lo), np.ones(len(problem.most))
    if (least := float(problem.cost(problem.lo, ones).sum())) > problem.ceiling:
        raise OverBudgetError(least)
    relaxed = _Relaxation(problem)
    scale = float(problem.value(problem.lo, ones).sum()) / least or 1.0

    def fits(mu: float) -> bool:
        return bool(problem.cost(*relaxed.at(mu)).sum() <= max(problem.budget, least))

    # Any μ will do when the budget buys all that helps; an extreme one would only overflow.
    mu = scale * 1e-40 if fits(scale * 1e-40) else least_multiplier(fits, scale, 1e-14)[1]
    x = sizes = np.concatenate(relaxed.at(mu))

    def value_of(plan: Floats) -> float:
        return float(problem.value(plan[:count], plan[count:]).sum())

    bound = problem.constant + value_of(x)
    if problem.integer and (x != np.rint(x)).any():
        mu, start = _whole_multiplier(relaxed, mu)
        sizes, searched = widen(
            lambda slack, most: [_menu(relaxed, mu, slack, most)],
            lambda parts: parts[0],
            value_of,
            start,
            limit=problem.ceiling,
            mu=mu,
            constant=problem.constant,
            effort=problem.effort,
        )
        bound = max(bound, searched)
    return Solution(
        sizes, x, *check.two_stage_verdict(problem, sizes[:count], sizes[count:], bound)
    )


class _Relaxation:
    """The continuous minimum of ``value + μ·cost``, where ``m = clip(beta/(n√μ))``."""

    def __init__(self, problem: TwoStage) -> None:
        self.problem, self.ones = problem, np.ones(len(problem.most))
        self.beta = np.sqrt(problem.within / problem.second[problem.stratum])
        # Off its bounds, n = 1/(r√μ) for the r at which r²·(between + scatter) = rate.
        varies = problem.between > 0
        between = np.where(varies, problem.between, 1.0)
        low = np.sqrt(problem.rate(self.ones) / (between + problem.scatter(self.ones)))
        high = np.sqrt(problem.rate(problem.most) / between)
        while (high > low * (1 + 1e-14)).any():
            r = np.sqrt(low) * np.sqrt(high)
            m = self._elements(r)
            under = r * r * (between + problem.scatter(m)) < problem.rate(m)
            low, high = np.where(under, r, low), np.where(under, high, r)
        self.units = varies / high

    def _elements(self, r: Floats) -> Floats:
        return clip(r[self.problem.stratum] * self.beta, self.ones, self.problem.most)

    def at(self, mu: float) -> tuple[Floats, Floats]:
        """Return n and m."""
        n = clip(self.units / np.sqrt(mu), self.problem.lo, self.problem.hi)
        return n, self._elements(1 / (n * np.sqrt(mu)))

    def score(self, mu: float, n: Floats, *, whole: bool = False) -> Floats:
        """Return each stratum's least score at the given n."""
        m = self.rungs(mu * n * n) if whole else self._elements(1 / (n * np.sqrt(mu)))
        return self.problem.value(n, m) + mu * self.problem.cost(n, m)

    def rungs(self, price: Floats) -> Floats:
        """Return the whole m that take each step whose gain, over its cost, is above `price`."""
        beta = self.beta / np.sqrt(np.maximum(price, 1e-250))[self.problem.stratum]
        return Ladder(beta, self.ones, self.problem.most, by_gain=True).at(1.0)

    def ends(self, mu: float, slack: float) -> tuple[Floats, Floats]:
        """Bound the whole n whose score can be within `slack` of the least."""
        problem, centre = self.problem, np.rint(self.at(mu)[0])
        enough = self.score(mu, centre, whole=True) * (1 + 1e-13) + slack
        ends = []
        for limit, side in ((problem.lo, -1), (problem.hi, 1)):
            # The continuous score is unimodal in n. Ends need not be tight, so strides double.
            end, stride = centre, np.ceil(centre / 256)
            moving = end != limit
            while moving.any():
                end = np.where(moving, clip(centre + side * stride, problem.lo, problem.hi), end)
                moving &= (end != limit) & (self.score(mu, end) <= enough)
                stride = 2 * stride
            ends.append(end)
        return ends[0], ends[1]


class _Rungs(NamedTuple):
    """Places on the strata's ladders, each of which makes the choice of n a one-stage problem."""

    owner: Ints
    place: Ints
    stage: Separable
    offset: Floats  # what `stage` leaves out of the value
    below: Floats  # m at place 0
    steps: Ints  # the unit that takes each step
    slack: float


def _rungs(relaxed: _Relaxation, mu: float, slack: float, most: int) -> _Rungs:
    """List every place that an option within the slack can have, lowering the slack if need be."""
    problem = relaxed.problem
    for attempt in range(12):
        low, high = relaxed.ends(mu, slack)
        # Against the best m at the same n, a wrong step raises the score by |gain/n − μ·second·n|.
        give = slack / problem.second
        below = relaxed.rungs(high * (mu * high + give) * (1 + 1e-12))
        above = relaxed.rungs(low * (mu * low - give) * (1 - 1e-12))
        if not slack or (above - below).sum() <= 4 * len(below) + 64 * most:
            break
        slack = slack / 10 if attempt < 10 else 0.0
    unit, extra = runs((above - below).astype(np.intp))
    m = below[unit] + extra
    gain = problem.within[unit] / (m * (m + 1))
    order = np.lexsort((-gain, problem.stratum[unit]))
    owner, place = runs(np.bincount(problem.stratum[unit], minlength=len(low)) + 1)

    # Each stratum's gains are scaled to add up to 1, so that no other's sum swamps them.
    total = np.bincount(problem.stratum[unit], gain, len(low))
    ahead = np.zeros(len(owner))
    ahead[place > 0] = (gain / total[problem.stratum[unit]])[order]
    ahead = np.cumsum(ahead)
    last = np.cumsum(np.bincount(owner)) - 1
    scatter = problem.scatter(above)[owner] + (ahead[last][owner] - ahead) * total[owner]
    rate = problem.rate(below)[owner] + problem.second[owner] * place
    lo, hi = problem.lo[owner], problem.hi[owner]
    stage = Separable(problem.between[owner] + scatter, rate, np.zeros(len(owner)), lo, hi)
    return _Rungs(owner, place, stage, scatter / hi, below, unit[order], slack)


def _menu(relaxed: _Relaxation, mu: float, slack: float, most: int) -> Menu:
    """List the pairs of n and a place whose score is within the slack of their stratum's least."""
    rungs = _rungs(relaxed, mu, slack, most)
    centre, slack = rungs.stage.best(mu), rungs.slack
    score = rungs.stage.value(centre) + rungs.offset + mu * rungs.stage.cost(centre)
    least = score[Lists(rungs.owner).least(score)]
    rise = score - least[rungs.owner]
    for attempt in range(61):
        near = np.flatnonzero(rise <= slack)
        low, high = rungs.stage[near].reach(mu, centre[near], slack - rise[near])
        if not slack or (high - low + 1).sum() <= len(least) + 8 * most:
            break
        slack = slack / 2 if attempt < 59 else 0.0
    item, extra = runs((high - low + 1).astype(np.intp))
    n, rows = low[item] + extra, near[item]
    cost = rungs.stage[rows].cost(n)
    order = np.lexsort((cost, rungs.owner[rows]))
    n, rows, cost = n[order], rows[order], cost[order]

    def sizes(choice: Ints) -> Floats:
        stepping = rungs.place > 0
        taken = rungs.place[stepping] <= rungs.place[rows[choice]][rungs.owner[stepping]]
        return np.append(n[choice], rungs.below + np.bincount(rungs.steps, taken, len(rungs.below)))

    value = rungs.stage[rows].value(n) + rungs.offset[rows]
    return Menu(rungs.owner[rows], cost, value, 0.0, 0.0, float(least.sum()), slack, sizes)


def _whole_multiplier(relaxed: _Relaxation, mu: float) -> tuple[float, Floats]:
    """Return about the least μ at which the whole-number minimum is affordable, and that plan."""
    problem = relaxed.problem
    start = np.append(problem.lo, relaxed.ones)

    def fits(trial: float) -> bool:
        nonlocal start
        menu = _menu(relaxed, trial, 0.0, 0)
        cheapest = Lists(menu.owner).starts
        affordable = bool(menu.cost[cheapest].sum() <= problem.budget * (1 + 1e-13))
        start = menu.sizes(cheapest) if affordable else start
        return affordable

    return least_multiplier(fits, mu, 1e-4)[1], start
