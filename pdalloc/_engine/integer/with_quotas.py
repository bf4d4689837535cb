"""Whole sizes within quotas.

The continuous optimum gives a Lagrangian, whose least value over whole sizes is the first bound.
`repair` looks for a first plan. If it finds none, even with room for rounding, `secants`
searches all the sizes, and either finds one or may prove that there is none. The windows then
close in on the best, as they do without quotas.
"""

from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import COARSE, LEVEL_GAP
from pdalloc._engine import quota_work
from pdalloc._engine.certify import feasible, objective, relative_gap
from pdalloc._engine.continuous.quota_rows import Rows
from pdalloc._engine.continuous.with_quotas import NoPlanError, QuotaOptimum, relax_quotas
from pdalloc._engine.integer.cost_grid import cost_grid, objective_grid, up_to_grid
from pdalloc._engine.integer.enumeration import enumerate_window
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.integer.repair import Repair
from pdalloc._engine.integer.secants import search_secants
from pdalloc._engine.integer.window import Outcome, Window
from pdalloc._engine.integer.window_search import WholeMinimum, search_windows
from pdalloc._engine.problem import Incumbent, LinearLimit, Quotas
from pdalloc._engine.work import Work

# A stratum is flat if a unit changes its score by less than this share of a unit's usual worth.
_FLAT = 1e-7


def _between_steps(quotas: Quotas) -> bool:
    """Say whether a quota's range holds no multiple of the step that its rates have in common."""
    rates = quotas.rates
    own = np.split(rates.data, rates.indptr[1:-1])
    grid = np.array([cost_grid(row) if len(row) else 0.0 for row in own])
    step = np.where(grid > 0, grid, 1.0)
    least, most = quotas.tolerated(integer=True)
    return bool(((grid > 0) & (np.ceil(least / step) > np.floor(most / step))).any())


