"""Input that could give a wrong plan unnoticed. An unexpected warning fails a test."""

import io
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pdalloc
from pdalloc import StrataError, StrataWarning

FIRMS = pd.DataFrame({"N_h": [9000, 1000], "mean_y": [100, 5000], "s_y": [50, 3000]})


def advised(caught, name):
    return float(re.findall(name + r"=([\d.]*\d)", str(caught[0].message))[-1])


def test_a_margin_that_dwarfs_the_mean_was_probably_meant_for_the_total():
    with pytest.warns(StrataWarning, match='meant for the total, give of="total"'):
        assert FIRMS.strata.min_cost(moe=100_000)["n_h"].sum() == 4
    assert FIRMS.strata.min_cost(moe=100_000, of="total")["n_h"].sum() == 1024
    for method, size in (("compromise", 100), ("frontier", [100, 200])):
        with pytest.warns(StrataWarning, match="dwarfs"):
            getattr(FIRMS.strata, method)(n=size, targets={"se": 50_000})


def test_a_margin_in_percentage_points():
    table = pd.DataFrame({"N_h": [10**6], "prop_y": [0.5]})
    with pytest.warns(StrataWarning) as caught:
        table.strata.min_cost(moe=3)
    assert "percentage points" in str(caught[0].message)
    assert table.strata.min_cost(moe=advised(caught, "moe"))["n_h"].sum() == 1066


def test_one_margin_for_domains_of_every_scale_is_ordinary():
    table = FIRMS.assign(size=["small", "large"])
    # The margin is not said to dwarf the mean. But t is wide with two units.
    with pytest.warns(StrataWarning, match="'small', estimate will report a margin of about 358"):
        assert table.strata.min_cost(moe=300, by="size")["n_h"].tolist() == [2, 278]
    assert table.strata.min_cost(moe=300, by="size", interval="auto")["n_h"][0] == 3


@pytest.mark.parametrize(
    "call",
    [
        lambda t: t.min_cost(cv={"e": 0.02}),
        lambda t: t.compromise("cv", n=100),
        lambda t: t.compromise("max_cv", n=100),
        lambda t: t.mixed({"equal": [0, 1]}, n=100, criterion="cv"),
        lambda t: t.frontier("cv", n=[100]),
    ],
)
def test_a_cv_of_a_mean_near_zero(call):
    with pytest.warns(StrataWarning, match="'e' overall .* nearly 0"):
        call(FIRMS.assign(mean_e=[0.3, -1], s_e=[20, 40]).strata)


def test_a_cv_of_a_rare_proportion_is_ordinary():
    table = pd.DataFrame({"N_h": [10**6], "prop_y": [0.002]})
    assert table.strata.min_cost(cv=0.2)["n_h"][0] > 12_000


@pytest.mark.parametrize("share", [0.99, 0.01])
def test_a_target_that_expects_too_few_events(share):
    table = pd.DataFrame({"N_h": [10**6], "prop_y": [share]})
    wider = "margin of about 0.0425, not moe=0.03.*give interval='auto'"
    with pytest.warns(StrataWarning, match=wider):
        assert table.strata.min_cost(moe=0.03)["n_h"][0] == 43
    with pytest.warns(StrataWarning, match=wider):  # The same 43 respond.
        table.assign(response_rate=0.5).strata.compromise(n=86, targets={"moe": 0.03})
    plan = table.strata.min_cost(moe=0.03, interval="auto")
    assert 0.029 < plan.strata.precision()["reported_moe"].item() <= 0.03
    assert table.strata.min_cost(moe=0.03, n_min=510)["n_h"][0] == 510
    assert table.assign(N_h=200).strata.min_cost(moe=0.0001)["n_h"][0] == 200  # a census


def test_a_level_without_a_margin():
    with pytest.warns(StrataWarning, match="Ignoring level="):
        FIRMS.strata.min_cost({"moe": 10}, level=0.9)


CLUSTERS = pd.DataFrame(
    {"N_h": [500], "M_h": 40, "sb_y": 2.0, "sw_y": 6.0, "c1_h": 100, "c2_h": 10}
)
ONE_STAGE = [
    lambda t: t.min_cost(cv=0.05),
    lambda t: t.allocate("neyman", n=50),
    lambda t: t.compromise(n=50),
    lambda t: t.mixed({"equal": [0, 1]}, n=50),
    lambda t: t.fuzzy(n=50),
    lambda t: t.evaluate(5),
    lambda t: t.compare(n=50),
    lambda t: t.frontier(n=[50]),
]


@pytest.mark.parametrize("call", ONE_STAGE)
def test_one_stage_methods_name_the_columns_of_clusters(call):
    with pytest.warns(StrataWarning, match="Ignoring 'icc_y', 'c1_h', 'c2_h'"):
        call(FIRMS.assign(icc_y=0.1, c1_h=300, c2_h=20).strata)


