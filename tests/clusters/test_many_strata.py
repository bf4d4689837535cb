"""The search's short cuts for large tables, against what needs none."""

import numpy as np
import pytest
from pytest import approx

from pdalloc._engine.clusters import bundles, listed
from pdalloc._engine.clusters.choices import Capacities, Choices, descend
from pdalloc._engine.clusters.work import ClusterWork
from tests.clusters.checks import check
from tests.clusters.many_strata import strata_rows


def test_many_strata_are_within_their_gap_of_a_bound_by_brute_force():
    table = strata_rows("icc", 400).assign(n_max=30, m_max=40)
    plan = table.strata.two_stage(targets={"se": 0.25})
    n, m = (axis.ravel() for axis in np.meshgrid(np.arange(2, 31), np.arange(1, 41)))
    N, s, rho, c1, c2 = table[["N_h", "s_y", "icc", "c1_h", "c2_h"]].to_numpy().T[..., None]

    def variances(n, m):
        return (N / N.sum() * s) ** 2 * (rho / n + (1 - rho) * (1 / (n * m) - 1 / N))

    cost, variance, low, high = n * (c1 + c2 * m), variances(n, m), 0.0, 1e9
    for _ in range(40):
        price = (low + high) / 2
        scores = cost + price * variance
        met = variance[np.arange(len(N)), scores.argmin(axis=1)].sum() <= 0.25**2
        low, high = (low, price) if met else (price, high)
    bound, summary = scores.min(axis=1).sum() - price * 0.25**2, plan.strata.summary()
    assert variances(*plan[["n_h", "m_h"]].to_numpy().T[..., None]).sum() <= 0.25**2
    assert bound <= summary["cost"] <= bound * 1.0001
    assert summary["cost"] * (1 - summary["gap"]) == approx(bound, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_short_cuts_keep_tiny_tables_exact(monkeypatch, seed):
    def in_bundles(pool, limits):
        same_limits = np.unique(limits.row, axis=0, return_inverse=True)[1].ravel()
        return bundles.ByBundle(pool, limits, same_limits)

    monkeypatch.setattr("pdalloc._engine.clusters.search.programme_for", in_bundles)
    monkeypatch.setattr(ClusterWork, "tries_quick_descent", lambda self, strata: True)
    monkeypatch.setattr(ClusterWork, "single_moves", lambda self, entries: 0)
    check(seed)


def test_a_sweep_makes_only_the_moves_that_still_gain():
    # Each of 100 strata can halve its use of the limit, for 1 to 2 more. Only 30 need to.
    extra = np.linspace(2, 1, 100)
    stratum, no_size = np.repeat(np.arange(100), 2), np.zeros(200)
    objective = np.column_stack([np.ones(100), 1 + extra]).ravel()
    choices = Choices(stratum, no_size, no_size, objective, np.tile([2.0, 1.0], 100)[:, None])
    limits = Capacities(np.zeros((100, 1), dtype=np.intp), np.array([170.001, np.inf]))
    chosen = descend(choices, limits, np.array([3.0, 0.0]), np.arange(0, 200, 2), single_moves=0)
    assert np.flatnonzero(chosen % 2).tolist() == list(range(70, 100))


def test_only_variances_that_rise_within_a_stratum_are_kept_apart():
    table = np.array([[5.0, 9], [6, 8], [4, 7], [9, 9], [8, 10]])
    rows, least = listed._least_so_far(table, np.array([0, 3]))
    assert rows.tolist() == [1, 4, 5]
    assert least.tolist() == [[5, 8], [8, 9]]
