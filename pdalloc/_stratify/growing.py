"""Improve a tree one cut at a time, on the finest bins and along any of the columns.

Three moves never raise the Lagrangian. A cut slides to its best place, with the trees below and
above it kept. A leaf is split where that pays. And at the limit on classes, the two leaves that
gain least by being apart are joined, if another leaf gains more by being split.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._stratify.pricing import Pricing
from pdalloc._stratify.tree import Cut, Tree, count_leaves, leaves_of

# A cut is tried at this many places over its range, and as many more around where it stands.
_PLACES = 64
# A move must gain this share of the cost, and not a rounding error.
_GAIN = 1e-10

#: The way from the root to a node: True where it goes above.
_Path = tuple[bool, ...]


class _Change(NamedTuple):
    """A subtree that could replace the one at `path`, and what that would save."""

    gain: float
    path: _Path
    tree: Tree


class Grower:
    """The moves, for one group at one set of weights."""

    def __init__(self, pricing: Pricing, axes: Sequence[int]) -> None:
        self.pricing, self.axes, self.rank = pricing, axes, pricing.group.rank
        self.everything = np.arange(self.rank.shape[1])
        self._splits: dict[bytes, tuple[float, Tree]] = {}

    def cost(self, tree: Tree) -> float:
        """Return what a tree's classes add to the Lagrangian."""
        return float(self._class_costs(tree, self.everything).sum())

    def _class_costs(self, tree: Tree, atoms: Ints) -> Floats:
        leaves = leaves_of(tree, self.rank, atoms)
        return self.pricing.costs(self.pricing.totals(leaves, count_leaves(tree), atoms))

    def improved(self, tree: Tree) -> tuple[Tree, float]:
        """Return a better tree within the limit on classes, and what one more class is worth."""
        classes = self.pricing.rules.classes
        while count_leaves(tree) > classes:
            tree = _changed(tree, max(self._joins(tree, self.everything, ())))
        tree = self._slid(tree, self.everything)
        least = _GAIN * abs(self.cost(tree))
        for _ in range(2 * classes):
            split = max(self._splittings(tree, self.everything, ()))
            joins = sorted(self._joins(tree, self.everything, ()), reverse=True)
            full = count_leaves(tree) == classes
            # A leaf that is to be split cannot be joined with its neighbour as well.
            join = next((own for own in joins if own.path != split.path[:-1]), None)
            if joins and joins[0].gain > least:
                tree = _changed(tree, joins[0])
            elif not full and split.gain > least:
                tree = _changed(tree, split)
            elif full and join is not None and split.gain + join.gain > least:
                tree = _changed(_changed(tree, split), join)
            else:
                break
        worth = (max(split.gain, 0) - joins[0].gain) / 2 if full and joins else 0.0
        return tree, max(worth, 0.0)

    def _parts(self, cut: Cut, atoms: Ints) -> tuple[Ints, Ints]:
        below = self.rank[cut.axis][atoms] < cut.at
        return atoms.compress(below), atoms.compress(~below)

    def _slid(self, tree: Tree, atoms: Ints) -> Tree:
        """Slide each cut to its best place, from the root down."""
        if tree is None:
            return None
        twig = tree.below is None and tree.above is None
        cut = self._best_cut(tree, self.axes if twig else [tree.axis], atoms)[1] or tree
        below, above = self._parts(cut, atoms)
        return cut._replace(below=self._slid(cut.below, below), above=self._slid(cut.above, above))

    def _best_cut(self, cut: Cut, axes: Sequence[int], atoms: Ints) -> tuple[float, Tree]:
        """Return the least cost of the atoms with the cut on any of the axes, and that cut."""
        group = self.pricing.group
        add = self.pricing.adder(atoms)

        def by_leaf(tree: Tree, slot: Ints, slots: int) -> Floats:
            codes = slot + slots * leaves_of(tree, self.rank, atoms) if tree else slot
            totals = add(codes, count_leaves(tree) * slots)
            return totals.reshape(*totals.shape[:2], -1, slots)

        sums, bins = [], []
        for axis in axes:
            levels, place = group.levels[axis]
            present = int(levels.searchsorted(cut.at)) if axis == cut.axis else None
            level = place.take(atoms)
            places = _places(level, present)
            # An atom's slot is the number of places at or below its level.
            slot = np.bincount(places, minlength=len(levels)).cumsum().take(level)
            lower = by_leaf(cut.below, slot, len(places) + 1)
            upper = lower if cut.above == cut.below else by_leaf(cut.above, slot, len(places) + 1)
            below, above = lower.cumsum(-1)[..., :-1], upper[..., ::-1].cumsum(-1)[..., -2::-1]
            sums.append(np.concatenate([below, above], axis=2))
            bins.append(levels[places])
        costs = self.pricing.costs(np.concatenate(sums, axis=-1)).sum(axis=0)
        if not len(costs) or costs[best := int(costs.argmin())] == np.inf:
            return np.inf, None
        least = float(costs[best])
        for axis, tried in zip(axes, bins, strict=True):
            if best < len(tried):
                cut = cut._replace(axis=axis, at=int(tried[best]))
                break
            best -= len(tried)
        return least, cut

    def _splittings(self, tree: Tree, atoms: Ints, path: _Path) -> list[_Change]:
        """Return the best split of each leaf."""
        if tree is not None:
            below, above = self._parts(tree, atoms)
            lower = self._splittings(tree.below, below, (*path, False))
            return lower + self._splittings(tree.above, above, (*path, True))
        if (key := atoms.tobytes()) not in self._splits:
            cost, cut = self._best_cut(Cut(-1, 0, None, None), self.axes, atoms)
            self._splits[key] = float(self._class_costs(None, atoms)[0]) - cost, cut
        gain, cut = self._splits[key]
        return [_Change(gain, path, cut)]

    def _joins(self, tree: Tree, atoms: Ints, path: _Path) -> list[_Change]:
        """Return the joining of each two leaves that one cut parts."""
        if tree is None:
            return []
        if tree.below is None and tree.above is None:
            sums = self.pricing.totals(
                (self.rank[tree.axis, atoms] >= tree.at).astype(int), 2, atoms
            )
            costs = self.pricing.costs(np.concatenate([sums, sums.sum(-1, keepdims=True)], axis=-1))
            return [_Change(float(costs[0] + costs[1] - costs[2]), path, None)]
        below, above = self._parts(tree, atoms)
        lower = self._joins(tree.below, below, (*path, False))
        return lower + self._joins(tree.above, above, (*path, True))


def _places(level: Ints, present: int | None) -> Ints:
    """Return the levels before which to try a cut, given those of some atoms."""
    inner = np.flatnonzero(np.bincount(level))[1:]
    if len(inner) <= 2 * _PLACES:
        return inner
    chosen = np.zeros(len(inner), dtype=bool)
    chosen[np.arange(_PLACES) * (len(inner) - 1) // (_PLACES - 1)] = True
    # Without a place to start from, the top is the likeliest to need single steps.
    near = len(inner) if present is None else int(np.searchsorted(inner, present))
    chosen[max(near - _PLACES // 2, 0) : near + _PLACES // 2] = True
    return inner[chosen]


def _changed(tree: Tree, change: _Change, depth: int = 0) -> Tree:
    if tree is None or depth == len(change.path):
        return change.tree
    if change.path[depth]:
        return tree._replace(above=_changed(tree.above, change, depth + 1))
    return tree._replace(below=_changed(tree.below, change, depth + 1))
