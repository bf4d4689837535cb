"""Pick one option from each list, for the least value within a limit on cost.

A multiplier μ gives a base choice and a lower bound. Dynamic programming then lets one list
after another depart from the base, the most promising first, and keeps only the states that
no other dominates and whose bound can still beat the best choice seen.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._engine.flat import Floats, Ints


def cost_grid(rate: Floats) -> float:
    """Return the largest decimal step of which every rate is a multiple, or 0."""
    for digits in range(5):
        scaled = rate * 10**digits
        whole = np.rint(scaled)
        if whole.max() < 1e12 and (np.abs(scaled - whole) <= 1e-15 * whole).all():
            return float(np.gcd.reduce(whole.astype(np.int64))) / 10.0**digits
    return 0.0


def least_multiplier(
    fits: Callable[[float], bool], guess: float, precision: float = 1e-9
) -> tuple[float, float]:
    """Bracket the μ at which `fits` turns true: return a μ below it, and one that fits."""
    low, high, mu, stride = 0.0, np.inf, guess, 1.01
    while high > low * (1 + precision):
        low, high = (low, mu) if fits(mu) else (mu, high)
        if low and high < np.inf:
            mu = float(np.sqrt(low) * np.sqrt(high))
        elif stride > 1e40:
            return low, mu  # it fits for every μ, or for none
        else:
            stride = stride**3
            mu = mu * min(stride, 1e40) if low else mu / min(stride, 1e40)
    return low, high


@dataclass(frozen=True)
class Lists:
    """Items laid end to end; `owner` is each item's list, ascending from 0."""

    owner: Ints

    @cached_property
    def starts(self) -> Ints:
        """Each list's first item."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def least(self, score: Floats) -> Ints:
        """Return each list's first item of least score."""
        hits = np.flatnonzero(score == np.minimum.reduceat(score, self.starts)[self.owner])
        return hits[np.searchsorted(hits, self.starts)]


def pick(
    lists: Lists,
    cost: Floats,
    value: Floats,
    limit: float,
    *,
    mu: float,
    cutoff: float,
    noise: float,
    effort: float,
) -> tuple[Ints | None, float]:
    """Return the best choice found below `cutoff`, if any, and a lower bound on every choice.

    Each list is in ascending order of cost. `mu` is a guess at the multiplier, and differences
    of value under `noise` are ignored.
    """
    if cost[lists.starts].sum() > limit:
        return None, np.inf
    _, mu = least_multiplier(lambda m: cost[lists.least(value + m * cost)].sum() <= limit, mu, 1e-4)
    base = lists.least(value + mu * cost)
    offset = float(value[base].sum())
    search = _Search(limit - float(cost[base].sum()), cutoff - offset, noise, effort)
    cost, value = cost - cost[base][lists.owner], value - value[base][lists.owner]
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
    effort: float,
) -> tuple[Ints | None, float]:
    """Do as `pick` does, among the choices whose whole-number costs add up to `total` exactly.

    Such a choice is worth the Lagrangian's minimum plus its options' reduced costs, for any μ.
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
        most_states = max(1, int(3e5 * effort) // len(items))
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
class _Search:
    """The dynamic programme. Costs and values are differences from the base choice."""

    spare: float
    best: float
    noise: float
    effort: float
    dropped: float = np.inf  # the least bound among states given up for want of effort

    def run(self, lists: Lists, base: Ints, cost: Floats, value: Floats, mu: float) -> Ints | None:
        reduced = value + mu * cost
        gain = np.divide(-value, cost, out=np.zeros_like(cost), where=cost != 0)
        up = np.maximum.reduceat(np.where(cost > 0, np.maximum(gain, 0), 0), lists.starts)
        down = np.minimum.reduceat(np.where(cost < 0, gain, np.inf), lists.starts)
        # Lists that gain most by growing alternate with those that lose least by shrinking.
        ranks = [np.argsort(np.argsort(key, kind="stable")) for key in (-up, down)]
        order = np.argsort(np.minimum(2 * ranks[0], 2 * ranks[1] + 1))
        # The best rates of exchange that the lists after each one still offer.
        ups = np.append(np.maximum.accumulate(up[order][::-1])[::-1], 0.0)
        downs = np.append(np.minimum.accumulate(down[order][::-1])[::-1], np.inf)
        ends = np.append(lists.starts[1:], len(cost))

        spent, worth, bound = np.zeros(1), np.zeros(1), np.array([-mu * self.spare])
        trail: list[tuple[int, Ints, Ints]] = []
        winner: tuple[int, int] | None = None
        if self.spare >= 0 and self.best > 0:
            self.best, winner = 0.0, (0, 0)
        work = 4e6 * self.effort
        for turn, which in enumerate(order, 1):
            items = np.arange(lists.starts[which], ends[which])
            items = items[reduced[items] <= self.best + mu * self.spare + self.noise]
            work -= 20
            if len(items) <= 1:
                continue
            alive = self._thin(bound, max(1, int(3e5 * self.effort) // len(items)))
            work -= len(alive) * len(items) + 1000
            if not len(alive) or work < 0:
                break
            spent = (cost[items, None] + spent[alive]).ravel()
            worth = (value[items, None] + worth[alive]).ravel()
            left = self.spare - spent
            bound = worth - left * np.where(left >= 0, ups[turn], downs[turn])
            kept = _undominated(spent, worth, np.flatnonzero(bound < self.best - self.noise))
            spent, worth, bound = spent[kept], worth[kept], bound[kept]
            trail.append((int(which), items[kept // len(alive)], alive[kept % len(alive)]))
            last = int(np.searchsorted(spent, self.spare, side="right")) - 1
            if last >= 0 and worth[last] < self.best - self.noise:
                self.best, winner = float(worth[last]), (len(trail), last)
        else:
            bound = bound[:0]
        self.dropped = min(self.dropped, float(bound.min(initial=np.inf)))
        if winner is None:
            return None
        choice, (depth, state) = base.copy(), winner
        for changed, items, parents in reversed(trail[:depth]):
            choice[changed], state = items[state], parents[state]
        return choice

    def _thin(self, bound: Floats, most: int) -> Ints:
        """Return the states worth extending, at most `most` of them."""
        alive = np.flatnonzero(bound < self.best - self.noise)
        if len(alive) <= most:
            return alive
        order = np.argpartition(bound[alive], most)
        self.dropped = min(self.dropped, float(bound[alive[order[most]]]))
        return np.sort(alive[order[:most]])


def _undominated(cost: Floats, value: Floats, states: Ints) -> Ints:
    """Return, cheapest first, the states that are better than every one that costs no more."""
    states = states[np.argsort(cost[states], kind="stable")]
    values = value[states]
    states = states[values < np.append(np.inf, np.minimum.accumulate(values)[:-1])[: len(values)]]
    return states[np.diff(cost[states], append=np.inf) > 0]
