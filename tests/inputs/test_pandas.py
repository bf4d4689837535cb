"""Dtypes, indexes, the accessor, and the record that travels with a plan."""

import inspect

import pandas as pd
import pytest
from pytest import approx

import pdalloc
from pdalloc import StrataWarning, datasets

TABLE = datasets.seven_strata().assign(take_all=False, region=list("aabbbcc"))
EXPECTED = [39, 43, 32, 54, 60, 54, 90]


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.convert_dtypes(),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.astype("category"),
        lambda t: t.astype(object),
        lambda t: t.astype({"N_h": "int16", "c_h": "uint8"}),
        lambda t: t.set_index("region"),
        lambda t: t.set_index("region", append=True),
        lambda t: t.rename(columns={"region": 0}),
        lambda t: t.rename(columns={"s_1h": "s_a.*(`", "s_2h": "s_ é\n"}),
    ],
)
def test_any_dtype_and_index_gives_the_same_plan_and_is_left_alone(change):
    table = change(TABLE)
    before = table.copy(deep=True)
    plan = table.strata.compromise(budget=4000, fpc=False)
    assert plan["n_h"].tolist() == EXPECTED
    assert plan["n_h"].dtype == "int64"
    assert plan.strata.summary()["status"] == "optimal"
    pd.testing.assert_frame_equal(plan[before.columns], before)
    plan.iloc[0, 0] = plan.iloc[1, 0]
    pd.testing.assert_frame_equal(table, before)
    assert not table.attrs


def test_methods_are_the_functions():
    for name in set(pdalloc.__all__) & set(vars(pdalloc.Strata)) - {"plot"}:
        method, function = getattr(TABLE.strata, name), getattr(pdalloc, name)
        assert method.__doc__ == function.__doc__
        assert "Examples" in function.__doc__
        parameters = list(inspect.signature(function).parameters.values())[1:]
        assert list(inspect.signature(method).parameters.values()) == parameters


def test_the_record_survives_sorting_new_columns_and_parquet(tmp_path):
    plan = TABLE.strata.compromise("relative", budget=4000, fpc=False, weights={"1h": 3, "2h": 1})
    plan.sort_values("N_h").assign(note="x").reset_index().to_parquet(tmp_path / "plan.parquet")
    summary = pd.read_parquet(tmp_path / "plan.parquet").strata.summary()
    assert summary.to_dict() == approx(plan.strata.summary().to_dict())
    assert len(pd.concat([plan, plan])) == 14


@pytest.mark.parametrize(
    "change",
    [lambda p: p.head(5), lambda p: p.assign(n_h=p["n_h"] + 1), lambda p: p.assign(s_1h=1)],
)
def test_an_edited_plan_claims_nothing_and_warns(change):
    with pytest.warns(StrataWarning, match=r"evaluate\(fpc="):
        summary = change(TABLE.strata.compromise(budget=4000)).strata.summary()
    assert summary[["method", "status"]].tolist() == ["evaluate", "rule"]


def test_a_merged_plan_is_evaluated_quietly_if_its_columns_agree():
    plan = TABLE.strata.compromise(budget=4000)
    merged = plan.merge(pd.DataFrame({"region": list("abc"), "office": [1, 2, 3]}))
    assert merged.strata.summary()["variance"] == approx(plan["variance"].sum())


def test_validate_returns_plain_types():
    typed = TABLE.astype(object).strata.validate()
    assert typed.dtypes.astype(str).tolist()[:5] == ["int64", *["float64"] * 3, "bool"]
