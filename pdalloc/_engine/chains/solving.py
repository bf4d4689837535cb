"""Solve a problem with groups and limits, or find the nearest one that has a plan."""

from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine import work
from pdalloc._engine.certify import certify
from pdalloc._engine.chains.branching import best_of_parts
from pdalloc._engine.chains.links import Chains, Score, membership
from pdalloc._engine.chains.search import ChainSearch
from pdalloc._engine.conflicts import Judge, explain
from pdalloc._engine.continuous.with_quotas import NoPlanError
from pdalloc._engine.integer.exact_size import complete_size
from pdalloc._engine.problem import Incumbent, LeastCost, Problem, Solution
from pdalloc._engine.refusals import OverBudgetError, UnsupportedError
from pdalloc._engine.term_matrix import term_matrix

# Without a budget, chains are listed up to a cost that grows by this factor until it is enough.
_GROWTH = 4


def solve_chains(problem: Problem) -> Solution:
    """Return a checked plan; or in fractions the linear programme's, only to guide a caller."""
    assert problem.groups is not None
    matrix, zeros = term_matrix(problem), np.zeros(len(problem.lo))
    top = problem.groups.largest(problem.lo, problem.hi)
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
        outcome = _explained(replace(problem, integer=True), failure)
        if isinstance(outcome, Exception):
            raise outcome from None
        ideal = problem.lo if problem.minimises_cost else problem.hi
        plan, fractions = Incumbent(outcome, problem.own_value(ideal)), outcome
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
    problem: Problem, aim: Score, constant: float = 0.0, *, split: bool
) -> tuple[Incumbent, Floats]:
    """Search as far along the chains as the budget goes, or else until the rest cannot matter."""
    most = problem.ceiling
    # Targets alone are met at the chains' ends. Quotas may have no plan however far they go.
    may_fail = problem.quotas is not None and bool(aim.rate.any())
    if most == np.inf:
        problem = _with_harmless_chains_full(problem, aim.rate)
        most = _first_cost(problem)
    while True:
        chains = _useful_chains(problem, most, split=split)
        search = ChainSearch(problem, chains, aim, constant)
        unlisted = _least_unlisted(problem, chains, aim.rate)
        try:
            fractions = search.in_fractions()
            if aim.rate @ fractions <= unlisted:
                plan = best_of_parts(search) if problem.integer else Incumbent(fractions, -np.inf)
                if aim.rate @ plan.n <= unlisted:
                    return plan, fractions
        except NoPlanError:
            if unlisted == np.inf:
                raise
            if may_fail:
                # Without an aim, few chains need listing to show that there is no plan at all.
                _search(problem, aim._replace(rate=0 * aim.rate), split=split)
                may_fail = False
        most += (_GROWTH - 1) * (most - problem.cost.of(problem.lo))


def _useful_chains(problem: Problem, cost: float, *, split: bool) -> Chains:
    """Return the chains up to a cost, without the links at their ends that no plan can have."""
    matrix, quotas = term_matrix(problem), problem.quotas
    chains = Chains(problem, cost, split=split)
    if quotas is None:
        return chains.trimmed(matrix.meets_limits, lambda _: False)
    least, most = quotas.tolerated(integer=True)
    return chains.trimmed(
        lambda n: bool((quotas.reached(n) >= least).all()) and matrix.meets_limits(n),
        lambda n: bool((quotas.reached(n) > most).any()),
    )


def _first_cost(problem: Problem) -> float:
    """Return the cost up to which chains are listed at first: to their ends, if they are short."""
    assert problem.groups is not None
    cost, group = problem.cost, problem.groups.group
    if (problem.hi - problem.lo)[group >= 0].sum() <= work.SHORT_CHAIN_STEPS:
        return 2 * cost.of(problem.hi)  # Rounding must not cut off the last step.
    return cost.of(problem.lo) + work.FIRST_CHAIN_STEPS * float(cost.rate.max())


def _with_harmless_chains_full(problem: Problem, rate: Floats) -> Problem:
    """Fix at their ends the chains that add to no ``rate·n``, and to no quota with a most."""
    assert problem.groups is not None
    top, harm = problem.groups.largest(problem.lo, problem.hi), np.maximum(rate, 0)
    if problem.quotas is not None:
        harm = harm + np.isfinite(problem.quotas.most).astype(float) @ problem.quotas.rates
    in_chain = membership(problem.groups)
    is_harmless = in_chain @ ((harm * (top - problem.lo)) @ in_chain) == 0
    return replace(problem, lo=np.where(is_harmless, top, problem.lo))


def _least_unlisted(problem: Problem, chains: Chains, rate: Floats) -> float:
    """Return a bound on ``rate·n`` over the feasible plans with a link that is not listed."""
    assert problem.groups is not None
    if problem.ceiling < np.inf:
        return np.inf
    in_chain = membership(problem.groups)
    added = in_chain.multiply((chains.listed - problem.lo)[:, None]).tocsr()
    is_open = (chains.top - chains.listed) @ in_chain > 0
    if (quotas := problem.quotas) is not None:
        room = quotas.tolerated(integer=True)[1] - quotas.reached(problem.lo)
        is_open &= ((quotas.rates @ added).toarray() <= room[:, None]).all(axis=0)
    if rate.min() < 0 and is_open.any():
        return -np.inf
    return float(rate @ problem.lo + (rate @ added)[is_open].min(initial=np.inf))


def _cheapest(problem: Problem, whole: Problem, rate: Floats) -> Floats:
    """Return a plan of least ``rate·n``, for a problem with some of the `whole` one's limits."""
    part = replace(problem, objective=LeastCost(whole.cost, whole.groups))
    return _search(part, Score(np.zeros(len(rate)), rate), split=whole.budget.exact)[0].n


class _RuleJudge(Judge):
    """A judge whose plans keep the groups' rules."""

    def any_plan(self, problem: Problem) -> Floats:
        return _cheapest(problem, self.problem, np.zeros(len(problem.lo)))

    def best_plan(self, problem: Problem) -> Floats:
        assert isinstance(problem.objective, LeastCost)
        return _cheapest(problem, self.problem, problem.objective.cost.rate)


def _explained(problem: Problem, failure: NoPlanError) -> Exception | Floats:
    """Return the refusal for a problem that got no plan; or a plan, if one turns up meanwhile."""
    if problem.quotas is not None:
        judge = _RuleJudge(problem, problem.quotas)
        if not failure.proved:
            try:
                return judge.any_plan(problem)  # Without an aim, a proof or a plan comes sooner.
            except NoPlanError as second:
                failure = second
        return explain(judge, failure)
    # The ends of the chains meet the targets, so only the size can stand in the way.
    n = _cheapest(replace(problem, linear_limits=()), problem, problem.cost.rate)
    if problem.cost.of(n) > problem.ceiling:
        return OverBudgetError(problem.cost.of(n), proved=failure.proved)
    return complete_size(problem, n, integer=True)
