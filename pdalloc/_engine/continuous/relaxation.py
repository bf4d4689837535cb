"""The continuous relaxation of a problem: its optimum, its bound and its multipliers."""

from dataclasses import dataclass, field, replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import HALF_PRECISION, NEGLIGIBLE
from pdalloc._engine.certify import objective
from pdalloc._engine.continuous.chance import follow_tangents
from pdalloc._engine.continuous.dual_newton import WarmStart
from pdalloc._engine.continuous.groups import relax_groups
from pdalloc._engine.continuous.quota_rows import Rows
from pdalloc._engine.continuous.water_filling import optimum_sizes, reach_bounds, water_fill
from pdalloc._engine.continuous.with_quotas import QuotaOptimum, relax_quotas, rows_of
from pdalloc._engine.continuous.with_terms import TermsOptimum, relax_terms
from pdalloc._engine.problem import FollowRule, Problem
from pdalloc._engine.refusals import UnsupportedError, refuse_at_sight
from pdalloc._engine.term_matrix import TermMatrix, term_matrix
from pdalloc._engine.work import Work


@dataclass(frozen=True)
class Relaxation:
    """Continuous sizes within every limit, and a number that no such sizes' objective is below.

    Units of an exact size that would lower no variance are left out.
    """

    n: Floats
    bound: float
    #: What one more unit of budget takes off the objective; 1 if the cost is the objective.
    budget_multiplier: float
    #: What one more unit of allowance takes off it, for each block of `variance_limits`.
    multipliers: tuple[Floats, ...] = ()
    #: The same for the objective's `worst` and `shortfall` blocks, where it has them.
    soft_multipliers: tuple[Floats, ...] = ()
    alpha: Floats = field(default_factory=lambda: np.empty(0))  # of each group
    #: What tightening each quota by one unit adds to the objective; 0 if it does not bind.
    quota_multipliers: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def quota_prices(self) -> Floats:
        """The same in units of the cost. It is NaN if more money would buy nothing."""
        return self.quota_multipliers / (self.budget_multiplier or np.nan)

    @property
    def prices(self) -> tuple[Floats, ...]:
        """The cost that one more unit of allowance saves. With money to spare it is 0."""
        return tuple(block / (self.budget_multiplier or np.inf) for block in self.multipliers)


def relax(problem: Problem, start: Relaxation | None = None) -> Relaxation:
    """Solve a problem in fractions, or raise one of `refusals`.

    `start` is the result for a similar problem with the same shape of terms, whose strata may
    differ in number. It saves steps, and does not change the optimum.
    """
    problem = replace(problem, integer=False)
    refuse_at_sight(problem)
    if problem.quotas is not None:
        rows = rows_of(problem.without_rule().simplified())
        return relaxation_with_quotas(rows, relax_quotas(rows))
    if isinstance(problem.objective, FollowRule):
        raise UnsupportedError("A rule optimises nothing, so it has no relaxation.")
    problem = problem.simplified()
    if not (problem.minimises_cost or problem.has_terms):
        return relax_one_objective(problem)
    matrix = term_matrix(problem)
    warm = None if start is None else _warm_start(problem, matrix, start)
    return relaxation_of(problem, matrix, relax_terms(problem, matrix, warm))


def _warm_start(problem: Problem, matrix: TermMatrix, start: Relaxation) -> WarmStart:
    multipliers = matrix.by_row(start.multipliers + start.soft_multipliers) * matrix.scale
    return WarmStart(multipliers, start.n if len(start.n) == len(problem.lo) else problem.lo)


def relaxation_of(problem: Problem, matrix: TermMatrix, optimum: TermsOptimum) -> Relaxation:
    """State the optimum of a problem with terms by block, and per unit of allowance."""
    blocks = matrix.by_block(optimum.point.multipliers / matrix.scale)
    limits = len(problem.variance_limits)
    return Relaxation(optimum.n, optimum.bound, optimum.point.mu, blocks[:limits], blocks[limits:])


def relaxation_with_quotas(rows: Rows, optimum: QuotaOptimum) -> Relaxation:
    """State the optimum of a problem with quotas in the same way."""
    problem, matrix, priced = rows.problem, rows.matrix, optimum.priced
    # The barrier leaves a trace of a multiplier on rows that do not bind.
    stakes = float(priced.weight @ (1 / optimum.n) + np.abs(rows.cost.rate) @ optimum.n)
    binding = np.abs(priced.multipliers) > HALF_PRECISION * max(stakes, problem.variance.unit)
    y = priced.multipliers * (binding | ~rows.hard) * (stakes > 0)
    blocks, limits = matrix.by_block(rows.of_terms(y) / matrix.scale), len(problem.variance_limits)
    mu, bound = 1.0, priced.bound
    if not problem.minimises_cost:
        mu = max(rows.budget_multiplier(y), 0.0)
        bound = max(bound, objective(problem, matrix, problem.hi))
    stated = rows.quota_multipliers(y)[: len(rows.quotas.most) - problem.budget.exact]
    return Relaxation(
        optimum.n, bound, mu, blocks[:limits], blocks[limits:], quota_multipliers=stated
    )


def relax_one_objective(problem: Problem) -> Relaxation:
    """Minimise one weighted variance within a budget, with or without groups."""
    _, relaxed = follow_tangents(problem, _at_fixed_rates, problem.lo)
    budget, groups = problem.budget, problem.variance.groups
    if budget.cost.of(relaxed.n) <= budget.most * (1 + NEGLIGIBLE):
        return relaxed
    # The tangents stopped short. Shrinking every α alike keeps the groups' rules.
    beta = relaxed.n
    if groups is not None:
        beta = np.where(groups.group < 0, beta, relaxed.alpha[groups.group] * groups.beta)
    n, t = water_fill(beta, problem.lo, problem.hi, budget.cost, budget.most)
    return replace(relaxed, n=n, alpha=relaxed.alpha * t)


def _at_fixed_rates(problem: Problem) -> Relaxation:
    variance, lo, hi = problem.variance, problem.lo, problem.hi
    rate, budget = problem.cost.rate, problem.budget.most
    if variance.groups is None:
        n, mu = optimum_sizes(variance.weight, lo, hi, rate, budget)
        n = reach_bounds(n, np.where(variance.weight > 0, hi, n), rate, budget, float(rate @ n))
        return Relaxation(n, problem.own_value(n), mu)
    best = relax_groups(
        variance.weight, lo, hi, rate, variance.groups, budget, Work(problem.effort)
    )
    return Relaxation(best.n, best.bound + variance.constant, best.mu, alpha=best.alpha)
