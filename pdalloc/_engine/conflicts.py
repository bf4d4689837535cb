"""Why no plan keeps the quotas: a few of them that conflict, and the nearest value that works.

Bisection finds the first quota that cannot be had with those before it. A deletion filter then
finds the few. Quotas are left out, many at a time at first, and stay out if the rest still have no
plan. The nearest value of a quota is the optimum of a problem in which it is the objective, and
the other limits hold.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.tolerances import FRACTION_DIGITS, SEARCH_GAP
from pdalloc._engine import quota_work
from pdalloc._engine.certify import feasible, takes_every_unit
from pdalloc._engine.continuous.with_quotas import NoPlanError, relax_quotas, rows_of
from pdalloc._engine.integer.with_quotas import QuotaSearch
from pdalloc._engine.problem import Cost, LeastCost, Problem, Quotas
from pdalloc._engine.refusals import OverBudgetError, QuotaConflictError, TooManyUnitsError
from pdalloc._engine.term_matrix import term_matrix


class _Demands(NamedTuple):
    """Some of a problem's limits. The bounds always hold."""

    quotas: Ints
    limits: bool
    budget: bool


def explain(judge: "Judge", failure: NoPlanError) -> Exception | Floats:
    """Return the refusal for a problem that got no plan; or a plan, if one turns up meanwhile."""
    problem, quotas = judge.problem, judge.quotas
    everything = _Demands(np.arange(len(quotas.most)), True, bool(problem.linear_limits))
    demands = everything
    if everything.budget and (own := judge.failure(everything._replace(budget=False))):
        demands, failure = everything._replace(budget=False), own
    earlier = demands
    if not demands.budget:
        earlier, failure = judge.first_to_conflict(demands, failure)
    demands, failure = judge.narrowed(earlier, failure)
    if demands.budget:
        change, nearest, enough = None, judge.nearest_size(everything), True
    else:
        change, nearest, enough = judge.nearest_quota(demands, earlier, everything)
    matrix = term_matrix(problem)
    for n in judge.plans:
        if feasible(problem, matrix, n) and takes_every_unit(problem, n):
            return n
    if not len(demands.quotas) and demands.budget and not np.isnan(nearest):
        if nearest < problem.budget.most:
            return TooManyUnitsError(nearest)
        return OverBudgetError(nearest, proved=failure.proved)
    return QuotaConflictError(*demands, failure.proved, change, nearest, enough)


