"""Close the gap that one multiplier leaves, in a single cell with one cost for all units.

The Lagrangian bounds the least weighted variance W at each total size by its convex hull, and a
total may lie above the hull. But a plan that matters has ``c·n + W`` under a known threshold. With
the least cost from each node to the end, that rules out nearly every node, class and size. What is
left is searched exactly, by keeping the least W for each node and total size.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import runs
from pdalloc._stratify.intervals import Line
from pdalloc._stratify.tree import Tree

# Pricing a class at one more size is about this much quicker than forming and sorting a path.
_PRICED_PER_PATH = 20


class Finish(NamedTuple):
    """The best stratification for one total size."""

    total: float
    variance: float  # weighted
    tree: Tree
    sizes: Floats


class _Paths(NamedTuple):
    """Paths with the same number of classes, sorted by their last node; or single arcs."""

    node: Ints
    total: Floats
    variance: Floats
    parent: Ints  # a path with one class fewer; for an arc, the place of its first node

    def take(self, places: Ints) -> "_Paths":
        return _Paths._make(part[places] for part in self)


def best_by_total(line: Line, threshold: float, work: int) -> list[Finish] | None:
    """Return the best plans among those within the threshold, or None if there are too many."""
    rate, end = line.pricing.rules.cost or 1.0, len(line.nodes) - 1
    forward = line.shortest[0]
    # With at most so many classes more.
    onward = np.minimum.accumulate(line.reversed().shortest[0][:, ::-1], axis=0)
    origin = np.zeros(1, dtype=np.intp)
    layers = [_Paths(origin, np.zeros(1), np.zeros(1), origin)]
    finishes = []
    for used in range(1, len(forward)):
        paths, rest = layers[-1], onward[len(forward) - 1 - used]
        starts, first, counts = np.unique(paths.node, return_index=True, return_counts=True)
        ends = np.flatnonzero(forward[used] + rest <= threshold)
        if len(starts) * len(ends) > work:
            return None
        room = threshold - forward[used - 1][starts, None] - rest[ends]
        arcs = _arcs(line, starts, ends, room, _PRICED_PER_PATH * work)
        if arcs is None:
            return None
        work -= room.size + int(counts[arcs.parent].sum())
        if work < 0:
            return None
        arc, place = runs(counts[arcs.parent])
        parent = first[arcs.parent[arc]] + place
        total, variance = (
            paths.total[parent] + arcs.total[arc],
            paths.variance[parent] + arcs.variance[arc],
        )
        longer = _Paths(arcs.node[arc], total, variance, parent)
        longer = longer.take(
            np.flatnonzero(rate * total + variance + rest[longer.node] <= threshold)
        )
        layers.append(_best_of_each(longer))
        finishes += [
            _traced(line, layers, k) for k in np.flatnonzero(layers[-1].node == end).tolist()
        ]
    return finishes


def _arcs(line: Line, starts: Ints, ends: Ints, room: Floats, most: int) -> _Paths | None:
    """List each class between the nodes, at every size that costs no more than its `room`.

    Return None rather than price more than `most` sizes in all.
    """
    quote = line.pricing.quote(line.between(starts, ends))
    best = quote.best()
    found = []
    # The cost is convex in the size, so each direction ends at the first step that nothing takes.
    for n, step in ((best, 1), (best - 1, -1)):
        while True:
            if (most := most - room.size) < 0:
                return None
            size = np.maximum(n, 1)
            variance = quote.variance(size)
            possible = quote.allowed & (quote.lo <= n) & (n <= quote.units)
            at = np.nonzero(possible & (quote.rate * size + variance <= room))
            found.append(_Paths(ends[at[2]], size[at], variance[at], at[1]))
            if not len(at[0]):
                break
            n = n + step
    return _Paths._make(np.concatenate(parts) for parts in zip(*found, strict=True))


def _best_of_each(paths: _Paths) -> _Paths:
    """Keep the least variance for each node and total."""
    paths = paths.take(np.lexsort((paths.variance, paths.total, paths.node)))
    new = (np.diff(paths.node, prepend=-1) != 0) | (np.diff(paths.total, prepend=-1) != 0)
    return paths.take(np.flatnonzero(new))


def _traced(line: Line, layers: list[_Paths], place: int) -> Finish:
    last = layers[-1].take(np.array(place))
    nodes, totals = [], []
    for paths in reversed(layers):
        nodes.append(int(paths.node[place]))
        totals.append(paths.total[place])
        place = int(paths.parent[place])
    sizes = np.diff(totals[::-1])
    return Finish(float(last.total), float(last.variance), line.tree(nodes[1:-1]), sizes)
