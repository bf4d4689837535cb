"""The multiple-choice knapsack: one item from each list, for the least value within a cost.

At a multiplier μ, each list has an item of least ``value + μ·cost``. At the least μ for which
those are affordable they form the *base* choice, from which the best differs in few lists.

Dynamic programming opens one list after another. A *state* is a choice in the lists opened so
far, with the others at their base, and all that matters about it is its total cost and value.
Opening a list extends each state by each item. A state is then discarded for one of two reasons,
neither of which can lose the optimum:

- It is *dominated*: another costs no more and is worth no more, so any completion of it serves
  that other as well.
- Its *bound* cannot beat the best choice seen. The unopened lists gain value at a rate of at most
  `up` per unit of cost, and save cost at a loss of at least `down`, with ``up ≤ μ ≤ down``. So a
  state with money left can gain at most `up` times it, and one that overspends must lose at least
  `down` times the excess. The lists with the best rates go first, so this tightens quickly.

If there are too many states, or work runs out, some are given up. The least of their bounds is
remembered, and what is returned as the bound is the smaller of that and the best value.
"""

from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Lists
from pdalloc._core.tolerances import COARSE
from pdalloc._engine import work
from pdalloc._engine.continuous.multiplier import least_multiplier
from pdalloc._engine.work import Work


def pick(
    lists: Lists,
    cost: Floats,
    value: Floats,
    limit: float,
    *,
    mu: float,
    cutoff: float,
    noise: float,
    allowed: Work,
) -> tuple[Ints | None, float]:
    """Return the best choice found below `cutoff`, if any, and a lower bound on every choice.

    Each list is in ascending order of cost. `mu` is a guess at the multiplier, and differences
    of value under `noise` are ignored.
    """
    if cost[lists.starts].sum() > limit:
        return None, np.inf

    def fits(trial: float) -> bool:
        return bool(cost[lists.least(value + trial * cost)].sum() <= limit)

    _, mu = least_multiplier(fits, mu, COARSE)
    base = lists.least(value + mu * cost)
    offset = float(value[base].sum())
    search = _DynamicProgramme(limit - float(cost[base].sum()), cutoff - offset, noise, allowed)
    cost = cost - cost[base][lists.owner]
    value = value - value[base][lists.owner]
    choice = search.run(lists, base, cost, value, mu)
    return choice, offset + min(search.best, search.dropped)


