"""What the weights stand for when units are excluded."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.frames.backends import engine as engine


@pytest.fixture
def frame():
    place = np.arange(1000)
    return pd.DataFrame(
        {"id": place + 1, "k": place % 2, "dead": place < 300, "large": place >= 900}
    )


@pytest.fixture
def plan(frame):
    return frame.strata.tabulate("k", []).assign(n_h=50)


@pytest.mark.parametrize("how", [{}, {"id": "id"}, {"order_by": "id"}])
def test_weights_count_only_the_units_that_remain(frame, plan, how):
    with pytest.warns(StrataWarning, match="300 units.*other 700.*cover only those"):
        drawn = plan.strata.sample(frame, exclude="dead", rng=1, **how)
    assert not drawn["dead"].any()
    assert drawn["inclusion_prob"].tolist() == approx([1 / 7] * 100)
    assert drawn["design_weight"].sum() == approx(700)
    assert set(drawn["stratum_size"]) == {350}


def test_each_form_of_exclusion_is_weighted_alike_on_the_engines(engine, frame, plan):
    native = engine.load(frame)

    def total(exclude):
        drawn = engine.fetch(plan.strata.sample(native, id="id", exclude=exclude, rng=1))
        return drawn["design_weight"].sum()

    own = plan.strata.sample(frame, rng=2)
    assert total(own) == total(engine.load(own[["id", "design_weight"]])) == approx(1000)
    with pytest.warns(StrataWarning, match="cover only"):
        assert total("dead") == approx(700)
    with pytest.warns(StrataWarning, match="cover only"):
        assert total(engine.load(own.iloc[1:])) == approx(901)
    with pytest.warns(StrataWarning, match="boolean column"):
        assert total([1, 5]) == approx(1000)


def test_dropping_the_units_first_is_quiet(frame):
    living = frame[~frame["dead"]]
    plan = living.strata.tabulate("k", []).assign(n_h=50)
    assert plan.strata.sample(living, exclude="dead")["design_weight"].sum() == approx(700)


@pytest.mark.parametrize("how", [{}, {"id": "id"}])
def test_an_earlier_sample_of_these_strata_keeps_the_weights_quietly(frame, plan, how):
    earlier = plan.assign(n_h=[30, 70]).strata.sample(frame, rng=1).iloc[::-1]
    earlier = earlier.drop(columns="k").astype({"design_weight": "float32"})
    drawn = plan.strata.sample(frame, exclude=earlier, rng=2, **how)
    assert set(drawn["design_weight"]) == {10}
    assert not set(drawn["id"]) & set(earlier["id"])


@pytest.mark.parametrize("dropped", [[], ["design_weight", "stratum_size"]])
def test_a_sample_of_other_strata_is_not_counted(frame, plan, dropped):
    earlier = frame.strata.tabulate("large", []).assign(n_h=[20, 80]).strata.sample(frame, rng=1)
    with pytest.warns(StrataWarning, match="other 900.*not taken for a random sample"):
        drawn = plan.strata.sample(frame, exclude=earlier.drop(columns=dropped), id="id")
    assert drawn["design_weight"].sum() == approx(900)


def test_a_first_wave_from_other_strata_is_doubted(frame, plan):
    earlier = frame.strata.tabulate("large", []).assign(n_h=20).strata.sample(frame, rng=1)

    def second(keys):
        done = earlier.groupby(keys).size().to_numpy()
        table = frame.strata.tabulate(keys, []).assign(n_done=done, n_h=40)
        return table.strata.sample(frame, exclude=earlier)

    with pytest.warns(StrataWarning, match="several strata of another plan"):
        second(["k"])
    assert len(second(["k", "large"])) == 120


def test_an_n_done_that_differs_from_the_exclusion_is_never_ignored(frame, plan):
    earlier = plan.strata.sample(frame, rng=1)
    with pytest.warns(StrataWarning, match="n_done is 0"):
        plan.assign(n_done=0).strata.sample(frame, exclude=earlier)
    with pytest.warns(StrataWarning, match="cover only"):
        plan.assign(n_done=0).strata.sample(frame, exclude="dead")
    with pytest.raises(StrataError, match="50 excluded, and n_done is 0"):
        plan.assign(n_done=[50, 0]).strata.sample(frame, exclude=earlier)


@pytest.mark.parametrize("index", [pd.RangeIndex(1000), pd.Index(np.arange(1000)[::-1])])
def test_a_list_that_meets_row_numbers_names_the_id_argument(frame, plan, index):
    frame = frame.set_axis(index)
    with pytest.warns(StrataWarning, match="name it in id="):
        plan.strata.sample(frame, exclude=[1, 5])
    second = plan.assign(n_done=[2, 0], n_h=500)
    assert not {1, 5} & set(second.strata.sample(frame, exclude=[1, 5], id="id")["id"])
    assert not {1, 5} & set(second.strata.sample(frame.set_index("id"), exclude=[1, 5]).index)
    labels = pd.Index(list(frame.index[[0, 4]]))
    assert not {1, 5} & set(second.strata.sample(frame, exclude=labels)["id"])


def test_long_ids_are_excluded_exactly(frame, plan):
    frame["id"] += 2**60
    second = plan.assign(n_done=[1, 0], n_h=500)
    for listed in (np.array([2**60 + 1], dtype=np.uint64), [2**60 + 1, None]):
        assert len(second.strata.sample(frame, id="id", exclude=listed)) == 999
    with pytest.raises(StrataError, match="last digits"):
        second.strata.sample(frame, id="id", exclude=[2.0**60])


@pytest.mark.parametrize("case", ["column", "same strata", "other strata", "both waves"])
@pytest.mark.numerics
def test_repeated_draws_from_a_skewed_frame_find_the_total_that_is_claimed(data, case):
    towns = pd.read_csv(data / "swiss_municipalities.csv", usecols=["COM", "POPTOT", "Airind"])
    towns["band"] = np.digitize(towns["POPTOT"], [1000, 5000])
    towns["industrial"] = towns["Airind"] > 10
    plan = towns.strata.tabulate("band", []).assign(n_h=[30, 40, 60])
    other = towns.strata.tabulate("industrial", []).assign(n_h=[20, 250])
    errors = []
    for seed in range(120):
        first = (other if case == "other strata" else plan).strata.sample(towns, rng=seed)
        second = plan.assign(n_done=plan["n_h"], n_h=100) if case == "both waves" else plan
        with warnings.catch_warnings(action="ignore", category=StrataWarning):
            exclude = "industrial" if case == "column" else first
            drawn = second.strata.sample(towns, id="COM", exclude=exclude, rng=seed)
        weights = drawn.groupby("band")["design_weight"].first()
        drawn = pd.concat([first, drawn]) if case == "both waves" else drawn
        covered = {"column": towns[~towns["industrial"]], "other strata": towns.drop(first.index)}
        truth = covered.get(case, towns)["POPTOT"].sum()
        errors.append(drawn["POPTOT"] @ drawn["band"].map(weights) / truth - 1)
    assert abs(np.mean(errors)) < 3.5 * np.std(errors) / np.sqrt(len(errors)) < 0.05


def next_wave(frame, keys, earlier, n):
    done = earlier.groupby(keys).size().to_numpy()
    plan = frame.strata.tabulate(keys, []).assign(n_done=done, n_h=n)
    return plan.strata.sample(frame, id="id", exclude=earlier, rng=2)


def test_a_second_wave_does_not_forget_the_first_exclusion(frame, plan):
    with pytest.warns(StrataWarning, match="cover only"):
        first = plan.strata.sample(frame, id="id", exclude="dead", rng=1)
    advice = "drop those units from the frame, tabulate it again"
    with pytest.warns(StrataWarning, match=f"below N_h.*{advice}"):
        next_wave(frame, "k", first, 80)
    with pytest.warns(StrataWarning, match=f"below N_h.*{advice}"):
        plan.strata.sample(frame, id="id", exclude=first)
    both = pd.concat([first, frame[frame["dead"]]])
    with pytest.raises(StrataError, match=advice):
        plan.assign(n_done=50, n_h=80).strata.sample(frame, id="id", exclude=both)
    second = next_wave(frame[~frame["dead"]], "k", first, 80)
    assert second["design_weight"].tolist() == approx([700 / 160] * 60)


@pytest.mark.parametrize(
    ("sizes", "key", "message"),
    [([5, 10, 20, 60], "all", "finer strata"), ([10, 70], "k", "several strata")],
)
def test_a_first_wave_from_other_strata_of_equal_size_is_doubted(frame, sizes, key, message):
    frame = frame.assign(all=0, band=pd.qcut(frame["id"], len(sizes), labels=False))
    first = frame.strata.tabulate("band", []).assign(n_h=sizes).strata.sample(frame, rng=1)
    with pytest.warns(StrataWarning, match=f"{message}.*among the keys"):
        next_wave(frame, key, first, 120)
    assert set(next_wave(frame, [key, "band"], first, 120)["stratum_size"]) == {250}


@pytest.mark.parametrize(
    ("second", "third"), [("k", "k"), ("k", ["k", "dead"]), (["k", "dead"], ["k", "dead"])]
)
@pytest.mark.parametrize("n", [70, 100])
def test_a_third_wave_is_quiet(frame, plan, second, third, n):
    waves = plan.assign(n_h=[50, 40]).strata.sample(frame, rng=1)
    waves = pd.concat([waves, next_wave(frame, second, waves, n)])
    assert set(next_wave(frame, third, waves, 120)["stratum_n"]) == {120}


def test_a_pilot_in_a_take_all_stratum_is_counted_and_not_dropped(frame, plan):
    pilot = plan.strata.sample(frame, rng=1)
    census = plan.assign(n_h=500)
    with pytest.raises(StrataError, match="in n_done") as caught:
        census.strata.sample(frame, id="id", exclude=pilot)
    assert "drop" not in str(caught.value)
    with pytest.raises(StrataError, match=r"in n_done.*Only if they are out of scope, drop"):
        census.strata.sample(frame, id="id", exclude=pilot["id"])
    assert len(pilot) + len(next_wave(frame, "k", pilot, 500)) == 1000


@pytest.mark.parametrize(
    ("decimals", "dropped"), [(0, []), (2, ["stratum_size", "stratum_n"]), (4, ["stratum_n"])]
)
def test_an_earlier_sample_is_known_with_rounded_weights(frame, plan, decimals, dropped):
    earlier = plan.assign(n_h=[30, 70]).strata.sample(frame, rng=1).round(decimals)
    drawn = plan.strata.sample(frame, id="id", exclude=earlier.drop(columns=dropped))
    assert set(drawn["design_weight"]) == {10}
