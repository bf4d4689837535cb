"""Labelling a frame by a plan's boundaries, and drawing straight from such a plan."""

import io

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc import StrataError, StrataWarning
from tests.frames.backends import engine  # noqa: F401
from tests.frames.stratified import bounds, by_hand, classes, firms, planned

FRAME = firms()


@pytest.fixture(scope="module")
def plan():
    return planned(bounds(), FRAME)


def through_csv(plan):
    return pd.read_csv(io.StringIO(plan.to_csv()))


def through_excel(plan, read=pd.read_excel):
    pytest.importorskip("openpyxl")
    book = io.BytesIO()
    plan.to_excel(book, index=False)
    book.seek(0)
    return read(book)


def next_year():
    frame = FRAME.astype({"must": "boolean"})
    frame.loc[[1, 2, 3], "trade"] = "new"
    frame.loc[[5, 6], "must"] = None
    return frame


@pytest.mark.parametrize(
    "change",
    [
        lambda plan: plan,
        through_csv,
        through_excel,
        lambda plan: plan.sort_values("n_h").reset_index(),
        lambda plan: plan.set_index(["trade", "must", "stratum"]),
        lambda plan: plan.set_index("trade"),
        lambda plan: plan.merge(pd.DataFrame({"trade": ["a", "b"], "lower_k": 1, "upper_k": 2})),
        lambda plan: plan.strata.allocate("neyman", n=200),
    ],
)
def test_the_columns_alone_label_and_draw(plan, change):
    changed = change(plan)
    labelled = changed.strata.label(FRAME)
    pd.testing.assert_frame_equal(labelled, FRAME.assign(stratum=by_hand(FRAME)))
    drawn = changed.strata.sample(FRAME, rng=1)
    assert (drawn["stratum"] == by_hand(drawn)).all()
    assert len(drawn) == changed["n_h"].sum()
    assert "stratum" not in FRAME


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_read_strata_keeps_the_boundaries(plan, tmp_path, suffix):
    path = tmp_path / f"plan.{suffix}"
    (plan.to_csv if suffix == "csv" else plan.to_excel)(path, index=False)
    drawn = pdalloc.read_strata(path).strata.sample(FRAME, rng=1)
    pd.testing.assert_frame_equal(drawn, plan.strata.sample(FRAME, rng=1))


def test_new_units_are_counted_and_a_missing_flag_is_false(plan):
    with pytest.warns(StrataWarning, match="^3 of the frame's units fit no stratum"):
        found = plan.strata.label(next_year())["stratum"]
    assert found.isna().to_numpy().nonzero()[0].tolist() == [1, 2, 3]
    assert found.drop([1, 2, 3]).tolist() == np.delete(by_hand(FRAME), [1, 2, 3]).tolist()
    with pytest.raises(StrataError, match="3 of the frame's units fit no stratum"):
        plan.strata.sample(next_year())
    with pytest.warns(StrataWarning, match=f"^{FRAME.x.isna().sum()} of"):
        classes("x", [20]).strata.label(FRAME)


def test_an_old_column_is_replaced(plan):
    labelled = plan.strata.label(FRAME)
    pd.testing.assert_frame_equal(plan.strata.label(labelled), labelled)
    stale = labelled.assign(stratum=labelled["stratum"].where(labelled["id"] > 6, 99))
    with pytest.warns(StrataWarning, match="for 7 units"):
        pd.testing.assert_frame_equal(plan.strata.label(stale), labelled)
    with pytest.warns(StrataWarning, match="for 7 units"):
        assert plan.strata.sample(stale, rng=1).equals(plan.strata.sample(FRAME, rng=1))
    with pytest.raises(StrataError, match="strata that the plan lacks"):
        plan.strata.sample(stale, on="stratum")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("upper_x", 25, "strata 1 and 2 overlap"),
        ("upper_x", np.nan, "a bound is missing"),
        ("stratum", 2, "none repeated"),
    ],
)
def test_faulty_edits_are_refused(column, value, message):
    edited = bounds()
    edited.loc[0, column] = value
    with pytest.raises(StrataError, match=message):
        edited.strata.label(FRAME)


