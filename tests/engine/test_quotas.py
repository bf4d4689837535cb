"""The engine with quotas: against enumeration and CVXPY, and on plans that were planted."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pdalloc
from pdalloc._engine import quota_work
from pdalloc._engine.integer import highs, window_search, with_quotas
from pdalloc._engine.integer.repair import Repair
from pdalloc._engine.problem import (
    Cost,
    LeastCost,
    LeastVariance,
    LinearLimit,
    Problem,
    Quotas,
    Terms,
)
from pdalloc._engine.refusals import OverBudgetError, QuotaConflictError, TooManyUnitsError
from pdalloc._engine.solve import solve
from tests import tables
from tests.engine.test_against_enumeration import every_plan, score

pytestmark = pytest.mark.numerics


def planted(seed, strata, widest, *, stray=False):
    """A problem with crossed and exact quotas, which a hidden plan keeps unless they `stray`."""
    rng = np.random.default_rng(seed)
    lo = rng.integers(1, 4, strata).astype(float)
    hi = lo + rng.integers(0, widest, strata)
    hidden = np.floor(lo + (hi - lo + 1) * rng.random(strata) ** 2)
    rate = [np.ones(strata), rng.integers(1, 4, strata) * 5.0, rng.uniform(5, 40, strata)][seed % 3]
    a = (hidden[:, None] * rng.lognormal(0, 1, (strata, 2))) ** 2 * (rng.random((strata, 2)) > 0.2)

    def partition():
        return np.unique(rng.integers(0, rng.integers(1, 5), strata), return_inverse=True)[1]

    def used(domain):
        shares = a * (1 / hidden - 1 / hi)[:, None]
        return np.column_stack([np.bincount(domain, own) for own in shares.T])

    domain = partition()
    limits = (Terms(a, domain, used(domain) * rng.uniform(1.01, 2)),)[: rng.integers(2)]
    domain = partition()
    objective = [
        LeastCost(Cost(rate)),
        LeastVariance(a[:, 0].copy(), 1.0),
        LeastVariance(0 * lo, 1.0, worst=(Terms(a, domain, 0 * used(domain), 1 + used(domain)),)),
    ][rng.integers(3)]
    size = LinearLimit(Cost(np.ones(strata)), hidden.sum(), exact=True)
    budget = [size, LinearLimit(Cost(rate), rate @ hidden * 1.05)][rng.integers(2)]

    rows, sides = [], []
    for _ in range(rng.integers(1, 4)):
        domain, of_units, kind = partition(), rng.random() < 0.6, rng.integers(3)
        for row in (domain == np.arange(domain.max() + 1)[:, None]) * (1.0 if of_units else rate):
            value = max(row @ hidden + stray * rng.choice([0, 0, 0, -1, 1]) * row.max(), 0)
            exact = (value, value) if of_units else (value * 0.97, value * 1.03)
            rows.append(row)
            sides.append([(value, np.inf), (-np.inf, value), exact][kind])
    quotas = Quotas(sparse.csr_array(np.array(rows)), *np.array(sides).T)
    linear = () if isinstance(objective, LeastCost) else (budget,)
    return Problem(lo, hi, objective, limits, linear, quotas=quotas)


def scores(problem, plans):
    reached, quotas = plans @ problem.quotas.rates.toarray().T, problem.quotas
    kept = ((reached >= quotas.least - 1e-9) & (reached <= quotas.most + 1e-9)).all(axis=1)
    if problem.budget.exact:
        kept &= plans.sum(axis=1) == problem.budget.most
    return np.where(kept, score(problem, plans), np.inf)


def check_against_enumeration(problem):
    """Return whether the problem has a plan."""
    best = scores(problem, every_plan(problem)).min()
    if best == np.inf:
        with pytest.raises((QuotaConflictError, OverBudgetError, TooManyUnitsError)) as refusal:
            solve(problem)
        assert getattr(refusal.value, "proved", True)
        return False
    solution = solve(problem)
    reached = scores(problem, solution.n[None])[0]
    assert reached <= best * (1 + solution.gap) * (1 + 1e-9)
    return True


def test_tiny_problems_match_enumeration():
    outcomes = [
        check_against_enumeration(planted(seed, 2 + seed % 4, 8, stray=True)) for seed in range(80)
    ]
    assert 20 < sum(outcomes) < 70


def test_a_failed_rounding_refuses_nothing(monkeypatch):
    """With neither repair nor windows, the secants alone find every plan, and prove the rest."""
    monkeypatch.setattr(quota_work, "LISTED_STRATA", 0)
    monkeypatch.setattr(Repair, "mended", lambda *_: None)
    monkeypatch.setattr(with_quotas, "search_windows", lambda problem, matrix, plan, _: plan)
    outcomes = [
        check_against_enumeration(planted(seed, 4, 8, stray=True)) for seed in range(100, 130)
    ]
    assert sum(outcomes) > 5


@pytest.mark.parametrize("by_highs", [False, True])
def test_windows_reach_the_best_plan_from_a_poor_one(monkeypatch, by_highs):
    monkeypatch.setattr(quota_work, "LISTED_STRATA", 0)
    monkeypatch.setattr(quota_work, "WIDE_GAP", np.inf)
    monkeypatch.setattr(Repair, "mended", lambda *_: None)
    monkeypatch.setattr(Repair, "improved", lambda self, n, *_: n)
    if by_highs:
        monkeypatch.setattr(window_search, "enumerate_window", lambda *_: None)
    for seed in range(200, 230):
        problem = planted(seed, 5, 8)
        plans = every_plan(problem)
        values = scores(problem, plans)
        runner_up = np.where(values > values.min() * (1 + 1e-6), values, np.inf)
        if runner_up.min() < np.inf:
            assert check_against_enumeration(replace(problem, known=(plans[runner_up.argmin()],)))


@pytest.mark.parametrize("seed", range(12))
def test_a_planted_plan_is_never_refused(seed):
    problem = replace(planted(seed, 150, 300), effort=0.05)
    solution = solve(problem)
    assert scores(problem, solution.n[None])[0] < np.inf
    assert solution.gap < 0.02


@pytest.mark.parametrize("seed", range(12))
def test_fractions_match_a_general_solver(seed):
    problem = replace(planted(seed, 25, 60), integer=False)
    n, quotas, objective = cp.Variable(25), problem.quotas, problem.objective
    extra = cp.inv_pos(n) - 1 / problem.hi

    def terms(block):
        for d, v in np.ndindex(block.allowance.shape):
            over = (block.coefficients[:, v] * (block.domain == d)) @ extra - block.allowance[d, v]
            yield over / (block.allowance[d, v] + 1 if block.scale is None else block.scale[d, v])

    limits = [n >= problem.lo, n <= problem.hi]
    limits += [term <= 0 for block in problem.variance_limits for term in terms(block)]
    for row, least, most in zip(quotas.rates.toarray(), quotas.least, quotas.most, strict=True):
        limits += [row @ n >= least] if least > -np.inf else []
        limits += [row @ n <= most] if most < np.inf else []
    for budget in problem.linear_limits:
        spent = budget.cost.rate @ n
        limits.append(spent == budget.most if budget.exact else spent <= budget.most)
    if isinstance(objective, LeastCost):
        aim = objective.cost.rate @ n
    else:
        aim = objective.constant + objective.weight @ extra
        aim += cp.max(cp.hstack(list(terms(objective.worst[0])))) if objective.worst else 0
    best = cp.Problem(cp.Minimize(aim), limits).solve(solver=cp.CLARABEL)

    solution = solve(problem)
    n.value = solution.n
    assert solution.status == "optimal"
    assert max(np.max(limit.violation()) for limit in limits) < 1e-7
    assert best * (1 - 1e-4) < aim.value < best * (1 + 1e-6)


def triangle(each):
    """Three strata, of which every two must take `each`. An odd number works only in fractions."""
    rates = sparse.csr_array(1.0 - np.eye(3))
    quotas = Quotas(rates, np.full(3, float(each)), np.full(3, float(each)))
    return Problem(np.ones(3), np.full(3, 900.0), LeastCost(Cost(np.ones(3))), quotas=quotas)


def test_a_conflict_of_whole_numbers_alone_is_proved():
    assert solve(replace(triangle(101), integer=False)).n == pytest.approx([50.5] * 3)
    with pytest.raises(QuotaConflictError) as refusal:
        solve(triangle(101))
    conflict = refusal.value
    assert conflict.proved
    assert conflict.quotas.tolist() == [0, 1, 2]
    assert conflict.nearest in (100, 102)


def test_a_search_that_gives_up_proves_nothing(monkeypatch):
    monkeypatch.setattr(quota_work, "LISTED_STRATA", 0)
    monkeypatch.setattr(highs, "minimise", lambda *_, **__: highs.Answer(None, 0.0, False, 1))
    with pytest.raises(QuotaConflictError) as refusal:
        solve(triangle(101))
    assert not refusal.value.proved


def test_a_conflict_among_many_quotas_names_the_few():
    table = tables.synthetic(300, 1, 30).assign(half=lambda t: t["domain"] < 2, N_h=500)
    quotas = [{"by": "domain", "min": 100}, {"by": "half", "max": {True: 150}}]
    with pytest.raises(pdalloc.InfeasibleError, match="Raise max to 200") as refusal:
        table.strata.min_cost(cv=0.05, quotas=quotas)
    assert str(refusal.value).count("\n- ") == 3


@pytest.mark.parametrize("integer", [True, False])
def test_money_that_the_worst_domain_cannot_use_serves_the_others(integer):
    table = pd.DataFrame({"N_h": 10_000, "s_y": [9.0, 1.0, 3.0], "mean_y": 1.0, "c_h": 1.0})
    table["region"] = ["held", "other", "other"]
    quota = {"by": "region", "max": {"held": 10}}
    plan = table.strata.compromise("max_cv", by="region", budget=410, quotas=quota, integer=integer)
    assert plan["n_h"].tolist() == pytest.approx([10, 100, 300], rel=1e-4)


@pytest.mark.parametrize("integer", [True, False])
def test_strata_without_variance_take_only_what_a_quota_needs(integer):
    table = pd.DataFrame({"N_h": 1000, "s_y": [1.0, 0.0, 0.0], "c_h": [1.0, 2.0, 3.0]})
    table["kind"] = ["varied", "flat", "flat"]
    quotas = {"by": "kind", "max": {"varied": 50}, "min": {"flat": 30}}
    with pytest.warns(pdalloc.StrataWarning, match="788 of the budget is unspent"):
        plan = table.strata.compromise(budget=900, quotas=quotas, integer=integer)
    assert plan["n_h"].tolist() == pytest.approx([50, 28, 2], rel=1e-6)


def test_thousands_of_rows_match_a_general_solver():
    """More rows than the dense system takes."""
    table, targets, quotas = tables.with_offices(1200, 4, 300, 6, 8)
    quotas[0]["max"] = {office: most * 1.1 for office, most in quotas[0]["max"].items()}
    plan = table.strata.min_cost(targets, quotas=quotas, effort=0.01)
    best = tables.clarabel_cost(table, targets, quotas)
    assert plan["n_continuous"] @ plan["c_h"] == pytest.approx(best, rel=1e-6)
    assert plan["stratum_cost"].sum() < best * 1.01
