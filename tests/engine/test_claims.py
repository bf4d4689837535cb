"""What a plan claims about itself is true, and a plan that breaks its limits is never returned."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import pdalloc

pytestmark = pytest.mark.numerics

# Stopping short


def crossed_table(seed, count):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "N_h": rng.integers(20, 400, count),
            "s_x": rng.lognormal(1, 0.7, count),
            "s_y": rng.lognormal(1, 0.7, count),
            "c_h": rng.uniform(1, 9, count),
            "region": rng.integers(0, 4, count),
            "sector": rng.integers(0, 3, count),
        }
    )


def test_a_plan_that_can_be_beaten_is_bounded_and_its_gap_covers_the_difference():
    targets = [{"by": "region", "se": 0.45}, {"by": "sector", "se": 0.4}]
    beaten = 0
    for seed in range(10):
        table = crossed_table(seed, count=8)
        quick = table.strata.min_cost(targets, effort=1e-6).strata.summary()
        thorough = table.strata.min_cost(targets).strata.summary()
        if quick["cost"] > thorough["cost"] * (1 + 1e-9):
            beaten += 1
            assert quick["status"] == "bounded"
            assert quick["cost"] <= thorough["cost"] * (1 + quick["gap"] + 1e-9)
    assert beaten, "No search stopped short, so these tables are too easy to test the claim."


# The last check


def spoil_solver(monkeypatch, stages, spoil):
    """Pass a solver's whole sizes through `spoil`. Only this function names private code."""
    if stages == 1:
        module, name = "pdalloc._engine.solve", "search_one_objective"
    else:
        module, name = "pdalloc._engine.solve", "search_two_stages"
    solver = getattr(import_module(module), name)

    def spoilt(*arguments, **options):
        plan = solver(*arguments, **options)
        return plan._replace(n=spoil(plan.n))

    monkeypatch.setattr(f"{module}.{name}", spoilt)


def one_stage_plan():
    table = pd.DataFrame({"N_h": [500, 200], "s_y": [2.0, 4.0], "c_h": [3.1, 4.7]})
    return table.strata.allocate("optimum", budget=200)


def two_stage_table():
    return pd.DataFrame(
        {"N_h": [500, 200], "M_h": 40, "sb_y": [2.0, 4.0], "sw_y": 6.0, "c1_h": 100, "c2_h": 10}
    )


def two_stage_plan():
    return two_stage_table().strata.two_stage(budget=10_000)


FAULTS = {
    "over the budget": lambda sizes: sizes + 5,
    "under the minimum": lambda sizes: np.append(1.0, sizes[1:]),
    "not whole": lambda sizes: sizes - 0.5,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("stages", "make_plan"), [(1, one_stage_plan), (2, two_stage_plan)])
def test_a_solvers_bad_plan_is_not_returned(monkeypatch, stages, make_plan, fault):
    assert make_plan().strata.summary()["status"] == "optimal"
    spoil_solver(monkeypatch, stages, FAULTS[fault])
    with pytest.raises((AssertionError, pdalloc.StrataError), match="fault in pdalloc"):
        make_plan()


# Overlapping targets


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("loose", [{"se": 2.0}, {"cv": 0.04}, {"moe": 4.0}])
def test_the_tightest_of_two_targets_on_one_estimate_holds(loose, order):
    table = pd.DataFrame({"N_h": [10_000], "s_y": 10.0, "mean_y": 50.0})
    plan = table.strata.min_cost([loose, {"se": 1.0}][::order], fpc=False)
    assert plan["n_h"].tolist() == [100]  # s²/se²


@pytest.mark.parametrize("order", [1, -1])
def test_a_domains_own_target_tightens_the_one_for_every_domain(order):
    table = pd.DataFrame({"N_h": 10_000, "s_y": 10.0, "region": ["north", "south"]})
    targets = [{"by": "region", "se": 2.0}, {"by": "region", "domain": "south", "se": 1.0}]
    assert table.strata.min_cost(targets[::order], fpc=False)["n_h"].tolist() == [25, 100]


# Design effects


def test_a_variables_design_effect_replaces_the_common_one():
    table = pd.DataFrame({"N_h": [10_000], "s_x": 10.0, "s_y": 10.0, "deff": 2.0, "deff_y": 3.0})
    for variable, size in {"x": 200, "y": 300}.items():  # deff·s²/se²
        assert table.strata.min_cost(se={variable: 1.0}, fpc=False)["n_h"].tolist() == [size]
    summary = table.strata.evaluate([100]).strata.summary()
    assert summary["variance_x"] == pytest.approx(2 * 100 * (1 / 100 - 1 / 10_000))
    assert summary["variance_y"] == pytest.approx(3 * 100 * (1 / 100 - 1 / 10_000))


