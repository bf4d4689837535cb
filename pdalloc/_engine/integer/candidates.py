"""List the whole sizes of free strata and of groups whose score is near the least.

These are the items of the knapsack. What makes a short list enough for a proof is that it comes
with a bound on the score of everything left out.
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import runs
from pdalloc._core.tolerances import (
    TIE_MARGIN,
)
from pdalloc._engine import work
from pdalloc._engine.continuous.water_filling import (
    geometric_middle,
    moving_range,
)
from pdalloc._engine.integer.alpha_ranges import promising_ranges
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.integer.lagrangian import Separable

# A group's candidates are rows with these columns. The last three find the sizes again: the ends
# of an interval of α, and the number of steps taken in it.
_COST, _VALUE, _LOW, _HIGH, _STEPS = range(5)


class Candidates(NamedTuple):
    """Lists of items, each in ascending order of cost. A choice takes one item from each."""

    owner: Ints  # each item's list
    cost: Floats
    value: Floats
    sizes: Callable[[Ints], Floats]  # from the item chosen in each list
    least_score: float  # no choice scores less, listed or not
    outside: float  # a choice with an unlisted item scores at least this much more
    fixed_cost: float = 0.0  # of strata that have no list
    fixed_value: float = 0.0


def free_candidates(strata: Separable, mu: float, slack: float, most: int) -> Candidates:
    """List the sizes in the window of strata that may take any whole number."""
    centre = strata.best(mu)
    low, high, outside = strata.window(mu, centre, slack, most)
    rows = np.flatnonzero(high > low)
    owner, place = runs((high - low + 1)[rows].astype(np.intp))
    n, listed = low[rows][owner] + place, strata[rows[owner]]
    cost, value, fixed = strata.cost(centre), strata.value(centre), high == low

    def sizes(choice: Ints) -> Floats:
        chosen = centre.copy()
        chosen[rows] = n[choice]
        return chosen

    return Candidates(
        owner,
        listed.cost(n),
        listed.value(n),
        sizes,
        least_score=float(value.sum() + mu * cost.sum()),
        outside=outside,
        fixed_cost=float(cost[fixed].sum()),
        fixed_value=float(value[fixed].sum()),
    )


def group_candidates(
    strata: Separable,
    beta: Floats,
    mu: float,
    slack: float,
    most: int,
    *,
    dearest: float,
    split: bool,
) -> Candidates:
    """List a group's sizes ``round(α·beta)``, by branch and bound on α.

    The score is not convex in α, but between α₁ and α₂ it is at least the value at α₂ plus μ
    times the cost at α₁. The minimums are always listed, so that some choice is affordable.
    Sizes that cost more than `dearest` fit no plan, and are left out of the bound too.
    """
    webster = DivisorMethod(beta, strata.lo, strata.hi)

    def interval(low: float, high: float) -> tuple[float, float, float]:
        bound = strata.value(webster.at(high)).sum() + mu * strata.cost(webster.at(low)).sum()
        return float(bound), low, high

    minimums = _minimums(strata)
    kept, unlisted = minimums[:0], np.inf
    least = float(minimums[0, _VALUE] + mu * minimums[0, _COST])
    cutoff = least + slack
    heap = [interval(*_affordable_range(strata, webster, dearest))]
    work_left: float = work.group_listing(most)
    while heap and heap[0][0] <= cutoff and (work_left > 0 or not len(kept)):
        _, low, high = heapq.heappop(heap)
        below, above = webster.around(low, high)
        count = float((above - below).sum())
        work_left -= len(beta) + work.ROUND_OVERHEAD
        if count > max(work.SORTED_STEPS, 2 * len(beta)) and high > low * (1 + TIE_MARGIN):
            middle = geometric_middle(low, high)
            heapq.heappush(heap, interval(low, middle))
            heapq.heappush(heap, interval(middle, high))
            continue
        work_left -= count
        kept = np.concatenate([kept, _tabulate(strata, webster, low, high, split=split)])
        kept = kept[kept[:, _COST] <= dearest]
        score = kept[:, _VALUE] + mu * kept[:, _COST]
        least = min(least, float(score.min(initial=np.inf)))
        cutoff = least + slack
        if len(score) > most:
            cutoff = min(cutoff, float(np.partition(score, most)[most]))
        unlisted = min(unlisted, float(score[score > cutoff].min(initial=np.inf)))
        kept = kept[score <= cutoff]
    unlisted = min(unlisted, heap[0][0] if heap else np.inf)
    return _listed(webster, np.concatenate([minimums, kept]), least, unlisted)


def large_group_candidates(strata: Separable, beta: Floats, mu: float, slack: float) -> Candidates:
    """List a group's sizes within `slack` of its least score, where α passes millions of them."""
    webster = DivisorMethod(beta, strata.lo, strata.hi)
    ranges, unlisted, _ = promising_ranges(strata, webster, mu, slack)
    tables = [_tabulate(strata, webster, low, high, split=False) for low, high in ranges]
    kept = np.concatenate([_minimums(strata), *tables])
    score = kept[:, _VALUE] + mu * kept[:, _COST]
    least = float(score.min())
    far = score > least + slack
    unlisted = min(unlisted, float(score[far].min(initial=np.inf)))
    return _listed(webster, kept[~far], least, unlisted)


def _minimums(strata: Separable) -> Floats:
    return np.array([[strata.cost(strata.lo).sum(), strata.value(strata.lo).sum(), 0, 0, 0]])


def _listed(webster: DivisorMethod, kept: Floats, least: float, unlisted: float) -> Candidates:
    """Make a list of rows, given the least score among them and a bound on that of the others."""
    kept = kept[np.argsort(kept[:, _COST], kind="stable")]

    def sizes(choice: Ints) -> Floats:
        item = kept[choice[0]]
        below, above = webster.around(item[_LOW], item[_HIGH])
        return webster.between(below, above).taken(below, int(item[_STEPS]))

    least = min(least, unlisted)
    owner = np.zeros(len(kept), dtype=np.intp)
    return Candidates(owner, kept[:, _COST], kept[:, _VALUE], sizes, least, unlisted - least)


def _affordable_range(
    strata: Separable, webster: DivisorMethod, dearest: float
) -> tuple[float, float]:
    """Return an α below which no size changes, and one past which nothing is affordable."""
    first, high = moving_range(webster.beta, strata.lo, strata.hi)
    low = first
    while high > low * (1 + TIE_MARGIN) and (webster.at(high) - webster.at(low)).max() > 1:
        middle = geometric_middle(low, high)
        fits = strata.cost(webster.at(middle)).sum() <= dearest
        low, high = (middle, high) if fits else (low, middle)
    return first, high


def _tabulate(
    strata: Separable, webster: DivisorMethod, low: float, high: float, *, split: bool
) -> Floats:
    """Tabulate the candidates that a group reaches as α goes from `low` to `high`."""
    below, above = webster.around(low, high)
    steps = webster.between(below, above)
    gain, price = strata[steps.strata].step(steps.sizes)
    cost = strata.cost(below).sum() + np.cumsum(price)
    value = strata.value(above).sum() + np.append(np.cumsum(gain[::-1])[::-1], 0.0)[1:]
    count = np.arange(1.0, len(cost) + 1)
    table = np.column_stack([cost, value, np.full_like(cost, low), np.full_like(cost, high), count])
    # A tie that ends beyond `high` may be cut short here; the next interval lists it whole.
    inside = count <= (webster.at(high * (1 + TIE_MARGIN / 2)) - below).sum()
    rows: Floats = table[inside & (steps.closes | split)]
    return rows
