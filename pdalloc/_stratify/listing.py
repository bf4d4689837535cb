"""Every stratification of a tiny frame, for the quotas that no price leads to.

Where costs or response rates vary by unit, each set of strata can reach only certain totals, and
a narrow range may be met by a few sets that are otherwise poor.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, product
from math import prod

import numpy as np

from pdalloc._core.arrays import Ints
from pdalloc._stratify.atoms import Group
from pdalloc._stratify.growing import Grower
from pdalloc._stratify.pricing import Charges, Pricing
from pdalloc._stratify.tree import Cut, Tree, count_leaves


def all_trees(groups: Sequence[Group], charges: Charges, most: int) -> list[tuple[Tree, ...]]:
    """Return every choice of an allowed tree for each group; none if there are over `most`."""
    choices: list[list[Tree]] = []
    for group in groups:
        classes = group.rules.classes if group.splittable else 1
        trees = list(islice(_trees(group.rank, classes), most + 1))
        if len(trees) * prod(map(len, choices)) > most:
            return []
        grower = Grower(Pricing(group, charges), ())
        choices.append([tree for tree in trees if tree is None or grower.cost(tree) < np.inf])
    return list(product(*choices))


def _trees(rank: Ints, classes: int, along: int | None = None) -> Iterator[Tree]:
    """Yield the trees for some atoms. Parallel cuts nest only upward, so that few come twice."""
    yield None
    for axis in range(len(rank)) if classes > 1 else ():
        for at in np.unique(rank[axis])[1:].tolist() if axis != along else ():
            under = rank[axis] < at
            for below in _trees(rank[:, under], classes - 1, axis):
                for above in _trees(rank[:, ~under], classes - count_leaves(below)):
                    yield Cut(axis, at, below, above)
