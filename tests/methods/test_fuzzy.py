"""Pools, the pay-off matrix and the four fuzzy models."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pdalloc import StrataError, StrataWarning, datasets
from tests.strategies import seeds

MODELS = ["additive", "goal", "per_objective", "maxmin"]
FIRST = {"n": 100, "pools": datasets.five_strata_pools(), "fpc": False}
SECOND = {"n": 120, "pools": datasets.six_strata_pools(), "fpc": False}
PRINTED = {
    "lower": {"1h": 1.385622811, "2h": 4.194774309, "3h": 5.487212235},
    "upper": {"1h": 2.389501246, "2h": 6.172221739, "3h": 6.730451175},
}


def test_pay_off_matrices():
    first = datasets.five_strata().strata.payoff(**FIRST).to_numpy()
    expected = [
        [2.356132, 1.944179, 6.20962],
        [4.458095, 1.202698, 9.633289],
        [3.028499, 2.316988, 4.931665],
    ]
    assert first == approx(np.array(expected))
    second = datasets.six_strata().strata.payoff(**SECOND)
    assert np.diag(second) == approx([1.385622811, 4.194774309, 5.486867797])
    assert second.max().tolist() == approx([1.682549322, 6.210252469, 6.730451175])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("table", "options", "sums", "maxmin"),
    [
        (datasets.five_strata(), FIRST, [27, 9, 23, 26, 15], [28, 8, 27, 23, 14]),
        (datasets.six_strata(), SECOND, [24, 18, 17, 22, 22, 17], [24, 19, 18, 22, 22, 15]),
        (
            datasets.six_strata(),
            SECOND | PRINTED,
            [24, 19, 18, 23, 22, 14],
            [24, 19, 18, 24, 23, 12],
        ),
    ],
)
def test_published_designs(model, table, options, sums, maxmin):
    plan = table.strata.fuzzy(model, **options)
    assert plan["n_h"].tolist() == (maxmin if model == "maxmin" else sums)
    assert plan.strata.summary()["status"] == "optimal"


def test_memberships_are_reported():
    summary = datasets.six_strata().strata.fuzzy(**SECOND).strata.summary()
    assert summary.filter(like="membership").tolist() == approx(
        [0.8888764922, 0.7191256658, 0.7645234648]
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("columns", [{}, {"s_b": [2, 4, 14]}, {"s_b": 0}])
def test_variables_that_agree_get_their_common_optimum(model, columns):
    table = pd.DataFrame({"N_h": 100, "s_a": [1, 2, 7], **columns})
    plan = table.strata.fuzzy(model, n=50)
    assert plan["n_h"].tolist() == [5, 10, 35]
    assert (plan.strata.summary().filter(like="membership") == 1).all()


@given(seeds, st.sampled_from(MODELS), st.booleans())
def test_models_match_enumeration(rng, model, risky):
    size, s = rng.integers(4, 10, 3), rng.lognormal(0, 1, (3, 3))
    table = pd.DataFrame(s, columns=["s_a", "s_b", "s_c"]).assign(
        N_h=size, c_h=rng.integers(1, 5, 3), var_c_h=rng.random(3) * risky
    )
    plans = np.array(list(itertools.product(*(range(2, k + 1) for k in size))))
    costs = plans @ table["c_h"].to_numpy() + 1.2815515655446004 * np.sqrt(
        plans**2 @ table["var_c_h"].to_numpy()
    )
    budget = rng.uniform(costs.min(), costs.max())
    plans = plans[costs <= budget]
    variances = (1 / plans - 1 / size) @ (s * size[:, None] / size.sum()) ** 2
    # A generous lower bound lets memberships pass 1, where the models part ways.
    upper = variances[variances.argmin(axis=0)].max(axis=0) * 1.01
    lower = variances.min(axis=0) + rng.uniform(0, 0.6, 3) * (upper - variances.min(axis=0))
    g = (upper - variances) / (upper - lower)
    score = {
        "additive": g.mean(axis=1),
        "goal": np.minimum(g, 1).mean(axis=1),
        "maxmin": g.min(axis=1),
        "per_objective": np.where((g >= 0).all(axis=1), np.minimum(g, 1).mean(axis=1), -np.inf),
    }[model]
    bounds = {k: dict(zip("abc", x, strict=True)) for k, x in (("lower", lower), ("upper", upper))}
    plan = table.strata.fuzzy(model, budget=budget, probability=0.9, **bounds)
    [reached] = score[(plans == plan["n_h"].to_numpy()).all(axis=1)]
    assert reached == approx(score.max(), abs=1e-7)


@pytest.mark.parametrize(
    ("change", "pools", "message"),
    [
        ({}, {"1h": [[1, 2], [2, 3]]}, "overlap in 2"),
        ({}, {"1h": [[1, 9]]}, "names 9"),
        ({}, {"4h": [[1, 2]]}, "Unknown variable"),
        ({}, {"1h": [1, 2]}, "list of lists"),
        ({"n_pilot_1h": [1, 5, 5, 5, 5]}, {"1h": [[1, 2]]}, "under two units in stratum 1"),
    ],
)
def test_bad_pools(change, pools, message):
    with pytest.raises(StrataError, match=message):
        datasets.five_strata().assign(**change).strata.pool(pools)


def test_pools_on_an_index_from_zero_are_warned_of():
    with pytest.warns(StrataWarning, match="count from 1"):
        datasets.five_strata().reset_index(drop=True).strata.pool({"1h": [[1, 2]]})
