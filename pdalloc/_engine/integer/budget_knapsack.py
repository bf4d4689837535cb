"""One variance under one separable cost, as a multiple-choice knapsack.

Each free stratum is a list of its sizes, and each group a list of the sizes that its rule gives.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import members
from pdalloc._core.tolerances import SEARCH_GAP, SMALL_GAP, TOLERANCE
from pdalloc._engine import work
from pdalloc._engine.certify import relative_gap
from pdalloc._engine.integer.candidates import Candidates, free_candidates, group_candidates
from pdalloc._engine.integer.core_search import search_core
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.integer.large_groups import LargeGroups
from pdalloc._engine.problem import Groups, Incumbent
from pdalloc._engine.work import Work


@dataclass(frozen=True)
class BudgetKnapsack:
    """Minimise `constant` plus the strata's values, at a cost of at most `limit`."""

    strata: Separable
    groups: Groups | None
    limit: float
    constant: float
    allowed: Work
    split: bool = False  # whether strata that a rule ties may part
    exactly: bool = False  # whether only plans that cost all of `limit` count
    in_one: bool = False  # whether groups and free strata share one knapsack at any size
    cut_later: bool = False  # whether the caller will close a wide gap by branching
    ignored: float = 0.0  # as for `search_core`

    def value(self, n: Floats) -> float:
        """Return a plan's objective."""
        return self.constant + float(self.strata.value(n).sum())

    @property
    def spare(self) -> float:
        """What the minimums leave of the limit, erring on the high side."""
        return self.limit * (1 + TOLERANCE) - float(self.strata.cost(self.strata.lo).sum())

    @property
    def large(self) -> bool:
        """Whether `large_groups` can do the search, and the sizes make it the quicker one."""
        if self.split or self.exactly or self.in_one:
            return False
        return self.limit >= work.LARGE_SIZE * float(self.strata.rate.sum())

    def search(self, mu: float, cutoff: float = np.inf) -> Incumbent:
        """Return the best plan found, from a guess at the multiplier. The minimums must fit.

        The caller has no use for plans whose objective is `cutoff` or more.
        """
        if self.groups is None:
            return self._search_free(mu)
        if not self.large:
            return self._search_grouped(self.groups, mu)
        found = self._search_large(_few_free_as_groups(self.groups), mu, cutoff)
        gap = relative_gap(min(self.value(found.n), cutoff), found.bound)
        if gap > SMALL_GAP:
            # Bounds have made a group far from convex, and the best plan is not where μ points.
            again = not self.cut_later
        else:
            # Few of the free strata may be able to move.
            again = gap > 0 and cutoff == np.inf and len(found.n) <= work.SECOND_SEARCH_STRATA
        if not again:
            return found
        other = self._search_grouped(self.groups, mu)
        return Incumbent(min(found.n, other.n, key=self.value), max(found.bound, other.bound))

    def _search_large(self, groups: Groups, mu: float, cutoff: float) -> Incumbent:
        strata, loose = self.strata, self.strata[np.flatnonzero(groups.group < 0)]

        def solve_free(money: float, others: float) -> Incumbent:
            if loose.cost(loose.lo).sum() > money:
                return Incumbent(loose.lo, np.inf)
            if not len(loose.lo):
                return Incumbent(loose.lo, 0.0)
            constant = self.constant + others
            free = BudgetKnapsack(
                loose, None, money, constant, self.allowed, ignored=SEARCH_GAP / 4
            )
            n, bound = free.search(mu)
            return Incumbent(n, bound - constant)

        value = min(cutoff, self.value(strata.lo)) - self.constant
        return LargeGroups(
            strata, groups, self.limit, self.constant, self.allowed, mu, solve_free, value
        ).search(cut_later=self.cut_later)

    def _search_free(self, guess: float) -> Incumbent:
        strata = self.strata
        mu = strata.least_affordable_multiplier(self.limit, guess)
        start = strata.best(mu)
        return self._search_core(
            lambda slack, most: [free_candidates(strata, mu, slack, most)],
            lambda parts: parts[0],
            start if strata.cost(start).sum() <= self.limit else strata.lo,
            mu,
        )

    def _search_grouped(self, groups: Groups, mu: float) -> Incumbent:
        strata = self.strata
        grouped, free = members(groups.group), np.flatnonzero(groups.group < 0)
        least = strata.cost(strata.lo)
        spare = self.spare

        def list_candidates(slack: float, most: int) -> list[Candidates]:
            free_most = work.FREE_CANDIDATES_BESIDE_GROUPS * most
            parts = [free_candidates(strata[free], mu, slack, free_most)]
            for rows in grouped:
                own, beta = strata[rows], groups.beta[rows]
                dearest = spare + float(least[rows].sum())
                parts.append(
                    group_candidates(own, beta, mu, slack, most, dearest=dearest, split=self.split)
                )
            return parts

        def assemble(parts: list[Floats]) -> Floats:
            n = np.empty(len(strata.lo))
            for rows, sizes in zip([free, *grouped], parts, strict=True):
                n[rows] = sizes
            return self._spend_leftover(n, free)

        return self._search_core(list_candidates, assemble, strata.lo, mu)

    def _search_core(
        self,
        list_candidates: Callable[[float, int], list[Candidates]],
        assemble: Callable[[list[Floats]], Floats],
        start: Floats,
        mu: float,
    ) -> Incumbent:
        return search_core(
            list_candidates,
            assemble,
            lambda n: float(self.strata.value(n).sum()),
            start,
            limit=self.limit,
            mu=mu,
            constant=self.constant,
            allowed=self.allowed,
            exactly=self.exactly,
            ignored=self.ignored,
        )

    def _spend_leftover(self, n: Floats, free: Ints) -> Floats:
        """Let the free strata spend what the groups left, beyond the reach of their lists."""
        if not len(free):
            return n
        strata, loose = self.strata, self.strata[free]
        leftover = self.limit - float(strata.cost(n).sum())
        _, unit_costs = loose.step(n[free])
        if leftover < work.LEFTOVER_UNITS * unit_costs.max():
            return n
        budget = leftover + float(loose.cost(n[free]).sum())
        grown = n.copy()
        grown[free] = loose.best(loose.least_affordable_multiplier(budget, 1.0))
        return grown if strata.value(grown).sum() < strata.value(n).sum() else n


def _few_free_as_groups(groups: Groups) -> Groups:
    """Make each free stratum a group, if they are too few to spend any sum as fractions would."""
    free = groups.group < 0
    if free.sum() > work.FEW_FREE:
        return groups
    numbers = groups.group.max() + np.cumsum(free)
    return Groups(np.where(free, numbers, groups.group), np.where(free, 1.0, groups.beta))
