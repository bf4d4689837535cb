"""The best whole sizes of each domain alone, for all the domains of one block at once.

A domain minimises its *value* ``Σ (rate·n + weight·excess)`` within its own few limits. The weight
stands for the limits that reach beyond the domain, at their multipliers, and may be 0.

Sizes are fixed one stratum at a time. Whatever completes a partial plan is worth at least the
Lagrangian, with the strata that remain at their centres. That holds for any multipliers, so
several multiples of the given ones are tried, and the highest bound counts: a larger multiple
exposes a partial plan that has too few units, and a smaller one a plan that has too many.

If the domain's least cost is known, ``ν·(least cost − cost)`` is never positive for ν ≥ 0, and
joins the Lagrangian too. It is what shows that the last unit must be bought whole.

Each domain keeps only its most promising partial plans, a *beam*. Its bound is the least of the
best value found, the bounds of the partial plans that it dropped, and the bound of the sizes that
were too far from the centre to be tried. Domains left with a gap get a wider beam.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints, excess
from pdalloc._core.partitions import Lists, runs
from pdalloc._core.tolerances import CONVERGED, SEARCH_GAP, SUM_ERROR, TINY
from pdalloc._engine import work
from pdalloc._engine.integer.cost_grid import cost_grid
from pdalloc._engine.integer.lagrangian import Separable

# The multiples of the multipliers. The first centres the search; the others spread from a change
# of a few percent in the sizes to one of half or double, which few units in a stratum can need.
_MULTIPLES = np.array([1, 0.02, 0.4, 0.7, 0.9, 1.1, 1.4, 2.5])


@dataclass(frozen=True)
class Domains:
    """Strata in domains, each with the limits ``Σ coefficients·excess ≤ allowance``."""

    strata: Separable  # whose costs have no square
    domain: Ints  # of each stratum
    coefficients: Floats  # strata by columns, with 0 where there is no limit
    allowance: Floats  # domains by columns, likewise
    multipliers: Floats  # likewise; any that are not negative will do
    least_cost: Floats | None = None  # no plan of the domain costs less

    def totals(self, values: Floats) -> Floats:
        """Add up the strata's values in each domain."""
        return np.asarray(np.bincount(self.domain, values, len(self.allowance)), dtype=float)

    def lagrangian(self) -> Separable:
        """Return the strata with their domains' limits priced too."""
        own = (self.coefficients * self.multipliers[self.domain]).sum(axis=1)
        return replace(self.strata, weight=self.strata.weight + own)

    def floors(self) -> Floats:
        """Return each domain's least Lagrangian."""
        priced = self.lagrangian()
        centre = priced.best(1.0)
        scores = self.totals(priced.value(centre) + priced.cost(centre))
        return np.asarray(scores - (self.multipliers * self.allowance).sum(axis=1))


class DomainPlans(NamedTuple):
    """What is known of each domain."""

    n: Floats  # the best sizes found, or else the largest
    value: Floats  # of those sizes
    bound: Floats  # no plan of the domain is worth less


class _Partial(NamedTuple):
    """Partial plans, in the order of their domains."""

    owner: Ints
    sums: Floats  # of the cost, of weight·excess, and of each limit's terms
    bound: Floats


def search_domains(domains: Domains, states: int) -> Iterator[DomainPlans]:
    """Yield ever better plans and bounds, while a beam of at most `states` in all can help."""
    search, width = _Search(domains), work.FIRST_BEAM
    while True:
        unsettled = search.unsettled()
        if width > work.FIRST_BEAM and not 0 < width * search.count[unsettled].sum() <= states:
            return
        search.sweep(unsettled, width)
        yield DomainPlans(search.n.copy(), search.value.copy(), search.bound.copy())
        width *= work.BEAM_GROWTH


