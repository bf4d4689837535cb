"""Samples that were finished elsewhere, against R's `survey` 4.5, formulas and enumeration."""

import os
from itertools import combinations, product
from math import comb, prod
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.estimation import samples

pytestmark = pytest.mark.filterwarnings("ignore:.* is so skewed")

#: Strata c and d have one cluster each. N counts a stratum's clusters, and M a cluster's elements.
ROWS = pd.DataFrame(
    {
        "h": list("aaaaaabbbbccdd"),
        "psu": [1, 1, 2, 2, 3, 3, 1, 1, 2, 2, 1, 1, 1, 1],
        "N": np.repeat([9, 8, 5, 10], [6, 4, 2, 2]),
        "M": [3, 3, 4, 4, 5, 5, 4, 4, 6, 6, 5, 5, 4, 4],
        "w": [4, 5, 3, 4, 6, 5, 9, 8, 7, 9, 12, 11, 20, 18],
        "y": [3, 7, 12, 9, 4, 15, 21, 18, 30, 26, 8, 14, 40, 33],
        "owner": np.array([1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 0], dtype=bool),
    }
)
PAIRED = ROWS[ROWS["h"] <= "b"]
CLUSTERED = {"weight": "w", "strata": "h", "clusters": "psu", "population": "N"}


def figures(sample, *variables, **options):
    """The one estimate and its standard error."""
    return tuple(sample.strata.estimate(*variables, **options)[["estimate", "se"]].squeeze())


