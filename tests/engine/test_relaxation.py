"""The relaxation on arrays: its multipliers, its warm start, its forms and its refusals."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pdalloc._engine import continuous, matrix_forms, term_matrix
from pdalloc._engine.continuous import dual_newton
from pdalloc._engine.continuous.relaxation import relax
from pdalloc._engine.problem import Cost, LeastCost, LeastVariance, LinearLimit, Problem, Terms
from pdalloc._engine.refusals import (
    OverBudgetError,
    TooManyUnitsError,
    UnreachableError,
    UnsupportedError,
)
from pdalloc._engine.solve import solve

pytestmark = pytest.mark.numerics


def block(coefficients, domains, n, hi):
    """Limits that the sizes n meet exactly."""
    domain = np.arange(len(n)) % domains
    inside = domain == np.arange(domains)[:, None]
    return Terms(coefficients, domain, inside @ (coefficients * (1 / n - 1 / hi)[:, None]))


def cheapest(strata=60, width=3, filled=1.0, risky=False):
    rng = np.random.default_rng(0)
    lo, hi, n = np.full(strata, 2.0), np.full(strata, 500.0), rng.uniform(20, 60, strata)
    shared = rng.lognormal(0, 1, (strata, 2))
    own = rng.lognormal(0, 1, (strata, width)) * (rng.random((strata, width)) < filled)
    limits = block(shared, 4, n, hi), block(own, 1, 1.1 * n, hi), block(shared, 3, n[::-1], hi)
    cost = Cost(rng.uniform(1, 5, strata), rng.uniform(1, 5, strata) if risky else None)
    return Problem(lo, hi, LeastCost(cost), limits)


def within_budget(problem, factor):
    budget = LinearLimit(problem.cost, factor * relax(problem).bound)
    objective = LeastVariance(np.arange(1.0, len(problem.lo) + 1) ** 2)
    return replace(problem, objective=objective, linear_limits=(budget,))


def with_allowance(problem, which, change):
    limits = list(problem.variance_limits)
    limits[which] = replace(limits[which], allowance=limits[which].allowance + change)
    return replace(problem, variance_limits=tuple(limits))


@pytest.mark.parametrize("problem", [cheapest(), within_budget(cheapest(), 1.02)])
@pytest.mark.parametrize("which", range(3))
def test_multipliers_are_the_slopes_of_the_optimum(problem, which):
    relaxed = relax(problem)
    change = 1e-4 * problem.variance_limits[which].allowance
    tighter, looser = (relax(with_allowance(problem, which, s * change)).bound for s in (-1, 1))
    predicted = (relaxed.multipliers[which] * change).sum()
    assert (tighter - looser) / 2 == pytest.approx(predicted, rel=1e-3, abs=1e-10 * relaxed.bound)


def test_the_budgets_multiplier_is_a_slope_too():
    poorer, middle, richer = (within_budget(cheapest(), f) for f in (1.0199, 1.02, 1.0201))
    slope = (relax(poorer).bound - relax(richer).bound) / (richer.budget.most - poorer.budget.most)
    assert relax(middle).budget_multiplier == pytest.approx(slope, rel=1e-3)


@pytest.fixture
def newton_steps(monkeypatch):
    steps, solve_system = [], dual_newton.solve_system
    monkeypatch.setattr(
        dual_newton, "solve_system", lambda *system: steps.append(1) or solve_system(*system)
    )
    return steps


@pytest.mark.parametrize("risky", [False, True])
def test_a_warm_start_saves_steps_and_keeps_the_optimum(newton_steps, risky):
    problem = cheapest(risky=risky)
    start = relax(with_allowance(problem, 0, 0.001 * problem.variance_limits[0].allowance))
    newton_steps.clear()
    cold = relax(problem)
    cold_steps = len(newton_steps)
    warm = relax(problem, start)
    assert problem.cost.of(warm.n) == pytest.approx(problem.cost.of(cold.n), rel=1e-10)
    assert warm.bound == pytest.approx(cold.bound, rel=1e-8)  # as far as tangents are followed
    assert len(newton_steps) - cold_steps < cold_steps


def test_a_start_may_have_other_strata_and_be_far_off():
    problem = cheapest(risky=True)
    start = relax(cheapest(strata=24))
    start = replace(start, multipliers=tuple(1e12 * m[::-1] for m in start.multipliers))
    assert relax(problem, start).bound == pytest.approx(relax(problem).bound, rel=1e-9)


@pytest.mark.parametrize("form", ["DenseForm", "SparseForm", "CellForm"])
def test_every_form_of_the_matrix_gives_the_same_optimum(monkeypatch, form):
    problem = replace(cheapest(width=40, filled=0.2), effort=0.01)
    expected = solve(problem)

    def forced(coefficients, blocks, cells, count):
        shape = (cells, count) if form == "CellForm" else (count,)
        return getattr(matrix_forms, form)(coefficients, blocks, *shape)

    monkeypatch.setattr(term_matrix, "choose_form", forced)
    solution = solve(problem)
    np.testing.assert_allclose(solution.continuous, expected.continuous, rtol=1e-5)
    assert problem.cost.of(solution.n) == pytest.approx(problem.cost.of(expected.n), rel=1e-3)
    assert solve(replace(problem, integer=False)).status == "optimal"


@pytest.mark.parametrize("run", [solve, relax])
def test_limits_that_a_census_misses_are_refused_before_the_budget_is_looked_at(run):
    change = np.zeros((3, 2))
    change[2, 1] = -1e6
    with pytest.raises(UnreachableError):
        run(with_allowance(within_budget(cheapest(), 0.001), 2, change))


def test_a_short_budget_is_told_what_the_limits_need():
    with pytest.raises(OverBudgetError) as refusal:
        relax(within_budget(cheapest(), 0.001))
    assert refusal.value.needed == pytest.approx(relax(cheapest()).bound, rel=1e-9)


def test_a_size_above_the_upper_bounds_and_a_second_budget_are_refused():
    ones = np.ones(3)
    size = LinearLimit(Cost(ones), 16.0, exact=True)
    problem = Problem(ones, 5 * ones, LeastVariance(ones), (), (size,))
    with pytest.raises(TooManyUnitsError) as refusal:
        solve(problem)
    assert refusal.value.most == 15
    with pytest.raises(UnsupportedError, match="exactly one budget"):
        solve(replace(problem, linear_limits=(size, size)))


def test_continuous_solvers_import_no_integer_ones():
    for path in Path(continuous.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not {"integer", "solve"} & set(
                    ast.unparse(node).replace(".", " ").split()
                ), path
