"""Simple random samples, many at once."""

import numpy as np

from pdalloc._core.arrays import Ints
from pdalloc._core.partitions import members, runs

# The most random numbers to rank at once.
_MOST_RANKED = 16_000_000
# Ranking a random number for every unit beats drawing each sample by itself, unless the stratum
# is over this many times its sample, and over this many units more.
_RANKED_TIMES, _RANKED_MORE = 10, 1000


def simple_samples(size: int, n: int, draws: int, rng: np.random.Generator) -> Ints:
    """Return `draws` samples of n from ``range(size)``: the units with the lowest numbers."""
    if n == size:
        return np.tile(np.arange(size), (draws, 1))
    if size <= _RANKED_TIMES * n + _RANKED_MORE and size * draws <= _MOST_RANKED:
        return np.argpartition(rng.random((draws, size)), n - 1, axis=1)[:, :n]
    return np.array([rng.choice(size, n, replace=False, shuffle=False) for _ in range(draws)])


def within_clusters(size: Ints, take: Ints, rng: np.random.Generator) -> Ints:
    """Return the places of a sample from each cluster, one cluster after another."""
    places, first = runs(take)[1], np.cumsum(take) - take
    sparse = (take < size) & (take**2 <= size)
    for m in np.unique(take[sparse]).tolist():
        clusters = np.flatnonzero(sparse & (take == m))
        places[first[clusters, None] + np.arange(m)] = _without_repeats(size[clusters], m, rng)
    dense = np.flatnonzero((take < size) & ~sparse)
    if len(dense):
        # Clusters of the same size and take are drawn from together.
        kinds = np.unique(size[dense] * (take.max() + 1) + take[dense], return_inverse=True)[1]
        for clusters in (dense[kind] for kind in members(kinds)):
            elements, m = int(size[clusters[0]]), int(take[clusters[0]])
            slots = first[clusters, None] + np.arange(m)
            places[slots] = simple_samples(elements, m, len(clusters), rng)
    return places


def evenly_spaced(size: Ints, take: Ints, rng: np.random.Generator) -> Ints:
    """Return every (size/take)-th place of each group, from a random start."""
    group, place = runs(take)
    start = rng.integers(np.maximum(size, 1))
    return np.asarray((start[group] + place * size[group]) // take[group], dtype=np.intp)


def _without_repeats(size: Ints, m: int, rng: np.random.Generator) -> Ints:
    """Return a simple random sample of m places below each size, which is at least m².

    A sample with replacement is drawn again until it has no repeat. Over half have none at once.
    """
    places, left = np.empty((len(size), m), dtype=np.intp), np.arange(len(size))
    while len(left):
        places[left] = np.sort(rng.integers(size[left, None], size=(len(left), m)), axis=1)
        left = left[(np.diff(places[left], axis=1) == 0).any(axis=1)]
    return places
