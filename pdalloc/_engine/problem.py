"""What a method asks of the engine, and what it gets back.

A problem chooses sample sizes ``lo ≤ n ≤ hi``. It has an objective, limits on variances, a linear
limit on what the sizes cost, and quotas on what sets of strata take.

Every variance is ``Σ a_h/n_h`` less a constant. The engine measures it from the largest allowed
sample, as ``Σ a_h·excess_h`` with ``excess = 1/n − 1/hi``, so that a plan close to a census loses
nothing to cancellation. Coefficients and weights are never negative, and rates are positive.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints, excess
from pdalloc._core.tolerances import FRACTION_TOLERANCE, TOLERANCE
from pdalloc._engine.clusters.problem import ClusterProblem
from pdalloc._engine.matrix_forms import Sparse
from pdalloc._engine.work import Ledger, Ledgers, Work

Status = Literal["optimal", "bounded", "searched", "rule"]


@dataclass(frozen=True)
class Cost:
    """The cost ``rate·n + √(risk·n²)``: its mean, plus a margin when rates are random."""

    rate: Floats
    risk: Floats | None = None

    def margin(self, n: Floats) -> float:
        """Return what must be held back against random rates."""
        return 0.0 if self.risk is None else float(np.sqrt(self.risk @ (n * n)))

    def of(self, n: Floats) -> float:
        """Return what the sizes take from a budget."""
        return float(self.rate @ n) + self.margin(n)

    def with_changes(self, n: Floats, strata: Ints, sizes: Floats) -> Floats:
        """Return the cost of `n` with each row of `sizes` in the place of the given strata's."""
        spent: Floats = self.rate @ n - (n[strata] - sizes) @ self.rate[strata]
        if self.risk is None:
            return spent
        squares = self.risk @ n**2 - (n[strata] ** 2 - sizes**2) @ self.risk[strata]
        return spent + np.sqrt(np.maximum(squares, 0))

    def tangent(self, n: Floats) -> Floats:
        """Return rates that give the cost exactly at `n`, and never overstate it elsewhere."""
        margin = self.margin(n)
        return self.rate if self.risk is None or not margin else self.rate + self.risk * n / margin

    def along(self, n: Floats, strata: Ints, sizes: Floats, step: int) -> Floats:
        """Return the cost after each of a run of unit steps from `n`, taken at `sizes`."""
        costs: Floats = self.rate @ n + step * np.cumsum(self.rate[strata])
        if self.risk is None:
            return costs
        squares = self.risk @ (n * n) + np.cumsum(self.risk[strata] * (2 * step * sizes + 1))
        return costs + np.sqrt(np.maximum(squares, 0))


@dataclass(frozen=True)
class Terms:
    """A block of variances: one for each domain of a partition and each column of coefficients.

    The term of domain d and column v is ``Σ coefficients[h, v]·excess_h − allowance[d, v]`` over
    the domain's strata. NaN in `allowance` means that there is no such term.
    """

    coefficients: Floats  # strata by columns. Blocks that pass the very same array share work.
    domain: Ints  # of each stratum
    allowance: Floats
    scale: Floats | None = None  # in an objective, each term is divided by this


@dataclass(frozen=True)
class LinearLimit:
    """The sizes may cost at most `most`."""

    cost: Cost
    most: float
    exact: bool = False  # the cost counts units, and exactly `most` must be taken


@dataclass(frozen=True)
class Quotas:
    """Limits ``least ≤ rates·n ≤ most``, a row each. A side that is not limited is infinite."""

    rates: Sparse  # quotas by strata: what a unit counts for, and nothing outside the quota
    least: Floats
    most: Floats

    def __getitem__(self, rows: Ints) -> "Quotas":
        return Quotas(self.rates[rows], self.least[rows], self.most[rows])

    def with_row(self, rate: Floats, least: float, most: float) -> "Quotas":
        """Return these quotas and one more."""
        rates = scipy.sparse.csr_array(
            scipy.sparse.vstack([self.rates, scipy.sparse.csr_array([rate])])
        )
        return Quotas(rates, np.append(self.least, least), np.append(self.most, most))

    def reached(self, n: Floats) -> Floats:
        """Return what the sizes count for in each quota."""
        return np.asarray(self.rates @ n)

    def tolerated(self, *, integer: bool) -> tuple[Floats, Floats]:
        """Return the least and the most that count as keeping each quota."""
        tolerance = TOLERANCE if integer else FRACTION_TOLERANCE
        return self.least * (1 - tolerance), self.most * (1 + tolerance)

    def kept_by(self, n: Floats, *, integer: bool) -> Flags:
        """Say which quotas the sizes keep."""
        return ~self.out_of_reach(n, n, integer=integer)

    def out_of_reach(self, lo: Floats, hi: Floats, *, integer: bool = True) -> Flags:
        """Mark the quotas that all sizes from `lo` to `hi` fall short of, or all exceed."""
        least, most = self.tolerated(integer=integer)
        return (self.reached(hi) < least) | (self.reached(lo) > most)


