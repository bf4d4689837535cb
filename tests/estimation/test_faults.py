"""Samples that an estimator easily gets wrong, each with its right answer."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning

pytestmark = pytest.mark.filterwarnings("ignore:.* is so skewed")

FRAME = pd.DataFrame(
    {"id": range(1000), "h": np.repeat(["east", "west"], 500), "y": np.arange(1000) % 10}
)
PLAN = FRAME.strata.tabulate("h", "y").strata.allocate("equal", n=100)
SAMPLE = PLAN.strata.sample(FRAME, rng=1)
#: In a draw of 4, the first two are certain, and two more have a chance equal to n/N.
SIZES = [7, 9, 2, 2, 1, 1, 1, 1]


def draw(frame, n_h, **options):
    return frame.strata.tabulate("h", "y").strata.evaluate(n_h).strata.sample(frame, **options)


def total(sample, **options):
    return sample.strata.estimate("y", of="total", **options).iloc[0]


def test_a_draw_by_size_whose_chances_look_equal_is_not_refused():
    frame = pd.DataFrame({"h": 1, "x": SIZES, "y": [70, 91, 22, 23, 14, 15, 16, 17]})
    assert total(draw(frame, 4, size="x", rng=1))["estimate"] == approx(251)
    for seed in range(10):
        sample = draw(frame, 4, size="x", rng=seed)
        weights = sample["x"].map({7: 1, 9: 1, 2: 2, 1: 4})
        assert total(sample)["estimate"] == approx(weights @ sample["y"])


def test_clusters_by_size_whose_chances_look_equal_are_not_taken_for_empty():
    frame = pd.DataFrame({"h": 1, "psu": np.repeat(range(8), SIZES), "y": 10 + np.arange(24) % 3})
    table = frame.strata.tabulate("h", "y", psu="psu").assign(c1_h=1, c2_h=1, n_min=4, n_max=4)
    plan = table.strata.two_stage(budget=100, selection="pps", m=9)
    assert total(plan.strata.sample(frame, rng=1))["se"] == approx(2.83, abs=0.005)


def test_classes_whose_factors_make_two_strata_weigh_alike_are_not_refused():
    frame = pd.DataFrame({"h": np.repeat([1, 2], [20, 40]), "y": np.arange(60.0)})
    sample = draw(frame, 4, rng=1).assign(kind=list("aaababbb"), responded=[1, 1, 1, 0, 0, 1, 1, 1])
    respondents = sample.strata.reweight("responded", by="kind")
    # Class a issued a weight of 25, of which 15 responded, and class b 35, of which 30 did.
    weights = np.repeat([5 * 25 / 15, 10 * 35 / 30], 3)
    found = respondents.strata.estimate("y").iloc[0]
    assert found["estimate"] == approx(np.average(respondents["y"], weights=weights))
    assert found["se"] > 0


@pytest.mark.parametrize("shift", [0, 3e6, 3e9])
def test_a_large_mean_does_not_hide_the_standard_error(shift):
    textbook = (500 * 450 * SAMPLE.groupby("h")["y"].var() / 50).sum() ** 0.5
    assert textbook == approx(282.2, abs=0.05)
    assert total(SAMPLE.assign(y=SAMPLE["y"] + shift))["se"] == approx(textbook)


def test_a_lone_respondent_does_not_swamp_the_variance_of_a_total():
    sample = draw(FRAME.head(500).assign(h=np.arange(500) // 50), 3, rng=1)
    respondents = sample.assign(y=[90, 110, 100] * 10).strata.reweight(np.arange(30) >= 2)
    with pytest.warns(StrataWarning, match=r"stands alone.* in h 0"):
        cv = total(respondents)["cv"]
    # The lone respondent's stratum counts as one more like the other nine, for a cv of 1.8%.
    assert cv == approx((10 * 50 * 47 * 10**2 / 3) ** 0.5 / 50_000)


@pytest.mark.parametrize("blank", [None, ""])
def test_classes_must_be_known_for_nonrespondents(blank):
    place = np.arange(100)
    responded = place % 2 == 0
    answer = np.where(responded & (place > 4), np.where(place % 4, "yes", "no"), blank)
    with pytest.warns(
        StrataWarning, match=r"'answer' is missing.*must be known for nonrespondents"
    ):
        SAMPLE.assign(answer=answer).strata.reweight(responded, by="answer")


def test_a_column_of_the_user_is_not_overwritten_in_silence():
    with pytest.warns(StrataWarning, match="own 'response_class' is replaced"):
        SAMPLE.assign(response_class="by post").strata.reweight(SAMPLE["y"] > 2)


@pytest.mark.parametrize("reweighted", [False, True])
def test_a_merge_that_repeats_one_row_and_drops_another_is_refused(reweighted):
    sample = PLAN.strata.sample(FRAME, id="id", rng=1)
    sample = sample.strata.reweight(sample["y"] > 2) if reweighted else sample
    ids = sample.loc[sample["h"] == "east", "id"].tolist()
    merged = sample.merge(pd.DataFrame({"id": sample["id"].replace(ids[0], ids[1])}))
    assert len(merged) == len(sample)
    with pytest.raises(StrataError, match=r"more rows than one in h 'east'.*merge"):
        merged.strata.estimate("y")
    with pytest.raises(StrataError, match=r"more rows than one in h 'east'.*merge"):
        merged.strata.reweight(True)


def peak_memory(rows):
    """The most that reweighting and estimating hold, with classes and domains in proportion."""
    rng, place = np.random.default_rng(1), np.arange(rows)
    columns = {"h": rng.integers(10, size=rows), "N": rows, "y": rng.normal(size=rows)}
    columns |= {"kind": place % (rows // 200), "area": rng.permutation(rows) // 20}
    sample = pd.DataFrame(columns).strata.declare(strata="h", population="N")
    responded = rng.random(rows) < 0.8
    tracemalloc.start()
    try:
        found = sample.strata.reweight(responded, by="kind").strata.estimate("y", "area")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (found["se"] > 0).sum() == rows // 20
    return peak


def test_memory_is_linear_with_many_classes_across_strata_and_many_domains():
    peak_memory(1000)  # The first call imports modules.
    small, large = peak_memory(10_000), peak_memory(100_000)
    # A table of classes by domains would grow a hundredfold.
    assert large < 11 * small


@pytest.mark.parametrize("name", ["design_weight", "design_steps", "stratum_size"])
def test_a_design_column_of_text_is_refused_by_its_cause(name):
    with_commas = SAMPLE[name].map("{:.1f}".format).str.replace(".", ",")
    with pytest.raises(StrataError, match=f"{name} must hold numbers, but holds text.*decimal="):
        SAMPLE.assign(**{name: with_commas}).strata.estimate("y")


def test_a_file_that_was_read_as_text_is_refused_by_its_cause():
    with pytest.raises(StrataError, match=r"holds text.*without dtype=str"):
        SAMPLE.astype(str).astype({"y": int}).strata.estimate("y")


WEST = SAMPLE["h"] == "west"


@pytest.mark.parametrize(
    "call",
    [
        lambda: total(SAMPLE.drop(SAMPLE.index[WEST][0])),
        lambda: total(pd.concat([SAMPLE, SAMPLE[WEST].head(1)])),
        lambda: total(SAMPLE.assign(design_weight=SAMPLE["design_weight"] + WEST)),
        lambda: total(SAMPLE.assign(y=SAMPLE["y"].mask(WEST))),
        lambda: SAMPLE.strata.reweight(~WEST),
        lambda: total(SAMPLE.strata.reweight(WEST.cumsum() * WEST <= 1)),
    ],
    ids=["lost row", "extra row", "other weight", "no values", "no respondent", "one respondent"],
)
def test_messages_name_a_stratum_by_the_keys_of_the_user(call):
    with pytest.raises((StrataError, StrataWarning), match="h 'west'") as raised:
        call()
    assert "design_stratum" not in str(raised.value)
