"""The best classes along one column, as a shortest path.

Lay the bins out in order, with a node between each two and one at each end. A class is an arc from
one node to a later one, and costs what `pricing` says of the difference of their running sums. The
least cost of l classes that end at node j is ``min over i of least[l − 1][i] + cost(i, j)``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.tolerances import SUM_ERROR
from pdalloc._stratify.atoms import Group, joined
from pdalloc._stratify.pricing import Charges, Pricing
from pdalloc._stratify.tree import Tree, chain, cuts_in

# A block of about this many numbers stays in the processor's cache.
_BLOCK = 150_000
# So many cells are priced side by side. That shares out the overhead of each step, and keeps the
# blocks narrow, so that few of their arcs run backward.
_SIDE_BY_SIDE = 25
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

        def arcs(ends: slice) -> Floats:
            return self.pricing.costs(self.between(slice(0, ends.stop), ends)).T[None]

        least, before = _shortest(arcs, self.starts, 1, self.pricing.rules.classes)
        return least[0], before[0]

    def tree(self, places: list[int]) -> Tree:
        """Return the tree that cuts at the given inner nodes."""
        return _tree(self.pricing.group, self.nodes[sorted(places)])


def _tree(group: Group, inner: Ints) -> Tree:
    return chain(group.levels[0][0][inner].tolist())


def _shortest(
    arcs: Callable[[slice], Floats], running: Floats, lines: int, classes: int
) -> tuple[Floats, Ints]:
    """Run the recursion on some lines at once. The results are lines by classes by nodes.

    `arcs` prices the classes that end in a block of nodes, as lines by ends by starts.
    """
    count = running.shape[-1]
    classes = min(classes, count - 1)
    least = np.full((lines, classes + 1, count), np.inf)
    before = np.zeros(least.shape, dtype=np.intp)
    least[:, 0, 0] = 0
    step = max(_BLOCK // running.size, 1)
    for first in range(1, count, step):
        block = slice(first, min(first + step, count))
        costs = np.ascontiguousarray(arcs(block))
        line, end = np.arange(lines)[:, None], np.arange(costs.shape[1])
        for used in range(classes):
            totals = costs + least[:, used, None, : block.stop]
            before[:, used + 1, block] = start = totals.argmin(axis=2)
            least[:, used + 1, block] = totals[line, end, start]
    return least, before


def _running(pricing: Pricing, totals: Floats) -> tuple[Floats, Floats]:
    """Return the running sums at each node, as the start of a class and as its end."""
    # The sums run outward from the middle, so that a giant at either end swamps no other class.
    middle, exact = totals.shape[-1] // 2, totals.astype(np.longdouble)
    down = -np.cumsum(exact[..., :middle][..., ::-1], axis=-1)[..., ::-1]
    up = np.cumsum(exact[..., middle:], axis=-1)
    running = np.concatenate([down, np.zeros_like(exact[..., :1]), up], axis=-1).astype(float)
    # Each class gets the benefit of the doubt, so that rounding cannot raise the bound.
    doubt = np.zeros_like(running)
    doubt[pricing.squares] = SUM_ERROR * np.abs(running[pricing.squares])
    return running + doubt, running - doubt


def _stretches(group: Group, inner: Ints) -> Ints:
    """Return the number of the inner nodes that come before each atom."""
    levels, place = group.levels[0]
    return np.asarray(np.bincount(inner, minlength=len(levels)).cumsum()[place])


def line_of(pricing: Pricing, inner: Ints | None = None) -> Line:
    """Return the ends and the given inner nodes; by default, all nodes."""
    count = len(pricing.group.levels[0][0])
    inner = np.arange(1, count) if inner is None else inner
    totals = pricing.totals(_stretches(pricing.group, inner), len(inner) + 1)
    return Line(pricing, np.concatenate([[0], inner, [count]]), *_running(pricing, totals))


def _traced(least: Floats, before: Ints) -> list[int]:
    """Return the inner nodes on one line's shortest path, in ascending order."""
    costs = least[:, -1]
    classes = int(np.argmax(costs <= costs.min() + _WORTH_A_CLASS * abs(costs.min())))
    places = [least.shape[1] - 1]
    for used in range(classes, 1, -1):
        places.append(int(before[used, places[-1]]))
    return places[:0:-1]


def best_classes(line: Line) -> tuple[Tree, float]:
    """Return the best tree on a line's nodes, and the least cost of any."""
    least, before = line.shortest
    return line.tree(_traced(least, before)), float(least[:, -1].min())


def best_trees(groups: Sequence[Group], charges: Charges, inner: Sequence[Ints]) -> list[Tree]:
    """Return each group's best tree on its own inner nodes."""
    if len(groups) == 1:  # With common boundaries it has many cells.
        return [best_classes(line_of(Pricing(groups[0], charges), inner[0]))[0]]
    trees: dict[int, Tree] = {}
    by_length = sorted(range(len(groups)), key=lambda place: len(inner[place]))
    for first in range(0, len(groups), _SIDE_BY_SIDE):
        batch = by_length[first : first + _SIDE_BY_SIDE]
        best = _side_by_side([groups[k] for k in batch], charges, [inner[k] for k in batch])
        trees |= zip(batch, best, strict=True)
    return [trees[place] for place in range(len(groups))]


def _side_by_side(groups: list[Group], charges: Charges, inner: list[Ints]) -> list[Tree]:
    """Find the trees of single cells at once.

    Shorter lines are padded at both ends, and no path stops there, since no class may be empty.
    """
    pricing, longest = Pricing(joined(groups), charges), max(map(len, inner))
    padding = [(longest - len(nodes)) // 2 for nodes in inner]
    lines = list(zip(groups, inner, padding, strict=True))
    stretches = np.concatenate([_stretches(group, nodes) + pad for group, nodes, pad in lines])
    starts, ends = _running(pricing, pricing.totals(stretches, longest + 1))

    def arcs(block: slice) -> Floats:
        return pricing.costs_by_cell(ends[..., block, None] - starts[..., None, : block.stop])

    least, before = _shortest(arcs, starts, len(groups), pricing.rules.classes)
    return [
        _tree(group, nodes[[place - pad - 1 for place in _traced(least[k], before[k])]])
        for k, (group, nodes, pad) in enumerate(lines)
    ]


def is_short(group: Group) -> bool:
    """Say whether a group has so few nodes that even a quick search tries them all."""
    return len(group.levels[0][0]) <= _SPREAD + len(_NEARBY) * group.rules.classes


def nodes_to_try(group: Group, tree: Tree, shift: float) -> Ints:
    """Return a few inner nodes: some over the whole range, and some near the tree's cuts."""
    levels = group.levels[0][0]
    if is_short(group):
        return np.arange(1, len(levels))
    cuts = np.searchsorted(levels, [cut.at for cut in cuts_in(tree)])
    # From round to round, the steps range from single levels to the spacing of the spread nodes.
    longest = 2 * len(levels) / _SPREAD / _NEARBY.max() + 1
    stride = int(longest**shift)
    chosen = np.zeros(len(levels), dtype=bool)
    chosen[(cuts[:, None] + stride * _NEARBY).clip(1, len(levels) - 1)] = True
    chosen[group.spread_out(0, _SPREAD, shift)] = True
    return np.flatnonzero(chosen)
