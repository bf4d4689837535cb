"""`min_cost` on awkward tables, against CVXPY and enumeration, through the public interface."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx

from tests.strategies import seeds

KINDS = ["scales", "duplicated", "parallel", "minimums", "census", "zeros", "singletons"]
pytestmark = [pytest.mark.numerics, pytest.mark.parametrize("kind", KINDS)]


def hard(rng, kind, strata, largest):
    """A table, its targets, and the same as limits ``rows @ (1/n − 1/N) ≤ 1`` or census strata."""
    size = rng.integers(3, largest, strata).astype(float)
    s = rng.lognormal(0, 1, (3, strata))
    if kind == "scales":
        s *= np.array([[1e-6], [1], [1e6]])
    elif kind in ("duplicated", "parallel"):
        s[1] = s[0] * (1 + (kind == "parallel") * rng.normal(0, 1e-7, strata))
    elif kind == "zeros":
        s *= rng.random(s.shape) < 0.6
    region = np.arange(strata) if kind == "singletons" else rng.integers(0, 3, strata)
    table = pd.DataFrame({"N_h": size, "c_h": rng.integers(1, 30, strata) / 2, "region": region})
    table = table.assign(**{f"s_{v}": s[v] for v in range(3)})

    targets, rows, census = [], [], np.zeros(strata, dtype=bool)
    for domain in [None, *np.unique(region)]:
        inside = np.ones(strata, dtype=bool) if domain is None else region == domain
        shares = rng.uniform(0.05, 0.9, 3) + (kind == "minimums")
        shares[1] = shares[0] if kind in ("duplicated", "parallel") else shares[1]
        for v, share in enumerate(shares):
            a = (inside * size * s[v] / size[inside].sum()) ** 2
            variance = share * a @ (1 / 2 - 1 / size)
            if kind == "census" and domain == region[0]:
                variance, census = 0.0, inside
            where = {} if domain is None else {"by": "region", "domain": domain}
            targets.append({"variable": v, "se": np.sqrt(variance), **where})
            rows.append(a / variance if variance else 0 * a)
    targets += targets[:2] if kind == "duplicated" else []
    return table, targets, np.array(rows), np.where(census, size, 2)


@settings(max_examples=12)
@given(rng=seeds)
def test_continuous_cost_is_that_of_cvxpy(kind, rng):
    table, targets, rows, lo = hard(rng, kind, 25, 400)
    size, cost = table["N_h"].to_numpy(), table["c_h"].to_numpy()
    free = lo < size
    x, rough = cp.Variable(free.sum()), np.sqrt(lo * size)[free]
    limits = [rows[:, free] / rough @ (x - rough / size[free]) <= 1]
    limits += [x >= rough / size[free], x <= rough / 2]
    goal = cp.Minimize(cost[free] * rough / 100 @ cp.inv_pos(x))
    best = 100 * cp.Problem(goal, limits).solve(solver=cp.CLARABEL) + cost[~free] @ size[~free]

    plan = table.strata.min_cost(targets, integer=False)
    assert (rows @ (1 / plan["n_h"] - 1 / size) <= 1 + 1e-11).all()
    assert plan["stratum_cost"].sum() == approx(best, rel=1e-6)
    assert plan.strata.summary()["status"] == "optimal"


@settings(max_examples=12)
@given(rng=seeds)
def test_whole_number_cost_is_that_of_enumeration(kind, rng):
    table, targets, rows, lo = hard(rng, kind, 4, 14)
    size = table["N_h"].to_numpy()
    plans = np.array(list(itertools.product(*map(np.arange, lo, size + 1))))
    plans = plans[((1 / plans - 1 / size) @ rows.T <= 1 + 1e-12).all(axis=1)]

    plan = table.strata.min_cost(targets)
    assert (plans == plan["n_h"].to_numpy()).all(axis=1).any()
    assert plan["stratum_cost"].sum() == (plans @ table["c_h"].to_numpy()).min()
    assert plan.strata.summary()["status"] == "optimal"
