"""The best classes along one column, as a shortest path.

Lay the bins out in order, with a node between each two and one at each end. A class is an arc from
one node to a later one, and costs what `pricing` says of the difference of their running sums. The
least cost of l classes that end at node j is ``min over i of least[l − 1][i] + cost(i, j)``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._engine.arrays import Floats, Ints
from pdalloc._engine.tolerances import SUM_ERROR
from pdalloc._stratify.pricing import Pricing
from pdalloc._stratify.tree import Tree, chain, cuts_in

# A block of about this many numbers stays in the processor's cache.
_BLOCK = 150_000
# More classes must save this share of the cost, and not a rounding error.
_WORTH_A_CLASS = 1e-12
# A quick search tries this many nodes spread over the range, and these steps from each present cut.
_SPREAD = 48
_NEARBY = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])


@dataclass(frozen=True)
class Line:
    """Some of the nodes, with their running sums as rows by cells by nodes."""

    pricing: Pricing
    nodes: Ints  # the number of levels before each
    starts: Floats
    ends: Floats

    def between(self, starts: Ints | slice, ends: Ints | slice) -> Floats:
        """Return the sums of the classes from each of some nodes to each of others."""
        return self.ends[..., None, ends] - self.starts[..., starts, None]

    def reversed(self) -> "Line":
        """Return the line walked from its other end."""
        starts, ends = -self.ends[..., ::-1], -self.starts[..., ::-1]
        return Line(self.pricing, self.nodes[::-1], starts, ends)

    @cached_property
    def shortest(self) -> tuple[Floats, Ints]:
        """The least cost of l classes that end at each node, and where the last begins."""
        count = len(self.nodes)
        classes = min(self.pricing.rules.classes, count - 1)
        least = np.full((classes + 1, count), np.inf)
        before = np.zeros((classes + 1, count), dtype=np.intp)
        least[0, 0] = 0
        step = max(_BLOCK // self.starts.size, 1)
        for first in range(1, count, step):
            last = min(first + step, count)
            block, across = slice(first, last), np.arange(last - first)
            arcs = np.ascontiguousarray(self.pricing.costs(self.between(slice(0, last), block)).T)
            for used in range(classes):
                totals = arcs + least[used, :last]
                before[used + 1, block] = start = totals.argmin(axis=1)
                least[used + 1, block] = totals[across, start]
        return least, before

    def tree(self, places: list[int]) -> Tree:
        """Return the tree that cuts at the given inner nodes."""
        return chain(self.pricing.group.levels[0][0][self.nodes[sorted(places)]].tolist())


def line_of(pricing: Pricing, inner: Ints | None = None) -> Line:
    """Return the ends and the given inner nodes; by default, all nodes."""
    levels, place = pricing.group.levels[0]
    nodes = np.arange(len(levels) + 1) if inner is None else np.array([0, *inner, len(levels)])
    totals = pricing.totals(np.searchsorted(nodes, place, side="right") - 1, len(nodes) - 1)
    # The sums run outward from the middle, so that a giant at either end swamps no other class.
    middle, exact = totals.shape[-1] // 2, totals.astype(np.longdouble)
    down = -np.cumsum(exact[..., :middle][..., ::-1], axis=-1)[..., ::-1]
    up = np.cumsum(exact[..., middle:], axis=-1)
    running = np.concatenate([down, np.zeros_like(exact[..., :1]), up], axis=-1).astype(float)
    # Each class gets the benefit of the doubt, so that rounding cannot raise the bound.
    doubt = np.zeros_like(running)
    doubt[pricing.squares] = SUM_ERROR * np.abs(running[pricing.squares])
    return Line(pricing, nodes, running + doubt, running - doubt)


def best_classes(line: Line) -> tuple[Tree, float]:
    """Return the best tree on a line's nodes, and the least cost of any."""
    least, before = line.shortest
    costs = least[:, -1]
    classes = int(np.argmax(costs <= costs.min() * (1 + _WORTH_A_CLASS)))
    places = [len(line.nodes) - 1]
    for used in range(classes, 1, -1):
        places.append(int(before[used, places[-1]]))
    return line.tree(places[1:]), float(costs.min())


def nodes_to_try(pricing: Pricing, tree: Tree, shift: float) -> Ints:
    """Return a few inner nodes: some over the whole range, and some near the tree's own cuts."""
    group = pricing.group
    levels = group.levels[0][0]
    cuts = np.searchsorted(levels, [cut.at for cut in cuts_in(tree)])
    if len(levels) <= _SPREAD + len(_NEARBY) * group.rules.classes:
        return np.arange(1, len(levels))
    # From round to round, the steps range from single levels to the spacing of the spread nodes.
    longest = 2 * len(levels) / _SPREAD / _NEARBY.max() + 1
    stride = int(longest**shift)
    nearby = np.clip(cuts[:, None] + stride * _NEARBY, 1, len(levels) - 1).ravel()
    return np.union1d(group.spread_out(0, _SPREAD, shift), nearby).astype(np.intp)
