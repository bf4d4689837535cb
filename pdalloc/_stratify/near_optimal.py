"""List the few stratifications that a bound leaves open.

A stratification whose Lagrangian is e above the least has a bound of its own, higher by e in units
of cost. So only those within some slack of the least can beat the best plan. Whole numbers leave
the widest gaps in small samples, and there these are often few enough to size one by one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdalloc._stratify.intervals import Line
from pdalloc._stratify.tree import Tree


class Stratification(NamedTuple):
    """A tree for each of some groups."""

    excess: float  # of the Lagrangian over the least
    trees: tuple[Tree, ...]


def near_optimal(
    lines: Sequence[Line | None], slack: float, most: int
) -> list[Stratification] | None:
    """Return all within the slack, the least first; or None if there are more than `most`.

    A group that cannot be cut has no line.
    """
    combined = [Stratification(0.0, ())]
    for line in lines:
        of_group = [Stratification(0.0, (None,))] if line is None else _on_line(line, slack, most)
        if of_group is None:
            return None
        pairs = ((a, b) for a in combined for b in of_group if a.excess + b.excess <= slack)
        combined = [Stratification(a.excess + b.excess, a.trees + b.trees) for a, b in pairs]
        if len(combined) > most:
            return None
    return sorted(combined, key=lambda each: each.excess)


def _on_line(line: Line, slack: float, most: int) -> list[Stratification] | None:
    """Walk back from the end. The least cost up to each node is known, so no walk is in vain."""
    least, end = line.shortest[0], len(line.nodes) - 1
    lowest = float(least[:, end].min())
    ceiling = min(lowest + slack, np.finfo(float).max)  # Barred classes cost infinity.
    # A walk has the nodes that it passed, their classes' cost, and the classes still to come.
    walks = [([end], 0.0, left) for left in np.flatnonzero(least[:, end] <= ceiling).tolist()]
    complete = []
    while walks:
        places, spent, left = walks.pop()
        if not left:
            complete.append(Stratification(spent - lowest, (line.tree(places[1:-1]),)))
            continue
        node = places[-1]
        costs = (
            spent + line.pricing.costs(line.between(slice(0, node), slice(node, node + 1)))[:, 0]
        )
        starts = np.flatnonzero(least[left - 1, :node] + costs <= ceiling).tolist()
        if len(complete) + len(walks) + len(starts) > most:
            return None
        walks += [([*places, start], float(costs[start]), left - 1) for start in starts]
    return complete
