"""All the limits of a problem with quotas, as rows f(n) ≤ 0, and their Lagrangian.

The rows are the terms that can matter, then the *linear* rows: each side of a quota that can be
broken, and the budget. An exact quota is one row, f(n) = 0, whose multiplier may have either sign.

With multipliers y, a stratum has a weight w, as in `dual_newton`, and a *price* p: its rate in the
objective, plus the linear rows' multipliers times what a unit counts for in them. The Lagrangian
is a constant plus ``Σ (w/n + p·n)``. It is least at ``clip(√(w/p))``, or at the upper bound where
a minimum has brought p to 0 or below. That least value is a bound for any multipliers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, excess
from pdalloc._core.tolerances import SUM_ERROR, TOLERANCE
from pdalloc._engine.continuous.water_filling import sizes_at_price
from pdalloc._engine.matrix_forms import Sparse
from pdalloc._engine.problem import Cost, LeastCost, Problem, Quotas
from pdalloc._engine.term_matrix import TermMatrix


def sizes_at_any_price(weight: Floats, lo: Floats, hi: Floats, rate: Floats, mu: float) -> Floats:
    """Return the sizes that minimise ``weight/n + μ·rate·n``, where a rate may be 0 or less."""
    dear = rate > 0
    if dear.all():
        return sizes_at_price(weight, lo, hi, rate, mu)
    return np.where(dear, sizes_at_price(weight, lo, hi, np.where(dear, rate, 1.0), mu), hi)


def with_size_as_quota(problem: Problem) -> Problem:
    """Make an exact size a quota too, since units left over can no longer go just anywhere."""
    if problem.quotas is None or not problem.budget.exact:
        return problem
    size = problem.budget.most
    return replace(problem, quotas=problem.quotas.with_row(problem.cost.rate, size, size))


class Priced(NamedTuple):
    """The Lagrangian at some multipliers, and the sizes at which it is least."""

    multipliers: Floats
    weight: Floats
    price: Floats
    n: Floats
    bound: float
    doubt: float  # how far rounding error and the limits' tolerance could have raised the bound


class Rows:
    """The rows of a problem, each scaled to be about 1 in size."""

    def __init__(self, problem: Problem, matrix: TermMatrix) -> None:
        self.problem, self.matrix = problem, matrix
        self.fractional = replace(problem, integer=False)
        strata = len(problem.lo)
        self.quotas = problem.quotas or Quotas(
            scipy.sparse.csr_array((0, strata)), *np.empty((2, 0))
        )
        #: The cost in the objective, which is 0 unless it is minimised.
        minimised = isinstance(problem.objective, LeastCost) and problem.objective.cost
        self.cost = minimised or Cost(np.zeros(strata))
        #: Which of the matrix's terms are rows. A limit that the minimums meet plays no part.
        self.live: Flags = ~matrix.limit | (matrix.at(problem.lo) > 0)
        self.terms = int(self.live.sum())

        quotas = self.quotas
        bottom, top = quotas.reached(problem.lo), quotas.reached(problem.hi)
        capped, floored = top > quotas.most, bottom < quotas.least
        exact = capped & floored & (quotas.least == quotas.most)
        upper, lower = np.flatnonzero(capped), np.flatnonzero(floored & ~exact)
        #: Of each row of a quota: which quota, and the side that it stands for.
        self.source = np.append(upper, lower)
        self._sides = np.append(quotas.most[upper], quotas.least[lower])
        sign = np.append(np.ones(len(upper)), -np.ones(len(lower)))
        self._factors = sign / np.maximum(self._sides, bottom[self.source])
        self._counts = scipy.sparse.csr_array(
            quotas.rates[self.source].multiply(self._factors[:, None])
        )

        budget = problem.budget
        self.budgeted = not budget.exact and budget.cost.of(problem.hi) > budget.most
        self._budget_scale = max(budget.most, budget.cost.of(problem.lo))
        self.count = self.terms + len(self.source) + self.budgeted
        self.worst, self.shortfall = self._marked(matrix.worst), self._marked(matrix.shortfall)
        self.hard: Flags = ~(self.worst | self.shortfall)
        self.exact = np.zeros(self.count, dtype=bool)
        self.exact[self.terms : self.terms + len(upper)] = exact[upper]
        self._linear = self._with_budget(budget.cost.rate)

    def _marked(self, terms: Flags) -> Flags:
        return np.append(terms[self.live], np.zeros(self.count - self.terms, dtype=bool))

    def _with_budget(self, rate: Floats) -> Sparse:
        if not self.budgeted:
            return self._counts
        row = scipy.sparse.csr_array([rate / self._budget_scale])
        return scipy.sparse.csr_array(scipy.sparse.vstack([self._counts, row]))

    def linear(self, n: Floats) -> Sparse:
        """Return what a unit adds to each linear row. A random cost has its tangent at `n`."""
        cost = self.problem.cost
        return self._linear if cost.risk is None else self._with_budget(cost.tangent(n))

    def at(self, n: Floats, tangent_at: Floats | None = None) -> Floats:
        """Return the rows' values; a random cost is taken along its tangent, if one is given."""
        values = [self.matrix.at(n)[self.live], self._counts @ n - self._sides * self._factors]
        if self.budgeted:
            cost = self.problem.cost
            spent = cost.of(n) if tangent_at is None else cost.tangent(tangent_at) @ n
            values.append(np.array([spent - self.problem.budget.most]) / self._budget_scale)
        return np.concatenate(values)

    def of_terms(self, y: Floats) -> Floats:
        """Return a value for each of the matrix's terms, from one for each row."""
        padded = np.zeros(self.matrix.count)
        padded[self.live] = y[: self.terms]
        return padded

    def budget_multiplier(self, y: Floats) -> float:
        """Return what one more unit of budget, or of an exact size, takes off the objective."""
        if self.problem.budget.exact:
            return float(self._signed(y)[-1])
        return float(y[-1] / self._budget_scale) if self.budgeted else 0.0

    def quota_multipliers(self, y: Floats) -> Floats:
        """Return what tightening each quota by one unit adds to the objective."""
        return np.abs(self._signed(y))

    def _signed(self, y: Floats) -> Floats:
        own = y[self.terms : self.terms + len(self.source)] * self._factors
        return np.bincount(self.source, own, len(self.quotas.most)).astype(float)

    def priced(self, y: Floats, near: Floats) -> Priced:
        """Minimise the Lagrangian. Random costs are replaced by their tangents at `near`."""
        variance = self.problem.variance
        y = np.where(self.worst, y / (y[self.worst].sum() or 1.0), y)
        y = np.where(self.shortfall, np.minimum(y, 1.0), y)
        return self._minimum(y, near, variance.weight, self.cost.tangent(near), variance.constant)

    def refuted_by(self, y: Floats, near: Floats) -> bool:
        """Say whether the limits, so weighted, add up to more than 0 at all sizes (Farkas)."""
        nothing = np.zeros(len(near))
        least = self._minimum(y * self.hard, near, nothing, nothing, 0.0)
        return least.bound > least.doubt

    def _minimum(
        self, y: Floats, near: Floats, own_weight: Floats, own_rate: Floats, constant: float
    ) -> Priced:
        lo, hi = self.problem.lo, self.problem.hi
        weight = own_weight + self.matrix.weights(self.of_terms(y))
        price = own_rate + y[self.terms :] @ self.linear(near)
        n = sizes_at_any_price(weight, lo, hi, price, 1.0)
        own = float(own_weight @ excess(n, hi) + own_rate @ n)
        values = self.at(n, near)
        doubt = SUM_ERROR * float(np.abs(y) @ (1 + np.abs(values)))
        doubt += TOLERANCE * float(np.abs(y[self.terms :]).sum())
        return Priced(y, weight, price, n, constant + own + float(y @ values), doubt)