class QuotaSearch:
    """The search for one problem, given its continuous optimum."""

    def __init__(self, rows: Rows, optimum: QuotaOptimum) -> None:
        problem, priced = rows.problem, optimum.priced
        self.rows, self.optimum, self.allowed = rows, optimum, Work(problem.effort)
        self.strata = Separable.linear(priced.weight, priced.price, problem.lo, problem.hi)
        least = self.strata.best(1.0)
        rises = float(self.strata.rise(1.0, priced.n, least).sum())
        self.floor = priced.bound - priced.doubt + rises
        # A stratum whose score is flat has its least anywhere, so there the optimum is the guide.
        nearest = np.rint(optimum.n)
        steps = np.clip(nearest + np.array([[-1.0], [1.0]]), problem.lo, problem.hi)
        rise = np.where(steps == nearest, np.inf, np.abs(self.strata.rise(1.0, nearest, steps)))
        unit = priced.weight / nearest**2 + np.abs(priced.price)
        level = rise.min(axis=0) <= _FLAT * (unit.mean() + np.abs(rows.cost.rate).mean())
        astray = np.abs(least - optimum.n) > 1
        self.flat, self.centre = level | astray, np.where(astray, nearest, least)
        self.rate = problem.cost.tangent(optimum.near)
        self.repair = Repair(rows, self.strata, priced.multipliers, optimum.n)

    def any_plan(self) -> Floats:
        """Return a plan that keeps every limit, or raise `NoPlanError`."""
        if _between_steps(self.rows.quotas):
            raise NoPlanError(proved=True)
        known = [n for n in self.rows.problem.known if (n == np.rint(n)).all()]
        if plans := self._feasible([self.repair.mended(self.centre), *known]):
            return min(plans, key=self._value)
        if listed := self._list_all(np.inf):
            if listed.n is None:
                raise NoPlanError(proved=True)
            return listed.n
        for room in quota_work.ROUNDING_ROOM:
            try:
                if plans := self._feasible([self._rounded_with_room(room)]):
                    return plans[0]
            except NoPlanError:
                break
        allowed = self.allowed.for_promises()
        found = search_secants(self.rows, self.repair, self.centre, allowed, first=True)
        if found.n is None:
            raise NoPlanError(proved=found.bound == np.inf)
        return found.n

    def best_plan(self, *, windows: bool = True) -> Incumbent:
        """Return the best plan found and a bound. Windows need the usual kind of objective."""
        problem, matrix = self.rows.problem, self.rows.matrix
        n = self._improved(self.any_plan())
        if matrix.worst.any():
            n = self._lower_level(n)
        bound = up_to_grid(self.floor, objective_grid(self.rows.problem))
        if not problem.minimises_cost:
            bound = max(bound, self._value(problem.hi))  # No variance is below that at the top.
        plan = Incumbent(n, bound)
        if not self._gap(plan):
            return plan
        if listed := self._list_all(self._value(n)):
            n = min(self._feasible([n, listed.n]), key=self._value)
            return Incumbent(n, self._value(n))
        # Windows are for plans close to the bound. Without variances, secants are exact and small.
        windows &= bool(self.rows.terms) or not problem.minimises_cost
        windows &= bool(self.flat.sum() <= quota_work.FLAT_STRATA_IN_WINDOW)
        far = not windows or self._gap(plan) > quota_work.WIDE_GAP
        if far:
            plan = self._by_secants(plan)
        if windows:
            minimum = WholeMinimum(self.strata, 1.0, self.centre, self.floor, self.rate)
            plan = search_windows(problem, matrix, plan, minimum)
        return self._by_secants(plan) if self.flat.any() and not far else plan

    def _by_secants(self, plan: Incumbent) -> Incumbent:
        gap = self._gap(plan)
        if not gap or len(plan.n) > self.allowed.strata_without_proof(gap):
            return plan
        urgent = gap > quota_work.WIDE_GAP and len(plan.n) <= quota_work.LISTED_STRATA
        found = search_secants(self.rows, self.repair, self.centre, self.allowed, urgent=urgent)
        n = min(self._feasible([plan.n, found.n]), key=self._value)
        return Incumbent(n, min(max(plan.bound, found.bound), self._value(n)))

    def _list_all(self, wanted: float) -> Outcome | None:
        """Settle a table of few plans by listing them, which no solver's tolerance can upset."""
        problem = replace(self.rows.problem, effort=self.allowed.for_promises().effort)
        if len(problem.lo) > quota_work.LISTED_STRATA:
            return None
        lagrangian = self.strata, self.rate, 1.0, self.centre, self.floor
        everything = Window(problem.lo, problem.hi, *lagrangian, wanted, grid=0.0)
        return enumerate_window(problem, self.rows.matrix, everything)

    def _gap(self, plan: Incumbent) -> float:
        return relative_gap(self._value(plan.n), plan.bound, self.rows.problem.variance.unit)

    def _rounded_with_room(self, room: float) -> Floats | None:
        """Repair the optimum of a problem that expects rounding to add `room` to each stratum.

        Where domains hold few strata, whole sizes need more than fractions do. An office at its
        budget must then pass work on to others, which single units are slow to find out.
        """
        rows, problem, x = self.rows, self.rows.problem, self.optimum.n
        added = np.where(np.abs(x - np.rint(x)) > COARSE, room, 0.0)
        quotas, counted = rows.quotas, rows.quotas.reached(added)
        linear = tuple(
            LinearLimit(own.cost, own.most - float(own.cost.tangent(x) @ added))
            for own in problem.linear_limits
        )
        shifted = Quotas(quotas.rates, quotas.least - counted, quotas.most - counted)
        poorer = replace(problem, quotas=shifted, linear_limits=linear, known=())
        optimum = relax_quotas(Rows(poorer, rows.matrix))
        priced = optimum.priced
        strata = Separable.linear(priced.weight, priced.price, problem.lo, problem.hi)
        repair = Repair(rows, strata, self.repair.multipliers, optimum.n)
        return repair.mended(np.rint(optimum.n))

    def _improved(self, n: Floats) -> Floats:
        """Give back what the limits do not need, or spend what the budget has left."""
        rows, problem = self.rows, self.rows.problem
        soft = rows.of_terms(self.optimum.priced.multipliers * ~rows.hard)
        weight = problem.variance.weight + rows.matrix.weights(soft)
        # Strata that the objective does not weigh keep only the units that some limit needs.
        rate = rows.cost.rate if problem.minimises_cost else (weight == 0).astype(float)
        return min(self._feasible([self.repair.improved(n, weight, rate), n]), key=self._value)

    def _lower_level(self, n: Floats) -> Floats:
        """Bisect on the level to which the worst terms can be held."""
        rows = self.rows
        low, high = (float(rows.at(x)[rows.worst].max()) for x in (self.optimum.n, n))
        for _ in range(quota_work.QUOTA_LEVEL_BISECTIONS):
            if relative_gap(high, low, rows.problem.variance.unit) < LEVEL_GAP:
                break
            level = (low + high) / 2
            if plans := self._feasible([self.repair.mended(n, level)]):
                n = self._improved(plans[0])
                high = float(rows.at(n)[rows.worst].max())
            else:
                low = level
        return n

    def _feasible(self, plans: list[Floats | None]) -> list[Floats]:
        problem, matrix = self.rows.problem, self.rows.matrix
        return [n for n in plans if n is not None and feasible(problem, matrix, n)]

    def _value(self, n: Floats) -> float:
        return objective(self.rows.problem, self.rows.matrix, n)