@pytest.mark.skipif("PDALLOC_DATA" not in os.environ, reason="needs the public tables")
@pytest.mark.parametrize(
    ("file", "design", "variable", "expected", "df"),
    [
        (
            "api_stratified",
            {"weight": "pw", "strata": "stype", "population": "fpc"},
            *("api00", (662.287363, 9.4089408), 197),
        ),
        (
            "api_one_stage",
            {"weight": "pw", "clusters": "dnum", "population": "fpc"},
            *("api00", (644.169399, 23.5422407), 14),
        ),
        (
            "api_one_stage",
            {"weight": "pw", "clusters": "dnum"},
            *("api00", (644.169399, 23.7790107), 14),
        ),
        (
            "api_two_stage",
            {"clusters": ["dnum", "snum"], "population": ["fpc1", "fpc2"]},
            *("api00", (670.811808, 30.0990274), 39),
        ),
        (
            "nhanes",
            {"weight": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"},
            *("HI_CHOL", (0.112142956, 0.0054458397), 16),
        ),
    ],
)
def test_public_samples_give_the_values_of_r(file, design, variable, expected, df):
    sample = pd.read_csv(Path(os.environ["PDALLOC_DATA"]) / f"{file}.csv").strata.declare(**design)
    assert figures(sample, variable, missing="drop") == approx(expected, rel=1e-6)
    assert sample.strata.summary()["df"] == df


def test_weights_alone_are_a_draw_with_replacement():
    rows = pd.DataFrame({"w": [50, 30, 15, 5], "y": [2, 4, 7, 19]})
    # The weighted values are 100, 120, 105 and 95, whose squares about 105 add up to 350.
    assert figures(rows.strata.declare("w"), "y", of="total") == approx((420, (350 * 4 / 3) ** 0.5))
    assert figures(rows.strata.declare(), "y") == approx((8, rows["y"].sem()))


# R's standard errors under options(survey.lonely.psu=), where "center" is "adjust": of the total,
# the mean, the mean of owners, and the mean outside stratum d.
@pytest.mark.parametrize(
    ("population", "singleton", "expected"),
    [
        (None, "average", [169.41074346, 1.7273453849, 1.9069550659, 1.9893204489]),
        (None, "center", [1031.8759615, 5.2571094143, 4.838505225, 1.9870388557]),
        (None, "certainty", [119.79148551, 1.2214176351, 1.3484208585, 1.6242733449]),
        ("N", "average", [145.55697624, 1.4798434507, 1.6303288151, 1.7106524584]),
        ("N", "center", [976.91182645, 4.9186696632, 4.5296096657, 1.7317434859]),
        ("N", "certainty", [102.92432495, 1.0464073391, 1.1528165607, 1.3967418834]),
        (["N", "M"], "average", [156.97266039, 1.5553151358, 2.0507297076, 1.7802521147]),
        (["N", "M"], "center", [978.6778323, 4.9419004228, 4.6973273264, 1.8005280502]),
        (["N", "M"], "certainty", [118.52003816, 1.1506680027, 1.6960266244, 1.4811663133]),
    ],
)
def test_singleton_rules_give_the_values_of_r(population, singleton, expected):
    sample = ROWS.strata.declare(**CLUSTERED | {"population": population})
    questions = [{"of": "total"}, {}, {"where": "owner"}, {"where": sample["h"] != "d"}]
    found = [figures(sample, "y", singleton=singleton, **asked)[1] for asked in questions]
    assert found == approx(expected, rel=1e-9)


def test_singletons_are_averaged_by_default_with_a_warning_that_names_them():
    sample = ROWS.strata.declare(**CLUSTERED)
    with pytest.warns(StrataWarning, match=r"h 'c'.*'d'.*singleton="):
        found = figures(sample, "y")
    assert found == figures(sample, "y", singleton="average")


REPLICATED = pd.DataFrame(
    {
        "y": [2, 4, 7, 19],
        "w": [10, 10, 10, 10],
        "r1": [20, 0, 20, 0],
        "r2": [0, 20, 20, 0],
        "r3": [20, 0, 0, 30],
    }
)
REPLICATES = {"weight": "w", "replicates": ["r1", "r2", "r3"]}


@pytest.mark.parametrize("scale", [0.25, [0.5, 0.2, 0]])
@pytest.mark.parametrize(
    ("of", "full", "replicated"), [("total", 320, [180, 220, 610]), ("mean", 8, [4.5, 5.5, 12.2])]
)
def test_replicates_vary_about_the_full_estimate(scale, of, full, replicated):
    sample = REPLICATED.strata.declare(**REPLICATES, scale=scale)
    variance = np.sum(scale * (np.array(replicated) - full) ** 2)
    assert figures(sample, "y", of=of) == approx((full, variance**0.5))


@pytest.mark.parametrize(("df", "expected", "t"), [(None, 2, 4.302653), (3, 3, 3.182446)])
def test_the_degrees_of_freedom_of_replicates_set_the_interval(df, expected, t):
    sample = REPLICATED.strata.declare(**REPLICATES, scale=0.25, df=df)
    found = sample.strata.estimate("y").iloc[0]
    assert sample.strata.summary()[["df", "replicates"]].tolist() == [expected, 3]
    assert found["high"] - found["estimate"] == approx(t * found["se"])


def test_each_replicate_is_reweighted_by_itself():
    sample = REPLICATED.strata.declare(**REPLICATES, scale=0.25)
    respondents = sample.strata.reweight([True, True, False, True])
    # Each total is the weight that was issued times the respondents' weighted mean.
    full, replicated = 40 * 25 / 3, np.array([40 * 2, 40 * 4, 610])
    expected = full, (0.25 * ((replicated - full) ** 2).sum()) ** 0.5
    assert figures(respondents, "y", of="total") == approx(expected)


#: Districts of blocks of values.
DISTRICTS = [[[1, 4, 9], [2, 7], [12, 5]], [[20, 11, 3], [8, 15]], [[6, 30], [14, 2, 25], [9, 10]]]


def two_of_each(parent):
    """Yield every sample of two at each stage: its chance, and rows of (label, count, …, y)."""
    if not isinstance(parent, list):
        yield 1, [(parent,)]
        return
    for pair in combinations(range(len(parent)), 2):
        for parts in product(*(two_of_each(parent[label]) for label in pair)):
            labelled = zip(pair, parts, strict=True)
            rows = [(label, len(parent), *row) for label, (_, part) in labelled for row in part]
            yield prod(chance for chance, _ in parts) / comb(len(parent), 2), rows


def test_three_stages_are_unbiased_for_the_total_and_its_variance_over_all_samples():
    chances, found = [], []
    for chance, rows in two_of_each(DISTRICTS):
        drawn = pd.DataFrame(rows, columns=["district", "N1", "block", "N2", "home", "N3", "y"])
        sample = drawn.strata.declare(clusters=["district", "block"], population=["N1", "N2", "N3"])
        chances.append(chance)
        found.append(figures(sample, "y", of="total"))
    total, se = np.transpose(found)
    truth = sum(y for district in DISTRICTS for block in district for y in block)
    assert (len(chances), sum(chances)) == approx((91, 1))
    assert chances @ total == approx(truth, rel=1e-12)
    assert chances @ se**2 == approx(chances @ (total - truth) ** 2, rel=1e-12)


@pytest.mark.parametrize(
    ("of", "expected"), [("mean", (19.317073171, 2.6691207813)), ("total", (792, 226.4834431))]
)
def test_where_gives_the_values_of_a_subset_in_r(of, expected):
    sample = PAIRED.strata.declare(**CLUSTERED)
    assert figures(sample, "y", of=of, where="owner") == approx(expected)


def test_a_filtered_sample_is_sent_to_where():
    sample = PAIRED.strata.declare(**CLUSTERED)
    with pytest.raises(StrataError, match=r"fewer rows than were drawn.*where="):
        sample[sample["owner"]].strata.estimate("y")


GAPS = PAIRED.assign(y=PAIRED["y"].mask(PAIRED.index.isin([1, 8])))


@pytest.mark.parametrize(
    ("of", "expected"), [("mean", (15.625, 0.70691813795)), ("total", (750, 106.38021433))]
)
def test_dropping_missing_values_gives_the_values_of_na_rm_in_r(of, expected):
    sample = GAPS.strata.declare(**CLUSTERED)
    assert figures(sample, "y", of=of, missing="drop") == approx(expected)


def test_by_default_the_answers_of_a_stratum_stand_for_its_missing_values():
    with pytest.warns(StrataWarning, match="missing in 2 of 10 rows"):
        found = figures(GAPS.strata.declare(**CLUSTERED), "y", of="total")
    # Weights of 22 out of 27 answered in stratum a, and 26 out of 33 in b.
    assert found[0] == approx(183 * 27 / 22 + 567 * 33 / 26)


def test_the_divisor_is_the_sum_of_the_weights_or_the_known_count():
    rows = pd.DataFrame({"w": [50, 30, 15, 5], "y": [2, 4, 7, 19], "N": 80})
    sample = rows.strata.declare("w", population="N")

    def se_of_total(values):
        return ((1 - 4 / 80) * 4 * (rows["w"] * values).var()) ** 0.5

    plain = np.array([420, se_of_total(rows["y"])])
    ratio = np.array([4.2, se_of_total(rows["y"] - 4.2) / 100])
    assert figures(sample, "y") == figures(sample, "y", divisor="weights") == approx(ratio)
    assert figures(sample, "y", divisor="count") == approx(plain / 80)
    assert figures(sample, "y", of="total") == approx(plain)
    assert figures(sample, "y", of="total", divisor="weights") == approx(ratio * 80)


@pytest.mark.parametrize(
    ("design", "options"),
    [({"weight": "w"}, {}), (CLUSTERED, {}), ({"strata": "h", "population": "N"}, {"by": "owner"})],
)
def test_a_count_that_the_sample_does_not_state_is_no_divisor(design, options):
    with pytest.raises(StrataError, match="divisor='count' needs each domain's count"):
        PAIRED.strata.declare(**design).strata.estimate("y", divisor="count", **options)


def test_summary_of_a_declared_sample():
    expected = {
        "rows": 14,
        "stages": 2,
        "selection": "without replacement, then without replacement",
        "strata": 4,
        "primary_units": 7,
        "df": 3,
        "adjustments": "none",
        "replicates": 0,
        "weight_sum": 121,
        "weight_min": 3,
        "weight_max": 20,
        "kish_deff": approx(1 + ROWS["w"].var(ddof=0) / ROWS["w"].mean() ** 2),
    }
    summary = ROWS.strata.declare(**CLUSTERED | {"population": ["N", "M"]}).strata.summary()
    assert summary[list(expected)].to_dict() == expected
    whole_clusters = ROWS.strata.declare("w", clusters="h").strata.summary()
    assert whole_clusters[["stages", "selection", "df"]].tolist() == [1, "with replacement", 3]


def test_summary_of_a_drawn_sample_follows_its_adjustments():
    respondents = samples.one_stage().strata.reweight("flagged").strata.reweight("actual")
    expected = {
        "rows": len(respondents),
        "selection": "simple random",
        "df": len(respondents) - 3,
        "adjustments": "nonresponse, then nonresponse",
        "weight_sum": approx(len(samples.FRAME)),
    }
    assert respondents.strata.summary()[list(expected)].to_dict() == expected


def with_one(name, value):
    """The column, with another value at index 7, which is in stratum b."""
    return {name: [value if index == 7 else old for index, old in ROWS[name].items()]}


@pytest.mark.parametrize(
    ("columns", "design", "message"),
    [
        (with_one("w", np.nan), {}, "weights in 'w' are missing in 1 of the rows, at index 7"),
        (with_one("w", -8), {}, "weights in 'w' are negative in 1 of the rows, at index 7"),
        (with_one("w", np.inf), {}, "weights in 'w' are infinite"),
        (with_one("w", "8,5"), {}, "weights in 'w' must be numbers, but are text.*'8,5'"),
        ({"w": 0}, {}, "weights in 'w' are all 0"),
        ({}, {"weight": "wgt"}, "no column.*'wgt'"),
        ({"N": 2}, {}, "population in 'N' is under its sample where h is 'a'.* 2 for 3"),
        ({"M": 1}, {"population": ["N", "M"]}, "population in 'M' is under its sample"),
        (with_one("N", 80), {}, "population in 'N' must be one number.*varies where h is 'b'"),
        (with_one("M", 9), {"population": ["N", "M"]}, r"'M' must be one.*varies.*\('b', 1\)"),
        ({"N": 0.25}, {}, "'N' holds sampling fractions"),
        (with_one("N", np.nan), {}, "counts in 'N' are missing"),
        (with_one("N", "many"), {}, "counts in 'N' must be numbers, but are text"),
        (with_one("h", None), {}, "'h' must say where.*missing in 1 of the rows, at index 7"),
        (with_one("psu", np.nan), {}, "'psu' must say where.*missing"),
        ({}, {"population": 100}, "population= must name a column"),
        ({}, {"population": ["N", "M", "M"]}, "names 3 stages, and clusters= only 1"),
        ({}, {"weight": None, "population": [None, "M"]}, "a column for every stage"),
        ({}, {"scale": 0.5}, "scale= and df= go with replicates="),
        ({}, {"replicates": ["N", "M"], "scale": 0.5}, "replicates=.* goes without strata="),
    ],
)
def test_a_bad_declaration_names_the_column_and_the_cause(columns, design, message):
    with pytest.raises(StrataError, match=message):
        ROWS.assign(**columns).strata.declare(**CLUSTERED | design)


@pytest.mark.parametrize(
    ("columns", "design", "message"),
    [
        ({"r2": [0, 20, np.nan, 0]}, {}, "weights in 'r2' are missing"),
        ({"r3": [20, 0, -1, 30]}, {}, "weights in 'r3' are negative"),
        ({}, {"scale": None}, "needs scale=: one number, or 3"),
        ({}, {"scale": [1, 1]}, "needs scale=: one number, or 3"),
        ({}, {"scale": -1}, "scale must be.*above 0"),
        ({}, {"df": 0}, "df must be.*above 0"),
        ({}, {"replicates": ["r1"]}, "at least two replicate weights"),
        ({}, {"weight": None}, "the full sample's weights"),
    ],
)
def test_bad_replicates_are_refused_by_their_cause(columns, design, message):
    with pytest.raises(StrataError, match=message):
        REPLICATED.assign(**columns).strata.declare(**REPLICATES | {"scale": 0.25} | design)


DECLARATIONS = [
    (PAIRED.astype({"w": float}), CLUSTERED | {"population": ["N", "M"]}),
    (REPLICATED.astype(float), REPLICATES | {"scale": [0.5, 0.2, 0.1]}),
]


@pytest.mark.parametrize(("given", "design"), DECLARATIONS)
def test_the_rows_of_the_caller_are_never_changed(given, design):
    rows = given.copy()
    sample = rows.strata.declare(**design)
    assert_frame_equal(sample[rows.columns], given)
    declared = sample.copy()
    sample.strata.summary()
    sample.strata.estimate("y", where=sample["y"] > 3)
    sample.strata.reweight(sample["y"] != 7).strata.estimate("y")
    sample.strata.declare("y")
    assert_frame_equal(sample, declared)
    sample.loc[0, ["design_weight", "w", "y"]] = 99
    assert_frame_equal(rows, given)
    assert rows.attrs == {}


@pytest.mark.filterwarnings("error::pandas.errors.InvalidColumnName")
@pytest.mark.parametrize(("rows", "design"), DECLARATIONS)
def test_a_design_survives_the_format_of_stata(rows, design, tmp_path):
    sample = rows.strata.declare(**design).strata.reweight(rows["y"] != 7)
    sample.to_stata(tmp_path / "sample.dta", write_index=False)
    back = pd.read_stata(tmp_path / "sample.dta")
    assert list(back.columns) == list(sample.columns)
    assert_frame_equal(back.strata.estimate("y"), sample.strata.estimate("y"))
