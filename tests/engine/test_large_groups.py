"""The search for groups with large sizes, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdalloc import datasets
from pdalloc._engine import work
from pdalloc._engine.continuous.relaxation import relax
from pdalloc._engine.integer.branch_on_reserve import _window
from pdalloc._engine.integer.candidates import large_group_candidates
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.problem import Cost, Groups, LeastVariance, LinearLimit, Problem
from pdalloc._engine.solve import solve
from tests.engine.test_against_enumeration import score, shaped, shaped_plans, tiny
from tests.strategies import seeds

pytestmark = pytest.mark.numerics


def chain(beta, lo, hi):
    """All the sizes that a rule passes through."""
    posts = np.concatenate([(np.arange(top) + 0.5) / b for b, top in zip(beta, hi, strict=True)])
    return np.clip(np.floor(np.unique(posts)[:, None] * (1 + 1e-13) * beta + 0.5), lo, hi)


def check_claims(problem, solution, best):
    reached = score(problem, solution.n[None])[0]
    assert best * (1 - 1e-12) <= reached <= best * (1 + solution.gap + 1e-9)


@given(seeds, st.booleans(), st.sampled_from([0, 4]), st.sampled_from([1.0, 1e-5]))
def test_its_claims_hold_on_tiny_problems(rng, risky, few_free, effort):
    problem = replace(shaped(rng, tiny(rng, risky)), effort=effort)
    posts = (np.arange(12)[:, None] + 0.5) / np.array([1, 2, 3, 0.7, 10, 0.01])
    parts = shaped_plans(problem, posts.ravel() * (1 + 1e-9), whole=True)
    plans = np.array([sum(choice) for choice in itertools.product(*parts)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(work, "LARGE_SIZE", 0)
        patch.setattr(work, "FEW_FREE", few_free)
        solution = solve(problem)
    check_claims(problem, solution, score(problem, plans).min())
    assert (plans == solution.n).all(axis=1).any()


@given(seeds)
def test_a_list_holds_every_size_within_the_slack(rng):
    size = rng.integers(1, 7)
    lo, hi = np.ceil(rng.uniform(1, 900, size)), np.ceil(rng.uniform(900, 4000, size))
    beta, rate = rng.lognormal(0, 0.5, size), rng.uniform(1, 9, size)
    square = rng.random(size) / 1000 * rng.integers(2)
    strata = Separable(rng.lognormal(15, 1, size), rate, square, lo, hi)
    sizes, slack = chain(beta, lo, hi), rng.choice([0.1, 5, 100])
    scores = (strata.value(sizes) + strata.cost(sizes)).sum(axis=1)
    listed = large_group_candidates(strata, beta, 1.0, slack)
    assert listed.least_score == pytest.approx(scores.min(), rel=1e-12)
    assert listed.outside >= slack
    for cost in strata.cost(sizes[scores < scores.min() + listed.outside - 1e-6]).sum(axis=1):
        assert np.isclose(listed.cost, cost, rtol=1e-12).any()


@pytest.mark.parametrize("few_free", [0, 4])
@pytest.mark.parametrize("risky", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_large_sizes_are_the_best_of_all(seed, risky, few_free, monkeypatch):
    """Two groups are enumerated, and a free stratum takes all that they leave."""
    monkeypatch.setattr(work, "FEW_FREE", few_free)
    monkeypatch.setattr(work, "SECOND_SEARCH_STRATA", 0)
    rng = np.random.default_rng(seed)
    lo, hi = np.full(5, 300.0), np.array([700, 700, 700, 700, 5000.0])
    rate, risk = rng.uniform(1, 9, 5), rng.uniform(1, 4, 5) * risky
    weight, beta = rate * rng.uniform(0.5, 2, 5), np.array([1, 1.13, 1, 1, 1])
    cost = Cost(rate, risk)
    budget = cost.of(np.full(5, 500.0))
    objective = LeastVariance(weight, groups=Groups(np.array([0, 0, 1, 1, -1]), beta))
    problem = Problem(lo, hi, objective, (), (LinearLimit(cost, budget),))

    first, second = (np.unique(chain(beta[g], lo[g], hi[g]), axis=0) for g in ([0, 1], [2, 3]))
    tied = np.hstack([first.repeat(len(second), axis=0), np.tile(second, (len(first), 1))])
    money, squares, last = budget - tied @ rate[:4], tied**2 @ risk[:4], np.zeros(len(tied))
    for bit in 2.0 ** np.arange(12, -1, -1):
        more = last + bit
        fits = more * rate[4] + np.sqrt(squares + risk[4] * more**2) <= money
        last = np.where(fits, more, last)
    plans = np.column_stack([tied, np.clip(last, lo[4], hi[4])])
    solution = solve(problem)
    check_claims(problem, solution, score(problem, plans).min())
    assert solution.status == "optimal" or not few_free


@pytest.mark.parametrize("seed", range(5))
def test_the_window_for_the_reserve_holds_every_better_plan(seed):
    rng = np.random.default_rng(seed)
    lo, hi, beta = np.full(3, 300.0), np.full(3, 700.0), np.array([1, 1.13, 1])
    cost = Cost(rng.uniform(1, 9, 3), rng.uniform(1, 4, 3))
    groups, limit = Groups(np.array([0, 0, -1]), beta), LinearLimit(cost, cost.of(lo * 1.6))
    problem = Problem(lo, hi, LeastVariance(cost.rate, groups=groups), (), (limit,))
    tied = chain(beta[:2], lo[:2], hi[:2])
    plans = np.array([[*pair, free] for pair in tied[::3] for free in range(400, 560)])
    values = score(problem, plans)
    reached = np.sort(values)[30]
    bound, fewest, most = _window(problem, groups, relax(problem), reached)
    better = plans[values < reached]
    assert bound <= values.min()
    assert ((lo < fewest) & (fewest <= better) & (better <= most) & (most < hi)).all()


@pytest.mark.parametrize("large_size", [work.LARGE_SIZE, np.inf])
def test_a_poor_first_plan_does_not_blur_the_proof(large_size, monkeypatch):
    """The minimums are 40,000 times worse than the best, and the runner-up only 4e-9."""
    monkeypatch.setattr(work, "LARGE_SIZE", large_size)
    table = datasets.seven_strata().assign(N_h=lambda t: t["N_h"] * 1000)
    groups = {"equal": [1, 2, 3], "proportional": [4, 5], "optimum": [6, 7]}
    plan = table.strata.mixed(groups, budget=4e6)
    assert plan["n_h"].tolist() == [38441, 38441, 38441, 54936, 58717, 53762, 90000]
    assert plan.strata.summary()["status"] == "optimal"
