"""List the few stratifications that a bound leaves open.

A stratification whose Lagrangian is e above the least has a bound of its own, higher by e in units
of cost. So only those within some slack of the least can beat the best plan. Whole numbers leave
the widest gaps in small samples, and there such rivals are often few enough to size one by one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdalloc._stratify.intervals import Line
from pdalloc._stratify.tree import Tree


class Rival(NamedTuple):
    """A tree for each of some groups."""

    excess: float  # of the Lagrangian over the least
    trees: tuple[Tree, ...]


def rivals_within(lines: Sequence[Line | None], slack: float, most: int) -> list[Rival] | None:
    """Return all within the slack, the least first; or None if there are more than `most`.

    A group that cannot be cut has no line.
    """
    found = [Rival(0.0, ())]
    for line in lines:
        own = [Rival(0.0, (None,))] if line is None else _on_line(line, slack, most)
        if own is None:
            return None
        pairs = ((a, b) for a in found for b in own if a.excess + b.excess <= slack)
        found = [Rival(a.excess + b.excess, a.trees + b.trees) for a, b in pairs]
        if len(found) > most:
            return None
    return sorted(found, key=lambda rival: rival.excess)


def _on_line(line: Line, slack: float, most: int) -> list[Rival] | None:
    """Walk back from the end. The least cost up to each node is known, so no walk is in vain."""
    least, end = line.shortest[0], len(line.nodes) - 1
    lowest = float(least[:, end].min())
    ceiling = min(lowest + slack, np.finfo(float).max)  # Barred classes cost infinity.
    # A walk has the nodes that it passed, their classes' cost, and the classes still to come.
    walks = [([end], 0.0, left) for left in np.flatnonzero(least[:, end] <= ceiling).tolist()]
    found = []
    while walks:
        places, spent, left = walks.pop()
        if not left:
            found.append(Rival(spent - lowest, (line.tree(places[1:-1]),)))
            continue
        node = places[-1]
        costs = (
            spent + line.pricing.costs(line.between(slice(0, node), slice(node, node + 1)))[:, 0]
        )
        starts = np.flatnonzero(least[left - 1, :node] + costs <= ceiling).tolist()
        if len(found) + len(walks) + len(starts) > most:
            return None
        walks += [([*places, start], float(costs[start]), left - 1) for start in starts]
    return found
