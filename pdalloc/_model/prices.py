"""What each target and quota costs, from the multipliers of the continuous problem."""

from dataclasses import replace
from itertools import islice

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine.clusters.search import relax_clusters
from pdalloc._engine.continuous.relaxation import Relaxation, relax
from pdalloc._engine.problem import Problem
from pdalloc._inputs.options import Size
from pdalloc._inputs.record import Method
from pdalloc._model.clustered import Clustered
from pdalloc._model.criteria import MAX_TARGET, RELATIVE, target_problem
from pdalloc._model.design import Design
from pdalloc._model.limits import Limits
from pdalloc._model.memberships import fuzzy_problem, held_limits
from pdalloc._model.one_stage import OneStage
from pdalloc._model.quotas import QuotaRows, quota_rows, with_quotas
from pdalloc._model.spent_money import for_the_engine
from pdalloc._model.tied_limits import tied_limits
from pdalloc._model.unreachable import reachable_only

# Cost goes as 1/variance, so a standard error that is 1% larger saves this share of it. That is
# exact for one target and a large population.
_SAVED_BY_ONE_PERCENT = 1 - 1.01**-2
# The solver's barrier leaves a trace of a price on targets that do not bind: under this share of
# the plan's cost.
_TRACE = 1e-10


def target_prices(
    design: Design, size: Size | None, method: Method, limits: list[Limits], sizes: Floats
) -> list[Floats]:
    """Return what loosening each of a plan's own targets by 1% would save."""
    savings = [np.full(len(own.target), np.nan) for own in limits]
    # Given sizes were not chosen for their targets, and those of `max_target` are no limits.
    unpriced = method.name == "evaluate" or method.criterion == MAX_TARGET
    unpriced |= not all(own.is_normal for own in limits)  # Those are no limits on variances.
    # Rules make the problem a choice among whole plans, so it has no multipliers.
    unpriced |= method.groups is not None
    # Nor can the V* of a search for boundaries be had again from its strata.
    searched = method.along is not None and method.criterion in RELATIVE
    if isinstance(design, Clustered) and not unpriced:
        return _cluster_prices(design, size, limits, sizes, savings)
    if not isinstance(design, OneStage) or unpriced or searched:
        return savings
    # Targets that were skipped keep their NaN.
    met = reachable_only(limits)
    if method.memberships and size is not None:
        problem = fuzzy_problem(design, size, method, [*met, *held_limits(design, method)])
    else:
        problem = target_problem(design, size, method, met)
    quotas = quota_rows(design, method.quotas)
    relaxed = _relaxed(problem, quotas, sizes)
    if quotas is not None and tied_limits(problem, quotas.limits, relaxed.n)[1]:
        return savings  # Prices are in units of the budget's multiplier, which is then arbitrary.
    prices = iter(relaxed.prices)
    least = _TRACE * design.cost(size).of(sizes)
    for own, saved in zip(limits, savings, strict=True):
        if own.reachable.any():
            saving = _savings(own.only(own.reachable), next(prices))
            saved[own.reachable] = saving * (saving > least)
    return savings


def _cluster_prices(
    design: Clustered, size: Size | None, limits: list[Limits], sizes: Floats, savings: list[Floats]
) -> list[Floats]:
    """Fill in the `savings` from the linear programme over the strata's choices."""
    problem = design.problem(size, reachable_only(limits))
    multipliers = relax_clusters(problem, np.concatenate(design.parts(sizes)[:2])).multipliers
    per_money = 1.0 if size is None else multipliers[-1] or np.inf
    # The engine's variances are of totals, and a target's are over the squared population.
    per_share = iter(multipliers / per_money * design.checked.population.sum() ** 2)
    for own, saved in zip(limits, savings, strict=True):
        pursued = own.only(own.reachable)
        block = np.zeros(own.estimates.shape)
        block[pursued.covered] = list(islice(per_share, int(pursued.covered.sum())))
        saving = _savings(pursued, block)
        saved[own.reachable] = saving * (saving > _TRACE * design.costs(sizes).sum())
    return savings


def _savings(limits: Limits, per_unit: Floats) -> Floats:
    """Turn the price of a unit of each term's allowance into that of 1% of each target."""
    binds = limits.variance <= limits.pick(limits.tightest)
    allowed = limits.variance / limits.pick(limits.estimates.inflation)
    return limits.pick_from_block(per_unit) * allowed * _SAVED_BY_ONE_PERCENT * binds


def quota_prices(problem: Problem, quotas: QuotaRows, sizes: Floats) -> Floats:
    """Return what tightening each quota by one unit would cost the plan of a problem."""
    relaxed = _relaxed(problem, quotas, sizes)
    tied, budget_is_tied = tied_limits(problem, quotas.limits, relaxed.n)
    prices = np.where(tied | budget_is_tied, np.nan, relaxed.quota_prices)
    # A quota that does not bind is free, even where no money would make up for one that does.
    return np.where((relaxed.quota_multipliers > 0) | tied, prices, 0.0)


def _relaxed(problem: Problem, quotas: QuotaRows | None, sizes: Floats) -> Relaxation:
    # The plan itself shows that the continuous problem is feasible, however narrowly.
    return relax(for_the_engine(replace(with_quotas(problem, quotas), known=(sizes,))))
