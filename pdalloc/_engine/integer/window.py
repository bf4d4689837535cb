"""What a search of one window is given, and what it reports. `lagrangian` derives the window."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._engine.integer.lagrangian import Separable


class DomainCut(NamedTuple):
    """In every feasible plan, each domain's ``Σ (rate·n + weight·excess)`` is at least `least`."""

    domain: Ints  # of each stratum
    weight: Floats
    least: Floats


class DecompositionBounds(NamedTuple):
    """What solving domains alone adds to the Lagrangian's floor. `by_domain` derives it."""

    gain: Floats  # for each stratum, how far its domain's bound is above its part of the floor
    total: float
    n: Floats  # the best sizes of each domain alone
    cuts: tuple[DomainCut, ...]


@dataclass(frozen=True)
class Window:
    """Where a better plan can be."""

    low: Floats
    high: Floats
    strata: Separable  # the Lagrangian
    rate: Floats  # a stand-in for the cost, which never overstates it
    mu: float
    centre: Floats  # where the Lagrangian is least
    floor: float  # no plan is below this
    wanted: float  # a plan matters if it is at most this
    grid: float  # of which every rate is a multiple, or 0
    cuts: tuple[DomainCut, ...] = ()

    def rise(self, stratum: int, sizes: Floats) -> Floats:
        """Return how far each of one stratum's sizes raises the Lagrangian."""
        return self.strata[np.array([stratum])].rise(self.mu, self.centre[stratum], sizes)


class Outcome(NamedTuple):
    """What a search of one window found."""

    n: Floats | None
    bound: float  # on the plans in the window that matter
    easy: bool  # whether it was settled with little branching
