"""The ways that only large problems take, each against plain dense arithmetic."""

import numpy as np
import pytest
from scipy import sparse

from pdalloc._engine import work
from pdalloc._engine.continuous.newton_system import solve_system
from pdalloc._engine.integer.rounding import give_back
from pdalloc._engine.problem import Cost, LeastCost, Problem, Terms
from pdalloc._engine.term_matrix import term_matrix

pytestmark = pytest.mark.numerics


def crossed_limits(strata, domains):
    """Limits on two crossed keys and overall, some absent, which sizes of about 30 just meet."""
    rng = np.random.default_rng(0)
    lo, hi, n = np.full(strata, 2.0), np.full(strata, 500.0), rng.uniform(20, 40, strata)
    lo[::7] = np.ceil(n[::7])
    shared, own = rng.lognormal(0, 1, (strata, 4)), rng.lognormal(0, 1, (strata, 2))
    limits = []
    for coefficients, count in (shared, domains), (own, 2), (shared, 1):
        domain = rng.integers(0, count, strata)
        allowance = np.zeros((count, coefficients.shape[1]))
        np.add.at(allowance, domain, coefficients * (1 / n - 1 / hi)[:, None])
        allowance[0, 1] = np.nan
        limits.append(Terms(coefficients, domain, allowance))
    return Problem(lo, hi, LeastCost(Cost(rng.uniform(1, 5, strata))), tuple(limits)), n


def written_out(problem, matrix):
    full = np.zeros((matrix.count, len(problem.lo)))
    for terms, block in zip(problem.variance_limits, matrix.blocks, strict=True):
        for (domain, column), row in np.ndenumerate(block.rows):
            if row >= 0:
                full[row] = terms.coefficients[:, column] * (terms.domain == domain)
    return full


@pytest.mark.parametrize("large_cell", [1, 10**9])
@pytest.mark.parametrize("domains", [8, 100])
def test_products_by_cells_are_those_of_the_whole_matrix(monkeypatch, large_cell, domains):
    monkeypatch.setattr(work, "LARGE_CELL", large_cell)
    problem, n = crossed_limits(3000, domains)
    matrix = term_matrix(problem)
    full, y = written_out(problem, matrix), np.arange(1.0, matrix.count + 1)
    np.testing.assert_allclose(matrix.sums(n), full @ n)
    np.testing.assert_allclose(matrix.weights(y), (y / matrix.scale) @ full)
    strata = np.array([17, 3, 2999])
    np.testing.assert_allclose(matrix.columns(strata).toarray(), full[:, strata])
    for rows in y > 0, y % 3 > 0:
        gram = sparse.csr_array(matrix.gram(n, rows)).toarray()
        np.testing.assert_allclose(gram, (full[rows] * n) @ full[rows].T)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("sign", [1, -1], ids=["definite", "a negative pivot"])
@pytest.mark.parametrize("domains", [20, 40])
def test_newton_systems_of_unlike_magnitudes_are_solved(form, sign, domains):
    rng, order = np.random.default_rng(0), 10 * domains
    roots = rng.normal(size=(domains, 10, 30))
    square = sparse.block_diag([root @ root.T for root in roots]).toarray()
    square[0, 1] = square[1, 0] = square[0, 1] if sign > 0 else 100
    size = 10 ** rng.uniform(-6, 6, order)
    square, diagonal = square * size * size[:, None], size**2
    expected = rng.normal(size=(order, 2)) / size[:, None]
    right = (square + np.diag(diagonal)) @ expected
    given = form(square)
    solved = solve_system(given, diagonal, right, np.arange(order) // 10)
    np.testing.assert_allclose(solved, expected, rtol=1e-7)
    np.testing.assert_array_equal(sparse.csr_array(given).toarray(), square)


@pytest.mark.parametrize("domains", [3, 60])
def test_giving_back_in_bulk_is_about_as_good_as_one_unit_at_a_time(domains):
    problem, fractions = crossed_limits(2 * work.SHORTLIST, domains)
    matrix, rate, start = term_matrix(problem), problem.cost.rate, np.ceil(fractions)
    full, weight = written_out(problem, matrix), rate * fractions**2

    def slack(n):
        return matrix.allowance - full @ (1 / n - 1 / problem.hi)

    step, left, saved = 1 / (start * (start - 1)), slack(start), 0.0
    for h in np.argsort(weight * step / rate):
        if start[h] > problem.lo[h] and (full[:, h] * step[h] <= left).all():
            left, saved = left - full[:, h] * step[h], saved + rate[h]

    n = give_back(problem, matrix, start, weight, matrix.allowance)
    assert (n >= problem.lo).all()
    assert (slack(n) >= 0).all()
    assert rate @ (start - n) >= 0.99 * saved
    one_more_fits = (full / (n * (n - 1)) <= slack(n)[:, None]).all(axis=0)
    assert not (one_more_fits & (n > problem.lo)).any()
