"""A stratification of one group, as a binary tree of cuts. Its leaves are the classes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pdalloc._core.arrays import Ints


class Cut(NamedTuple):
    """The atoms whose bin on `axis` is under `at` go `below`, and the others `above`."""

    axis: int
    at: int
    below: "Tree"
    above: "Tree"


#: None is a leaf. Leaves are numbered from the lowest to the highest.
Tree: TypeAlias = Cut | None


def count_leaves(tree: Tree) -> int:
    """Return the number of classes."""
    return 1 if tree is None else count_leaves(tree.below) + count_leaves(tree.above)


def cuts_in(tree: Tree) -> Iterator[Cut]:
    """Yield every cut."""
    if tree is not None:
        yield tree
        yield from cuts_in(tree.below)
        yield from cuts_in(tree.above)


def leaves_of(tree: Tree, rank: Ints, atoms: Ints | slice = slice(None)) -> Ints:
    """Return the leaf of each of some atoms, given the bins of all."""
    if tree is None:
        return np.zeros(len(rank[0][atoms]), dtype=np.intp)
    below = leaves_of(tree.below, rank, atoms) if tree.below else 0
    above = leaves_of(tree.above, rank, atoms) if tree.above else 0
    return np.where(rank[tree.axis][atoms] < tree.at, below, count_leaves(tree.below) + above)


def chain(cuts: Sequence[int]) -> Tree:
    """Return a balanced tree with the given ascending cuts on the first column."""
    if not len(cuts):
        return None
    middle = len(cuts) // 2
    return Cut(0, int(cuts[middle]), chain(cuts[:middle]), chain(cuts[middle + 1 :]))