def pick_exactly(
    lists: Lists,
    cost: Floats,
    value: Floats,
    total: float,
    *,
    mu: float,
    cutoff: float,
    noise: float,
    allowed: Work,
) -> tuple[Ints | None, float]:
    """Do as `pick` does, among the choices whose whole-number costs add up to `total` exactly.

    Such a choice is worth the Lagrangian's minimum plus its items' reduced costs, for any μ.
    A cheaper state no longer dominates a dearer one, so the best is kept for each sum of costs.
    """
    score = value + mu * cost
    base = lists.least(score)
    floor = float(score[base].sum()) - mu * total
    reduced = score - score[base][lists.owner]
    # What the lists after each one can still add to the cost, at least and at most.
    extremes = (ufunc.reduceat(cost, lists.starts) for ufunc in (np.minimum, np.maximum))
    least, most = (x.sum() - np.cumsum(x) for x in extremes)

    spent, rise, dropped = np.zeros(1), np.zeros(1), np.inf
    trail: list[tuple[Ints, Ints]] = []
    for which, items in enumerate(np.split(np.arange(len(cost)), lists.starts[1:])):
        alive = np.argsort(rise, kind="stable")
        most_states = allowed.knapsack_states(len(items))
        dropped = min(dropped, float(rise[alive[most_states:]].min(initial=np.inf)))
        alive = alive[:most_states]
        spent = (cost[items, None] + spent[alive]).ravel()
        rise = (reduced[items, None] + rise[alive]).ravel()
        reachable = (spent + least[which] <= total) & (total <= spent + most[which])
        kept = np.flatnonzero(reachable & (floor + rise < cutoff - noise))
        if not len(kept):
            return None, min(cutoff, floor + dropped)
        kept = kept[np.lexsort((rise[kept], spent[kept]))]
        kept = kept[np.diff(spent[kept], prepend=-np.inf) > 0]
        spent, rise = spent[kept], rise[kept]
        trail.append((items[kept // len(alive)], alive[kept % len(alive)]))
    choice, state = base.copy(), 0
    for which, (items, parents) in reversed(list(enumerate(trail))):
        choice[which], state = items[state], parents[state]
    return choice, floor + min(float(rise[0]), dropped)


@dataclass
class _DynamicProgramme:
    """The dynamic programme. Costs and values are differences from the base choice."""

    spare: float  # what the base choice leaves of the limit
    best: float  # the value to beat
    noise: float
    allowed: Work
    dropped: float = np.inf  # the least bound among states given up for want of effort

    def run(self, lists: Lists, base: Ints, cost: Floats, value: Floats, mu: float) -> Ints | None:
        """Return the best choice that beats `best`, if one is found."""
        reduced = value + mu * cost
        order, ups, downs = _order_of_lists(lists, cost, value)
        edges = [*lists.starts.tolist(), len(cost)]

        spent, worth, bound = np.zeros(1), np.zeros(1), np.array([-mu * self.spare])
        # For each list that was opened: which it is, its items, the states that they extended,
        # and which of the pairs of an item and a state were kept.
        trail: list[tuple[int, Ints, Ints, Ints]] = []
        winner: tuple[int, int] | None = None  # a depth in the trail, and a state there
        if self.spare >= 0 and self.best > 0:
            self.best, winner = 0.0, (0, 0)
        work_left = self.allowed.knapsack_extensions
        for turn, which in enumerate(order.tolist(), 1):
            first, stop = edges[which], edges[which + 1]
            # An item whose reduced cost alone exceeds the gap is in no better choice.
            gap = self.best + mu * self.spare + self.noise
            items = first + (reduced[first:stop] <= gap).nonzero()[0]
            work_left -= work.LOOK_OVERHEAD
            if len(items) <= 1:
                continue
            alive = self._thin(bound, self.allowed.knapsack_states(len(items)))
            work_left -= len(alive) * len(items) + work.ROUND_OVERHEAD
            if not len(alive) or work_left < 0:
                break
            spent = (cost[items, None] + spent[alive]).ravel()
            worth = (value[items, None] + worth[alive]).ravel()
            left = self.spare - spent
            bound = worth - left * np.where(left >= 0, ups[turn], downs[turn])
            kept = undominated(spent, worth, (bound < self.best - self.noise).nonzero()[0])
            spent, worth, bound = spent[kept], worth[kept], bound[kept]
            trail.append((which, items, alive, kept))
            last = int(spent.searchsorted(self.spare, side="right")) - 1
            if last >= 0 and worth[last] < self.best - self.noise:
                self.best, winner = float(worth[last]), (len(trail), last)
        else:
            bound = bound[:0]  # Every list was opened, so no state is left unexplored.
        self.dropped = min(self.dropped, float(bound.min(initial=np.inf)))
        if winner is None:
            return None
        choice, (depth, state) = base.copy(), winner
        for changed, items, alive, kept in reversed(trail[:depth]):
            item, parent = divmod(kept[state], len(alive))
            choice[changed], state = items[item], alive[parent]
        return choice

    def _thin(self, bound: Floats, most: int) -> Ints:
        """Return the states worth extending, at most `most` of them."""
        alive = (bound < self.best - self.noise).nonzero()[0]
        if len(alive) <= most:
            return alive
        order = np.argpartition(bound[alive], most)
        self.dropped = min(self.dropped, float(bound[alive[order[most]]]))
        return np.sort(alive[order[:most]])


def _order_of_lists(lists: Lists, cost: Floats, value: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the order in which to open the lists, and the best rates left after each turn.

    Those are the most value gained per unit of cost added, and the least lost per unit saved.
    """
    gain = np.divide(-value, cost, out=np.zeros_like(cost), where=cost != 0)
    up = np.maximum.reduceat(np.where(cost > 0, np.maximum(gain, 0), 0), lists.starts)
    down = np.minimum.reduceat(np.where(cost < 0, gain, np.inf), lists.starts)
    # Lists that gain most by growing alternate with those that lose least by shrinking.
    up_rank, down_rank = (np.argsort(np.argsort(key, kind="stable")) for key in (-up, down))
    order = np.argsort(np.minimum(2 * up_rank, 2 * down_rank + 1))
    ups = np.append(np.maximum.accumulate(up[order][::-1])[::-1], 0.0)
    downs = np.append(np.minimum.accumulate(down[order][::-1])[::-1], np.inf)
    return order, ups, downs


def undominated(cost: Floats, value: Floats, states: Ints) -> Ints:
    """Return, cheapest first, the states that are better than every one that costs no more."""
    states = states[cost[states].argsort(kind="stable")]
    values = value[states]
    better = np.ones(len(states), dtype=bool)
    better[1:] = values[1:] < np.minimum.accumulate(values)[:-1]
    states = states[better]
    # Of those that cost the same, the last is now the best.
    costs = cost[states]
    last = np.ones(len(states), dtype=bool)
    last[:-1] = costs[:-1] < costs[1:]
    return states[last]