def test_a_variables_design_effect_moves_the_allocation():
    table = pd.DataFrame({"N_h": 1000, "s_y": 5.0, "deff_y": [1.0, 9.0]})
    assert table.strata.allocate("neyman", n=100)["n_h"].tolist() == [25, 75]


# Two stages


def two_stage_variance(table, n, m, *, fpc=True):
    share = table["N_h"] * table["M_h"] / (table["N_h"] * table["M_h"]).sum()
    between = table["sb_y"] ** 2 * (1 / n - fpc / table["N_h"])
    within = table["sw_y"] ** 2 * (1 / m - fpc / table["M_h"]) / n
    return (share**2 * (between + within)).sum()


@pytest.mark.parametrize(("fpc", "sizes"), [(True, [6, 10]), (False, [7, 8])])
def test_two_stages_follow_fpc(fpc, sizes):
    table = pd.DataFrame(
        {"N_h": [30], "M_h": 10, "sb_y": 2.0, "sw_y": 6.0, "c1_h": 4.0, "c2_h": 1.0}
    )
    affordable = [(n, m) for n in range(2, 31) for m in range(1, 11) if n * (4 + m) <= 84]
    variances = {pair: two_stage_variance(table, *pair, fpc=fpc) for pair in affordable}
    best = min(variances, key=variances.get)
    plan = table.strata.two_stage(budget=84, fpc=fpc)
    assert [plan["n_h"].item(), plan["m_h"].item()] == list(best) == sizes
    assert plan["variance"].sum() == pytest.approx(variances[best])
    assert plan.strata.summary()["variance"] == pytest.approx(variances[best])


def test_two_stage_efficiency_compares_with_proportional_n_and_the_best_common_m():
    table, plan = two_stage_table(), two_stage_plan()
    cost = (plan["n_h"] * (100 + 10 * plan["m_h"])).sum()
    proportions = table["N_h"] / table["N_h"].sum()
    baseline = min(
        two_stage_variance(table, proportions * cost / (100 + 10 * m), m)
        for m in np.arange(1, 20, 0.1)
    )
    expected = pytest.approx(baseline / two_stage_variance(table, plan["n_h"], plan["m_h"]), 1e-4)
    assert plan["efficiency"].iloc[0] == expected
    assert plan.strata.summary()["efficiency"] == expected
    assert plan.strata.summary()["efficiency_y"] == expected


# A budget that just buys a census of the strata that hold nearly all the variance. A trace of
# a unit left out there outweighs the rest, though it costs less than the budget's rounding error.


@pytest.mark.parametrize("grouped", [False, True])
def test_a_continuous_plan_takes_the_census_that_its_budget_just_buys(grouped):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        sizes, costs = rng.integers(20, 90, 4), rng.uniform(1, 9, 4)
        table = pd.DataFrame({"N_h": sizes, "s_x": [1e4, 1e3, 1e-3, 2e-3], "c_h": costs})
        best = [*sizes[:2], 2, 2]
        options = {"budget": costs @ best, "integer": False}
        if grouped:
            plan = table.strata.mixed({"optimum": [0, 1], "equal": [2, 3]}, **options)
        else:
            plan = table.strata.compromise(**options)
        assert plan["n_h"][:2].tolist() == best[:2]
        assert plan.strata.summary()["status"] == "optimal"


def test_a_continuous_plan_takes_the_elements_that_its_budget_just_buys():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        size, first = rng.integers(5, 60), rng.uniform(5, 20)
        units = pd.DataFrame(
            {
                "region": ["north", "south", "south"],
                "M_hi": [size, 9, 9],
                "mean_x": 5.0,
                "s_x": [1e3, 1e-3, 1e-3],
                "c1_h": first,
                "c2_h": 6.0,
            }
        )
        budget = 3 * first + 6.0 * (size + 2)
        plan = units.strata.two_stage(by="region", budget=budget, integer=False)
        assert plan["m_hi"][0] == size
        assert plan.strata.summary()["status"] == "optimal"


def test_a_plan_may_cost_the_very_limit_of_the_budgets_tolerance():
    # A relative 1e-12 of this budget is one step of the costs, so a plan can land on the limit.
    budget = 1e11
    for seed in range(30):
        rng = np.random.default_rng(seed)
        costs = rng.integers(10, 400, 30) / 10
        table = pd.DataFrame({"N_h": 10**10, "s_x": rng.lognormal(size=30), "c_h": costs})
        plan = table.strata.compromise(budget=budget)
        tenths = np.rint(10 * costs).astype(np.int64) @ plan["n_h"].to_numpy(dtype=np.int64)
        assert 10 * (budget - costs.max()) <= tenths <= 10 * budget + 1
