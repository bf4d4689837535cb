"""A plan for clusters, and its proof.

Multipliers come from the linear programme in which strata may mix their choices. It starts with a
few, and gains those that score better at its multipliers, until there are none (column
generation). A pattern search finds most of them, and `CandidateColumns.listing` makes sure.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Lists
from pdalloc._core.tolerances import (
    GRID_MARGIN,
    HIGHS_MARGIN,
    LEVEL_GAP,
    PROVED,
    SAFETY,
    SMALL_GAP,
    TINY,
)
from pdalloc._engine.certify import relative_gap
from pdalloc._engine.clusters.bundles import programme_for
from pdalloc._engine.clusters.choices import Choices, Knapsack, Mixture, descend
from pdalloc._engine.clusters.equal_size import EqualSizeClusters
from pdalloc._engine.clusters.fractions import best_fractions
from pdalloc._engine.clusters.listing import CandidateColumns, Listing
from pdalloc._engine.clusters.problem import ClusterProblem, largest_sizes
from pdalloc._engine.clusters.work import EXACT_ROUNDS, ROUNDS, ClusterWork
from pdalloc._engine.integer.cost_grid import up_to_grid
from pdalloc._engine.problem import Incumbent
from pdalloc._engine.refusals import OverBudgetError, UnreachableError

# The first choices are this many numbers of clusters by as many takes, evenly on a log scale.
_FIRST_GRID = 5
# Breaking a limit by all of itself costs this many times the dearest plan: more than it can gain.
_PENALTY = 1e3
# A listing's slack is multiplied by this until there are enough choices.
_WIDENING = 4
# A quick descent has this many times fewer choices, which leaves about five for each stratum.
_QUICK_CUT = 5


class Relaxed(NamedTuple):
    """Sizes that may be fractions, what one more unit of each limit saves, and a bound."""

    sizes: Floats
    multipliers: Floats  # of the stated limits in their order, and then of any budget
    bound: float  # on plans in fractions, where such plans are defined


def search_clusters(problem: ClusterProblem) -> tuple[Incumbent, Relaxed]:
    """Return the best plan found and the relaxation, or raise one of `refusals`."""
    search = _Search(problem, _feasible_plan(problem))
    relaxed = search.relaxed()
    return search.whole() if problem.integer else Incumbent(relaxed.sizes, relaxed.bound), relaxed


def relax_clusters(problem: ClusterProblem, known: Floats) -> Relaxed:
    """Return the relaxation of a problem for which a feasible plan is known."""
    return _Search(problem, known).relaxed()


def _feasible_plan(problem: ClusterProblem) -> Floats | None:
    """Return a plan within the limits and the budget. Without a budget it may be left open."""
    if problem.variance is None:
        top = largest_sizes(problem.clusters)
        return top if problem.meets_limits(top) else None
    if not problem.limits:
        plan = Incumbent(problem.smallest_sizes, np.inf)
    else:
        plan = search_clusters(replace(problem, variance=None, budget=np.inf))[0]
    if (needed := problem.cost(plan.n)) > problem.ceiling:
        raise OverBudgetError(needed, proved=plan.bound > problem.ceiling)
    return plan.n


class _Search:
    """The state of one search. Objectives here are without their constant."""

    def __init__(self, problem: ClusterProblem, known: Floats | None) -> None:
        self.problem, self.candidates, self.allowed = (
            problem,
            CandidateColumns(problem),
            ClusterWork(problem.effort),
        )
        self.known, self.limits = known, self.candidates.limits
        self.constant = 0.0 if problem.variance is None else problem.variance.constant
        ideal = self.candidates.least_in(self.candidates.strata, *self.candidates.everything())
        if known is None and (self.limits.loads(ideal.use) > self.limits.most).any():
            raise UnreachableError
        self.mixture, self.listing = self._generate()

    def _first_choices(self) -> Choices:
        candidates, (low, high) = self.candidates, self.candidates.everything()
        n, m = np.geomspace(low, high, _FIRST_GRID).transpose(1, 2, 0)
        n, m = np.repeat(n, _FIRST_GRID, axis=1), np.tile(m, _FIRST_GRID)
        grid = candidates.nearest(
            np.repeat(candidates.strata, _FIRST_GRID**2), n.ravel(), m.ravel()
        )
        return (
            grid
            if self.known is None
            else grid.joined(
                candidates.nearest(candidates.strata, *np.split(np.ceil(self.known), 2))
            )
        )

    def _generate(self) -> tuple[Mixture, Listing]:
        candidates, limits, pool = self.candidates, self.limits, self._first_choices()
        starts = Lists(pool.stratum).starts
        dearest = float(np.maximum.reduceat(pool.objective, starts).sum())
        value = (
            float(np.sqrt(np.minimum.reduceat(pool.objective, starts).sum() * dearest)) or dearest
        )
        # If HiGHS fails, any multipliers give a bound.
        firsts = np.isin(np.arange(len(pool.n)), starts).astype(float)
        mixture = Mixture(pool, firsts, 0 * candidates.scale, value)
        programme, exact_rounds = programme_for(pool, limits), EXACT_ROUNDS
        for _ in range(ROUNDS):
            size = max(abs(mixture.value), SAFETY * dearest, TINY)
            solved = programme.solve(size, _PENALTY * max(size, dearest))
            if solved is None:
                break
            mixture = solved
            multipliers, goal = mixture.multipliers, mixture.value * (1 - LEVEL_GAP)
            best = candidates.improved(candidates.least(mixture.choices, multipliers), multipliers)
            if limits.scores(best, multipliers).sum() - limits.worth(multipliers) >= goal:
                listing = self._list(best, multipliers, 0.0)
                exact_rounds -= 1
                if listing.floor >= goal or not exact_rounds:
                    return mixture, listing
                best = candidates.least(listing.choices, multipliers)
            programme.add(best, mixture)
        return mixture, self._list(mixture.choices, mixture.multipliers, 0.0)

    def _list(self, known: Choices, multipliers: Floats, slack: float) -> Listing:
        boxes = self.allowed.boxes(len(self.candidates.strata))
        return self.candidates.listing(known, multipliers, slack, boxes)

    def relaxed(self) -> Relaxed:
        """Return the continuous optimum for clusters of equal size, else the mixture's means."""
        problem, (pool, shares, multipliers, _) = self.problem, self.mixture
        ranges = problem.clusters.ranges
        n = np.clip(np.bincount(pool.stratum, shares * pool.n), ranges.lo, ranges.hi)
        m = np.bincount(pool.stratum, shares * pool.n * pool.m) / n
        sizes: Floats = np.append(n, np.clip(m, ranges.least_take, ranges.most_take))
        bound = -np.inf
        if isinstance(problem.clusters, EqualSizeClusters):
            exact, multipliers, bound = best_fractions(
                self.candidates, problem.clusters, multipliers
            )
            plans = [
                own for own in (exact, sizes, self.known) if own is not None and self._fits(own)
            ]
            if not (plans or problem.integer):
                raise UnreachableError
            sizes = min(plans or [sizes], key=problem.own_value)
        return Relaxed(sizes, (multipliers / self.candidates.scale)[:-1], bound + self.constant)

    def _fits(self, sizes: Floats | None) -> bool:
        if sizes is None or not self.problem.within_bounds_and_budget(sizes):
            return False
        clusters, (n, m) = self.problem.clusters, np.split(sizes, 2)
        return not isinstance(clusters, EqualSizeClusters) or bool(
            (n * m <= clusters.population).all()
        )

    def whole(self) -> Incumbent:
        """Find a first plan, then give HiGHS ever more of the choices that could beat it."""
        problem, allowed, floor = self.problem, self.allowed, self.listing.floor
        grid = problem.clusters.grid if problem.variance is None else 0.0
        best = self._first_plan()
        value, bound = self._value(best), up_to_grid(max(floor, 0.0), grid)
        for most in allowed.highs_choices(len(self.candidates.strata)):
            gap = relative_gap(value + self.constant, bound + self.constant)
            if best is not None and not gap:
                break
            wanted = value - grid * (1 - GRID_MARGIN)
            needs_proof = len(self.candidates.strata) > allowed.strata_without_proof(gap)
            if needs_proof and (self.listing.rise < wanted - floor).sum() > most + 1:
                break  # Already more choices could be in a better plan than HiGHS may have.
            self._widen(most, wanted - floor)
            listing = self.listing.lowest(most, wanted - floor)
            complete = listing.floor + listing.outside >= wanted
            if needs_proof and not complete:
                break
            sizes, inside = self._by_highs(listing, wanted, grid)
            if self._value(sizes) < value:
                best, value = sizes, self._value(sizes)
            beyond = np.inf if complete else listing.floor + listing.outside
            bound = max(bound, up_to_grid(min(inside, beyond, value), grid))
            if complete:
                break
        if best is None:
            raise UnreachableError
        return Incumbent(best, min(bound, value) + self.constant)

    def _value(self, sizes: Floats | None) -> float:
        return np.inf if sizes is None else self.problem.own_value(sizes) - self.constant

    def _first_plan(self) -> Floats | None:
        """Descend among the choices at hand, and among more of them unless the gap is small."""
        strata, plans = len(self.candidates.strata), [self.known]
        count = self.allowed.descent_choices(strata)
        if self.allowed.tries_quick_descent(strata):
            plans.append(self._descent(count // _QUICK_CUT))
            best, floor = self._best_of(plans), self.listing.floor
            if self._value(best) - floor <= SMALL_GAP * (floor + self.constant):
                return best
        self._widen(count, np.inf)
        return self._best_of([self._descent(count), *plans])

    def _descent(self, count: int) -> Floats | None:
        multipliers = self.mixture.multipliers
        choices = self.listing.lowest(count, np.inf).choices.joined(self.mixture.choices)
        start = Lists(choices.stratum).least(self.limits.scores(choices, multipliers))
        single_moves = self.allowed.single_moves(choices.use.size)
        chosen = descend(choices, self.limits, multipliers, start, single_moves)
        return None if chosen is None else choices.sizes(chosen)

    def _best_of(self, plans: list[Floats | None]) -> Floats | None:
        whole = [own for own in plans if own is not None and (own == np.rint(own)).all()]
        return min(filter(self._fits, whole), key=self._value, default=None)

    def _widen(self, count: int, slack: float) -> None:
        """List the choices within `slack` of the least scores, or else about `count` of them."""
        listing, multipliers = self.listing, self.mixture.multipliers
        while listing.outside <= slack and (listing.rise <= listing.outside).sum() < count:
            # Scores are smooth, so the choices grow about in proportion to the slack.
            typical = self.limits.scores(listing.choices, multipliers).mean() / count
            wider = min(max(_WIDENING * listing.outside, typical), slack * (1 + SAFETY))
            before, listing = listing, self._list(listing.choices, multipliers, wider)
            if listing.outside <= before.outside:
                break  # There are too many boxes to follow.
        self.listing = listing

    def _by_highs(
        self, listing: Listing, wanted: float, grid: float
    ) -> tuple[Floats | None, float]:
        """Return the best plan of listed choices that is at most `wanted`, and a bound on them."""
        choices, allowed = listing.choices, self.allowed
        base: Ints = Lists(choices.stratum).least(listing.rise)
        reached = wanted if np.isfinite(wanted) else float(choices.objective.max())
        size = max(abs(reached + self.constant), SAFETY * reached, TINY)
        knapsack = Knapsack(
            choices, self.limits, base, wanted, grid or PROVED / 4 * size / HIGHS_MARGIN
        )
        nodes = allowed.highs_nodes(len(base), choices.use.size)
        bound = listing.floor
        for _ in range(allowed.milp_solves):
            chosen, reached = knapsack.solve(nodes, allowed.quota_rounds(len(choices.n)))
            bound = max(bound, reached)
            if chosen is None:
                break
            if self._fits(choices.sizes(chosen)):
                return choices.sizes(chosen), bound
            knapsack.exclude(chosen)
        return None, bound