@dataclass(frozen=True)
class Groups:
    """Groups of strata whose sizes are ``clip(α·beta)``, with one α for each group."""

    group: Ints  # −1 for a stratum that may take any size
    beta: Floats

    def largest(self, lo: Floats, hi: Floats) -> Floats:
        """Return the largest sizes that the rules allow. A β of 0 never leaves the lower bound."""
        return np.where((self.group < 0) | (self.beta > 0), hi, lo)


@dataclass(frozen=True)
class LeastCost:
    """Minimise the cost."""

    cost: Cost
    groups: Groups | None = None


@dataclass(frozen=True)
class LeastVariance:
    """Minimise ``constant + weight·excess``, plus the soft terms.

    Those are the largest term in all the `worst` blocks, and each positive `shortfall`.
    """

    weight: Floats  # zeros if there is none
    constant: float = 0.0
    worst: tuple[Terms, ...] = ()
    shortfall: Terms | None = None
    groups: Groups | None = None
    unit: float = 0.0  # gaps are relative to at least this, for objectives that cross zero


@dataclass(frozen=True)
class FollowRule:
    """Take the largest affordable sizes ``clip(α·beta)``. Nothing is optimised.

    If those break a quota, minimise ``Σ rate·beta²/n``, which they would do without quotas.
    """

    beta: Floats
    by_remainder: bool = False  # round by largest remainder; the size must be exact


@dataclass(frozen=True)
class Problem:
    """Choose ``lo ≤ n ≤ hi`` for an objective, within limits."""

    lo: Floats
    hi: Floats
    objective: LeastCost | LeastVariance | FollowRule
    variance_limits: tuple[Terms, ...] = ()  # no term may be positive
    linear_limits: tuple[LinearLimit, ...] = ()  # the budget alone
    integer: bool = True
    effort: float = 1.0
    known: tuple[Floats, ...] = ()  # plans worth trying, feasible or not
    quotas: Quotas | None = None
    #: `solve` opens these, and every problem that is derived from this one draws on them.
    ledgers: Ledgers = field(default_factory=lambda: Ledgers(Ledger(), Ledger()), compare=False)

    def with_fresh_ledgers(self) -> "Problem":
        """Return the same problem with all the work that its effort buys."""
        return replace(self, ledgers=Work(self.effort).ledgers())

    @property
    def minimises_cost(self) -> bool:
        """Whether the cost is the objective, and not a limit."""
        return isinstance(self.objective, LeastCost)

    @cached_property
    def budget(self) -> LinearLimit:
        """The limit on the cost. It is infinite if there is none, and the cost is the objective."""
        if isinstance(self.objective, LeastCost) and not self.linear_limits:
            return LinearLimit(self.objective.cost, np.inf)
        return self.linear_limits[0]

    @property
    def cost(self) -> Cost:
        """The cost that is minimised or limited."""
        return self.budget.cost

    @property
    def ceiling(self) -> float:
        """The most that a plan may cost."""
        if self.budget.exact and self.integer:
            return self.budget.most
        return self.budget.most * (1 + TOLERANCE)

    @cached_property
    def variance(self) -> LeastVariance:
        """The variances in the objective. Those of a cost or a rule weigh nothing."""
        if isinstance(self.objective, LeastVariance):
            return self.objective
        return LeastVariance(np.zeros(len(self.lo)))

    @property
    def groups(self) -> Groups | None:
        """The strata that rules tie together."""
        return None if isinstance(self.objective, FollowRule) else self.objective.groups

    @property
    def has_terms(self) -> bool:
        """Whether there are variance limits or soft terms, which tie the strata together."""
        return bool(self.variance_limits or self.variance.worst or self.variance.shortfall)

    def with_cost(self, cost: Cost) -> "Problem":
        """Return the same problem for another cost."""
        if self.minimises_cost:
            return replace(self, objective=LeastCost(cost, self.groups))
        return replace(self, linear_limits=(replace(self.budget, cost=cost),))

    def without_rule(self) -> "Problem":
        """Return the problem with, in place of any rule, the objective that the rule minimises."""
        if not isinstance(self.objective, FollowRule):
            return self
        weight = self.cost.rate * self.objective.beta**2
        return replace(self, objective=LeastVariance(weight, float(weight @ (1 / self.hi))))

    def simplified(self) -> "Problem":
        """Return the same problem without a risk that is 0, or groups that hold no stratum."""
        problem, groups = self, self.groups
        if self.cost.risk is not None and not self.cost.risk.any():
            problem = problem.with_cost(Cost(self.cost.rate))
        if groups is not None and groups.group.max() < 0:
            assert not isinstance(problem.objective, FollowRule)
            problem = replace(problem, objective=replace(problem.objective, groups=None))
        return problem

    def within_bounds_and_budget(self, n: Floats, error: float = 0.0) -> bool:
        """Say whether a plan keeps all but the variance limits, given its cost's relative error."""
        affordable = self.cost.of(n) <= self.ceiling * (1 + error)
        return _between(self.lo, n, self.hi) and affordable and self.keeps_quotas(n)

    def keeps_quotas(self, n: Floats) -> bool:
        """Say whether a plan keeps every quota."""
        return self.quotas is None or bool(self.quotas.kept_by(n, integer=self.integer).all())

    def own_value(self, n: Floats) -> float:
        """Return a plan's objective, less its soft terms."""
        if isinstance(self.objective, LeastCost):
            return self.objective.cost.of(n)
        return self.variance.constant + float(self.variance.weight @ excess(n, self.hi))


