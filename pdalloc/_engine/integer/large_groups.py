"""Groups and free strata whose sizes run into thousands.

Rounding makes a group's score ragged in α, and its best sizes lie about √n units from the
continuous ones. The free strata must make up for that, so their windows would be as wide, and one
knapsack over them all would grow with the sample. But strata that can move so far spend almost any
sum as well as fractions would. So the groups are chosen first, with the free strata as a convex
curve (`hull_search`), and these are then solved for the few sums that can still win.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdalloc._core.partitions import members, runs
from pdalloc._core.tolerances import SAFETY, SEARCH_GAP, SMALL_GAP, SUM_ERROR
from pdalloc._engine import work
from pdalloc._engine.integer.candidates import Candidates, large_group_candidates
from pdalloc._engine.integer.hull_search import Hull, HullSearch
from pdalloc._engine.integer.knapsack import undominated
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.problem import Groups, Incumbent
from pdalloc._engine.work import Work


@dataclass
class LargeGroups:
    """The search of a `BudgetKnapsack` at the multiplier `mu`. Values leave out its constant."""

    strata: Separable
    groups: Groups
    limit: float
    constant: float
    allowed: Work
    mu: float
    #: Solves the free strata for a sum of money, given the value of the others.
    solve_free: Callable[[float, float], Incumbent]
    value: float  # to beat

    def __post_init__(self) -> None:
        self.best = self.strata.lo
        self.grouped = members(self.groups.group)
        self.free = np.flatnonzero(self.groups.group < 0)
        self.solved: dict[float, Incumbent] = {}  # by what the groups cost

    @property
    def cutoff(self) -> float:
        """The bound from which a choice is not worth a look."""
        return self.value - SEARCH_GAP * abs(self.value + self.constant) / 2

    def search(self, *, cut_later: bool) -> Incumbent:
        """Return the best plan found, or the minimums if none beats `value`.

        With `cut_later`, a wide gap is left at once to the caller's branching.
        """
        strata, mu, loose = self.strata, self.mu, self.strata[self.free]
        centre = loose.best(mu) if len(self.free) else loose.lo
        free_floor = float(loose.value(centre).sum() + mu * (loose.cost(centre).sum() - self.limit))
        # Rounding moves a score by about a unit's price for each stratum, in either direction.
        slack = mu * float(strata.rate.max()) * max(map(len, self.grouped)) ** 0.5
        bound, parts = 0.0, self._list(slack)
        for pairs, solves in self.allowed.hull_tries:
            floor = free_floor + sum(part.least_score for part in parts)
            unlisted = floor + min(part.outside for part in parts)
            bound = max(bound, floor)
            if bound < self.cutoff:
                listed = self._pick(parts, self.value - floor, slack, pairs, solves)
                bound = max(bound, min(listed, unlisted))
            if bound >= self.cutoff or (pairs, solves) == self.allowed.hull_tries[-1]:
                break
            if cut_later and self.value - bound > SMALL_GAP * abs(self.value + self.constant):
                break
            # Lists grow as the root of the slack.
            room = (2 * self.allowed.candidates / max(len(part.cost) for part in parts)) ** 2
            if unlisted < self.cutoff and room > 1:
                slack = min((self.value - floor) * (1 + SAFETY), slack * room)
                parts = self._list(slack)
        # The curves are running sums, which cancel near a census.
        bound = min(bound, self.value) - SUM_ERROR * mu * self.limit
        return Incumbent(self.best, self.constant + bound)

    def _list(self, slack: float) -> list[Candidates]:
        return [
            large_group_candidates(self.strata[rows], self.groups.beta[rows], self.mu, slack)
            for rows in self.grouped
        ]

    def _pick(
        self, parts: list[Candidates], gap: float, slack: float, pairs: int, solves: int
    ) -> float:
        """Try the best choices of listed items, and return a bound on all of them.

        An item whose rise exceeds `gap` is in no better plan.
        """
        useful = []
        for part in parts:
            rise = part.value + self.mu * part.cost - part.least_score
            near = np.flatnonzero(rise <= max(gap, rise.min()))
            useful.append(undominated(part.cost, part.value, near))
        # Long lists are the smooth ones, which their hulls stand in for best, so they go last.
        order = np.argsort([len(items) for items in useful], kind="stable").tolist()
        lists = [(parts[g].cost[useful[g]], parts[g].value[useful[g]]) for g in order]
        hull = _free_hull(self.strata[self.free], self.mu, min(gap, slack))
        choices = HullSearch(lists, hull, self.limit).below(self.cutoff, pairs)
        bound, tries = choices.dropped, solves
        for items, cost, value, least in zip(*choices[:4], strict=True):
            if least >= self.cutoff or not (tries or cost in self.solved):
                return min(bound, float(least))
            if cost not in self.solved:
                tries -= 1
                self.solved[cost] = self.solve_free(self.limit - cost, value)
            sizes, free_bound = self.solved[cost]
            bound = min(bound, max(least, value + free_bound))
            reached = value + float(self.strata[self.free].value(sizes).sum())
            if reached < self.value and free_bound < np.inf:
                self.best, self.value = np.empty(len(self.best)), reached
                self.best[self.free] = sizes
                for g, item in zip(order, items, strict=True):
                    self.best[self.grouped[g]] = parts[g].sizes(useful[g][[item]])
        return bound


def _free_hull(strata: Separable, mu: float, slack: float) -> Hull:
    """Return a curve that free strata cannot beat, exact where their rise is within `slack`.

    Its segments are the unit steps between two multipliers on either side of μ. The steps before
    those all count at the poorest rate among them, and the steps after at the best.
    """
    if not len(strata.lo):
        return Hull(0.0, 0.0, np.empty(0), np.empty(0))
    # A multiplier off by a share ε moves sizes by ε/2, and raises the score by μ·cost·ε²/4.
    centre = strata.best(mu)
    moving = (strata.lo < centre) & (centre < strata.hi)
    spent = max(float(strata.cost(centre) @ moving), float(strata.rate.min()))
    units = max(float(centre @ moving), 1.0)
    stretch = 1 + min(2 * (slack / (mu * spent)) ** 0.5, work.FREE_HULL_STEPS / units)
    fewer, more = strata.best(mu * stretch), strata.best(mu / stretch)
    if (more - fewer).sum() > 2 * work.FREE_HULL_STEPS:
        fewer = more = centre  # Huge strata left their bounds.
    owner, place = runs((more - fewer).astype(np.intp))
    gain, price = strata[owner].step(fewer[owner] + place)
    least, value = float(strata.cost(strata.lo).sum()), float(strata.value(fewer).sum())
    if (down := np.flatnonzero(fewer > strata.lo)).size:
        saved = float(strata.cost(fewer).sum()) - least
        lost = saved * float(np.divide(*strata[down].step(fewer[down] - 1)).min())
        price, gain, value = np.append(saved, price), np.append(lost, gain), value + lost
    if (up := np.flatnonzero((more < strata.hi) & (strata.weight > 0))).size:
        left = float(strata.value(more).sum())
        rate = float(np.divide(*strata[up].step(more[up])).max())
        price, gain = np.append(price, left / rate), np.append(gain, left)
    return Hull(least, value, price, gain)
