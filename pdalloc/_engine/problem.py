"""What a method asks of the engine, and what it gets back.

Every variance is ``Σ a_h/n_h`` less a constant. The engine measures it from the largest
allowed sample, as ``Σ a_h·excess_h`` with ``excess = 1/n − 1/hi``, so that a plan close to a
census loses nothing to cancellation.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Status = Literal["optimal", "bounded", "rule"]

#: Budgets, targets and ties hold to this relative precision.
TOLERANCE = 1e-12
#: A plan this close to its bound, relatively, is called optimal.
PROVED = 1e-9


def excess(n: Floats, hi: Floats) -> Floats:
    """Return ``1/n − 1/hi`` without cancellation."""
    return (hi - n) / (n * hi)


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
    """The variables in the domains of one partition of the strata.

    The term of domain d and variable v is ``Σ a_hv·excess_h − room[d, v]`` over the domain's
    strata; NaN in `room` means that there is none. A ``limit`` must not be positive. Divided
    by `scale`, the largest ``worst`` term and every positive ``shortfall`` join the objective.
    """

    kind: Literal["limit", "worst", "shortfall"]
    domain: Ints  # −1 outside every domain
    room: Floats
    scale: Floats | None = None


@dataclass(frozen=True)
class Shape:
    """Groups of strata whose sizes are ``clip(α·beta)``, with one α for each group."""

    group: Ints  # −1 for a stratum that may take any size
    beta: Floats


@dataclass(frozen=True)
class Problem:
    """Choose ``lo ≤ n ≤ hi``.

    Without a `budget`, minimise the cost subject to the limits. With one, minimise
    ``constant + objective·excess`` plus the soft terms; or, given a `rule`, take the largest
    affordable ``clip(α·rule)``.
    """

    lo: Floats
    hi: Floats
    cost: Cost
    budget: float | None = None
    exact: bool = False  # the budget is a number of units, all of which must be taken
    objective: Floats | None = None
    constant: float = 0.0
    a: Floats | None = None  # strata by variables, for the terms
    terms: tuple[Terms, ...] = ()
    shape: Shape | None = None
    rule: Floats | None = None
    by_remainder: bool = False  # round a rule by largest remainder; the size must be exact
    integer: bool = True
    effort: float = 1.0
    unit: float = 0.0  # gaps are relative to at least this, for objectives that cross zero
    known: tuple[Floats, ...] = ()  # plans worth trying, feasible or not

    @property
    def ceiling(self) -> float:
        """The most that a plan may cost."""
        if self.budget is None:
            return np.inf
        return self.budget if self.exact and self.integer else self.budget * (1 + TOLERANCE)


@dataclass(frozen=True)
class TwoStage:
    """Choose ``lo ≤ n ≤ hi`` primary units in each stratum, and ``1 ≤ m ≤ most`` in each unit.

    A stratum adds ``between·excess(n) + Σ within·excess(m)/n`` to the objective, and costs
    ``n·(first + second·Σ m)``. The sums run over its units; one may stand for many alike.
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


class Found(NamedTuple):
    """A solver's plan, and a number that no feasible plan's objective is below."""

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
    #: For each `Terms`, the continuous cost saved by one more unit of room.
    prices: tuple[Floats, ...] = ()
    #: The cost of the cheapest step up, if it is one that tied strata must take together.
    next_tie: float = np.inf


class OverBudgetError(Exception):
    """The budget is below `needed`, the smallest that was found to work.

    Unless `proved`, a plan within the budget may exist that the search did not find.
    """

    def __init__(self, needed: float, *, proved: bool = True) -> None:
        super().__init__(needed)
        self.needed, self.proved = needed, proved


class UnsupportedError(Exception):
    """No solver takes this problem. The message says why, in the user's words."""
