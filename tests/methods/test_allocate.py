"""Rules, bounds and the plan's columns."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import InfeasibleError, StrataError, StrataWarning, datasets, schemas


def table(sizes, s=None, **columns):
    return pd.DataFrame({"N_h": sizes, **({} if s is None else {"s_h": s}), **columns})


@pytest.mark.parametrize(
    ("strata", "options", "expected"),
    [
        (table([5, 100, 100], [1000, 10, 5]), {"n": 35}, [5, 20, 10]),
        (table([100] * 3, [1, 1, 1]), {"n": 100}, [34, 33, 33]),
        (table([1000, 10, 10], [10, 1, 1]), {"n": 50}, [46, 2, 2]),
        (table([100] * 3, [10, 5, 0]), {"n": 30}, [19, 9, 2]),
        (table([1, 100, 100], [None, 10, 5]), {"n": 31}, [1, 20, 10]),
        (table([47, 61, 41], [10, 6, 4]), {"n": 10, "n_min": 1}, [4, 4, 2]),
        # Wright (2017), algorithm III.
        (table([47, 61, 41], [10, 6, 4], n_min=[1, 2, 3], n_max=[5, 6, 4]), {"n": 10}, [4, 3, 3]),
        (table([100] * 3, [1, 1, 1], n_done=[20, 0, 0]), {"n": 30}, [20, 5, 5]),
        (table([0, 100, 100], [None, 1, 3]), {"n": 20}, [0, 5, 15]),
        (table([10, 100], [None, 1], take_all=[True, False]), {"n": 20}, [10, 10]),
        (table([100, 100], [0, 9], response_rate=[0.4, 1]), {"n": 20}, [5, 15]),
        (table([100, 100], [1, 1], deff=[1, 9]), {"n": 20}, [5, 15]),
        (table([100, 100], [1, 99]), {"n": 30, "max_weight": 12}, [9, 21]),
        (table([10, 30, 60], [5, 0, 0]), {"n": 40}, [10, 10, 20]),
        (table([100, 100], [1, 3], c_h=[99, 1]), {"n": 20}, [5, 15]),
    ],
)
def test_small_neyman_allocations(strata, options, expected):
    plan = strata.strata.allocate("neyman", **options)
    assert plan["n_h"].tolist() == expected
    assert plan.strata.summary()["status"] == "optimal"
    schemas.plan.validate(plan.query("N_h > 0"))


@pytest.mark.parametrize(
    ("strata", "rule", "n", "expected"),
    [
        (table([96, 4]), "proportional", 10, [8, 2]),
        (table([3, 50]), "equal", 10, [3, 7]),
        (table([100, 400]), "sqrt", 30, [10, 20]),
        (table([100, 200], mean_h=[4, 1]), "mean", 30, [20, 10]),
        (table([100, 200], [1, 1], range_h=[1, 2]), "range", 30, [6, 24]),
        (table([100, 200], turnover=[3, 1]), "turnover", 40, [30, 10]),
        (table([10, 200], turnover=[3, 0]), "turnover", 40, [10, 30]),
    ],
)
def test_rules(strata, rule, n, expected):
    plan = strata.strata.allocate(rule, n=n)
    assert plan["n_h"].tolist() == expected
    assert plan.strata.summary()["status"] == "rule"
    assert plan["variance"].isna().all() == ("s_h" not in strata)


def test_columns_follow_the_formula():
    strata = table([100, 300], [2.0, 5.0], c_h=[1, 2], response_rate=[0.5, 0.8], deff=[2, 1])
    plan = strata.assign(response_rate_h=0.5, n_done=[3, None]).strata.evaluate([20, 50])
    expected = [2 * 4 / 16 * (1 / 5 - 1 / 100), 25 * 9 / 16 * (1 / 20 - 1 / 300)]
    assert plan["variance_h"].tolist() == plan["variance"].tolist() == approx(expected)
    columns = ["n_add", "n_respondents", "design_weight", "stratum_cost"]
    assert plan[columns].T.to_numpy().tolist() == [[17, 50], [10, 40], [5, 6], [20, 100]]


def test_efficiency_compares_with_proportional_allocation():
    plan = table([100, 100], [1.0, 3.0]).strata.allocate("neyman", n=20, fpc=False)
    assert plan["efficiency"].tolist() == approx([1.25, 1.25])


def test_a_large_budget_buys_the_census_and_no_variance():
    plan = table([7, 13], [1.0, 3.0], c_h=1.1).strata.compromise(budget=1e6)
    assert plan["n_h"].tolist() == [7, 13]
    assert plan.strata.summary()[["variance", "efficiency", "loss"]].tolist() == [0, 1, 0]


def test_a_budget_holds_to_rounding_error():
    assert table([9], [1.0], c_h=1.1).strata.compromise(budget=3.3)["n_h"].tolist() == [3]


def test_strata_without_variance_take_no_spare_budget():
    plan = table([10, 100], [1.0, 0.0], c_h=1).strata.compromise(budget=50)
    assert plan["n_h"].tolist() == [10, 2]


def test_equal_stays_equal_under_a_budget_and_says_what_is_left():
    with pytest.warns(StrataWarning, match="unspent.*budget=66"):
        plan = table([50] * 3, c_h=[1, 2, 3]).strata.allocate("equal", budget=65)
    assert plan["n_h"].tolist() == [10, 10, 10]


@pytest.mark.parametrize(
    ("strata", "options", "message"),
    [
        (table([100] * 3, [1, 1, 1]), {"n": 5}, "at least 6"),
        (table([100] * 3, [1, 1, 1]), {"n": 301}, "at most 300"),
        (table([9, 9], [1, 1], c_h=[3, 4]), {"budget": 15, "overhead": 2}, "at least 16"),
        (table([9, 9], [1, 1], n_min=5, n_max=[9, 4]), {"n": 9}, "n_min in stratum 1.*at least 5"),
        (table([9, 9], [1, 1], take_all=True, n_max=5), {"n": 9}, "take_all"),
    ],
)
def test_impossible_requests_give_the_nearest_value(strata, options, message):
    with pytest.raises(InfeasibleError, match=message):
        strata.strata.allocate("neyman", **options)


@pytest.mark.parametrize(
    ("strata", "options", "message"),
    [
        (table([100] * 3, [10, -2, 5]).set_axis(list("abc")), {}, "s_h .* -2 in stratum 'b'"),
        (table([10.5, 100], [1, 1]), {}, "N_h must be a whole number.*10.5"),
        (table(["10", "20"], [1, 1]), {}, "N_h .* '10'"),
        (table([True, True], [1, 1]), {}, "N_h .* True"),
        (table([10, None], [1, np.inf]), {}, r"(?s)N_h .* missing.*s_h .* inf"),
        (table([10, 20], [1, None]), {}, "s_h is missing in stratum 1"),
        (table([10, 20], [1, 1], response_rate=[80, 70]), {}, "at most 1"),
        (table([10, 20], [1, 1], prop_h=0.5), {}, "not both"),
        (table([10, 20], [1, 1], n_done=[11, 0]), {}, "n_done is above N_h"),
        (table([10, 20], [1, 1], take_all=["yes", "no"]), {}, "True or False"),
        (table([0, 0], [1, 1]), {}, "nothing to sample"),
        (table([], []), {}, "no rows"),
        (table([10, 20]), {}, "no standard deviation"),
        (pd.DataFrame({"Nh": [9], "S1": [1], "cost": [2]}), {}, "'Nh': 'N_h', 'S1': 's_1', 'cost'"),
        (table([9] * 4, [1] * 4, variable=list("abab")), {}, "pivot"),
        (table([10, 20], [1, 1]), {"n": None, "budget": 9}, "c_h"),
        (table([10, 20], [1, 1]), {"budget": 9}, "exactly one"),
        (table([10, 20], [1, 1]), {"n": 9.5}, "whole number"),
        (table([10, 20], [1, 1]), {"n": "9"}, "n must be"),
        (table([10, 20], [1, 1]), {"weights": {"x": 1}}, "Unknown variable in weights: 'x'"),
        (table([10, 20], [1, 1]), {"weights": {"h": 0}}, "above 0"),
        (table([10, 20], [1, 1]), {"fpc": "no"}, "True or False"),
    ],
)
def test_bad_input_names_its_cause(strata, options, message):
    with pytest.raises(StrataError, match=message):
        strata.strata.allocate("neyman", **{"n": 10, **options})


def test_many_faults_make_a_short_message():
    with pytest.raises(StrataError, match="and 19,995 more") as caught:
        table([10] * 20_000, -1.0).strata.validate()
    assert len(str(caught.value)) < 200


def test_checks_cannot_be_switched_off():
    from pandera.config import config_context

    with config_context(validation_enabled=False), pytest.raises(StrataError):
        table([10.5], [1]).strata.validate()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cost": 3}, "'cost': 'c_h'"),
        ({"deff_x": 2}, "deff_x"),
        ({"s_h": [0, 1], "n_pilot": 3}, "pilot saw no variation"),
        ({"variance": 1}, "replace"),
        ({"s_h": [1000, 1], "s_2": [0.001, 1]}, "'relative'"),
    ],
)
def test_likely_mistakes_are_warned_of_at_the_callers_line(columns, message):
    with pytest.warns(StrataWarning, match=message) as caught:
        table([100, 100], [1, 2]).assign(**columns).strata.compromise(n=50)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "sizes", ["mine", [5, 15], {"b": 15, "a": 5}, pd.Series({"b": 15, "a": 5})]
)
def test_evaluate_takes_sizes_in_any_form(sizes):
    strata = table([100, 100], [1.0, 3.0], mine=[5, 15]).set_axis(["a", "b"])
    assert strata.strata.evaluate(sizes)["n_h"].tolist() == [5, 15]


@pytest.mark.parametrize("sizes", [[5], [0, 5], [5, 101], [5, None], {0: 5, 2: 5}, "absent"])
def test_evaluate_refuses_impossible_sizes(sizes):
    with pytest.raises(StrataError, match=r"n_h|absent"):
        table([100, 100], [1.0, 3.0]).strata.evaluate(sizes)


def test_zero_cost_variance_gives_the_ordinary_plan():
    strata = datasets.seven_strata().assign(var_c_h=0)
    plan = strata.strata.compromise(budget=4000, probability=0.99)
    assert plan["n_h"].equals(strata.strata.compromise(budget=4000)["n_h"])
    assert plan.strata.summary()["probability"] == 1


@pytest.mark.parametrize("probability", [0.4, 1, 99])
def test_probability_must_be_from_a_half_and_below_one(probability):
    with pytest.raises(StrataError, match="probability must be"):
        datasets.random_costs().strata.compromise(budget=2000, probability=probability)
