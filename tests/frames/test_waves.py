"""Later waves, reserves and rotation: which rows come back, and what is refused."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.frames import stratified
from tests.frames.backends import engine as engine
from tests.frames.clustered import KEYS, cluster_plan, homes

FRAME = stratified.firms().fillna({"x": 1.0})
TABLE = FRAME.strata.tabulate("trade", "y")
PLAN = TABLE.assign(n_h=[20, 50])
SECOND = TABLE.assign(n_done=[20, 50], n_h=[60, 50])
FIRST = PLAN.strata.sample(FRAME, id="id", rng=1)
WITH_RESERVES = PLAN.strata.sample(FRAME, id="id", rng=1, n_reserve=4)


def through_csv(rows):
    return pd.read_csv(io.StringIO(rows.to_csv(index=False)))


def units(rows):
    return sorted(rows["id"])


@pytest.mark.parametrize(
    "way", [{"rng": 2}, {"rng": 2, "id": "id"}, {"prn": "u"}, {"rng": 2, "order_by": "x"}]
)
def test_previous_adds_the_units_that_exclude_draws_and_weights_both_waves(way):
    both = SECOND.strata.sample(FRAME, previous=FIRST, **way)
    assert units(both[both["wave"] == 1]) == units(FIRST)
    assert units(both[both["wave"] == 2]) == units(
        SECOND.strata.sample(FRAME, exclude=FIRST, **way)
    )
    assert both.groupby("trade")["design_weight"].sum().tolist() == approx(TABLE["N_h"].tolist())
    assert both["stratum_n"].tolist() == both["trade"].map({"a": 60, "b": 50}).tolist()
    pd.testing.assert_frame_equal(both[list(FRAME)], FRAME.loc[both.index])


def test_a_third_wave_keeps_the_answers_and_corrections_of_the_others():
    frame = FRAME.assign(born=pd.Timestamp("2020-01-01"), band=pd.cut(FRAME["z"], 3))
    first = through_csv(PLAN.strata.sample(frame, id="id", rng=1)).drop(columns="u")
    first = first.assign(answer=first["id"] * 2, done=True, x=-1.0, code=2**60 + 1).iloc[::-1]
    before = first.copy()
    both = SECOND.strata.sample(frame, id="id", previous=first, rng=2)
    pd.testing.assert_frame_equal(first, before)
    third = TABLE.assign(n_done=[60, 50], n_h=[70, 55])
    three = third.strata.sample(frame, id="id", previous=both, rng=3)
    assert three["wave"].value_counts().to_dict() == {1: 70, 2: 40, 3: 15}
    assert three["design_weight"].sum() == approx(len(frame))
    old, new = three[three["wave"] == 1], three[three["wave"] > 1]
    assert (old["answer"] == old["id"] * 2).all()
    assert new["answer"].isna().all()
    assert (old["x"] == -1).all()
    assert (new["x"] >= 0).all()
    assert old["code"].tolist() == [2**60 + 1] * 70
    assert three["done"].dtype == "boolean"
    columns = ["born", "band", "u"]
    pd.testing.assert_frame_equal(three[columns], frame.loc[three.index, columns])


def test_waves_without_design_stratum_and_joined_by_hand_can_be_continued():
    more = SECOND.strata.sample(FRAME, id="id", exclude=FIRST, rng=2)
    earlier = through_csv(pd.concat([FIRST, more]).drop(columns="design_stratum").round(2))
    plan = TABLE.assign(n_done=[60, 50], n_h=[70, 55])
    three = plan.strata.sample(FRAME, id="id", previous=earlier, rng=3)
    assert (len(three), three["design_weight"].sum()) == (125, approx(len(FRAME)))
    assert three["design_stratum"].tolist() == three["trade"].map({"a": 1, "b": 2}).tolist()


def test_released_reserves_count_in_the_first_wave():
    issued = WITH_RESERVES[WITH_RESERVES["release_order"] <= 2]
    both = SECOND.assign(n_done=[22, 52], n_h=60).strata.sample(FRAME, previous=issued, rng=2)
    assert (len(both), both["design_weight"].sum()) == (120, approx(len(FRAME)))
    assert (both["release_order"] == 0).all()


def other_strata():
    table = FRAME.strata.tabulate("must", "y").assign(n_h=[65, 5])
    return table.strata.sample(FRAME, rng=1)


@pytest.mark.parametrize(
    ("previous", "message"),
    [
        (FIRST[FIRST["y"] > 10], "was filtered"),
        (FIRST[FIRST["trade"] == "a"], "differs from n_done in 'b'"),
        (pd.concat([FIRST, FIRST]), "repeats units"),
        (other_strata(), "other strata"),
        (FIRST.assign(design_stratum=FIRST["id"] % 2), "other strata"),
        (PLAN.strata.sample(FRAME.assign(x=FRAME["x"] + 1), size="x", rng=1), "drawn by size"),
        (PLAN.assign(n_h=30).strata.sample(FRAME, rng=1), "30 rows, and n_done is 20"),
        (FIRST.assign(response_factor=1.0), "was reweighted"),
        (FIRST.assign(design_weight=FIRST["design_weight"] * 1.1), "weights were adjusted"),
        (FIRST.drop(columns="stratum_n"), "lacks the numbers in 'stratum_n'"),
        (FIRST.assign(psu_n=2), "sample of clusters"),
        (FIRST.assign(id=FIRST["id"] + 5000), "frame lacks 70 of the units"),
        (FIRST.assign(wave="spring"), "must number waves"),
        (FIRST.drop(columns="id"), "no column 'id'"),
        (WITH_RESERVES, "Drop reserve units that were not released"),
        (WITH_RESERVES[WITH_RESERVES["release_order"] != 1], "has gaps"),
        (FIRST["id"].tolist(), "must be the rows"),
    ],
)
def test_a_first_wave_that_is_no_random_sample_of_these_strata_is_refused(previous, message):
    with pytest.raises(StrataError, match=message):
        SECOND.strata.sample(FRAME, id="id", previous=previous)


def test_a_first_wave_that_left_units_out_continues_on_the_frame_without_them():
    with pytest.warns(StrataWarning, match="cover only"):
        first = PLAN.strata.sample(FRAME, exclude="must", rng=1)
    with pytest.raises(StrataError, match="drop those from the frame and tabulate again"):
        SECOND.strata.sample(FRAME, previous=first)
    rest = FRAME[~FRAME["must"]]
    plan = rest.strata.tabulate("trade", "y").assign(n_done=[20, 50], n_h=60)
    assert plan.strata.sample(rest, previous=first)["design_weight"].sum() == approx(len(rest))


@pytest.mark.parametrize("way", [{"rng": 2}, {"rng": 2, "id": "id"}, {"prn": "u", "prn_shift": 3}])
def test_reserves_follow_an_unchanged_main_sample_in_the_order_of_a_larger_one(way):
    drawn = PLAN.strata.sample(FRAME, reserve=0.14, **way)
    main = drawn[drawn["release_order"] == 0].drop(columns="release_order")
    pd.testing.assert_frame_equal(main, PLAN.strata.sample(FRAME, **way))
    reserves = drawn[drawn["release_order"] > 0]
    assert reserves[["design_weight", "inclusion_prob"]].isna().all(axis=None)
    assert reserves.groupby("trade")["release_order"].agg(sorted).tolist() == [
        [1, 2, 3],
        [*range(1, 8)],
    ]
    if "rng" in way:
        larger = PLAN.assign(n_h=[22, 52]).strata.sample(FRAME, **way)
        assert units(drawn[drawn["release_order"] <= 2]) == units(larger)


def test_reserves_stop_where_a_stratum_runs_out():
    plan = TABLE.assign(n_h=TABLE["N_h"] - [0, 2])
    with pytest.warns(StrataWarning, match="left in 'b': the first has 2 instead of 5"):
        assert len(plan.strata.sample(FRAME, n_reserve=5)) == len(FRAME)


@pytest.mark.parametrize(
    ("way", "start"),
    [
        ({"prn_shift": 0}, [0, 0]),
        ({"prn_shift": 10.25}, 10.25 * PLAN["n_h"] / PLAN["N_h"]),
        ({"prn_start": 0.98}, [0.98, 0.98]),
        ({"prn_start": "from"}, [0.3, 0.95]),
    ],
)
def test_rotation_takes_the_next_units_round_the_circle(way, start):
    plan = PLAN.assign(**{"from": [0.3, 0.95]})
    distance = (FRAME["u"] - FRAME["trade"].map(dict(zip("ab", start, strict=True)))) % 1
    nearest = distance.groupby(FRAME["trade"]).rank() <= FRAME["trade"].map({"a": 20, "b": 50})
    assert units(plan.iloc[::-1].strata.sample(FRAME, prn="u", **way)) == units(FRAME[nearest])


def test_a_stratified_plan_takes_every_option_at_once():
    frame = stratified.firms()
    plan = stratified.planned(stratified.bounds(), frame).assign(n_h=2)
    first = plan.strata.sample(frame, prn="u", prn_start=0.5)
    second = plan.assign(n_done=2, n_h=3)
    drawn = second.strata.sample(frame, prn="u", prn_start=0.5, previous=first, n_reserve=1)
    main = drawn[drawn["release_order"] == 0]
    assert units(main) == units(plan.assign(n_h=3).strata.sample(frame, prn="u", prn_start=0.5))
    assert (main["design_stratum"] == stratified.by_hand(main)).all()
    assert drawn["design_weight"].sum() == approx(len(frame))


@pytest.mark.parametrize(
    ("plan", "options", "message"),
    [
        (PLAN, {"previous": FIRST}, "needs a plan with n_done"),
        (SECOND, {"previous": FIRST, "exclude": "must"}, "does not go with exclude="),
        (SECOND, {"previous": through_csv(FIRST)}, "numbered from scratch"),
        (PLAN, {"reserve": 0.1, "n_reserve": 1}, "Give one"),
        (PLAN, {"reserve": -0.1}, "reserve must be"),
        (PLAN, {"n_reserve": 0.3}, "n_reserve must be"),
        (PLAN, {"reserve": 0.1, "order_by": "x"}, "reserve= does not go with order_by="),
        (PLAN, {"prn_shift": 0.25}, "prn_shift= needs prn="),
        (PLAN, {"prn": "u", "prn_shift": 0, "prn_start": 0}, "Give one"),
        (PLAN, {"prn": "u", "prn_start": 1.5}, "prn_start must be"),
        (PLAN, {"prn": "u", "prn_start": "n_h"}, "must hold numbers from 0 to 1"),
        (PLAN, {"prn": "u", "prn_start": "from"}, "which prn_start= names"),
    ],
)
def test_options_that_do_not_fit_are_refused(plan, options, message):
    with pytest.raises(StrataError, match=message):
        plan.strata.sample(FRAME, **options)


@pytest.mark.parametrize("name", ["previous", "reserve", "n_reserve", "prn_shift", "prn_start"])
def test_other_designs_refuse_each_option_by_name(name):
    with pytest.raises(StrataError, match=f"^{name}= cannot be used with size="):
        PLAN.strata.sample(FRAME, size="x", **{name: 1})
    for plan in (cluster_plan(), cluster_plan().strata.sample(rng=1, **KEYS)):
        with pytest.raises(StrataError, match=f"^{name}= cannot be used with two stages"):
            plan.strata.sample(homes(), **KEYS, **{name: 1})


def test_engines_draw_the_waves_reserves_and_rotation_that_pandas_does(engine):
    first = FIRST.assign(answer=FIRST["y"] * 2, x=-1.0)
    way = {"id": "id", "prn": "u", "prn_start": 0.97, "n_reserve": 3}
    expected = SECOND.strata.sample(FRAME, previous=first, **way).reset_index(drop=True)
    frame, loaded = engine.load(FRAME), engine.load(first)
    for found in (
        engine.fetch(SECOND.strata.sample(frame, previous=loaded, **way)),
        SECOND.strata.sample(frame, previous=first, **way),
        SECOND.strata.sample(FRAME, previous=loaded, **way),
    ):
        pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, check_dtype=False)


def test_a_code_that_a_file_turned_into_a_number_is_refused(engine):
    frame, first = FRAME.assign(area="01"), FIRST.assign(area=1)
    for load in (engine.load, pd.DataFrame):
        with pytest.raises(StrataError, match=r"'area' is of type .* or drop it from previous="):
            SECOND.strata.sample(load(frame), id="id", previous=load(first))
    both = SECOND.strata.sample(frame, id="id", previous=first.drop(columns="area"))
    assert set(both["area"]) == {"01"}


def test_engines_keep_the_main_sample_of_a_seed(engine):
    frame = engine.load(FRAME)
    main = PLAN.strata.sample(frame, id="id", rng=1)
    drawn = engine.fetch(PLAN.strata.sample(frame, id="id", rng=1, reserve=0.5))
    assert units(drawn[drawn["release_order"] == 0]) == units(engine.fetch(main))
    both = engine.fetch(SECOND.strata.sample(frame, id="id", rng=2, previous=main))
    more = engine.fetch(SECOND.strata.sample(frame, id="id", rng=2, exclude=main))
    assert units(both[both["wave"] == 2]) == units(more)
    assert np.isclose(both["design_weight"].sum(), len(FRAME))


@pytest.mark.parametrize("population", [None, "stratum_size"])
def test_a_declared_first_wave_is_refused_by_name(engine, population):
    declared = FIRST.strata.declare("design_weight", strata="trade", population=population)
    for previous in (declared, declared.drop(columns="stratum_n"), engine.load(declared)):
        with pytest.raises(StrataError, match=r"from declare.*attach"):
            SECOND.strata.sample(FRAME, id="id", previous=previous)


def test_a_first_wave_from_elsewhere_continues_after_attach():
    first = PLAN.strata.attach(FIRST[list(FRAME)])
    both = SECOND.strata.sample(FRAME, id="id", previous=first, rng=2)
    assert units(both[both["wave"] == 1]) == units(FIRST)
    assert both.strata.estimate("y")["n"].item() == both["y"].count()