@dataclass(frozen=True)
class TwoStageProblem:
    """Choose ``lo ≤ n ≤ hi`` primary units in each stratum, and ``1 ≤ m ≤ most`` in each unit.

    A stratum adds ``between·excess(n) + Σ within·excess(m)/n`` to the objective, and costs
    ``n·(first + second·Σ m)``. The sums run over its units; one may stand for many alike.
    A plan's sizes are each stratum's n, followed by each unit's m.
    """

    between: Floats
    first: Floats
    second: Floats
    lo: Floats
    hi: Floats
    stratum: Ints  # of each unit
    within: Floats
    most: Floats
    budget: float
    constant: float = 0.0
    integer: bool = True
    effort: float = 1.0

    @property
    def ceiling(self) -> float:
        """The most that a plan may cost."""
        return self.budget * (1 + TOLERANCE)

    @property
    def least_cost(self) -> float:
        """The cost of the fewest primary units, with one element in each."""
        return float(self.cost(self.lo, np.ones(len(self.most))).sum())

    def totals(self, values: Floats) -> Floats:
        """Add up the units' values in each stratum."""
        return np.asarray(np.bincount(self.stratum, values, len(self.lo)), dtype=float)

    def scatter(self, m: Floats) -> Floats:
        """Return the variance that subsampling adds to one primary unit of each stratum."""
        return self.totals(self.within * excess(m, self.most))

    def rate(self, m: Floats) -> Floats:
        """Return the expected cost of one primary unit of each stratum."""
        return self.first + self.second * self.totals(m)

    def value(self, n: Floats, m: Floats) -> Floats:
        """Return each stratum's share of the objective."""
        return self.between * excess(n, self.hi) + self.scatter(m) / n

    def cost(self, n: Floats, m: Floats) -> Floats:
        """Return each stratum's expected cost."""
        return n * self.rate(m)

    def stages(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Split a plan's sizes into n and m."""
        return sizes[: len(self.lo)], sizes[len(self.lo) :]

    def within_bounds_and_budget(self, sizes: Floats, error: float = 0.0) -> bool:
        """Say whether a plan keeps its bounds and the budget, given its cost's relative error."""
        n, m = self.stages(sizes)
        bounded = _between(self.lo, n, self.hi) and _between(1.0, m, self.most)
        return bounded and float(self.cost(n, m).sum()) <= self.ceiling * (1 + error)

    def own_value(self, sizes: Floats) -> float:
        """Return a plan's objective."""
        return self.constant + float(self.value(*self.stages(sizes)).sum())


AnyProblem = Problem | TwoStageProblem | ClusterProblem


def _between(lo: Floats | float, n: Floats, hi: Floats) -> bool:
    return bool(((lo <= n) & (n <= hi)).all())


class Incumbent(NamedTuple):
    """A solver's best plan, and a number that no feasible plan's objective is below."""

    n: Floats
    bound: float


@dataclass(frozen=True)
class Solution:
    """A checked plan."""

    n: Floats
    continuous: Floats
    status: Status
    gap: float
    alpha: Floats = field(default_factory=lambda: np.empty(0))  # continuous, by group
    #: The cost of the cheapest step up, if it is one that tied strata must take together.
    next_tie: float = np.inf
