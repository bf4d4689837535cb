"""Two stages, against closed forms, enumeration and repeated draws."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx

from pdalloc import InfeasibleError, StrataError
from tests.strategies import seeds

PAPER = {"estimator": "unbiased", "n_min": 1, "weights": {"a": 0.6, "b": 0.4}}
# Values of a and b, by stratum and primary unit.
UNEQUAL = [
    [
        ([2, 7, 4, 11], [8, 1, 6, 5]),
        ([7, 12, 3, 10, 8], [5, 13, 9, 2, 11]),
        ([11, 5, 14, 8, 12], [12, 6, 15, 9, 8]),
        ([2, 8, 5, 11, 6, 10], [9, 4, 14, 7, 12, 8]),
    ],
    [
        ([12, 19, 5], [17, 5, 14]),
        ([18, 9, 24, 13], [14, 23, 10, 21]),
        ([12, 20, 7, 17], [22, 11, 18, 9]),
        ([21, 10, 16, 25, 13], [13, 24, 8, 19, 16]),
        ([14, 23, 8, 19], [17, 9, 26, 12]),
    ],
]


def frame_of(values):
    rows = [
        (h, i, *element)
        for h, units in enumerate(values)
        for i, unit in enumerate(units)
        for element in zip(*unit, strict=True)
    ]
    return pd.DataFrame(rows, columns=["h", "i", "a", "b"][: len(rows[0])])


def priced(frame, c1, c2):
    table = frame.strata.tabulate("h", psu="i")
    return table.assign(c1_h=np.take(c1, table["h"]), c2_h=np.take(c2, table["h"]))


def equal_units(c1=10, c2=4, between=(7.866666667, 6.266666667)):
    deviations = np.sqrt([*between, 11.25, 19.16666667])
    table = pd.DataFrame([deviations], columns=["sb_a", "sb_b", "sw_a", "sw_b"])
    return table.assign(N_h=6, M_h=5, c1_h=c1, c2_h=c2)


@pytest.mark.parametrize(
    ("table", "budget", "expected"),
    [
        (equal_units(), 70, (3.252393722, 2.880652373, 1.669742238)),
        (equal_units(40, 1), 150, (3.333333333, 5, 0.9635555556)),
        (equal_units(), 150, (6, 3.75, 0.1601851852)),
        (equal_units(between=(2, 3)), 70, (2.333333333, 5, 0.6285714286)),
    ],
    ids=["closed form", "m above M", "n above N", "A not positive"],
)
def test_equal_units(table, budget, expected):
    plan = table.strata.two_stage(budget=budget, integer=False, **PAPER)
    assert plan.loc[0, ["n_h", "m_h", "variance"]].tolist() == approx(expected)


def test_equal_units_in_whole_numbers():
    plan = equal_units().strata.two_stage(budget=70, **PAPER)
    assert plan.loc[0, ["n_h", "m_h", "variance"]].tolist() == approx([3, 3, 1.845185185])
    assert plan.strata.summary()[["status", "cost_sd"]].tolist() == ["optimal", 0]


@pytest.mark.parametrize(
    ("c1", "budget", "n", "m", "variance"),
    [
        (
            [3, 6],
            75,
            [3.251835768, 3.30027732],
            [1.754204816, 2.493786105, 3.410163685],
            1.017793922,
        ),
        ([4, 9], 90, [3.130449022, 3.027238657], [2.025581246, 3, 4], 0.9504129584),
        ([3, 6], 125, [4, 5], [2.619634831, 3, 4], 0.1111054774),
    ],
    ids=["closed form", "m above M", "n above N"],
)
def test_unequal_units(c1, budget, n, m, variance):
    plan = priced(frame_of(UNEQUAL), c1, [2, 3]).strata.two_stage(
        budget=budget, integer=False, **PAPER
    )
    assert plan["n_h"][[0, 4]].tolist() == approx(n)
    assert plan["m_hi"][[0, 4, 8]].tolist() == approx(m)
    assert plan[["variance", "stratum_cost"]].sum().tolist() == approx([variance, budget])


def test_units_that_differ_little_need_not_be_taken_whole():
    frame = frame_of([[[[1, 19, 4, 16]], [[2, 22, 6, 14]], [[8, 10, 9, 9]], [[0, 20, 5, 15]]]])
    plan = priced(frame, [4], [2]).strata.two_stage(
        budget=25, integer=False, estimator="unbiased", n_min=1
    )
    assert plan["m_hi"].tolist() == approx([4, 4, 2.309401077, 4])
    assert (plan["n_h"][0], plan["variance"].sum()) == approx((2.241207634, 0.1444016936))


@given(seeds)
def test_whole_numbers_match_enumeration(rng):
    values = [
        [
            [rng.integers(0, 9, rng.integers(1, 5)) * rng.integers(3) + rng.integers(2) * 5]
            for _ in range(rng.integers(1, 5))
        ]
        for _ in range(rng.integers(1, 4))
    ]
    c1, c2 = rng.integers(0, 20, 3), rng.integers(1, 30, 3) / 10
    total = sum(len(unit[0]) for units in values for unit in units)
    costs, variances = np.zeros(1), np.zeros(1)
    for h, units in enumerate(values):
        y, count = [unit[0] for unit in units], len(units)
        sizes = np.array([len(x) for x in y])
        between = np.var([x.sum() for x in y], ddof=1) if count > 1 else 0
        within = np.array([x.var(ddof=1) if len(x) > 1 else 0 for x in y]) * sizes**2
        m = np.array(list(itertools.product(*(range(1, k + 1) for k in sizes))))
        n = np.arange(1, count + 1)[:, None]
        own = count**2 * (1 / n - 1 / count) * between + count / n * ((1 / m - 1 / sizes) @ within)
        costs = np.add.outer(costs, n * (c1[h] + c2[h] * m.mean(axis=1))).ravel()
        variances = np.add.outer(variances, own / total**2).ravel()
    budget = rng.uniform(costs.min(), costs.max() * 1.05)
    plan = priced(frame_of(values), c1, c2).strata.two_stage(
        budget=budget, estimator="unbiased", n_min=1
    )
    assert plan["stratum_cost"].sum() <= budget * (1 + 1e-12)
    assert plan["variance"].sum() == approx(variances[costs <= budget].min(), abs=1e-12)
    assert plan.strata.summary()["status"] == "optimal"


def test_sample_draws_both_stages_with_weights_and_costs_as_predicted():
    frame = frame_of(UNEQUAL)
    plan = priced(frame, [3, 6], [2, 3]).strata.two_stage(budget=60, **PAPER)
    totals, costs = [], []
    for seed in range(200):
        drawn = plan.strata.sample(frame, rng=seed)
        units = drawn.groupby(["h", "i"]).size().rename("m").reset_index().merge(plan)
        assert units["m"].equals(units["m_hi"])
        assert units.groupby("h").size().equals(units.groupby("h")["n_h"].first())
        totals.append(drawn["design_weight"] @ drawn["a"] / len(frame))
        costs.append(units.eval("c1_h + c2_h * m").sum())
    summary = plan.strata.summary()
    assert np.mean(totals) == approx(frame["a"].mean(), abs=0.3)
    assert np.var(totals) == approx(summary["variance_a"], rel=0.3)
    assert (np.mean(costs), np.std(costs)) == approx(summary[["cost", "cost_sd"]].tolist(), rel=0.2)


def test_a_plan_by_stratum_is_sampled_too():
    frame = pd.DataFrame({"block": np.repeat(range(6), 5)})
    plan = equal_units().strata.two_stage(budget=70, **PAPER)
    drawn = plan.strata.sample(frame, psu="block", rng=1)
    assert drawn["block"].value_counts().tolist() == [3, 3, 3]
    assert drawn["design_weight"].sum() == approx(30)
    with pytest.raises(StrataError, match="differ from M_h"):
        plan.strata.sample(frame[1:], psu="block")


def test_a_domain_is_as_precise_as_its_strata_alone():
    table = priced(frame_of(UNEQUAL), [3, 6], [2, 3])
    plan = table.strata.two_stage(budget=60)
    with pytest.warns(UserWarning, match="has changed"):
        alone = plan[plan["h"] == 1].strata.precision()
    assert plan.strata.precision("h").query("domain == 1")["se"].tolist() == approx(
        alone["se"].tolist()
    )
    with pytest.raises(StrataError, match="To be a domain"):
        plan.strata.precision("i")


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"c1_h": range(9)}, StrataError, "same throughout a stratum"),
        ({"c2_h": 0}, StrataError, "c2_h must be"),
        ({"s_a": np.nan}, StrataError, "s_a is missing"),
        ({"c1_h": 100}, InfeasibleError, "at least 410"),
    ],
)
def test_bad_tables(change, error, message):
    with pytest.raises(error, match=message):
        priced(frame_of(UNEQUAL), [3, 6], [2, 3]).assign(**change).strata.two_stage(budget=60)


def test_validate_checks_a_two_stage_table():
    assert equal_units().astype(float).strata.validate()["M_h"].dtype == np.int64
    with pytest.raises(StrataError, match="c2_h must be"):
        equal_units(c2=0).strata.validate()


def test_targets_can_be_checked_on_two_stages():
    table = pd.DataFrame(
        {"N_h": [500], "M_h": 40, "sb_y": 2.0, "sw_y": 6.0, "c1_h": 100, "c2_h": 10}
    )
    plan = table.strata.two_stage(budget=6000)
    se = np.sqrt(4 * (1 / 30 - 1 / 500) + 36 * (1 / 10 - 1 / 40) / 30)
    targets = [{"se": 1.01 * se}, {"se": 0.99 * se}, {"se": 20_200 * se, "of": "total"}]
    assert plan.strata.precision(targets=targets)["met"].tolist() == [True, False, True]
