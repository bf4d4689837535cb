"""`tabulate` with ratios, crossing domains and anticipated variables."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pdalloc
from pdalloc import StrataError, StrataWarning
from tests.frames.estimands import by_hand, farms, ratio_in

YIELD = {"yield": ("crop", "area")}


@pytest.mark.parametrize("ddof", [0, 1])
@pytest.mark.parametrize("weight", [None, "w"])
@pytest.mark.parametrize("gaps", [False, True])
def test_strata_and_domains_agree_with_arithmetic_on_their_rows(gaps, weight, ddof):
    frame = farms(gaps=gaps)
    before = frame.copy()
    ratios = YIELD | {"green": (["crop", "organic"], "crop")}
    asked = {"variables": ["crop", "organic"], "ratios": ratios, "weight": weight, "ddof": ddof}
    table = frame.strata.tabulate("k", domains=["basin", "zone"], **asked)
    pd.testing.assert_frame_equal(frame, before)
    plain = frame.strata.tabulate("k", **asked)
    pd.testing.assert_frame_equal(table[plain.columns], plain, rtol=1e-11)
    assert ("n_pilot_yield" in table) == ("kurtosis_crop" in table) == (gaps or bool(weight))
    assert "kurtosis_yield" not in table

    def in_cell(stratum, cell, terms):
        """A sample's cells have the correction for degrees of freedom of their whole stratum."""
        if not weight:
            return by_hand(*terms(cell), cell.w, ddof)
        n = (stratum.w.gt(0) & sum(terms(stratum)).notna()).sum()
        factor = np.sqrt(n / (n - ddof))
        return list(np.multiply(by_hand(*terms(cell), cell.w, 0), [1, factor, 1, factor, 1]))

    frame["w"] = frame["w"] if weight else 1.0
    for (_, row), (_, units) in zip(table.iterrows(), frame.groupby("k"), strict=True):
        assert ratio_in(row, "yield") == approx(by_hand(units.crop, units.area, units.w, ddof))
        both = units.query("w > 0")[["crop", "area"]].dropna()
        assert row.get("n_pilot_yield", row["N_h"]) == len(both)
        for by in ("basin", "zone"):
            for label, own in units.groupby(by):
                at = f"{by}={label}"
                green = in_cell(units, own, lambda f: (f.crop * f.organic, f.crop))
                assert ratio_in(row, "green", at) == approx(green)
                assert ratio_in(row, "yield", at) == approx(
                    in_cell(units, own, lambda f: (f.crop, f.area))
                )
                assert row[f"domain_share[{at}]"] == approx(own.w.sum() / units.w.sum())
                assert [row[f"domain_{x}_crop[{at}]"] for x in ("mean", "s")] == approx(green[2:4])
                share = np.average(own.organic, weights=own.w)
                assert row[f"domain_prop_organic[{at}]"] == approx(share)


def test_the_default_variables():
    frame = farms()[["k", "zone", "crop", "area", "expected_sick"]]
    assert list(frame.strata.tabulate("k", anticipated="sick")) == ["k", "N_h", "prop_sick"]
    assert len(frame.strata.tabulate("k", ratios=YIELD).columns) == 2 + 5
    table = frame.strata.tabulate("k", domains="zone")
    assert "s_crop" in table
    assert "s_zone" not in table
    counts = frame.strata.tabulate(None, [], domains="zone")
    assert list(counts) == ["N_h", "domain_share[zone=2]", "domain_share[zone=10]"]


def test_anticipated_moments_are_those_of_simulated_values():
    frame, rng = farms(1_200), np.random.default_rng(1)
    ratios = {
        "recall": (["sick", "organic"], "sick"),
        "per_area": ("sales", "area"),
        "green": (["organic", "sales"], ["sales", "zone"]),
    }
    table = frame.strata.tabulate(
        None, anticipated=["sales", "sick"], ratios=ratios, domains="basin"
    )
    row = table.iloc[0]
    for at, units in [(None, frame), ("basin=Po", frame[frame.basin == "Po"])]:
        shape = (2_000, len(units))
        sales = rng.normal(units.expected_sales, units.residual_sd_sales, shape)
        sick = 1.0 * (rng.random(shape) < units.expected_sick.to_numpy())
        organic, area, zone = (units[x].to_numpy() for x in ("organic", "area", "zone"))
        drawn = {
            "recall": (sick * organic, sick),
            "per_area": (sales, area + np.zeros(shape)),
            "green": (sales * organic, sales * zone),
        }
        for name, (y, x) in drawn.items():
            (vy, c), (_, vx) = np.mean([np.cov(pair) for pair in zip(y, x, strict=True)], axis=0)
            simulated = [y.mean(), vy**0.5, x.mean(), vx**0.5, c / (vy * vx) ** 0.5]
            assert ratio_in(row, name, at) == approx(simulated, rel=0.01)
        column = f"domain_{{}}[{at}]" if at else "{}"
        assert row[column.format("s_sales")] ** 2 == approx(sales.var(1, ddof=1).mean(), rel=0.01)
        assert row[column.format("prop_sick")] == approx(sick.mean(), rel=0.01)