@pytest.mark.parametrize("column", ["certainty", "nmax", "icc_y", "c_h", "resp_rate"])
def test_two_stage_names_the_columns_that_it_ignores(column):
    with pytest.warns(StrataWarning, match=f"Ignoring '{column}'"):
        CLUSTERS.assign(**{column: 1}).strata.two_stage(budget=6000)


def tabulated(labels):
    frame = pd.DataFrame({"g": np.repeat(labels, 20), "y": np.arange(20.0 * len(labels)) ** 2})
    return frame.strata.tabulate("g", "y").assign(n_pilot=10)


@pytest.mark.parametrize("labels", [["a", "b", "c"], [1, 2, 3], [10, 20, 30]])
def test_labels_match_the_recorded_keys(labels):
    table, (a, b, c) = tabulated(labels), labels
    sizes = {c: 4, a: 3, b: 2}
    assert table.strata.evaluate(sizes)["n_h"].tolist() == [3, 2, 4]
    assert table.strata.evaluate(pd.Series(sizes))["n_h"].tolist() == [3, 2, 4]
    plan = table.strata.mixed({"equal": [a, c], "optimum": b}, n=20)
    assert plan["mixed_rule"].tolist() == ["equal", "optimum", "equal"]
    pooled = table.strata.pool({"y": [[a, c]]})["s_y"]
    assert pooled[0] == pooled[2] != pooled[1]
    mine = table.strata.evaluate(sizes)
    plans = {"dict": sizes, "plan": mine.iloc[::-1].reset_index(drop=True)}
    found = table.strata.compare(n=9, plans=plans)["variance"].iloc[-2:]
    assert found.tolist() == approx([mine["variance"].sum()] * 2)


def test_labels_of_several_keys_and_of_classes():
    frame = pd.DataFrame({"g": list("aabb") * 5, "x": np.arange(20.0)})
    frame["band"] = pd.cut(frame["x"], [-1, 9, 19])
    table, (low, high) = frame.strata.tabulate(["g", "band"], "x"), frame["band"].cat.categories
    sizes = {("b", high): 5, ("a", low): 2, ("a", high): 3, ("b", low): 4}
    assert table.strata.evaluate(sizes)["n_h"].tolist() == [2, 3, 4, 5]
    # 0 and 1 lie inside the first class, and are row numbers all the same.
    assert frame.strata.tabulate("band", "x").strata.evaluate({1: 3, 0: 2})["n_h"].tolist() == [
        2,
        3,
    ]


def test_labels_that_fit_both_the_keys_and_the_index():
    table = tabulated([1, 2, 3])
    with pytest.warns(StrataWarning, match=r"read as the keys. Use .set_index\(\['g'\]\)"):
        doubtful = table.strata.pool({"y": [[1, 2]]})["s_y"].tolist()
    assert doubtful[0] == doubtful[1] != doubtful[2]
    assert table.set_index(["g"]).strata.pool({"y": [[1, 2]]})["s_y"].tolist() == doubtful
    assert table.strata.evaluate(table["N_h"] - [1, 2, 3])["n_h"].tolist() == [19, 18, 17]
    with pytest.raises(StrataError, match="names 7, which is no stratum's key"):
        table.strata.evaluate({1: 2, 3: 2, 7: 2})


def test_a_users_own_columns_are_kept_or_named():
    table = FIRMS.assign(n_h=[10, 20], n_respondents=[7, 15])
    assert table.strata.evaluate()["n_respondents"].tolist() == [7, 15]
    with pytest.warns(StrataWarning, match="replace the table's own column 'n_respondents'"):
        table.assign(response_rate=0.8).strata.evaluate()
    with pytest.warns(StrataWarning, match="replace the table's own column 'design_weight'"):
        table.assign(design_weight=3).strata.evaluate()

    plan = FIRMS.assign(response_rate=0.8).strata.evaluate([10, 20])
    assert plan.strata.evaluate([20, 20])["n_respondents"].tolist() == [16, 16]
    with pytest.warns(StrataWarning, match="replace the table's own column 'n_respondents'"):
        plan.assign(n_respondents=[7, 15]).strata.evaluate()
    fielded = FIRMS.strata.evaluate([10, 20]).assign(n_respondents=[7, 15])
    with pytest.warns(StrataWarning, match="n_respondents is kept"):
        assert fielded.strata.evaluate()["n_respondents"].tolist() == [7, 15]


def test_an_edited_rule_column_ends_the_claim():
    table = FIRMS.assign(staff=[1.0, 3.0])
    for plan in (table.strata.mixed({"staff": [0, 1]}, n=40), table.strata.allocate("staff", n=40)):
        assert plan.assign(note=1).strata.summary()["method"] != "evaluate"
        for edited in (plan.assign(staff=[3.0, 1.0]), plan.drop(columns="staff")):
            assert edited.strata.summary()[["method", "status"]].tolist() == ["evaluate", "rule"]


