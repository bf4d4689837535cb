"""The engine against enumeration, on arrays."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdalloc._engine.problem import (
    Cost,
    Groups,
    LeastCost,
    LeastVariance,
    LinearLimit,
    Problem,
    Terms,
)
from pdalloc._engine.refusals import OverBudgetError
from pdalloc._engine.solve import solve
from tests.strategies import seeds

pytestmark = pytest.mark.numerics


def tiny(rng, risky=False):
    size = rng.integers(1, 6)
    lo = rng.integers(1, 4, size).astype(float)
    hi = lo + rng.integers(0, 8, size)
    rate = [np.ones(size), rng.integers(1, 40, size) / 10, rng.lognormal(0, 1, size)][
        rng.integers(3)
    ]
    cost = Cost(rate, rng.lognormal(0, 2, size) if risky else None)
    budget = cost.of(lo) + rng.uniform(0, 1.1) * (cost.of(hi) - cost.of(lo))
    weight = rng.lognormal(0, 2, size) * (rng.random(size) > 0.15) * 10.0 ** rng.integers(-8, 8)
    constant = float(weight @ (1 / hi)) * rng.integers(2)
    return Problem(lo, hi, LeastVariance(weight, constant), (), (LinearLimit(cost, budget),))


def every_plan(problem):
    ranges = [np.arange(lo, hi + 1) for lo, hi in zip(problem.lo, problem.hi, strict=True)]
    return np.array(list(itertools.product(*ranges)))


def terms_at(terms, extra):
    """Each term of a block with its size, for plans with the given excess."""
    for d, v in zip(*np.nonzero(~np.isnan(terms.allowance)), strict=True):
        column = terms.coefficients[:, v]
        over = extra @ (column * (terms.domain == d)) - terms.allowance[d, v]
        yield over / (column.sum() or 1.0) if terms.scale is None else over / terms.scale[d, v]


def score(problem, plans):
    """The objective of each plan, infinite where it is infeasible."""
    extra, objective = 1 / plans - 1 / problem.hi, problem.objective
    cost = plans @ problem.cost.rate
    if problem.cost.risk is not None:
        cost = cost + np.sqrt(plans**2 @ problem.cost.risk)
    if isinstance(objective, LeastCost):
        total = cost.copy()
    else:
        total = objective.constant + extra @ objective.weight
        if objective.worst:
            worst = [x for terms in objective.worst for x in terms_at(terms, extra)]
            total += np.max(worst, axis=0)
        if objective.shortfall:
            total += np.maximum(list(terms_at(objective.shortfall, extra)), 0).sum(axis=0)
    for terms in problem.variance_limits:
        for over in terms_at(terms, extra):
            total[over > 1e-13] = np.inf
    for limit in problem.linear_limits:
        total[cost > limit.most * (1 + 1e-12)] = np.inf
    return total


def confirm(problem, plans):
    best = score(problem, plans).min()
    if best == np.inf:
        with pytest.raises(OverBudgetError):
            solve(problem)
        return None
    solution = solve(problem)
    reached = score(problem, solution.n[None])[0]
    size = max(abs(best), problem.variance.unit)
    assert reached - best <= (solution.gap + 2e-9) * size
    assert solution.status == "optimal" or problem.effort < 1 or solution.gap < 1e-6
    return solution


@given(seeds, st.booleans(), st.sampled_from([1.0, 1e-5]))
def test_one_objective_matches_enumeration(rng, risky, effort):
    problem = replace(tiny(rng, risky), effort=effort)
    confirm(problem, every_plan(problem))


def shaped(rng, problem):
    size = len(problem.lo)
    group = rng.integers(-1, 2, size)
    group[group >= 0] = np.unique(group[group >= 0], return_inverse=True)[1]
    beta = rng.choice([0, 1, 1, 2, 3, 0.7, 10, 0.01], size)
    return replace(problem, objective=replace(problem.objective, groups=Groups(group, beta)))


def shaped_plans(problem, alphas, whole):
    group, beta = problem.objective.groups.group, problem.objective.groups.beta
    parts = []
    for rows in [[h] for h in np.flatnonzero(group < 0)] + [
        np.flatnonzero(group == g) for g in range(group.max() + 1)
    ]:
        sizes = alphas[:, None] * (beta[rows] if group[rows[0]] >= 0 else np.ones(1))
        sizes = np.clip(
            np.floor(sizes + 0.5) if whole else sizes, problem.lo[rows], problem.hi[rows]
        )
        part = np.zeros((len(alphas), len(group)))
        part[:, rows] = sizes
        parts.append(np.unique(part, axis=0))
    return parts


@given(seeds, st.booleans())
def test_groups_match_enumeration(rng, risky):
    problem = shaped(rng, tiny(rng, risky))
    posts = (np.arange(12)[:, None] + 0.5) / np.array([1, 2, 3, 0.7, 10, 0.01])
    parts = shaped_plans(problem, posts.ravel() * (1 + 1e-9), whole=True)
    plans = np.array([sum(choice) for choice in itertools.product(*parts)])
    solution = confirm(problem, plans)
    assert (plans == solution.n).all(axis=1).any()


@given(seeds)
def test_continuous_groups_beat_a_fine_grid(rng):
    problem = replace(shaped(rng, tiny(rng)), integer=False)
    parts = shaped_plans(problem, np.geomspace(0.05, 1200, 4000), whole=False)
    plans = sum(part[rng.integers(len(part), size=50_000)] for part in parts)
    solution = solve(problem)
    assert solution.status == "optimal"
    assert score(problem, solution.n[None])[0] <= score(problem, plans).min() * (1 + 1e-9)


def coefficients(rng, size):
    width = rng.integers(1, 4)
    a = rng.lognormal(0, 2, (size, width)) * (rng.random((size, width)) > 0.15)
    return a * 10.0 ** rng.integers(-6, 7, width)


def with_terms(rng, problem, kinds):
    """Add a block of each kind. About half share the coefficients of the block before."""
    size = len(problem.lo)
    a, limits, soft = coefficients(rng, size), [], {}
    for kind in kinds:
        a = a if rng.random() < 0.5 else coefficients(rng, size)
        count = rng.integers(1, 3)
        domain = rng.integers(0, count, size)
        inside = (domain == np.arange(count)[:, None]).astype(float)
        widest = inside @ (a * (1 / problem.lo - 1 / problem.hi)[:, None])
        floor = inside @ (a / problem.hi[:, None])
        shares = rng.choice([0, 0.01, 0.2, 0.4, 0.6, 0.8, 1.1], widest.shape)
        allowance = widest * shares + 1e-12 * floor
        if kind == "limit":
            limits.append(
                Terms(a, domain, np.where(rng.random(floor.shape) < 0.1, np.nan, allowance))
            )
        else:
            scale = np.where(floor > 0, widest + floor, 1.0)
            terms = Terms(a, domain, -floor if kind == "worst" else allowance, scale)
            soft[kind] = (terms,) if kind == "worst" else terms
    if soft:
        objective = LeastVariance(np.zeros(size), unit=float("shortfall" in soft), **soft)
        problem = replace(problem, objective=objective)
    return replace(problem, variance_limits=tuple(limits))


def least_cost(problem):
    return replace(problem, objective=LeastCost(problem.cost), linear_limits=())


@given(seeds, st.sampled_from([1.0, 0.002]))
def test_least_cost_matches_enumeration(rng, effort):
    problem = replace(least_cost(tiny(rng)), effort=effort)
    problem = with_terms(rng, problem, ["limit"] * rng.integers(1, 4))
    confirm(problem, every_plan(problem))
    assert solve(replace(problem, integer=False)).gap < 1e-8


@given(
    seeds,
    st.booleans(),
    st.sampled_from(
        [["limit"], ["worst"], ["worst", "limit"], ["shortfall"], ["shortfall", "limit"]]
    ),
)
def test_terms_under_a_budget_match_enumeration(rng, risky, kinds):
    problem = with_terms(rng, tiny(rng, risky), kinds)
    if confirm(problem, every_plan(problem)):
        assert solve(replace(problem, integer=False)).gap < 1e-7


@given(seeds)
def test_groups_under_an_exact_size_are_no_worse_than_any_plan_that_keeps_ties(rng):
    problem = tiny(rng)
    total = float(rng.integers(problem.lo.sum(), problem.hi.sum() + 1))
    units = Cost(np.ones(len(problem.lo)))
    problem = shaped(rng, replace(problem, linear_limits=(LinearLimit(units, total, exact=True),)))
    posts = (np.arange(12)[:, None] + 0.5) / np.array([1, 2, 3, 0.7, 10, 0.01])
    parts = shaped_plans(problem, posts.ravel() * (1 + 1e-9), whole=True)
    plans = np.array([sum(choice) for choice in itertools.product(*parts)])
    solution = solve(problem)
    assert solution.n.sum() == total
    assert score(problem, solution.n[None])[0] <= score(problem, plans).min() * (1 + 2e-9)