def test_a_binary_variable_is_its_own_square():
    ratios = {"once": ("sick", "area"), "twice": (["sick", "sick"], "area")}
    row = farms().strata.tabulate(None, anticipated="sick", ratios=ratios).iloc[0]
    assert ratio_in(row, "twice") == ratio_in(row, "once")


def test_anticipation_with_weights_and_primary_units():
    frame = farms()
    frame.loc[frame.w == 0, "expected_sales"] = np.nan  # These rows are no observations.
    row = frame.strata.tabulate(None, anticipated="sales", weight="w").iloc[0]
    mean, s, *_ = by_hand(frame.expected_sales, frame.area, frame.w)
    noise = np.average(frame.residual_sd_sales**2, weights=frame.w)
    assert [row["mean_sales"], row["s_sales"] ** 2] == approx([mean, s**2 + noise])
    assert "kurtosis_sales" not in row

    # Nothing says how the noise of a primary unit's elements goes together.
    with pytest.raises(StrataError, match="anticipated= does not go with psu="):
        farms().strata.tabulate("k", anticipated="sales", psu="basin")


def test_empty_single_and_unobserved_cells():
    frame = pd.DataFrame(
        {"k": list("aaaabb"), "d": list("ppqrpp"), "y": [1, 3, 8, None, 5, 7], "x": 2.0}
    )
    with pytest.warns(StrataWarning, match="never observed where 'd' is 'r' in 1 of") as caught:
        table = frame.strata.tabulate("k", "y", ratios={"r": ("y", "x")}, domains="d")
    assert len(caught) == 2
    a, b = table.iloc[0], table.iloc[1]
    assert ratio_in(a, "r", "d=q") == [8, 0, 2, 0, 0]
    assert ratio_in(a, "r", "d=r") == ratio_in(a, "r") == approx([4, 13**0.5, 2, 0, 0])
    assert [a["domain_share[d=r]"], a["domain_mean_y[d=r]"]] == approx([0.25, 4])
    assert b["domain_share[d=q]"] == 0
    assert np.isnan([*ratio_in(b, "r", "d=q"), b["domain_s_y[d=q]"]]).all()


def test_a_ratio_observed_once_in_a_stratum_has_gaps():
    frame = pd.DataFrame({"k": list("aabbc"), "y": [1, None, 2, 4, 1], "x": [1, 2, 3, 5, 1]})
    with pytest.warns(StrataWarning, match=r"'num_s_r', 'den_s_r', 'corr_r' is missing.*gaps\.$"):
        table = frame.strata.tabulate("k", ratios={"r": ("y", "x")})
    assert list(table["corr_r"]) == approx([np.nan, 1, 0], nan_ok=True)


def test_a_value_that_has_no_weight_is_no_domain():
    frame = pd.DataFrame({"d": list("abbc"), "w": [0, 1, 2, 1]})
    table = frame.strata.tabulate(None, [], domains="d", weight="w")
    assert table.iloc[0].to_dict() == {
        "N_h": 4,
        "domain_share[d=b]": 0.75,
        "domain_share[d=c]": 0.25,
    }


