"""What each target and quota costs, from the multipliers of the continuous problem."""

from dataclasses import replace

import numpy as np

from pdalloc._engine.arrays import Floats
from pdalloc._engine.continuous.relaxation import Relaxation, relax
from pdalloc._engine.problem import Problem
from pdalloc._inputs.options import Size
from pdalloc._inputs.record import Method
from pdalloc._model.criteria import RELATIVE, target_problem
from pdalloc._model.design import Design
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage
from pdalloc._model.quotas import QuotaRows, quota_rows, with_quotas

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
    # Given sizes were not chosen for their targets.
    # Nor can the V* of a search for boundaries be had again from its strata.
    searched = method.along is not None and method.criterion in RELATIVE
    if not isinstance(design, OneStage) or method.name == "evaluate" or searched:
        return [np.full(len(own.target), np.nan) for own in limits]
    problem = target_problem(design, size, method, limits)
    prices = _relaxed(problem, quota_rows(design, method.quotas), sizes).prices
    savings = []
    for own, per_unit in zip(limits, prices, strict=True):
        binds = own.variance <= own.pick(own.tightest)
        allowed = own.variance / own.pick(own.estimates.inflation)
        saving = own.pick_from_block(per_unit) * allowed * _SAVED_BY_ONE_PERCENT * binds
        savings.append(saving * (saving > _TRACE * design.cost(size).of(sizes)))
    return savings


def quota_prices(problem: Problem, quotas: QuotaRows, sizes: Floats) -> Floats:
    """Return what tightening each quota by one unit would cost the plan of a problem."""
    relaxed = _relaxed(problem, quotas, sizes)
    # A quota that does not bind is free, even where no money would make up for one that does.
    stake = relaxed.quota_multipliers * quotas.limits.reached(sizes)
    binds = stake > _TRACE * max(abs(relaxed.bound), problem.variance.unit)
    return np.where(binds, relaxed.quota_prices, 0.0)


def _relaxed(problem: Problem, quotas: QuotaRows | None, sizes: Floats) -> Relaxation:
    # The plan itself shows that the continuous problem is feasible, however narrowly.
    return relax(replace(with_quotas(problem, quotas), known=(sizes,)))
