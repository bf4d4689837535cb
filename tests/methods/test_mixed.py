"""Groups: their forms, their traps and their errors."""

import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning, datasets

RULES = ["equal"] * 3 + ["proportional"] * 2 + ["optimum"] * 2
NAMED = {"low": "equal", "mid": "proportional", "top": "optimum"}


@pytest.mark.parametrize(
    ("groups", "rules"),
    [
        ([("equal", [1, 2, 3]), ("proportional", (4, 5)), ("optimum", 6), ("optimum", [7])], None),
        ("rule", None),
        ("band", NAMED),
        ({"low": range(1, 4), "mid": [4, 5], "top": [6, 7]}, NAMED),
    ],
)
def test_every_form_of_groups_gives_the_same_plan(groups, rules):
    table = datasets.seven_strata().assign(
        rule=RULES, band=pd.Categorical(["low"] * 3 + ["mid"] * 2 + ["top"] * 2)
    )
    plan = table.strata.mixed(groups, rules=rules, budget=4000, fpc=False)
    assert plan["n_h"].tolist() == [39, 39, 39, 54, 58, 53, 91]
    assert plan["mixed_rule"].tolist() == RULES
    assert plan.strata.groups()["n"].sum() == 373


def test_groups_come_in_the_order_given():
    groups = {"optimum": [6, 7], "equal": [1, 2, 3], "proportional": [4, 5]}
    plan = datasets.seven_strata().strata.mixed(groups, n=300)
    assert plan.strata.groups().index.tolist() == list(groups)
    assert plan.strata.groups()["stage_budget"].iloc[-1] == approx(300)


def test_the_better_of_two_local_minima_is_found():
    table = pd.DataFrame({"N_h": [50, 200, 1000], "s_h": [100, 1, 5]})
    groups = {"proportional": [0, 1], "optimum": [2]}
    plan = table.strata.mixed(groups, n=100, fpc=False, integer=False)
    assert plan["variance"].sum() == approx(1.68, abs=0.005)


def test_a_tiny_stratum_does_not_cap_its_group():
    table = pd.DataFrame({"N_h": [3, 500, 500], "s_h": 1.0})
    assert table.strata.mixed({"equal": [0, 1, 2]}, n=103)["n_h"].tolist() == [3, 50, 50]


@pytest.mark.parametrize("n", [14, 15, 100, 101, 2499, 2500])
def test_a_size_is_met_exactly_and_ties_part_by_one_unit_at_most(n):
    groups = [("equal", [1, 2, 3]), ("equal", [4, 5, 6, 7])]
    sizes = datasets.seven_strata().strata.mixed(groups, n=n)["n_h"]
    assert sizes.sum() == n
    assert n > 200 or sizes[:3].max() - sizes[:3].min() <= 1


def test_labels_of_a_multi_level_index():
    index = pd.MultiIndex.from_product([["n", "s"], [1, 2]])
    table = pd.DataFrame({"N_h": 100, "s_h": [1, 2, 3, 9]}, index=index)
    plan = table.strata.mixed({"equal": index[:3], "optimum": ("s", 2)}, n=60)
    assert plan["n_h"].tolist() == [8, 8, 8, 36]


def test_allocating_again_replaces_every_result():
    table = datasets.seven_strata()
    again = table.strata.mixed({"equal": table.index}, n=70).strata.compromise(n=90, variables="1h")
    pd.testing.assert_frame_equal(again, table.strata.compromise(n=90, variables="1h"))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"equal": [1, 2, 3]}, "leaves out 4, 5, 6, 7"),
        ({"equal": range(1, 8), "sqrt": [2]}, "repeats 2"),
        ({"equal": range(7)}, "names 0"),
        ({"equall": range(1, 8)}, "Unknown rule 'equall'"),
        ("c_h", "rules="),
        ("absent", "no column 'absent'"),
        ([[1, 2, 3], [4, 5, 6, 7]], "groups must be"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(StrataError, match=message):
        datasets.seven_strata().strata.mixed(groups, n=100)


def test_a_blank_group_is_no_group():
    table = pd.DataFrame({"g": ["equal", "equal", ""], "N_h": 100, "s_h": [1, 2, 9]})
    assert table.strata.mixed("g", rest="optimum", n=60)["mixed_group"].tolist()[2] == "rest"


def test_a_rule_for_no_group_gets_a_warning():
    groups = {"low": range(1, 4), "mid": range(4, 8)}
    with pytest.warns(StrataWarning, match="rule for 'top': the groups are 'low', 'mid'"):
        plan = datasets.seven_strata().strata.mixed(groups, rules=NAMED, n=300)
    assert set(plan["mixed_rule"]) == {"equal", "proportional"}


def test_numbered_groups_and_the_rest_reach_parquet_as_text(tmp_path):
    strata = datasets.seven_strata().strata
    plan = strata.mixed({1: [1, 2, 3]}, rules={1: "equal"}, rest="optimum", n=300)
    plan.astype({"mixed_group": str}).to_parquet(tmp_path / "plan.parquet")
    assert pd.read_parquet(tmp_path / "plan.parquet").strata.summary()["status"] == "optimal"