@pytest.mark.parametrize(
    "labels",
    [
        ["a]", "a[b=c]", " a", "a", "", "NA", "1", "é\n", None],
        [1, "1", 2.5, "True", np.nan],
        pd.Categorical(["low", "high", None], ["low", "unused", "high"]),
        pd.cut([1, 5, 99], [0, 2, 10]),
        pd.to_datetime(["2020-01-02", "2020-01-01", None]),
        pd.array([True, False, None]),
    ],
)
def test_awkward_labels_each_get_their_columns_and_missing_comes_last(labels):
    count = len(labels)
    frame = pd.DataFrame({"d=[": labels, "y": np.arange(count)})
    row = frame.strata.tabulate(None, "y", domains="d=[").iloc[0]
    means = row.filter(like="domain_mean_y")
    assert sorted(means) == list(range(count))
    assert (means.index[-1][-4:], means.iloc[-1]) == ("=NA]", count - 1)
    assert list(row.filter(like="domain_share")) == approx([1 / count] * count)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"domains": "basin", "psu": "basin"}, "is in both by and domains="),
        ({"ratios": ("crop", "area")}, "must give each ratio a name"),
        ({"ratios": {"r": "kw"}}, r"must be \(numerator, denominator\)"),
        ({"ratios": {"r": ("crop", [])}}, r"must be \(numerator, denominator\)"),
        ({"ratios": {"r": ("crop", 1.5)}}, r"must be \(numerator, denominator\)"),
        ({"ratios": {"r": ("crop", "acres")}}, "no column 'acres'"),
        ({"ratios": {"r": ("crop", "basin")}}, "'basin' is neither"),
        ({"ratios": {"r": ("crop", "centred")}}, "denominator of 'r' adds up to 0"),
        ({"ratios": {"r": ("crop", "zero")}}, "denominator of 'r' adds up to 0"),
        ({"ratios": {"r": ("crop", "blank")}}, "No row has both terms"),
        ({"ratios": {"crop": ("crop", "area")}, "variables": "crop"}, "name of two"),
        ({"ratios": {"sick": ("sick", "area")}, "anticipated": "sick"}, "name of two"),
        ({"ratios": {"r": ("sales", "sick")}, "anticipated": ["sales", "sick"]}, "only one"),
        ({"ratios": {"r": (["sales"] * 2, "area")}, "anticipated": "sales"}, "square of 'sales'"),
        ({"anticipated": "crop"}, "needs the column 'expected_crop'"),
        ({"anticipated": "sales", "variables": "sales"}, "both variables= and anticipated="),
        ({"anticipated": "text"}, "'expected_text' must be a column of numbers"),
        ({"domains": "k"}, "both by and domains="),
        ({"domains": "river"}, "no column 'river'"),
        ({"domains": {"basin": 1}}, "domains= must name a column"),
        ({"domains": "zone", "weight": "zero"}, "Every weight is 0"),
        ({"domains": "alike", "variables": []}, "written alike"),
    ],
)
def test_refusals(asked, message):
    frame = farms().assign(zero=0, blank=np.nan, expected_text="a")
    frame["centred"] = frame.area - frame.area.mean()
    frame["alike"] = pd.Categorical.from_codes(frame.index % 2, [pd.Interval(0, 1), "(0, 1]"])
    with pytest.raises(StrataError, match=message):
        frame.strata.tabulate("k", **asked)


def test_plain_objects_that_are_written_alike_are_refused():
    frame = pd.DataFrame({"d": [pd.Interval(0, 1), "(0, 1]"]})
    with pytest.raises(StrataError, match="written alike"):
        frame.strata.tabulate(None, [], domains="d")


def test_the_limits_on_values_and_cells():
    place = np.arange(5_001)
    frame = pd.DataFrame({"k": place, "most": place % 1_000, "more": place % 1_001})
    assert frame.strata.tabulate(None, [], domains="most").shape == (1, 1_001)
    with pytest.raises(StrataError, match="'more' has 1,001 values"):
        frame.strata.tabulate(None, [], domains="more")
    with pytest.raises(StrataError, match="5,001,000, and the most is 5,000,000"):
        frame.strata.tabulate("k", [], domains="most")


@pytest.mark.parametrize("key", ["num_mean_z", "den_s_z", "corr_yield", "domain_share[a=b]"])
def test_keys_that_would_be_misread(key):
    with pytest.raises(StrataError, match="would mean something else"):
        pdalloc.tabulate(farms().rename(columns={"k": key}), key, ratios=YIELD)


@pytest.mark.parametrize("key", ["corr_z", "domain", "domain_name"])
def test_keys_that_only_look_reserved(key):
    table = pdalloc.tabulate(farms().rename(columns={"k": key}), key, "crop")
    plan = farms().strata.tabulate("k", "crop").strata.allocate("neyman", n=60)
    assert list(table.strata.allocate("neyman", n=60)["n_h"]) == list(plan["n_h"])
