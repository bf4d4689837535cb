"""Draw clusters many times with given probabilities, and estimate from each sample."""

from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import members, runs
from pdalloc._estimation.clustered import ClusterSample
from pdalloc._estimation.repeated_draws import Response, batches, simple_samples
from pdalloc._selection.by_size import in_order, systematic
from pdalloc._support.progress import progress


@dataclass(frozen=True)
class ClusterDraws:
    """A frame's clusters, and how they are drawn. In one stage each unit is a cluster."""

    cell: Ints  # of each unit, which gives its response rates
    cluster: Ints  # of each unit
    stratum: Ints  # of each cluster
    probability: Floats
    take: Ints
    cluster_ranks: Ints | None = None  # the order along which clusters are drawn, if not at random
    unit_ranks: Ints | None = None  # the same for a cluster's units

    def repeated_totals(
        self, values: Floats, reps: int, rng: np.random.Generator, response: Response | None
    ) -> Floats:
        """Return each sample's totals and variances, laid out as by `ClusterSample.totals`."""
        size, width = np.bincount(self.cluster), values.shape[1]
        listing = self._listing()
        starts = np.cumsum(size) - size
        found = np.zeros((reps, width // 2 * 5))
        jobs = []
        for clusters in members(self.stratum):
            elements = self.probability[clusters] @ self.take[clusters]
            each = max(int(elements) * width, len(clusters) // 2, 1)
            jobs += [(clusters, batch) for batch in batches(reps, each) if elements]
        for clusters, batch in progress(jobs):
            picks = self._first_stage(clusters, batch.stop - batch.start, rng)
            drawn, take = picks.ravel(), self.take[picks.ravel()]
            units = listing[np.repeat(starts[drawn], take) + self._second_stage(drawn, size, rng)]
            # Each repetition is passed as a stratum, so that all are estimated at once.
            n = np.full(len(picks), picks.shape[1])
            sample = ClusterSample(n, self.probability[drawn], size[drawn].astype(float), take)
            if response is None:
                found[batch] += sample.totals(values[units])
            else:
                answers = response.weighted_answers(self.cell[units], units, rng)
                found[batch] += sample.totals_of_answers(values[units], answers)
        return found

    def _listing(self) -> Ints:
        """Return the units, one cluster after another."""
        ranks = [] if self.unit_ranks is None else [self.unit_ranks]
        return np.lexsort([*ranks, self.cluster])

    def _first_stage(self, clusters: Ints, draws: int, rng: np.random.Generator) -> Ints:
        """Return samples of one stratum's clusters, a row each."""
        if self.cluster_ranks is None:
            return clusters[systematic(self.probability[clusters], draws, rng)]
        clusters = clusters[np.argsort(self.cluster_ranks[clusters], kind="stable")]
        return clusters[in_order(self.probability[clusters], draws, rng)]

    def _second_stage(self, drawn: Ints, size: Ints, rng: np.random.Generator) -> Ints:
        """Return the places, in their clusters, of the units taken from each drawn cluster."""
        take, count = self.take[drawn], size[drawn]
        turn, places = runs(take)
        if self.unit_ranks is not None:
            return (rng.integers(count)[turn] + places * count[turn]) // take[turn]
        first = np.cumsum(take) - take
        sparse = (take < count) & (take**2 <= count)
        for m in np.unique(take[sparse]).tolist():
            turns = np.flatnonzero(sparse & (take == m))
            places[first[turns, None] + np.arange(m)] = _without_repeats(count[turns], m, rng)
        partly = np.flatnonzero((take < count) & ~sparse)
        if len(partly):
            # Clusters of the same size and take are drawn from together.
            kinds = np.unique(count[partly] * (take.max() + 1) + take[partly], return_inverse=True)
            for alike in members(kinds[1]):
                turns = partly[alike]
                elements, m = int(count[turns[0]]), int(take[turns[0]])
                slots = first[turns, None] + np.arange(m)
                places[slots] = simple_samples(elements, m, len(turns), rng)
        return places


def _without_repeats(count: Ints, m: int, rng: np.random.Generator) -> Ints:
    """Return a simple random sample of m places below each count, which is at least m².

    A sample with replacement is drawn again until it has no repeat. Over half have none at once.
    """
    places, left = np.empty((len(count), m), dtype=np.intp), np.arange(len(count))
    while len(left):
        places[left] = np.sort(rng.integers(count[left, None], size=(len(left), m)), axis=1)
        left = left[(np.diff(places[left], axis=1) == 0).any(axis=1)]
    return places
