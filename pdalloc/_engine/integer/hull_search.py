"""Choose an item from each of a few long lists, and leave the rest of a limit to free strata.

This is the dynamic programme of `knapsack` with a sharper bound. The lists not yet opened, and the
free strata, are replaced by their lower convex hulls. The least value of those at each cost is
again a convex curve, made of all their segments in order of slope. A state is worth at least its
own value plus that curve at the money that it leaves.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._engine.integer.knapsack import undominated


class Hull(NamedTuple):
    """A falling convex curve: a first point, and the cost added and value gained by segments."""

    cost: float
    value: float
    price: Floats
    gain: Floats


class Choices(NamedTuple):
    """Choices of one item from each list, in ascending order of their bounds."""

    items: Ints  # choices by lists
    cost: Floats
    value: Floats
    bound: Floats  # with the least that the free strata can add
    dropped: float  # no other choice is worth less, unless one of these dominates it


def lower_hull(cost: Floats, value: Floats) -> Hull:
    """Return the hull of undominated points, which come cheapest first."""
    while True:
        price, gain = np.diff(cost), -np.diff(value)
        above = np.flatnonzero(gain[:-1] * price[1:] < gain[1:] * price[:-1]) + 1
        if not len(above):
            return Hull(float(cost[0]), float(value[0]), price, gain)
        cost, value = np.delete(cost, above), np.delete(value, above)


class HullSearch:
    """Lists of undominated costs and values, cheapest first, and the free strata's hull."""

    def __init__(self, lists: list[tuple[Floats, Floats]], free: Hull, limit: float) -> None:
        self.lists, self.limit = lists, limit
        self.hulls = [*(lower_hull(*items) for items in lists), free]
        price = np.concatenate([hull.price for hull in self.hulls])
        gain = np.concatenate([hull.gain for hull in self.hulls])
        owner = np.repeat(np.arange(len(self.hulls)), [len(hull.price) for hull in self.hulls])
        order = np.argsort(-gain / price, kind="stable")
        self.owner, self.price, self.gain = owner[order], price[order], gain[order]

    def least_value(self, first: int, money: Floats) -> Floats:
        """Bound what the free strata and the lists from `first` on are worth, for each sum."""
        later = self.owner >= first
        cost = sum(hull.cost for hull in self.hulls[first:])
        value = sum(hull.value for hull in self.hulls[first:])
        costs = cost + np.append(0.0, np.cumsum(self.price[later]))
        values = value - np.append(0.0, np.cumsum(self.gain[later]))
        return np.asarray(np.interp(money, costs, values, left=np.inf))

    def below(self, cutoff: float, pairs: int) -> Choices:
        """Return choices whose bound is below `cutoff`, forming about `pairs` states at a time."""
        spent, worth, bound, dropped = np.zeros(1), np.zeros(1), np.zeros(1), cutoff
        chosen = np.empty((1, 0), dtype=np.intp)
        for opened, (cost, value) in enumerate(self.lists, 1):
            if opened == len(self.lists) and not len(self.hulls[-1].price):
                # Nothing else can use the money, so each state takes the dearest item that fits.
                money = self.limit - self.hulls[-1].cost - spent
                item = np.maximum(cost.searchsorted(money, side="right") - 1, 0)
                parent = np.arange(len(spent))
            else:
                order, most = np.argsort(bound), max(1, pairs // len(cost))
                dropped = min(dropped, float(bound[order[most:]].min(initial=np.inf)))
                alive = np.sort(order[:most])
                item, parent = np.arange(len(cost)).repeat(len(alive)), np.tile(alive, len(cost))
            spent, worth = cost[item] + spent[parent], value[item] + worth[parent]
            bound = worth + self.least_value(opened, self.limit - spent)
            kept = undominated(spent, worth, np.flatnonzero(bound < cutoff))
            chosen = np.column_stack([chosen[parent[kept]], item[kept]])
            spent, worth, bound = spent[kept], worth[kept], bound[kept]
        order = np.argsort(bound, kind="stable")
        return Choices(chosen[order], spent[order], worth[order], bound[order], dropped)
