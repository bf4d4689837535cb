"""One rule says which key a label names, wherever labels are given."""

import io
import json
from datetime import timedelta
from decimal import Decimal

import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning
from pdalloc._inputs.keys import Keys


def frame_of(keys):
    return pd.DataFrame({"k": pd.Series(keys).repeat(20).tolist(), "y": range(20 * len(keys))})


def by_target(keys, labels):
    target = {"by": "k", "domain": labels[1], "se": 0}
    return frame_of(keys).strata.tabulate("k", "y").strata.min_cost([target])["n_h"].tolist()


def by_quota(keys, labels):
    quota = {"by": "k", "exactly": {labels[1]: 20}}
    table = frame_of(keys).strata.tabulate("k", "y")
    return table.strata.allocate("equal", n=22, quotas=quota)["n_h"].tolist()


def by_evaluate(keys, labels):
    table = frame_of(keys).strata.tabulate("k", "y").set_axis(["first", "second"])
    return table.strata.evaluate({labels[1]: 20, labels[0]: 2})["n_h"].tolist()


def by_groups(keys, labels):
    table = frame_of(keys).strata.tabulate("k", "y").set_axis(["first", "second"])
    plan = table.strata.mixed({"equal": [labels[1]], "optimum": [labels[0]]}, n=22)
    return plan["mixed_rule"].map({"optimum": 2, "equal": 20}).tolist()


def by_sample(keys, labels):
    plan = pd.DataFrame({"k": labels[::-1], "N_h": 20, "n_h": [20, 2]})
    return plan.strata.sample(frame_of(keys), on="k", rng=1).groupby("k").size().tolist()


WAYS = [by_target, by_quota, by_evaluate, by_groups, by_sample]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("keys", "labels"),
    [
        ([1, 2], ["1", "2"]),
        (["1", "2"], [1, 2]),
        ([2019, 2020], ["2019", "2020.0"]),
        ([0.5, 1.5], ["0.5", "1.50"]),
        ([Decimal("1.0"), Decimal("2.50")], ["1", 2.5]),
        ([False, True], ["false", "TRUE"]),
        (pd.to_datetime(["2026-01-01", "2026-02-01"]), ["2026-01-01", "2026-02-01"]),
    ],
)
def test_a_label_names_the_key_that_is_written_the_same(way, keys, labels):
    assert way(keys, labels) == [2, 20]


@pytest.mark.parametrize("way", WAYS)
def test_a_padded_code_is_another_code(way):
    with pytest.raises(StrataError, match=r"'0[12]'"):
        way([1, 2], ["01", "02"])


def test_a_number_and_its_text_stay_apart_where_both_are_keys():
    table = pd.DataFrame({"N_h": 20, "s_y": 1.0}, index=["1", 1])
    assert table.strata.evaluate({1: 3, "1": 4})["n_h"].tolist() == [4, 3]
    plan = pd.DataFrame({"k": [1], "N_h": 40, "n_h": 2})
    with pytest.raises(StrataError, match="same type and spelling"):
        plan.strata.sample(frame_of(["1", 1]), on="k")


TYPED = pd.DataFrame({"stratum": [2, 0, 1], "N_h": 100, "s_y": [1.0, 2.0, 3.0]})
PILOTED = TYPED.assign(stratum=[1, 2, 3], n_pilot=9)


def test_a_typed_column_of_strata_names_the_rows():
    assert TYPED.strata.evaluate({2: 5, 0: 10, 1: 20})["n_h"].tolist() == [5, 10, 20]
    lettered = TYPED.assign(stratum=list("cab")).rename(columns={"stratum": "Stratum"})
    assert lettered.strata.evaluate({"a": 10, "b": 20, "c": 5})["n_h"].tolist() == [5, 10, 20]
    plan = TYPED.strata.mixed({"equal": [2], "optimum": [0, 1]}, n=30)
    assert plan["mixed_rule"].tolist() == ["equal", "optimum", "optimum"]


