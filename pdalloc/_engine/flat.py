"""What a method asks of the engine, and what it gets back.

Every variance is ``Σ a_h/n_h`` less a constant. The engine measures it from the largest
allowed sample, as ``Σ a_h·excess_h`` with ``excess = 1/n − 1/hi``, so that a plan close to a
census loses nothing to cancellation.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdalloc._engine.problem import Cost, Solution
from pdalloc._engine.refusals import OverBudgetError, UnsupportedError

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