def test_on_names_keys_that_have_moved(plan):
    moved = plan[["N_h", *plan.columns.drop("N_h")]]
    with pytest.raises(StrataError, match=r"frame lacks 'N_h'.*on="):
        moved.strata.label(FRAME)
    labelled = moved.strata.label(FRAME, on=["trade", "must"])
    assert (labelled["stratum"] == by_hand(FRAME)).all()
    assert moved.strata.sample(labelled, rng=1).equals(plan.strata.sample(FRAME, rng=1))
    with pytest.raises(StrataError, match="columns of numbers"):
        plan.strata.label(FRAME.astype({"x": str}))


@pytest.mark.parametrize(
    "options", [{"id": "id"}, {"prn": "u"}, {"order_by": "y"}, {"on": ["trade", "stratum"]}]
)
def test_a_labelled_frame_gives_the_same_sample(plan, options):
    bare = FRAME.assign(stratum=by_hand(FRAME)).drop(columns=["x", "z"])
    drawn = plan.strata.sample(FRAME, rng=2, **options)
    assert drawn.drop(columns=["x", "z"]).equals(plan.strata.sample(bare, rng=2, **options))


def test_simulate_reaches_the_prediction(plan):
    check = through_csv(plan).strata.simulate(FRAME, rng=1, by="trade")
    assert check["observed_se"].to_numpy() == pytest.approx(check["predicted_se"], rel=0.1)


def test_bounds_that_are_only_notes_are_left_alone():
    frame = FRAME.dropna().assign(stratum=lambda f: 1 + (f.x > 20))  # 20 is in the lower class.
    plan = frame.strata.tabulate("stratum", "y").strata.allocate("neyman", n=300)
    noted = plan.assign(lower_x=[-np.inf, 20], upper_x=[20, np.inf])
    drawn = plan.strata.sample(frame, rng=1)
    with pytest.warns(StrataWarning, match="own column 'stratum' is used.*on='stratum'"):
        assert noted.strata.sample(frame, rng=1)[drawn.columns].equals(drawn)
    assert noted.strata.sample(frame, on="stratum", rng=1)[drawn.columns].equals(drawn)
    with pytest.raises(StrataError, match="no column 'stratum'"):
        plan.assign(lower_x=[0, 21], upper_x=[20, 1e6]).strata.sample(FRAME)


def test_engines_label_as_pandas_does(plan, engine):  # noqa: F811
    loaded = engine.load(FRAME)
    labelled = pdalloc.label(plan, loaded)
    assert type(labelled) is type(loaded)
    found = engine.fetch(pdalloc.label(plan, labelled))
    found = found.sort_values("id") if engine.name == "spark" else found
    assert list(found) == [*FRAME, "stratum"]
    assert found["stratum"].tolist() == by_hand(FRAME).tolist()

    for table, frame in [(plan, next_year()), (classes("x", [20, 30.5]), FRAME)]:
        frame = frame.assign(stratum=1)
        with pytest.warns(StrataWarning) as ours:
            expected = table.strata.label(frame)["stratum"].fillna(0)
        with pytest.warns(StrataWarning) as theirs:
            labelled = table.strata.label(engine.load(frame))
        said = [str(x.message) for x in theirs if x.category is StrataWarning]
        assert said == [str(x.message) for x in ours]
        found = engine.fetch(labelled).sort_values("id")
        assert found["stratum"].fillna(0).tolist() == expected.tolist()


def test_engines_draw_straight_from_the_plan(plan, engine):  # noqa: F811
    loaded = engine.load(FRAME)
    drawn = engine.fetch(plan.strata.sample(loaded, prn="u", id="id")).sort_values("id")
    expected = plan.strata.sample(FRAME, prn="u")
    assert (
        drawn[["id", "stratum"]].to_numpy().tolist()
        == expected[["id", "stratum"]].to_numpy().tolist()
    )
    direct, labelled = (
        engine.fetch(plan.strata.sample(frame, rng=3))
        for frame in (loaded, plan.strata.label(loaded))
    )
    assert sorted(direct["id"]) == sorted(labelled["id"])
    assert direct.groupby("stratum").size().tolist() == plan["n_h"].tolist()