class Judge:
    """Solves a problem with only some of its limits."""

    def __init__(self, problem: Problem, quotas: Quotas) -> None:
        self.problem, self.quotas = problem, quotas
        self.plans: list[Floats] = []

    def _stated(self, demands: _Demands, aim: Cost) -> Problem:
        problem = self.problem
        return replace(
            problem,
            objective=LeastCost(aim),
            variance_limits=problem.variance_limits if demands.limits else (),
            linear_limits=problem.linear_limits if demands.budget else (),
            quotas=self.quotas[demands.quotas],
        )

    def failure(self, demands: _Demands, like: NoPlanError | None = None) -> NoPlanError | None:
        """Say why no plan is found, if the reason is as strong as `like`.

        A proof is never traded for a doubt, nor one in fractions for one that takes a search.
        """
        problem = self._stated(demands, Cost(self.problem.cost.rate))
        try:
            if like is not None and like.in_fractions:
                relax_quotas(rows_of(problem))
            else:
                self.plans.append(self.any_plan(problem))
        except NoPlanError as failure:
            return failure if failure.proved or like is None or not like.proved else None
        return None

    def first_to_conflict(
        self, demands: _Demands, failure: NoPlanError
    ) -> tuple[_Demands, NoPlanError]:
        """Keep the quotas up to the first that cannot be had with those stated before it."""
        low, high = 0, len(demands.quotas)
        while high - low > 1 and failure.proved:
            middle = (low + high) // 2
            found = self.failure(demands._replace(quotas=demands.quotas[:middle]), like=failure)
            low, high = (low, middle) if found else (middle, high)
        # Those before it may have a plan in fractions, and still none in whole numbers.
        before = demands._replace(quotas=demands.quotas[: high - 1])
        if failure.in_fractions and high > 1 and (own := self.failure(before)) and own.proved:
            return self.first_to_conflict(before, own)
        return demands._replace(quotas=demands.quotas[:high]), failure

    def narrowed(self, demands: _Demands, failure: NoPlanError) -> tuple[_Demands, NoPlanError]:
        """Leave out what the conflict does not need."""

        def still_fails(fewer: _Demands) -> bool:
            nonlocal demands, failure
            if found := self.failure(fewer, like=failure):
                demands, failure = fewer, found
            return found is not None

        if not self.problem.variance_limits:
            demands = demands._replace(limits=False)
        else:
            still_fails(demands._replace(limits=False))
        tries = quota_work.CONFLICT_TRIES if failure.proved else quota_work.DOUBTFUL_TRIES
        # A run of quotas that is needed is tried again in halves.
        runs = [demands.quotas]
        while runs and tries:
            run, tries = runs.pop(), tries - 1
            rest = demands.quotas[~np.isin(demands.quotas, run)]
            if not still_fails(demands._replace(quotas=rest)) and len(run) > 1:
                runs += np.array_split(run, 2)[::-1]
        return demands, failure

    def nearest_size(self, everything: _Demands) -> float:
        """Return the budget or size nearest to that asked for at which all the rest can be had."""
        budget, others = self.problem.budget, everything._replace(budget=False)
        if budget.exact:
            return self._nearest(others, budget.cost.rate, budget.most, budget.most)
        n = self._best(self._stated(others, budget.cost))
        return np.nan if n is None else budget.cost.of(n)

    def nearest_quota(
        self, conflict: _Demands, earlier: _Demands, everything: _Demands
    ) -> tuple[int | None, float, bool]:
        """Return a quota of a conflict, its nearest value, and whether that alone is enough.

        If no one change is, the last quota gives way to the `earlier` ones. Each change that is
        advised then settles one more quota for good, so that following the advice comes to an end.
        """
        quotas, rows = self.quotas, conflict.quotas[::-1][: quota_work.CHANGES_TRIED].tolist()
        changes = [(everything, row) for row in rows]
        changes += [(scope, row) for scope in (earlier, conflict) for row in rows[:1]]
        for demands, row in changes:
            others = demands._replace(quotas=demands.quotas[demands.quotas != row])
            rate = quotas.rates[[row]].toarray().ravel()
            nearest = self._nearest(others, rate, quotas.least[row], quotas.most[row])
            if not np.isnan(nearest):
                return row, nearest, demands is everything
        return None, np.nan, False

    def _nearest(self, others: _Demands, rate: Floats, least: float, most: float) -> float:
        """Return the value of ``rate·n`` nearest to a range, on either side, or NaN."""
        if self.failure(others):
            return np.nan
        any_plan = self.plans[-1]
        beyond = [self._beyond(others, rate, 1, most), self._beyond(others, rate, -1, least)]
        # Values a trace from the range are lost in HiGHS' tolerance, and then any plan's will do.
        plans = [n for n in beyond if n is not None] or [any_plan]
        values = [float(rate @ n) for n in plans]
        nearest = min(values, key=lambda value: max(value - most, least - value))
        if self.problem.integer:
            return nearest
        rounded = float(f"{nearest:.{FRACTION_DIGITS}g}")
        if others.limits and self.problem.variance_limits:
            # The limits may need all of an exact value that a quota caps, and then have no room.
            held = self.quotas[others.quotas].with_row(rate, rounded, rounded)
            at_value = replace(self._stated(others, Cost(rate)), quotas=held)
            if rounded < least == most and self._best(at_value) is not None:
                return rounded
            # A limit on a variance has no such tolerance as a quota, so it is left some room:
            # so little that the tolerance of any quota on the other side takes it up.
            return nearest * (1 + SEARCH_GAP * (1 if nearest > most else -1))
        return rounded

    def _beyond(self, others: _Demands, rate: Floats, side: int, edge: float) -> Floats | None:
        """Return the plan whose ``rate·n`` is nearest to an edge: above it, or on side −1 below."""
        if np.isinf(edge):
            return None
        least, most = (edge, np.inf) if side > 0 else (-np.inf, edge)
        quotas = self.quotas[others.quotas].with_row(rate, least, most)
        return self._best(replace(self._stated(others, Cost(side * rate)), quotas=quotas))

    def _best(self, problem: Problem) -> Floats | None:
        try:
            self.plans.append(self.best_plan(problem))
        except NoPlanError:
            return None
        return self.plans[-1]

    def any_plan(self, problem: Problem) -> Floats:
        """Return a plan within a problem's limits, or raise `NoPlanError`."""
        if not problem.integer:
            return self.best_plan(problem)
        rows = rows_of(problem)
        return QuotaSearch(rows, relax_quotas(rows)).any_plan()

    def best_plan(self, problem: Problem) -> Floats:
        """Return a plan of least cost, at rates of any one sign, or raise `NoPlanError`."""
        rows = rows_of(problem)
        optimum = relax_quotas(rows)
        if problem.integer:
            usual = not problem.linear_limits and rows.cost.rate.min() > 0
            return QuotaSearch(rows, optimum).best_plan(windows=bool(usual)).n
        if not optimum.kept:
            raise NoPlanError(proved=False)
        return optimum.n
