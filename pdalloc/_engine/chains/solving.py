"""Solve a problem with groups and limits, or find the nearest one that has a plan."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine import work
from pdalloc._engine.certify import certify
from pdalloc._engine.chains.links import Chains, Score
from pdalloc._engine.chains.search import ChainSearch
from pdalloc._engine.continuous.with_quotas import NoPlanError
from pdalloc._engine.integer.exact_size import complete_size
from pdalloc._engine.problem import Incumbent, LeastCost, LinearLimit, Problem, Quotas, Solution
from pdalloc._engine.refusals import OverBudgetError, QuotaConflictError, UnsupportedError
from pdalloc._engine.term_matrix import term_matrix

# Without a budget, chains are listed up to a cost that grows by this factor until it is enough.
_GROWTH = 4


def solve_chains(problem: Problem) -> Solution:
    """Return a checked plan; or in fractions the linear programme's, only to guide a caller."""
    assert problem.groups is not None
    matrix, zeros = term_matrix(problem), np.zeros(len(problem.lo))
    top = np.where((problem.groups.group < 0) | (problem.groups.beta > 0), problem.hi, problem.lo)
    if not matrix.meets_limits(top):
        raise UnsupportedError(
            "The targets need more units in strata whose rule gives them none above their minimum. "
            "Give those another rule, or raise their n_min."
        )
    aim = Score(problem.variance.weight, problem.cost.rate if problem.minimises_cost else zeros)
    if problem.budget.exact and top.sum() < problem.budget.most and problem.quotas is None:
        n = complete_size(problem, top, integer=problem.integer)
        return Solution(
            n, n, *certify(problem, matrix, Incumbent(n, problem.own_value(problem.hi)))
        )
    try:
        plan, fractions = _best(problem, aim, problem.variance.constant)
    except NoPlanError as failure:
        raise _refusal(replace(problem, integer=True), proved=failure.proved) from None
    if not problem.integer:
        return Solution(fractions, fractions, "searched", np.nan)
    return Solution(plan.n, fractions, *certify(problem, matrix, plan))


def _best(problem: Problem, aim: Score, constant: float = 0.0) -> tuple[Incumbent, Floats]:
    """Search with ties kept. They part only for an exact size that cannot otherwise be had."""
    try:
        return _search(problem, aim, constant, split=False)
    except NoPlanError:
        if not problem.budget.exact:
            raise
    return _search(problem, aim, constant, split=True)


def _search(
    problem: Problem, aim: Score, constant: float, *, split: bool
) -> tuple[Incumbent, Floats]:
    cost, most = problem.cost, problem.ceiling
    if most == np.inf:
        most = cost.of(problem.lo) + work.FIRST_CHAIN_STEPS * float(cost.rate.max())
    while True:
        chains = Chains(problem, most, split=split)
        is_whole = problem.ceiling < np.inf or (chains.listed == chains.top).all()
        search = ChainSearch(problem, chains, aim, constant)
        try:
            fractions = search.in_fractions()
            # A link that is not listed costs more than `most` by itself.
            if is_whole or cost.of(fractions) <= most:
                plan = search.best_plan() if problem.integer else Incumbent(fractions, -np.inf)
                if is_whole or cost.of(plan.n) <= most:
                    return plan, fractions
        except NoPlanError:
            if is_whole:
                raise
        most *= _GROWTH


def _extreme(problem: Problem, rate: Floats) -> Floats | None:
    """Return a plan of least ``rate·n``, or None if none is found."""
    with suppress(NoPlanError, UnsupportedError):
        return _best(problem, Score(np.zeros(len(rate)), rate))[0].n
    return None


def _refusal(problem: Problem, *, proved: bool) -> Exception:
    """Say whether the size or a quota stands in the way, and what value of it would work."""
    budget, rate, quotas = problem.budget, problem.cost.rate, problem.quotas
    unlimited = replace(
        problem, objective=LeastCost(problem.cost, problem.groups), linear_limits=()
    )
    has_limits, zeros = bool(problem.variance_limits), np.zeros(len(rate))
    every = np.arange(0 if quotas is None else len(quotas.least))
    with suppress(NoPlanError, UnsupportedError):
        needed = problem.cost.of(
            _search(unlimited, Score(zeros, rate), 0.0, split=budget.exact)[0].n
        )
        if needed > problem.ceiling or not budget.exact or quotas is None:
            return OverBudgetError(max(needed, budget.most), proved=proved)
        fewer = replace(problem, linear_limits=(LinearLimit(budget.cost, budget.most),))
        nearest = _search(fewer, Score(zeros, -rate), 0.0, split=True)[0].n.sum()
        return QuotaConflictError(every, has_limits, True, proved, None, float(nearest), True)
    if quotas is None:
        return UnsupportedError("No plan was found that keeps the rules and meets the targets.")

    # Halve the list down to the first quota that cannot join those before it.
    fine, failing = 0, len(every)
    while failing - fine > 1:
        middle = (fine + failing) // 2
        has_plan = _extreme(replace(unlimited, quotas=quotas[every[:middle]]), rate) is not None
        fine, failing = (middle, failing) if has_plan else (fine, middle)
    nearest = _nearest_value(unlimited, quotas, fine)
    least, most = quotas.least.copy(), quotas.most.copy()
    least[fine], most[fine] = np.fmin(least[fine], nearest), np.fmax(most[fine], nearest)
    if quotas.least[fine] == quotas.most[fine] and not np.isnan(nearest):
        least[fine] = most[fine] = nearest
    enough = _extreme(replace(problem, quotas=Quotas(quotas.rates, least, most)), rate) is not None
    return QuotaConflictError(every[:failing], has_limits, False, proved, fine, nearest, enough)


def _nearest_value(problem: Problem, quotas: Quotas, row: int) -> float:
    """Return the value nearest to a quota's range that it can have beside those before it."""
    rate, least, most = quotas.rates[[row]].toarray()[0], quotas.least[row], quotas.most[row]
    before, found = quotas[np.arange(row)], []
    for sign, side, limits in ((1, most, (most, np.inf)), (-1, least, (-np.inf, least))):
        if np.isfinite(side):
            n = _extreme(replace(problem, quotas=before.with_row(rate, *limits)), sign * rate)
            found += [] if n is None else [(abs(rate @ n - side), float(rate @ n))]
    return min(found, default=(0, np.nan))[1]
