"""What users do with a plan from `stratify`: compare it, save it, and use it next year."""

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc import StrataError, StrataWarning
from tests.stratify.frames import skewed_firms

FIRMS = skewed_firms()


@pytest.fixture(scope="module")
def plan():
    options = {"within": "region", "take_all": "known", "cost": "visit", "response_rate": 0.8}
    return FIRMS.strata.stratify("size", classes=3, cv=0.03, **options)


def test_compare_refuses_other_boundaries_and_takes_the_same():
    free = FIRMS.strata.stratify("size", classes=3, n=60)
    fixed = FIRMS.strata.stratify("size", classes=3, n=60, candidates=[5, 20])
    bands = FIRMS.assign(stratum=1 + FIRMS.index % 3).strata.tabulate("stratum", "size")
    for table in (fixed, bands):
        with pytest.raises(StrataError, match="'free' has other strata"):
            table.strata.compare(n=60, plans={"free": free})
    same = free.strata.compare(n=60, plans={"free": free[::-1].assign(N_h=999)})
    assert same["variance"].iloc[-1] == pytest.approx(free.strata.summary()["variance"])


def test_old_labels_give_way_to_the_bounds_though_their_counts_agree(plan):
    frame = plan.strata.label(FIRMS)
    shuffled = frame.groupby(["region", "known"])["size"].transform(lambda x: x.to_numpy()[::-1])
    frame = frame.assign(size=shuffled)
    with pytest.warns(StrataWarning, match="is replaced"):
        drawn = plan.strata.sample(frame, rng=1).merge(plan, on="stratum")
    assert drawn["size"].between(drawn["lower_size"], drawn["upper_size"], "left").all()


def test_the_advice_on_a_changed_frame_keeps_boundaries_costs_and_forced_units(plan):
    later = FIRMS.assign(size=FIRMS["size"] * 1.2)
    with pytest.raises(StrataError, match="to keep the boundaries, label and tabulate"):
        plan.strata.sample(later)
    kept = plan.loc[:, :"upper_size"].join(plan[["c_h", "response_rate", "take_all"]])
    table = kept.merge(plan.strata.label(later).strata.tabulate("stratum", "size"))
    again = table.strata.min_cost(cv=0.03)
    assert again["upper_size"].tolist() == plan["upper_size"].tolist()
    assert again.strata.sample(later, rng=1)["known"].sum() == later["known"].sum()


def test_bounds_come_back_from_a_file_with_decimal_commas(plan, tmp_path):
    plan.to_csv(tmp_path / "plan.csv", sep=";", decimal=",", index=False)
    read = pdalloc.read_strata(tmp_path / "plan.csv")
    pd.testing.assert_frame_equal(read.strata.label(FIRMS), plan.strata.label(FIRMS))


def test_strata_renamed_to_text_are_named_as_the_cause(plan):
    with pytest.raises(StrataError, match="stratum must be whole numbers"):
        plan.assign(stratum="s" + plan["stratum"].astype(str)).strata.sample(FIRMS)


def test_edited_bounds_lose_the_proof(plan):
    assert "boundary_status" in plan.strata.summary()
    assert "boundary_status" not in plan.assign(upper_size=plan["upper_size"] + 1).strata.summary()


def test_bounds_on_a_plan_of_two_stages_are_only_notes():
    school = np.repeat(np.arange(12), 5)
    frame = pd.DataFrame({"school": school, "stratum": 1 + (school > 5)})
    sizes = {"N_h": 6, "M_h": 5, "sb_y": 2.0, "sw_y": 3.0, "c1_h": 5, "c2_h": 1}
    made = pd.DataFrame(sizes, index=pd.Index([1, 2], name="stratum")).strata.two_stage(budget=60)
    noted = made.assign(lower_school=[-np.inf, 5], upper_school=[5, np.inf])
    drawn = made.strata.sample(frame, psu="school", rng=1)
    assert noted.strata.sample(frame, psu="school", rng=1).equals(drawn)


def test_the_advice_on_credits_keeps_their_sign():
    sign = np.where(FIRMS.index % 5, 1, -1)
    ledger = pd.DataFrame({"book": sign * (FIRMS["size"] + 1), "true": sign * FIRMS["sales"]})
    with pytest.raises(StrataError, match=r"absolute value.*by= a column that holds the sign"):
        ledger.strata.anticipate("true", proxy="book", fit=ledger)
    ledger = ledger.assign(size=ledger["book"].abs(), sign=sign)
    found = ledger.strata.anticipate("true", proxy="size", fit=ledger, by="sign", model="ratio")
    totals = found.groupby("sign")[["true", "expected_true"]].sum()
    assert totals["expected_true"].tolist() == pytest.approx(totals["true"].tolist(), rel=0.1)