def test_targets_do_not_vanish_with_the_record():
    plan = FIRMS.assign(k=[1, 2]).strata.min_cost(cv=0.02)
    merged = plan.merge(pd.DataFrame({"k": [1, 2], "office": ["x", "y"]}))
    edited = plan.assign(n_h=plan["n_h"] - 1).drop(columns=["variance", "variance_y"])
    for changed, met in ((merged, True), (edited, False)):
        with pytest.warns(StrataWarning, match=r"targets.* are not shown"):
            changed.strata.precision()
        assert changed.strata.precision(targets={"cv": 0.02})["met"].tolist() == [met]
        assert len(changed.strata.precision(by=[])) == 1
    assert len(FIRMS.assign(n_h=5).strata.precision()) == 1
    with pytest.raises(StrataError, match="without by="):
        plan.strata.precision("k", targets={"cv": 0.02})


def test_the_two_stage_figure_has_a_baseline_of_the_same_cost():
    table = pd.DataFrame({"N_h": [300, 300], "M_h": 1, "sb_y": [5.0, 1.0], "sw_y": 0.0})
    table = table.assign(c1_h=[10, 990], c2_h=10)
    plan = table.strata.two_stage(budget=20_000)
    baseline = plan.strata.plot.allocation().lines[0].get_xdata()
    assert baseline[0] == approx(baseline[1])
    assert baseline @ [20, 1000] == approx(plan["stratum_cost"].sum())


@pytest.mark.parametrize(
    "setting",
    [
        {"PANDERA_VALIDATION_DEPTH": "SCHEMA_ONLY", "PANDERA_VALIDATION_ENABLED": "False"},
        {"PANDERA_USE_NARWHALS_BACKEND": "True"},
    ],
)
def test_checks_ignore_panderas_settings(setting):
    code = "import pandas, pdalloc; pandas.DataFrame({'N_h': [9], 's_y': [-30]}).strata.validate()"
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | setting,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert "s_y must be a finite number of at least 0, but is -30 in stratum 0." in done.stderr


def test_numbers_that_were_read_as_text_name_the_fix():
    text = "N_h;s_y\n100;7,9\n"
    with pytest.raises(StrataError, match="decimal=','"):
        pd.read_csv(io.StringIO(text), sep=";").strata.validate()
    assert pd.read_csv(io.StringIO(text), sep=";", decimal=",").strata.validate()["s_y"][0] == 7.9
    table = pd.DataFrame({"N_h": ["100"], "s_y": ["7.9"]})
    with pytest.raises(StrataError, match="to_numeric"):
        table.strata.validate()
    assert table.apply(pd.to_numeric).strata.validate()["s_y"][0] == 7.9


def test_one_size_for_every_stratum():
    table = pd.DataFrame({"N_h": [3, 50, 0], "s_y": 1.0})
    assert table.strata.evaluate(5)["n_h"].tolist() == [3, 5, 0]
    for bad in (0, True, None):
        with pytest.raises(StrataError, match="n_h must be a number above 0"):
            table.strata.evaluate(bad)


def test_largest_remainder_stays_within_a_unit_of_each_share():
    table = pd.DataFrame({"N_h": [760] + [24] * 10, "s_y": 1.0})
    assert table.strata.allocate("proportional", n=100)["n_h"][0] == 79
    for rule in ("proportional", "neyman", "optimum"):
        plan = table.strata.allocate(rule, n=100, rounding="remainder")
        assert plan["n_h"].tolist() == [76] + [3] * 4 + [2] * 6
        assert plan.strata.summary()["status"] == "rule"
    bounded = table.assign(n_max=[70] + [24] * 10).strata
    assert bounded.allocate("proportional", n=101, rounding="remainder")["n_h"][:3].tolist() == [
        70,
        4,
        3,
    ]
    for asked in ({"budget": 100}, {"n": 100, "integer": False}):
        with pytest.raises(StrataError, match="rounding='remainder' goes with n="):
            table.assign(c_h=1).strata.allocate("equal", rounding="remainder", **asked)


def test_n_min_replaces_the_minimum_that_allows_for_nonresponse():
    table = pd.DataFrame({"N_h": [100, 100], "s_y": [0.0, 1.0], "response_rate": 0.5}).strata
    assert table.allocate("neyman", n=20)["n_h"][0] == 4
    with pytest.warns(StrataWarning, match="chance of 25% that some stratum ends with no"):
        assert table.allocate("neyman", n=20, n_min=2)["n_h"][0] == 2


