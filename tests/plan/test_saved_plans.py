"""Plans saved in any format keep their record. The files in saved/ are never rewritten."""

import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataWarning, datasets

SAVED = {
    f"{path.stem} {name}": saved
    for path in sorted(Path(__file__).with_name("saved").glob("*.json"))
    for name, saved in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_plan_reports_what_it_did_when_made(name):
    saved = SAVED[name]
    plan = pd.DataFrame(saved["columns"])
    plan.attrs = saved["attrs"]
    assert plan.strata.summary()[list(saved["summary"])].to_dict() == approx(saved["summary"])
    assert len(plan.strata.precision()) == saved["reported"]
    assert plan.strata.quotas()["reached"].tolist() == saved.get("quotas", [])


def test_a_later_format_is_ignored_with_a_warning():
    plan = datasets.seven_strata().strata.compromise(n=100)
    plan.attrs["pdalloc"] = json.dumps(json.loads(plan.attrs["pdalloc"]) | {"format": 99})
    with pytest.warns(StrataWarning, match="format 99"):
        assert plan.strata.summary()["method"] == "evaluate"


def edited_record(plan, edit):
    record = json.loads(plan.attrs["pdalloc"])
    edit(record)
    plan.attrs["pdalloc"] = json.dumps(record)
    return plan


@pytest.mark.parametrize(
    "edit",
    [
        lambda record: record["plan"]["options"].update(novel=1),
        lambda record: record["plan"]["size"].update(novel=1),
        lambda record: record["plan"]["targets"][0].update(novel=1),
        lambda record: record["plan"].update(novel=1),
    ],
)
def test_an_entry_that_this_release_does_not_know_is_named_and_the_rest_read(edit):
    plan = datasets.seven_strata().strata.compromise(n=300, fpc=False, targets={"se": 2})
    # The note goes with the targets, and one that cannot be read is left out.
    expected = plan.strata.summary().drop("loss_note")
    with pytest.warns(StrataWarning, match="'novel', which this release"):
        found = edited_record(plan, edit).strata.summary()
    pd.testing.assert_series_equal(found.drop("loss_note", errors="ignore"), expected)


def test_what_a_later_release_recorded_of_a_table_is_passed_on():
    plan = edited_record(datasets.seven_strata().strata.compromise(n=100), lambda r: r.update(a=1))
    assert json.loads(plan.strata.compromise(n=200).attrs["pdalloc"])["a"] == 1


@pytest.mark.parametrize("damage", [{"options": None}, {"size": {"n": -1}}, {"targets": 3}])
def test_a_damaged_record_counts_as_lost(damage):
    plan = datasets.seven_strata().strata.compromise(n=100)
    edited_record(plan, lambda record: record["plan"].update(damage))
    assert plan.strata.summary()["status"] == "rule"


def test_what_cannot_be_read_is_left_out_and_never_misread():
    def later(record):
        record["plan"]["targets"].append({"rmse": 1})
        record["plan"].update(criterion="novel", size={"n": None, "budget": None, "hours": 3})

    plan = datasets.seven_strata().strata.compromise(n=300, targets={"se": 2, "variable": "1h"})
    with pytest.warns(StrataWarning, match="'hours', 'rmse', 'novel'"):
        report = edited_record(plan, later).strata.precision()
    assert (report["met"].tolist(), report["price"].isna().all()) == ([True], True)


def test_a_key_that_is_also_the_cost_keeps_working():
    frame = pd.DataFrame({"c_h": [1, 4] * 20, "y": range(40)})
    with pytest.warns(StrataWarning, match="also be read as"):
        plan = frame.strata.tabulate("c_h", "y").strata.allocate("optimum", budget=30)
    assert (plan["n_h"].tolist(), plan.strata.summary()["status"]) == ([10, 5], "optimal")