class _Search:
    """The Lagrangians of the domains, and the best plans and bounds so far."""

    def __init__(self, domains: Domains) -> None:
        self.domains, strata, domain = domains, domains.strata, domains.domain
        self.count = np.bincount(domain, minlength=len(domains.allowance))
        self.n = strata.hi.copy()
        self.value = domains.totals(strata.cost(self.n))

        own = (domains.coefficients * domains.multipliers[domain]).sum(axis=1)
        self.priced = domains.lagrangian()
        self.centre = self.priced.best(1.0)
        scores = self._lagrangians(own)
        self.grid = self._grids()
        self.low, self.high, outside = self._choices()

        # The widest strata come last, when the bounds are sharpest.
        self.order = np.lexsort((self.high - self.low, domain))
        self.first = np.cumsum(self.count) - self.count
        #: For each stratum and multiple, the least that those after it add, with the constant.
        self.rest = np.empty_like(scores)
        floors = self.constant.copy()
        for depth in reversed(range(self.count.max())):
            deep = np.flatnonzero(self.count > depth)
            h = self.order[self.first[deep] + depth]
            self.rest[h] = floors[deep]
            floors[deep] += scores[h]
        self.untried = floors[:, 0] + outside
        self.bound = self._rounded(floors.max(axis=1), np.arange(len(floors)))

    def _lagrangians(self, own: Floats) -> Floats:
        """Set each domain's multipliers, and return each stratum's least score at each of them."""
        domains, strata = self.domains, self.domains.strata
        refund = np.zeros((len(self.count), len(_MULTIPLES)))
        least_cost = np.zeros(len(self.count))
        if domains.least_cost is not None:
            # As the weights shrink, this ν shrinks the rates alike, and the centres stay put.
            whole = np.maximum(domains.totals(self.priced.weight / self.centre), TINY)
            share = domains.totals(own / self.centre) / whole
            refund, least_cost = np.outer(share, np.maximum(1 - _MULTIPLES, 0)), domains.least_cost
        self.kept = 1 - refund
        allowed = np.outer((domains.multipliers * domains.allowance).sum(axis=1), _MULTIPLES)
        # The limits are loosened as in `_extend`, for the rounding error of their sums.
        self.constant = refund * least_cost[:, None] - allowed * (1 + SUM_ERROR)
        scores = []
        for multiple, kept in zip(_MULTIPLES, self.kept.T, strict=True):
            weight, rate = strata.weight + multiple * own, kept[domains.domain] * strata.rate
            priced = Separable.linear(weight, rate, strata.lo, strata.hi)
            n = priced.best(1.0)
            scores.append(priced.value(n) + priced.cost(n))
        return np.column_stack(scores)

    def _grids(self) -> Floats:
        """Return the step of which each domain's value is a multiple, or 0."""
        strata, grid = self.domains.strata, np.zeros(len(self.count))
        if strata.weight.any() or not (step := cost_grid(strata.rate)):
            return grid
        steps = np.zeros(len(self.count), dtype=np.int64)
        np.gcd.at(steps, self.domains.domain, np.rint(strata.rate / step).astype(np.int64))
        return np.asarray(steps * step, dtype=float)

    def _choices(self) -> tuple[Floats, Floats, Floats]:
        """Return the range of sizes to try, and each domain's least rise outside it."""
        priced, centre, domain = self.priced, self.centre, self.domains.domain
        dearest = np.zeros(len(self.count))
        np.maximum.at(dearest, domain, priced.rate)
        low, high = priced.reach(1.0, centre, work.DOMAIN_SLACK * dearest[domain])
        low = np.maximum(low, centre - work.DOMAIN_REACH)
        high = np.minimum(high, centre + work.DOMAIN_REACH)
        outside = np.full(len(self.count), np.inf)
        np.minimum.at(outside, domain, priced.rise_outside(1.0, centre, low, high))
        return low, high, outside

    def _rounded(self, bound: Floats, owner: Ints) -> Floats:
        """Allow for the error of bounds, and round them up to their domains' grids."""
        bound, grid = bound * (1 - CONVERGED), self.grid[owner]
        return np.ceil(bound / grid) * grid if grid.all() else bound

    def unsettled(self) -> Flags:
        """Mark the domains whose best plan is not proved."""
        return self.bound < self.value * (1 - SEARCH_GAP)

    def sweep(self, chosen: Flags, width: int) -> None:
        """Search the chosen domains, keeping `width` partial plans for each."""
        owner = np.flatnonzero(chosen & (self.count > 0))
        sums = np.zeros((len(owner), 2 + self.domains.allowance.shape[1]))
        plans = _Partial(owner, sums, self.bound[owner])
        dropped = self.untried.copy()
        history: list[tuple[Ints, Ints, Floats]] = []
        while len(plans.owner):
            plans, parent, strata, sizes = self._extend(plans, len(history))
            complete = self.count[plans.owner] == len(history) + 1
            history.append((parent, strata, sizes))
            self._record(plans, np.flatnonzero(complete), history)
            kept = _best_of_each(plans, np.flatnonzero(~complete), width, dropped)
            history[-1] = (parent[kept], strata[kept], sizes[kept])
            plans = _Partial(plans.owner[kept], plans.sums[kept], plans.bound[kept])
        bound = self._rounded(np.minimum(dropped, self.value)[owner], owner)
        self.bound[owner] = np.maximum(self.bound[owner], bound)

    def _extend(self, plans: _Partial, depth: int) -> tuple[_Partial, Ints, Ints, Floats]:
        """Fix one more stratum. Return the plans that can win, and their parents and last steps."""
        domains, strata = self.domains, self.domains.strata
        h = self.order[self.first[plans.owner] + depth]
        parent, place = runs((self.high - self.low + 1)[h].astype(np.intp))
        h, owner = h[parent], plans.owner[parent]
        sizes = self.low[h] + place
        added = excess(sizes, strata.hi[h])
        cost = plans.sums[parent, 0] + strata.rate[h] * sizes
        weighted = plans.sums[parent, 1] + strata.weight[h] * added
        terms = plans.sums[parent, 2:] + domains.coefficients[h] * added[:, None]
        priced = np.einsum("ij,ij->i", terms, domains.multipliers[owner])

        bound = cost + weighted + priced + self.rest[h, 0]
        alive = bound < self.value[owner]
        for used, allowed in zip(terms.T, domains.allowance.T, strict=True):
            alive &= used <= allowed[owner] * (1 + SUM_ERROR)
        parent, h, owner, sizes, cost, weighted, terms, priced, bound = (
            x[alive] for x in (parent, h, owner, sizes, cost, weighted, terms, priced, bound)
        )
        for g, multiple in enumerate(_MULTIPLES[1:], 1):
            other = self.kept[owner, g] * cost + weighted + multiple * priced + self.rest[h, g]
            np.maximum(bound, other, out=bound)
        wins = self._rounded(bound, owner) < self.value[owner] * (1 - SUM_ERROR)
        sums = np.column_stack([cost, weighted, terms])
        return _Partial(owner[wins], sums[wins], bound[wins]), parent[wins], h[wins], sizes[wins]

    def _record(
        self, plans: _Partial, complete: Ints, history: list[tuple[Ints, Ints, Floats]]
    ) -> None:
        """Keep each domain's best complete plan if it is the best so far, tracing its sizes."""
        value = plans.sums[complete, :2].sum(axis=1)
        better = value < self.value[plans.owner[complete]]
        if not better.any():
            return
        complete, value = complete[better], value[better]
        best = Lists(np.unique(plans.owner[complete], return_inverse=True)[1]).least(value)
        place = complete[best]
        self.value[plans.owner[place]] = value[best]
        for parent, strata, sizes in reversed(history):
            self.n[strata[place]] = sizes[place]
            place = parent[place]


def _best_of_each(plans: _Partial, places: Ints, width: int, dropped: Floats) -> Ints:
    """Return each domain's `width` plans of least bound, and note the next bound in `dropped`."""
    counts = np.bincount(plans.owner[places])
    if counts.max(initial=0) <= width:
        return places
    places = places[np.lexsort((plans.bound[places], plans.owner[places]))]
    rank = runs(counts)[1]
    first_out = places[rank == width]
    np.minimum.at(dropped, plans.owner[first_out], plans.bound[first_out])
    return places[rank < width]
