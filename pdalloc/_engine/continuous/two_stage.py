"""The continuous optimum for primary units and their elements, under one budget.

Minimise each stratum's ``value + μ·cost``, and take the μ that spends the budget. The Lagrangian
then equals the objective, which is therefore its own bound. The problem need not be convex, so it
must be shown that such a μ exists. With m at its best, the score's slope in n has the sign of
−h(r), where ``h = between + scatter − rate/r²`` and r is defined below. Now
``h′ = 2(rate − second·Σ m)/r³``, summed over the units between their bounds, is not negative. So
the score has one trough in n, whose minimum moves continuously with μ: either some μ spends the
budget, or the budget buys all that helps.

For a given n, each unit minimises ``within/(n·m) + μ·second·n·m``, at ``m = clip(r·β)`` with
``β = √(within/second)`` and ``r = 1/(n√μ)``. For given m, the stratum is one of a single stage,
with ``n = √((between + scatter)/(μ·rate))``. Both hold where

    r²·(between + scatter(m)) = rate(m).

That equation has no μ in it: while n is between its bounds, the best subsample does not depend on
the budget. So r is found once, by bisection, and then ``n = clip(1/(r√μ))`` for every μ.
"""

import numpy as np

from pdalloc._core.arrays import Floats, clip
from pdalloc._core.tolerances import EXTREME, SUM_ERROR
from pdalloc._engine.continuous.multiplier import least_multiplier
from pdalloc._engine.continuous.water_filling import reach_bounds
from pdalloc._engine.problem import TwoStageProblem


class TwoStageLagrangian:
    """The continuous minimum of ``value + μ·cost``, for any μ."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem = problem
        self.ones = np.ones(len(problem.most))
        self.beta = np.sqrt(problem.within / problem.second[problem.stratum])
        # With nothing between its primary units, a stratum takes the fewest of them.
        varies = problem.between > 0
        between = np.where(varies, problem.between, 1.0)
        low = np.sqrt(problem.rate(self.ones) / (between + problem.scatter(self.ones)))
        high = np.sqrt(problem.rate(problem.most) / between)
        while (high > low * (1 + SUM_ERROR)).any():
            r = np.sqrt(low) * np.sqrt(high)
            m = self._elements_at(r)
            under = r * r * (between + problem.scatter(m)) < problem.rate(m)
            low, high = np.where(under, r, low), np.where(under, high, r)
        self._n_at_unit_price = varies / high

    def _elements_at(self, r: Floats) -> Floats:
        return clip(r[self.problem.stratum] * self.beta, self.ones, self.problem.most)

    def elements(self, mu: float, n: Floats) -> Floats:
        """Return the best m for the given n."""
        return self._elements_at(1 / (n * np.sqrt(mu)))

    def minimum(self, mu: float) -> tuple[Floats, Floats]:
        """Return the best n and m."""
        n = clip(self._n_at_unit_price / np.sqrt(mu), self.problem.lo, self.problem.hi)
        return n, self.elements(mu, n)

    def score(self, mu: float, n: Floats, m: Floats) -> Floats:
        """Return each stratum's ``value + μ·cost``."""
        return self.problem.value(n, m) + mu * self.problem.cost(n, m)


def relax_two_stages(problem: TwoStageProblem) -> tuple[TwoStageLagrangian, Floats, float]:
    """Return the Lagrangian, the optimal sizes, and the budget's multiplier."""
    lagrangian, least = TwoStageLagrangian(problem), problem.least_cost
    guess = float(problem.value(problem.lo, lagrangian.ones).sum()) / least or 1.0

    def fits(mu: float) -> bool:
        return bool(problem.cost(*lagrangian.minimum(mu)).sum() <= max(problem.budget, least))

    # Any small μ will do when the budget buys all that helps; a smaller one would only overflow.
    mu = guess / EXTREME
    if not fits(mu):
        _, mu = least_multiplier(fits, guess, SUM_ERROR)
    return lagrangian, _sizes_at_bounds(problem, *lagrangian.minimum(mu)), mu


def _sizes_at_bounds(problem: TwoStageProblem, n: Floats, m: Floats) -> Floats:
    """Join the two stages' sizes, taking any census that the bisection missed by a trace."""
    sizes = np.append(n, m)
    helps = np.append(problem.between, problem.within) > 0
    top = np.where(helps, np.append(problem.hi, problem.most), sizes)
    rate = np.append(problem.rate(m), (n * problem.second)[problem.stratum])
    return reach_bounds(sizes, top, rate, problem.budget, float(problem.cost(n, m).sum()))
