"""Random costs after an earlier wave: only the new units' cost is in doubt."""

import re
from itertools import product
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

from pdalloc import InfeasibleError

Z = NormalDist().inv_cdf(0.95)
EVEN = pd.DataFrame({"N_h": [5000, 5000], "s_h": 1.0, "c_h": 40, "var_c_h": 100, "n_done": 200})
UNEVEN = pd.DataFrame(
    {
        "N_h": [900, 500, 300],
        "s_y": [1.0, 3.0, 4.0],
        "s_z": [3.0, 1.0, 2.0],
        "c_h": [4.0, 7.0, 5.0],
        "var_c_h": [9.0, 1.0, 16.0],
        "n_done": [20, 30, 10],
        "part": ["a", "a", "b"],
    }
)
ASKED = {"budget": 520, "probability": 0.95}


def outlay(table, n):
    new = np.asarray(n) - table["n_done"].to_numpy()
    return n @ table["c_h"].to_numpy() + Z * np.sqrt(new**2 @ table["var_c_h"].to_numpy())


def variance(n):
    size, s = UNEVEN["N_h"].to_numpy(), UNEVEN["s_y"].to_numpy()
    return (1 / n - 1 / size) @ (size / size.sum() * s) ** 2


def test_money_that_is_spent_is_not_random():
    # 4,000 is left. 38 and 39 more cost 3,080, and hold back 1.645·10·√(38² + 39²) = 896.
    plan = EVEN.strata.allocate("optimum", budget=20000, probability=0.95)
    assert sorted(plan["n_add"]) == [38, 39]
    chance = NormalDist(19080, 10 * np.hypot(38, 39)).cdf(20000)
    assert plan.strata.summary()["probability"] == approx(chance)
    equal = EVEN.strata.allocate("equal", budget=20000, probability=0.95)
    assert equal["n_add"].tolist() == [38, 38]


def test_what_is_spent_needs_no_reserve():
    plan = EVEN.strata.allocate("optimum", budget=16000, probability=0.95)
    assert plan["n_add"].tolist() == [0, 0]
    assert plan.strata.summary()["probability"] == 1
    with pytest.raises(InfeasibleError, match="at least 16000,"):
        EVEN.strata.allocate("optimum", budget=15999, probability=0.95)


@pytest.mark.parametrize("budget", [365, 420, 520, 611])
def test_whole_sizes_fit_and_their_gap_covers_the_best_of_all_plans(budget):
    plans = UNEVEN["n_done"].to_numpy() + np.array(list(product(range(45), repeat=3)))
    best = variance(plans[outlay(UNEVEN, plans) <= budget]).min()
    plan = UNEVEN.strata.allocate("optimum", budget=budget, probability=0.95, variables="y")
    n = plan["n_h"].to_numpy()
    assert outlay(UNEVEN, n) <= budget
    assert variance(n) <= best * (1 + plan.strata.summary()["gap"]) * (1 + 1e-9)
    assert variance(n) == approx(best, rel=0.01)


def test_fractions_agree_with_a_general_solver():
    done = UNEVEN["n_done"].to_numpy()
    best = minimize(
        lambda n: 100 * variance(n),
        done + 3.0,
        bounds=[(least, None) for least in done],
        constraints={"type": "ineq", "fun": lambda n: 520 - outlay(UNEVEN, n)},
        tol=1e-13,
    )
    plan = UNEVEN.strata.allocate("optimum", **ASKED, variables="y", integer=False)
    assert plan["n_h"].tolist() == approx(best.x, rel=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        lambda strata: strata.compromise("max_relative", by="part", **ASKED),
        lambda strata: strata.compromise("relative", targets={"se": 0.29}, **ASKED),
        lambda strata: strata.fuzzy("maxmin", **ASKED),
        lambda strata: strata.mixed({"proportional": [0, 1], "optimum": [2]}, **ASKED),
        lambda strata: strata.allocate(
            "proportional", quotas={"by": "part", "domain": "b", "min": 18}, **ASKED
        ),
    ],
)
def test_every_method_spends_what_is_left(method):
    plan = method(UNEVEN.strata)
    assert 505 < outlay(UNEVEN, plan["n_h"].to_numpy()) <= 520
    assert plan.strata.summary()["probability"] >= 0.95
    assert plan.strata.precision().get("price", pd.Series([0])).notna().all()


def test_the_budget_that_a_refusal_asks_for_works():
    asked = {"targets": {"se": 0.2}, "probability": 0.95}
    with pytest.raises(InfeasibleError) as refusal:
        UNEVEN.strata.compromise("relative", budget=400, **asked)
    needed = float(re.search(r"at least ([\d.]+\d)", str(refusal.value))[1])
    plan = UNEVEN.strata.compromise("relative", budget=needed, **asked)
    assert plan.strata.precision()["met"].all()
    assert outlay(UNEVEN, plan["n_h"].to_numpy()) <= needed
