"""Random costs after an earlier wave, whose money is spent and so is no longer random.

With d units done, a budget limits ``rate·n + √(risk·(n − d)²)``. The root is a norm of n − d, so by
the Cauchy–Schwarz inequality it is at least ``slope·(n − d)``, where the slope is its gradient at
any plan, or an average of such. With that in its place the problem has fixed rates and loses no
feasible plan: the engine solves it, and its bound holds.

The slope is that at the continuous optimum. Whole sizes lie a little off it, and may overspend by
what the tangent leaves out. The budget is then lowered until they fit, and the gap says what that
may have lost.
"""

from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import HALF_PRECISION
from pdalloc._engine import work
from pdalloc._engine.certify import certify, objective
from pdalloc._engine.integer.ties import next_tie
from pdalloc._engine.problem import (
    Cost,
    FollowRule,
    Incumbent,
    LeastCost,
    LinearLimit,
    Problem,
    Solution,
)
from pdalloc._engine.refusals import OverBudgetError, QuotaConflictError, refuse_at_sight
from pdalloc._engine.solve import solve
from pdalloc._engine.term_matrix import term_matrix

# The first cut in the budget is this share of what is overspent, so that it passes over no plan
# that fits. Each further cut is `_GROWTH` times as bold, so that few are needed.
_FIRST_CUT = 1 / 64
_GROWTH = 4


@dataclass(frozen=True)
class PartlySpent(Cost):
    """A cost whose margin covers only the units beyond those `done`. No solver takes it."""

    done: Floats = field(kw_only=True)

    def margin(self, n: Floats) -> float:
        """Return what must be held back against the rates of the new units."""
        return super().margin(self._new(n))

    def tangent(self, n: Floats) -> Floats:
        """Return the cost's gradient at `n`."""
        return Cost(self.rate, self.risk).tangent(self._new(n))

    def _new(self, n: Floats) -> Floats:
        return np.maximum(n - self.done, 0)


def random_cost(rate: Floats, risk: Floats, done: Floats | None) -> Cost:
    """Return the cost of a sample at random rates, of which the units `done` are paid for."""
    if done is None or not (risk * (done := np.nan_to_num(done))).any():
        return Cost(rate, risk)
    return PartlySpent(rate, risk, done=done)


def for_the_engine(problem: Problem) -> Problem:
    """Return a problem that the engine takes, with the same continuous optimum."""
    cost = problem.cost
    if not isinstance(cost, PartlySpent):
        return problem
    rate, step, last_change = cost.tangent(problem.lo + 1), 1.0, np.zeros(len(problem.lo))
    for _ in range(work.TANGENTS):
        n = solve(replace(_at_rates(problem, cost, rate), integer=False)).n
        change = cost.tangent(n) - rate
        if np.abs(change / rate).max() < HALF_PRECISION:
            break
        # Sizes fall as rates rise, so a step that is too long swings back.
        if change @ last_change < 0:
            step /= 2
        rate, last_change = rate + step * change, change
    return _at_rates(problem, cost, rate)


def _at_rates(problem: Problem, cost: PartlySpent, rate: Floats) -> Problem:
    """Charge the new units these rates. The budget gets back the surcharge on those done."""
    surcharge = float((rate - cost.rate) @ cost.done)
    budget = LinearLimit(Cost(rate), problem.budget.most + surcharge)
    return replace(problem, linear_limits=(budget,))


def solve_one_stage(problem: Problem) -> Solution:
    """Do as the engine's `solve`, for a cost that may be partly spent."""
    cost = problem.cost
    if not isinstance(cost, PartlySpent):
        return solve(problem)
    refuse_at_sight(problem)
    if isinstance(problem.objective, FollowRule) and problem.quotas is not None:
        # What stands in for a broken rule depends on the true rates, which a tangent hides.
        if cost.of(problem.lo) <= problem.ceiling:
            plain = solve_one_stage(replace(problem, quotas=None))
            if problem.keeps_quotas(plain.n):
                return plain
        problem = problem.without_rule()
    matrix, linear, relaxed, bound = term_matrix(problem), None, None, -np.inf
    try:
        linear = for_the_engine(problem)
        relaxed = solve(linear)
        if relaxed.status != "rule":
            value = objective(problem, matrix, relaxed.n)
            bound = value - relaxed.gap * max(abs(value), problem.variance.unit)
        n = _within_budget(problem, linear, relaxed.n)
    except (OverBudgetError, QuotaConflictError) as refusal:
        # The slope is sought in fractions, and their nearest value need not suit whole units.
        is_apt = linear is not None or not problem.integer
        if isinstance(refusal, QuotaConflictError) and not refusal.with_budget and is_apt:
            raise
        try:
            n = _cheapest(problem)
        except QuotaConflictError as conflict:  # It is one more, besides that of the budget.
            raise replace(conflict, enough=False) from None
        if cost.of(n) > problem.ceiling:
            raise OverBudgetError(cost.of(n), proved=refusal.proved and relaxed is None) from None
    status, gap = certify(problem, matrix, Incumbent(n, bound))
    if relaxed is None:
        return Solution(n, n, status, gap)
    continuous = relaxed.continuous if problem.integer else n
    return Solution(n, continuous, status, gap, relaxed.alpha, next_tie(problem, n))


def _within_budget(problem: Problem, linear: Problem, n: Floats) -> Floats:
    """Lower the budget of the `linear` problem, whose plan is `n`, until its plan truly fits."""
    most, least = linear.budget.most, linear.cost.of(linear.lo)
    for turn in count():
        if problem.cost.of(n) <= problem.ceiling:
            break
        if most <= least:
            raise OverBudgetError(problem.cost.of(n), proved=False)
        cut = (problem.cost.of(n) - problem.budget.most) * _FIRST_CUT * _GROWTH**turn
        most = max(min(most, linear.cost.of(n)) - cut, least)
        n = solve(replace(linear, linear_limits=(LinearLimit(linear.cost, most),))).n
    return n


def _cheapest(problem: Problem) -> Floats:
    """Return a cheap plan within the limits and quotas.

    It does not depend on the budget, so a refusal that asks for its cost is sure to be right.
    """
    if not problem.variance_limits and problem.quotas is None:
        return problem.lo

    def at_tangent(near: Floats) -> Floats:
        aim = LeastCost(Cost(problem.cost.tangent(near)))
        return solve(replace(problem, objective=aim, linear_limits=())).n

    first = at_tangent(problem.lo + 1)
    return min(first, at_tangent(first), key=problem.cost.of)
