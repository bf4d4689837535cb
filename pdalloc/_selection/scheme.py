"""A frame's units with their chances, from which whole samples are drawn again and again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import members
from pdalloc._selection import by_size
from pdalloc._selection.simple import evenly_spaced, simple_samples, within_clusters
from pdalloc._selection.spread import spread_samples, tree_order


@dataclass(frozen=True)
class Scheme:
    """How primary units are drawn, and in two stages their elements."""

    stratum: Ints  # of each primary unit
    probability: Floats
    is_equal: bool  # whether each stratum's units all have the same probability
    ranks: Ints | None = None  # the order along which they are drawn, if not at random
    cluster: Ints | None = None  # each element's primary unit; None in one stage
    take: Ints | None = None
    element_ranks: Ints | None = None
    #: Where the units lie, a row for each column: over which they are spread, unless they have
    #: ranks.
    coordinates: Floats | None = None

    @cached_property
    def cluster_sizes(self) -> Ints:
        """The elements of each primary unit."""
        return np.ones_like(self.stratum) if self.cluster is None else np.bincount(self.cluster)

    @property
    def expected_rows(self) -> float:
        """The mean size of a sample."""
        return float(self.probability.sum() if self.take is None else self.probability @ self.take)

    def first_stage(self, draws: int, rng: np.random.Generator) -> Ints:
        """Return samples of primary units, a row each."""
        if self.coordinates is not None and self.ranks is None:
            shuffled = rng.permutation(len(self.stratum))
            order = tree_order(self.coordinates, self.stratum, self.probability, shuffled)
            return spread_samples(order, self.stratum, self.probability, draws, rng)
        return np.hstack([self._in_stratum(units, draws, rng) for units in members(self.stratum)])

    def _in_stratum(self, units: Ints, draws: int, rng: np.random.Generator) -> Ints:
        if self.ranks is not None:
            units = units[np.argsort(self.ranks[units], kind="stable")]
        if not self.is_equal:
            along = by_size.systematic if self.ranks is None else by_size.in_order
            return units[along(self.probability[units], draws, rng)]
        size, n = len(units), round(self.probability[units].sum())
        if self.ranks is None:
            return units[simple_samples(size, n, draws, rng)]
        return units[evenly_spaced(np.full(draws, size), np.full(draws, n), rng).reshape(draws, n)]

    def second_stage(self, drawn: Ints, rng: np.random.Generator) -> Ints:
        """Return the elements taken from each of these clusters, one cluster after another."""
        assert self.take is not None
        size, take = self.cluster_sizes, self.take[drawn]
        pick = within_clusters if self.element_ranks is None else evenly_spaced
        starts = np.cumsum(size) - size
        return self._listing[np.repeat(starts[drawn], take) + pick(size[drawn], take, rng)]

    @cached_property
    def _listing(self) -> Ints:
        assert self.cluster is not None
        return np.lexsort(
            [self.cluster] if self.element_ranks is None else [self.element_ranks, self.cluster]
        )
