"""Tabulating and sampling pandas frames."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from pdalloc import StrataError, StrataWarning


def units(size=60):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "unit": rng.permutation(size) + 1000,
            "town": rng.choice(list("abc"), size, p=[0.5, 0.3, 0.2]),
            "y": rng.normal(50, 10, size),
            "u": rng.random(size),
        }
    )


def plan_for(frame, n=15):
    return frame.strata.tabulate("town", "y").strata.allocate("neyman", n=n)


def test_a_missing_key_is_a_stratum_that_sample_and_merge_find():
    frame = pd.DataFrame({"k": ["a", "a", None, "b", "b"], "y": [1, 2, 3, 4, 6]})
    with pytest.warns(StrataWarning, match="1 of the frame's rows"):
        plan = frame.strata.tabulate("k").strata.allocate("neyman", n=5)
    assert plan["N_h"].tolist() == [2, 2, 1]
    assert len(plan.strata.sample(frame)) == len(frame.merge(plan, on="k", validate="m:1")) == 5


def test_moments_agree_with_groupby():
    frame = units().assign(rich=lambda f: f["y"] > 50, y=lambda f: f["y"].mask(f["u"] < 0.2) + 1e9)
    frame["town"] = pd.Categorical(frame["town"], list("cbaz"))
    table = frame.strata.tabulate("town", ["y", "rich"])
    expected = frame.groupby("town", observed=True).agg(
        N_h=("y", "size"),
        mean_y=("y", "mean"),
        s_y=("y", "std"),
        n_pilot_y=("y", "count"),
        kurtosis_y=("y", lambda y: stats.kurtosis(y.dropna() - 1e9, fisher=False)),
        prop_rich=("rich", "mean"),
    )
    pd.testing.assert_frame_equal(table, expected.reset_index(), rtol=1e-7)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_and_arrow_frames(backend):
    frame = units().assign(rich=lambda f: f["y"] > 50)
    converted = frame.convert_dtypes(dtype_backend=backend)
    table, expected = (f.strata.tabulate("town", ["unit", "y", "rich"]) for f in (converted, frame))
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    drawn = [plan_for(frame).strata.sample(f, rng=1, id="unit") for f in (frame, converted)]
    assert drawn[0]["unit"].tolist() == drawn[1]["unit"].tolist()


def test_an_earlier_sample_is_weighted():
    frame = pd.DataFrame({"k": 1, "y": [0.0, 3.0, None], "w": [10.2, 20.4, 10]})
    table = frame.strata.tabulate("k", weight="w")
    assert table.iloc[0].tolist() == approx([1, 41, 2, 2, 2, 1.5])


def test_too_few_observations_say_which_stratum_and_how_to_fill_it():
    frame = pd.DataFrame({"k": list("aabb"), "y": [1, None, 2, 3]})
    with pytest.warns(StrataWarning, match="stratum 'a'.*shrink"):
        table = frame.strata.tabulate("k")
    with pytest.raises(StrataError, match=r"(?s)stratum 'a'.*shrink"):
        table.assign(N_h=50).strata.allocate("neyman", n=10)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"by": "absent"}, "no column 'absent'"),
        ({}, {"variables": "town"}, "numbers or booleans"),
        ({"y": np.inf}, {}, "infinite"),
        ({"s_code": 1}, {"by": "s_code"}, "Rename"),
        ({"u": -1}, {"weight": "u"}, "from 0 up"),
        ({"unit": None}, {"psu": "unit"}, "no primary unit"),
    ],
)
def test_bad_frames(change, arguments, message):
    with pytest.raises(StrataError, match=message):
        units().assign(**change).strata.tabulate(**{"by": "town", "variables": "y", **arguments})


@pytest.mark.parametrize("how", [{}, {"order_by": "y"}])
def test_exactly_n_units_for_every_seed(how):
    frame = units(77).assign(town="a")
    plan = plan_for(frame, 10)
    for seed in range(60):
        drawn = plan.strata.sample(frame, rng=seed, **how)
        assert drawn.index.nunique() == 10
        assert drawn["design_weight"].sum() == approx(77)


@pytest.mark.parametrize("how", [{}, {"id": "unit"}, {"prn": "u"}, {"order_by": "y"}])
@pytest.mark.numerics
def test_inclusion_frequencies_agree_with_the_plan(how):
    frame, reps = units(), 400
    plan = plan_for(frame)
    drawn = [
        plan.strata.sample(frame.assign(u=np.random.default_rng(k).random(60)), rng=k, **how).index
        for k in range(reps)
    ]
    p = 1 / frame.merge(plan, on="town")["design_weight"]
    z = (np.bincount(np.concatenate(drawn), minlength=60) / reps - p) / np.sqrt(p * (1 - p) / reps)
    assert z.abs().max() < 4
    assert (z**2).mean() < 1.8


def test_rows_match_by_label_and_shared_columns_are_data():
    frame = units().assign(strata=1, weight=2, group=3, probability=4, n=5, N_h=6)
    plan = plan_for(frame).iloc[::-1].assign(group=9)
    drawn = plan.strata.sample(frame, rng=1)
    assert drawn["town"].value_counts().to_dict() == plan.set_index("town")["n_h"].to_dict()
    pd.testing.assert_frame_equal(drawn[frame.columns], frame.loc[drawn.index])


def test_keys_default_to_the_named_index_and_never_to_shared_columns():
    frame = units()
    plan = pd.DataFrame(plan_for(frame).to_dict())
    assert len(plan.set_index("town").strata.sample(frame)) == 15
    with pytest.raises(StrataError, match="on="):
        plan.strata.sample(frame)


@pytest.mark.parametrize("how", [{}, {"order_by": "town"}])
def test_ids_make_a_seed_independent_of_row_order(how):
    frame = units(3000)
    drawn = [
        set(plan_for(frame).strata.sample(rows, rng=5, id="unit", **how)["unit"])
        for rows in (frame, frame.sample(frac=1, random_state=1))
    ]
    assert drawn[0] == drawn[1]


def test_permanent_numbers_take_the_lowest_however_they_are_spread():
    frame = units(3000).assign(u=lambda f: 0.9 + f["u"] / 10)
    small, large = (plan_for(frame, n).strata.sample(frame, prn="u") for n in (30, 90))
    assert len(small) == 30
    assert set(small.index) < set(large.index)
    assert (
        small.groupby("town")["u"].max() < frame.drop(small.index).groupby("town")["u"].min()
    ).all()


@pytest.mark.parametrize("form", ["frame", "ids", "column"])
def test_a_second_wave_tops_up_the_first(form):
    frame = units()
    first = plan_for(frame)
    wave = first.strata.sample(frame, rng=1)
    second = first.assign(n_done=first["n_h"]).strata.allocate("neyman", n=40)
    how = {
        "frame": {"exclude": wave},
        "ids": {"exclude": wave["unit"], "id": "unit"},
        "column": {"exclude": "seen"},
    }[form]
    more = second.strata.sample(frame.assign(seen=frame.index.isin(wave.index)), rng=1, **how)
    assert len(more) == 25
    assert not set(more.index) & set(wave.index)
    with pytest.raises(StrataError, match="exclude="):
        second.strata.sample(frame)
    with pytest.raises(StrataError, match="n_done is"):
        second.strata.sample(frame, exclude=wave.index[1:])


@pytest.mark.parametrize(
    ("change", "how", "message"),
    [
        (lambda f: f.iloc[1:], {}, "counts differ from N_h in stratum 1"),
        (lambda f: f.assign(town=f["town"].replace(3, 4)), {}, "plan lacks: 4"),
        (
            lambda f: f.assign(town="0" + f["town"].astype(str)),
            {},
            "1 in the plan is '01' in the frame",
        ),
        (lambda f: f.assign(town="0" + f["town"].astype(str)), {}, "is '01' in the frame"),
        (lambda f: f.assign(design_weight=1), {}, "already has 'design_weight'"),
        (lambda f: f.assign(unit=7), {"id": "unit"}, "repeats 7"),
        (lambda f: f, {"prn": "y"}, "from 0 to 1"),
        (lambda f: f, {"exclude": ["x"]}, "None of the units"),
        (lambda f: f, {"exclude": range(55)}, "fewer than n_h"),
        (lambda f: f, {"rng": -1}, "rng must be"),
        (lambda f: f.to_dict(), {}, "must be a pandas"),
    ],
)
def test_a_frame_that_does_not_fit_the_plan(change, how, message):
    frame = units().assign(town=[1, 2, 3] * 20)
    with pytest.raises(StrataError, match=message):
        plan_for(frame).strata.sample(change(frame), **how)


def test_svy_agrees_with_our_formulas():
    svy, pl = pytest.importorskip("svy"), pytest.importorskip("polars")
    frame = units(600)
    drawn = plan_for(frame, 90).strata.sample(frame, rng=1)
    design = svy.Design(stratum="town", wgt="design_weight", pop_size="stratum_size")
    theirs = svy.Sample(pl.from_pandas(drawn), design).estimation.mean("y").estimates[0]
    observed = drawn.strata.tabulate("town", "y", weight="design_weight")
    ours = observed.strata.evaluate("n_pilot_y").strata.precision()
    assert (theirs.est, theirs.se) == approx((ours["mean"][0], ours["se"][0]), rel=1e-9)
