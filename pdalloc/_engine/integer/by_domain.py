"""Plans and bounds from keeping the limits of one block of domains, and pricing all others.

Where domains hold few strata, most of the Lagrangian's gap is that each domain must meet its own
limits in whole units. Price only the limits outside one block, and what remains falls apart into
one small integer problem for each domain (``domain_search``). Their bounds, less the priced
allowances, add up to a bound on the cost. A domain's *gain* is how far its bound is above its own
part of the Lagrangian's floor. Every feasible plan then has

    cost  ≥  floor + Σ over domains of max(gain, the rises of the domain's strata),

which raises the floor by all the gains, and narrows the window by those of the other domains.

A worst term is at most a level if each such term is, and those are limits. So if no plan within
them is affordable, the level is a bound, and the least such level is found by bisection.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import SEARCH_GAP
from pdalloc._engine import work
from pdalloc._engine.certify import feasible, objective, relative_gap
from pdalloc._engine.continuous.dual_newton import DualPoint, maximise_dual
from pdalloc._engine.integer.cost_grid import cost_grid, up_to_grid
from pdalloc._engine.integer.domain_search import DomainPlans, Domains, search_domains
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.integer.repricing import Planes
from pdalloc._engine.integer.rounding import give_back, spend_rest
from pdalloc._engine.integer.window import DecompositionBounds, DomainCut
from pdalloc._engine.integer.window_search import WholeMinimum
from pdalloc._engine.problem import Incumbent, LeastCost, Problem, Terms
from pdalloc._engine.term_matrix import TermMatrix, term_matrix
from pdalloc._engine.work import Work


def blocks_to_keep(problem: Problem, matrix: TermMatrix, point: DualPoint) -> list[int]:
    """Return the blocks whose limits bind, and whose domains are small enough to search."""
    if problem.cost.risk is not None or len(problem.lo) > Work(problem.effort).strata_by_domain:
        return []
    least = point.trace
    return [
        b
        for b, multipliers in enumerate(matrix.by_block(point.multipliers))
        if multipliers.max() > least
        and np.bincount(matrix.blocks[b].domain).max() <= work.LARGEST_DOMAIN
    ]


def bound_cost_by_domain(
    problem: Problem, matrix: TermMatrix, point: DualPoint, start: Incumbent, minimum: WholeMinimum
) -> tuple[Incumbent, WholeMinimum]:
    """Improve the plan and the bound of a least cost, and raise the Lagrangian's minimum."""
    search, tried = _CostSearch(problem, matrix, point, start), []
    for b in blocks_to_keep(problem, matrix, point):
        if search.is_open():
            tried.append(search.keep(b))
    if not (tried and search.is_open()):
        return search.incumbent, minimum
    tried.sort(key=lambda kept: -kept.bound)
    tried[0] = search.reprice(tried[0])

    domains, plans = tried[0].domains, tried[0].plans
    floors, strata = domains.floors(), domains.lagrangian()
    gain = np.maximum(plans.bound - floors, 0)
    cuts = tuple(cut for kept in tried for cut in kept.cuts())
    floor = float(floors.sum()) - tried[0].constant
    decomposition = DecompositionBounds(gain[domains.domain], float(gain.sum()), plans.n, cuts)
    return search.incumbent, WholeMinimum(
        strata, 1.0, strata.best(1.0), floor, strata.rate, decomposition
    )


class _Kept(NamedTuple):
    """One block's domains, solved at some multipliers of the other limits."""

    block: int
    multipliers: Floats
    domains: Domains
    constant: float  # the other limits' allowances, priced
    plans: DomainPlans

    @property
    def bound(self) -> float:
        return float(self.plans.bound.sum()) - self.constant

    def cuts(self) -> list[DomainCut]:
        domain, weight = self.domains.domain, self.domains.strata.weight
        cuts = [DomainCut(domain, weight, self.plans.bound)]
        if self.domains.least_cost is not None:
            cuts.append(DomainCut(domain, np.zeros(len(weight)), self.domains.least_cost))
        return cuts