def test_some_labels_that_fit_both_the_strata_and_the_rows_get_a_warning():
    with pytest.warns(StrataWarning, match="read as the keys"):
        pooled = PILOTED.strata.pool({"y": [[1, 2]]})["s_y"]
    assert pooled[0] == pooled[1] != pooled[2]


def test_labels_that_fit_some_other_column_name_it():
    table = PILOTED.rename(columns={"stratum": "area"})
    with pytest.warns(StrataWarning) as caught:
        table.strata.pool({"y": [[1, 2]]})
    assert any("row numbers, but fit 'area' too" in str(one.message) for one in caught)
    sizes = {3: 5, 1: 10, 2: 20}
    with pytest.raises(StrataError, match=r"\.set_index\('area'\)"):
        table.strata.evaluate(sizes)
    assert table.set_index("area").strata.evaluate(sizes)["n_h"].tolist() == [10, 20, 5]


@pytest.mark.parametrize("values", [[[1], [2], [3]], [{1}, {2}, {3}], [1, {"a": 2}, 3]])
@pytest.mark.parametrize(
    "call",
    [
        lambda table: table.strata.min_cost([{"by": "k", "se": 0.5}]),
        lambda table: table.strata.mixed("k", rules={}, n=20),
        lambda table: table.strata.allocate("equal", n=20, quotas={"by": "k", "min": 2}),
        lambda table: table.strata.allocate("equal", n=20).strata.precision("k"),
    ],
)
def test_lists_label_nothing(call, values):
    with pytest.raises(StrataError, match="'k' holds lists"):
        call(TYPED.assign(k=values))


def planned_by(keys):
    table = TYPED.assign(k=pd.Series(keys, dtype=object))
    return table.strata.min_cost(
        [{"by": "k", "se": 0.5}, {"by": "k", "domain": keys[0], "se": 0.1}]
    )


@pytest.mark.parametrize(
    "keys",
    [
        [Decimal("1.5"), Decimal(2), Decimal("2.25")],
        [Decimal("1.50"), Decimal(100), Decimal("2.125")],
        [timedelta(days) for days in (1, 2, 3)],
    ],
)
def test_the_record_survives_keys_that_parquet_rewrites(keys):
    plan = planned_by(keys)
    stored = pd.read_parquet(io.BytesIO(plan.to_parquet()))
    assert stored.strata.summary()["status"] == "optimal"
    assert stored.strata.precision()["se"].tolist() == plan.strata.precision()["se"].tolist()


def test_a_record_that_digested_decimals_as_they_stood_still_holds():
    released = "3:4334944fab01fabd"  # what 0.2.0 wrote for this plan
    plan = planned_by([Decimal("1.50"), Decimal("2.00"), Decimal("2.25")])
    record = json.loads(plan.attrs["pdalloc"])
    assert record["plan"]["fingerprint"] != released
    record["plan"]["fingerprint"] = released
    plan.attrs["pdalloc"] = json.dumps(record)
    assert plan.strata.summary()["status"] == "optimal"


def test_two_labels_that_are_written_as_one_key_name_none():
    assert Keys([1, 2]).find(["1.0", "1.00", "2.0"]).tolist() == [-1, -1, 1]


def test_row_numbers_beside_a_typed_column_of_strata_are_never_read_in_silence():
    sizes = pd.Series([10, 20, 30])
    with pytest.warns(StrataWarning, match="read as the index"):
        assert TYPED.strata.evaluate(sizes)["n_h"].tolist() == [10, 20, 30]
    with pytest.warns(StrataWarning, match="read as the keys"):
        assert TYPED.strata.evaluate(sizes.to_dict())["n_h"].tolist() == [30, 10, 20]


def test_a_fault_is_placed_by_the_typed_column_of_strata():
    with pytest.raises(StrataError, match="is -1 in stratum 0"):
        TYPED.assign(N_h=[5, -1, 3]).strata.validate()
