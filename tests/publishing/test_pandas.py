"""The results as pandas users handle them, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pdalloc import StrataError, StrataWarning
from pdalloc._estimation import labelling

SCALE = pd.CategoricalDtype(["poor", "fair", "good", "superb"], ordered=True)
COLUMNS = ["variable", "by", "domain", "n", "estimate", "se", "cv", "low", "high"]
COLUMNS += ["weighted_n", "deff", "df"]


def survey(rows=600):
    """Nobody answers "superb"."""
    rng = np.random.default_rng(1)
    columns = {
        "id": np.arange(rows),
        "region": pd.Categorical(rng.choice(["south", "north"], rows), ["south", "north"]),
        "rating": pd.Categorical.from_codes(rng.integers(3, size=rows), dtype=SCALE),
        "party": rng.choice(["red", "blue"], rows),
        "y": rng.normal(10, size=rows),
        "w": rng.integers(5, 15, rows),
    }
    return pd.DataFrame(columns).strata.declare("w")


SAMPLE = survey()


def test_shares_pivot_to_a_weighted_crosstab_in_the_order_of_the_categories():
    found = SAMPLE.strata.estimate("rating", by="region")
    table = found.pivot(index="region", columns="category", values="estimate")
    assert table.index.tolist() == ["south", "north"]
    assert table.columns.tolist() == ["poor", "fair", "good", "superb"]
    counts = SAMPLE.groupby(["region", "rating"], observed=False)["w"].sum().unstack()
    assert_allclose(table, counts.div(counts.sum(axis=1), axis=0))


@pytest.mark.parametrize("of", ["mean", "total"])
def test_an_empty_category_is_estimated_as_none_but_not_ruled_out(of):
    found = SAMPLE.strata.estimate("rating", of=of).iloc[-1]
    assert found[["category", "estimate", "low"]].tolist() == ["superb", 0, 0]
    assert found["high"] > 0


@pytest.mark.parametrize("variables", ["rating", ["rating", "again"], ["y", "rating"]])
def test_the_category_keeps_its_dtype(variables):
    found = SAMPLE.assign(again=SAMPLE["rating"]).strata.estimate(variables)
    assert found["category"].dtype == SCALE


def test_variables_with_different_categories_each_keep_their_order():
    found = SAMPLE.strata.estimate(["rating", "party"])
    assert found["category"].tolist() == [*SCALE.categories, "blue", "red"]


@pytest.mark.parametrize("dtype", ["int8", "Int64", "bool", "string", "category", "datetime64[s]"])
def test_a_domain_keeps_its_dtype_and_merges_back(dtype):
    sample = SAMPLE.assign(key=(SAMPLE["id"] % 2).astype(dtype))
    found = sample.strata.estimate("y", by=["key", "region"])
    assert list(found) == [*COLUMNS, "key", "region"]
    assert found.dtypes[["key", "region"]].equals(sample.dtypes[["key", "region"]])
    merged = sample.merge(found, on=["key", "region"], validate="many_to_one")
    assert len(merged) == len(sample)
    assert_allclose(merged["w"] @ merged["estimate"], sample["w"] @ sample["y"])


@pytest.mark.parametrize(
    ("by", "added"),
    [
        (["n"], ["by_n"]),
        (["category"], ["by_category"]),
        (["by_n", "n"], ["by_n", "by_by_n"]),
    ],
)
def test_a_domain_with_a_name_that_is_taken_gets_a_prefix(by, added):
    sample = SAMPLE.assign(**{name: SAMPLE["id"] % (2 + k) for k, name in enumerate(by)})
    assert list(sample.strata.estimate("party", by=by)) == [*COLUMNS, "category", *added]


def test_blank_text_is_a_missing_value():
    blanks = SAMPLE["party"].mask(SAMPLE["id"] < 5, "").mask(SAMPLE["id"] < 2, " ")
    found = SAMPLE.assign(party=blanks).strata.estimate("party")
    gaps = SAMPLE.assign(party=SAMPLE["party"].mask(SAMPLE["id"] < 5))
    assert_frame_equal(found, gaps.strata.estimate("party"))


def test_the_sample_is_left_as_it_was():
    sample = SAMPLE.copy()
    sample.strata.change(sample, ["rating", "party", "y"], id="id", by="region")
    sample.strata.estimate("y", quantiles=0.5, by="region", versus="north")
    assert_frame_equal(sample, SAMPLE)


def test_an_id_is_refused_from_its_first_rows(monkeypatch):
    sample, seen = survey(100_000), []
    sample["name"] = "unit " + sample["id"].astype(str)

    def astype(column, *arguments, original=pd.Series.astype, **options):
        seen.append(len(column) if column.name == "name" else 0)
        return original(column, *arguments, **options)

    monkeypatch.setattr(pd.Series, "astype", astype)
    with pytest.raises(StrataError, match="'name' has over 1,000 different values, as an id"):
        sample.strata.estimate("name")
    assert max(seen) == labelling._FIRST_ROWS


def test_an_id_is_refused_in_a_small_sample_too_unless_it_is_a_categorical():
    sample = SAMPLE.assign(name="unit " + SAMPLE["id"].astype(str))
    with pytest.raises(StrataError, match=r"600 different values in 600 answers.*a categorical"):
        sample.strata.estimate("name")
    assert len(sample.astype({"name": "category"}).strata.estimate("name")) == 600


def test_a_quantile_too_far_out_has_an_open_interval():
    found = SAMPLE.strata.estimate("y", quantiles=0.999).iloc[0]
    assert found["low"] < found["estimate"] < found["high"] == np.inf
    assert found[["se", "cv", "deff"]].isna().all()


def test_a_difference_of_open_quantiles_has_limits_and_no_standard_error():
    rows = pd.DataFrame({"y": np.arange(1.0, 41), "half": np.arange(40) // 20})
    found = rows.strata.declare().strata.estimate("y", quantiles=0.01, by="half", versus=0).iloc[0]
    assert -np.inf < found["low"] < found["estimate"] == 20 < found["high"] < np.inf
    assert np.isnan(found["se"])


def test_a_category_of_one_round_has_no_share_in_the_other():
    now = SAMPLE.assign(party=SAMPLE["party"].mask(SAMPLE["id"] < 60, "green"))
    green = now.strata.change(SAMPLE, "party", id="id").set_index("category").loc["green"]
    assert green["before"] == 0 < green["low"] < green["estimate"] == green["now"]


def test_rounds_that_share_nothing_are_independent_and_warn():
    with pytest.warns(StrataWarning, match="share no value of 'id'"):
        found = SAMPLE.strata.change(SAMPLE.assign(id=-1 - SAMPLE["id"]), "y", id="id")
    assert_allclose(found["se"], np.sqrt(2) * SAMPLE.strata.estimate("y")["se"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "party", "quantiles": 0.5}, "needs numbers, and 'party' has categories"),
        ({"quantiles": 50}, "between 0 and 1, such as 0.5"),
        ({"quantiles": []}, "between 0 and 1"),
        ({"quantiles": 0.5, "of": "total"}, "does not go with of='total'"),
        ({"quantiles": 0.5, "interval": "exact"}, "not a quantile"),
        ({"versus": "north"}, "names one domain of by="),
        ({"by": "region", "versus": "North"}, "The sample has 'south'.* 'north'"),
    ],
)
def test_estimate_refuses(options, message):
    with pytest.raises(StrataError, match=message):
        SAMPLE.strata.estimate(**{"variables": "y"} | options)


@pytest.mark.parametrize(
    ("before", "options", "message"),
    [
        (SAMPLE, {"id": None}, "Give id="),
        (SAMPLE, {"id": "w"}, "must give each row one label"),
        (SAMPLE, {"where": SAMPLE["y"] > 0}, "must name a column"),
        (SAMPLE.assign(party=1), {}, "'party' has categories in only one round"),
        (SAMPLE.drop(columns="party"), {}, "'party' has categories in only one round"),
    ],
)
def test_change_refuses(before, options, message):
    with pytest.raises(StrataError, match=message):
        SAMPLE.strata.change(before, "party", **{"id": "id"} | options)