class _CostSearch:
    """Solves domains for a least cost, and keeps the best plan and bound that this gives."""

    def __init__(
        self, problem: Problem, matrix: TermMatrix, point: DualPoint, start: Incumbent
    ) -> None:
        self.problem, self.matrix, self.point, self.incumbent = problem, matrix, point, start
        self.allowed, self.grid = Work(problem.effort), cost_grid(problem.cost.rate)
        self.states = self.allowed.domain_states(len(problem.lo))

    def is_open(self) -> bool:
        n, bound = self.incumbent
        return bool(relative_gap(self.problem.cost.of(n), up_to_grid(bound, self.grid)))

    def keep(self, b: int) -> _Kept:
        """Solve a block's domains with no other limits, then at the continuous multipliers."""
        problem, matrix, multipliers = self.problem, self.matrix, self.point.multipliers
        domains, _ = _keep_block(problem, matrix, b, multipliers, matrix.allowance)
        alone = _least_costs(problem, domains, self.states)
        self._offer(alone.n, float(alone.bound.sum()))
        return self._solve(b, multipliers, alone.bound)

    def reprice(self, kept: _Kept) -> _Kept:
        """Look for multipliers that give a higher bound."""
        others = np.setdiff1d(np.arange(self.matrix.count), self.matrix.blocks[kept.block].rows)
        if not len(others):
            return kept
        planes = Planes(self.problem, self.matrix, kept.domains.domain, others)
        planes.add(self.incumbent.n)
        latest = kept
        for _ in range(self.allowed.repricings(len(self.problem.lo))):
            planes.add(latest.plans.n)
            multipliers, most = planes.suggest(kept.multipliers)
            gap = self.problem.cost.of(self.incumbent.n) - kept.bound
            # The planes rest on the plans found, so they promise too much by those plans' gaps.
            promised = most - (kept.plans.value.sum() - kept.constant)
            if promised <= work.REPRICING_GAIN * gap or not self.is_open():
                break
            latest = self._solve(kept.block, multipliers, kept.domains.least_cost)
            kept = max(kept, latest, key=lambda solved: solved.bound)
        return kept

    def _solve(self, b: int, multipliers: Floats, least_cost: Floats | None) -> _Kept:
        matrix = self.matrix
        domains, constant = _keep_block(self.problem, matrix, b, multipliers, matrix.allowance)
        domains = replace(domains, least_cost=least_cost)
        *_, plans = search_domains(domains, self.states)
        kept = _Kept(b, multipliers, domains, constant, plans)
        self._offer(plans.n, kept.bound)
        return kept

    def _offer(self, n: Floats, bound: float) -> None:
        problem, matrix, best = self.problem, self.matrix, self.incumbent.n
        if feasible(problem, matrix, n):
            n = give_back(problem, matrix, n, self.point.weight, matrix.allowance)
            best = min(best, n, key=problem.cost.of)
        self.incumbent = Incumbent(best, max(self.incumbent.bound, bound))


def bound_level_by_domain(
    problem: Problem, matrix: TermMatrix, point: DualPoint, start: Incumbent
) -> Incumbent:
    """Improve the plan and the bound of an objective that is a worst term alone."""
    variance, allowed = problem.variance, Work(problem.effort)
    blocks = blocks_to_keep(problem, matrix, point)
    if not blocks or variance.weight.any() or variance.shortfall or not point.mu > 0:
        return start
    # With the budget's multiplier as the unit, these price the terms in money.
    multipliers = point.multipliers / point.mu
    b = max(blocks, key=lambda b: np.count_nonzero(matrix.by_block(multipliers)[b]))

    (best, bound), reached = start, objective(problem, matrix, start.n)
    low, improved, proving = bound, True, False
    for _ in range(allowed.domain_levels):
        if not relative_gap(reached, low, variance.unit):
            break
        # Whole plans leave gaps between their levels. So try now and then to prove the best one.
        proving = improved and not proving
        level = reached - SEARCH_GAP * abs(reached) if proving else (low + reached) / 2
        allowance = matrix.allowance + matrix.worst * (level - variance.constant) * matrix.scale
        domains, constant = _keep_block(problem, matrix, b, multipliers, allowance)
        for plans in search_domains(domains, allowed.domain_states(len(problem.lo))):
            if plans.bound.sum() - constant > problem.ceiling:
                bound = level
                break
            if problem.cost.of(plans.n) <= problem.ceiling:
                break
        value = objective(problem, matrix, plans.n)
        if feasible(problem, matrix, plans.n) and value < reached:
            best, reached, improved = plans.n, value, True
        elif proving and bound < level:
            improved = False  # Too close to call; a lower level may still be a bound.
        else:
            low = level
    return Incumbent(spend_rest(problem, best, point.weight), bound)


def _keep_block(
    problem: Problem, matrix: TermMatrix, b: int, multipliers: Floats, allowance: Floats
) -> tuple[Domains, float]:
    """Return the domains of a block with the other terms priced, and what those are allowed."""
    block = matrix.blocks[b]
    others = multipliers.copy()
    others[block.rows[block.rows >= 0]] = 0
    domains = Domains(
        Separable.linear(matrix.weights(others), problem.cost.rate, problem.lo, problem.hi),
        block.domain,
        matrix.coefficients[:, block.columns] * (block.rows >= 0)[block.domain],
        matrix.by_block(allowance)[b],
        matrix.by_block(multipliers / matrix.scale)[b],
    )
    return domains, float(others @ (allowance / matrix.scale))


def _least_costs(problem: Problem, domains: Domains, states: int) -> DomainPlans:
    """Search for the least cost of each domain, as if there were no other limits."""
    limits = Terms(domains.coefficients, domains.domain, domains.allowance)
    alone = Problem(problem.lo, problem.hi, LeastCost(problem.cost), (limits,))
    matrix = term_matrix(alone)
    multipliers = maximise_dual(alone, matrix)[1].multipliers
    *_, plans = search_domains(
        _keep_block(alone, matrix, 0, multipliers, matrix.allowance)[0], states
    )
    return plans