@pytest.mark.parametrize(
    ("function", "argument", "choice"),
    [
        (pdalloc.compromise, "criterion", "max_cv"),
        (pdalloc.frontier, "criterion", "cochran"),
        (pdalloc.mixed, "criterion", "relative"),
        (pdalloc.fuzzy, "model", "maxmin"),
        (pdalloc.two_stage, "estimator", "unbiased"),
    ],
)
def test_editors_can_offer_the_choices(function, argument, choice):
    assert choice in get_args(get_type_hints(function)[argument])


def test_a_series_is_matched_on_the_columns_that_its_index_names():
    table = pd.DataFrame({"a": [1, 1, 2, 2], "b": [1, 2, 1, 2], "N_h": 50, "s_y": 1.0})
    sizes = table.assign(n=[10, 20, 30, 40]).groupby(["b", "a"])["n"].sum()
    for own in (table, table.set_index(["a", "b"])):
        assert own.strata.evaluate(sizes)["n_h"].tolist() == [10, 20, 30, 40]


def test_labels_after_a_merge_has_dropped_the_keys():
    merged = tabulated([0, 1, 2]).iloc[::-1].merge(pd.DataFrame({"g": [0, 1, 2], "c_h": 3}))
    sizes = {0: 10, 1: 11, 2: 12}
    with pytest.warns(StrataWarning, match="read as row numbers, but fit 'g' too"):
        merged.strata.evaluate(sizes)
    assert merged.set_index("g").strata.evaluate(sizes)["n_h"].to_dict() == sizes
    assert merged.rename_axis("row").strata.evaluate(sizes)["n_h"].tolist() == [10, 11, 12]


def test_classes_written_as_text_name_their_strata():
    frame = pd.DataFrame({"x": np.arange(20.0)})
    table = frame.assign(band=pd.cut(frame["x"], [-1, 9, 19])).strata.tabulate("band", "x")
    assert table.strata.evaluate({"(9, 19]": 3, "(-1, 9]": 2})["n_h"].tolist() == [2, 3]


def test_doubts_reach_columns_of_0_and_1_and_tables_without_means():
    frame = pd.DataFrame({"y": (np.arange(20_000) % 100 > 0).astype(int)})
    with pytest.warns(StrataWarning, match="margin of about 0.0424, not moe=0.03"):
        frame.strata.tabulate([], "y").strata.min_cost(moe=0.03)
    with pytest.warns(StrataWarning, match="dwarfs the standard deviation"):
        FIRMS.drop(columns="mean_y").strata.min_cost(moe=100_000)


def test_a_key_does_not_become_the_cost_of_a_variable_that_is_added_later():
    table = pd.DataFrame({"c_y": np.repeat([1, 2], 9)}).strata.tabulate("c_y", [])
    with pytest.raises(StrataError, match="key 'c_y' would mean something else"):
        table.assign(s_y=1.0).strata.min_cost(se=0.2)


def test_a_column_that_serves_as_the_rule_is_not_called_ignored():
    assert FIRMS.assign(M_h=[1, 4]).strata.allocate("M_h", n=10)["n_h"].tolist() == [2, 8]


def test_given_sizes_below_those_done():
    with pytest.warns(StrataWarning, match="below n_done in stratum 0"):
        FIRMS.assign(n_done=[8, 0]).strata.evaluate(5)


def test_typed_deviations_whose_squares_underflow_are_refused():
    table = pd.DataFrame({"N_h": 500, "s_y": 144.0, "mean_y": [250.0, 750.0]})
    with pytest.raises(StrataError, match="s_y is under"):
        (table * [1, 1e-200, 1e-200]).strata.min_cost(cv=0.01)
    small = (table * [1, 1e-130, 1e-130]).strata.min_cost(cv=0.01)
    assert small["n_h"].sum() == table.strata.min_cost(cv=0.01)["n_h"].sum()


def test_one_terms_small_design_effect_does_not_shrink_a_ratios_sample():
    frame = pd.DataFrame({"y": np.arange(1000) % 10, "x": 1 + np.arange(1000) % 7})
    table = frame.strata.tabulate([], ["y", "x"], ratios={"r": ("y", "x")})
    plain, halved = (table.assign(deff_y=deff).strata.min_cost(cv={"r": 0.05}) for deff in (1, 0.5))
    assert halved["n_h"].item() == plain["n_h"].item()


def test_a_named_index_of_row_numbers_is_no_id():
    frame = pd.DataFrame({"id": range(1000), "h": np.arange(1000) // 500}).rename_axis("row")
    plan = frame.strata.tabulate("h", []).strata.allocate("equal", n=100)
    first, later = plan.strata.sample(frame, rng=1), plan.assign(n_done=50, n_h=250)
    resorted = frame.sort_values(["h", "id"], ascending=[True, False], ignore_index=True)
    with pytest.raises(StrataError, match="Give id="):
        later.strata.sample(resorted.rename_axis("row"), previous=first, rng=2)
