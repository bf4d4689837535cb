"""Columns that `tabulate` must not take at face value: ids, reserved names and weights."""

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc import StrataError, StrataWarning
from tests.frames.backends import engine as engine

SIZE = 400
PLACE = np.arange(SIZE)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "k": PLACE % 2,
            "y": rng.normal(50, 9, SIZE),
            "age": rng.integers(18, 90, SIZE),
            "paid": rng.choice(np.unique(rng.lognormal(14, 2, 500).round()), SIZE, replace=False),
            "has_id": PLACE < 9,
        }
    )


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("unit", np.random.default_rng(0).permutation(SIZE)),
        ("unit", 1000.0 * PLACE),
        ("unit", PLACE // 100 * 10**6 + PLACE % 100),
        ("unit", 2**60 + PLACE),
        ("firm", np.random.default_rng(0).integers(10**8, 10**9, SIZE)),
        ("HouseholdID", PLACE // 3),
    ],
)
def test_an_id_among_the_default_variables_is_named(frame, name, values):
    frame[name] = values
    with pytest.warns(StrataWarning, match=f"^'{name}' looks like an id.*variables="):
        frame.strata.tabulate("k")
    assert f"s_{name}" in frame.strata.tabulate("k", variables=["y", name])


def test_the_engines_name_an_id_too(engine, frame):
    with pytest.warns(StrataWarning, match="^'unit' looks like an id"):
        pdalloc.tabulate(engine.load(frame.assign(unit=PLACE)), "k")


@pytest.mark.filterwarnings("ignore:.*is missing in")
def test_only_the_ids_of_real_frames_are_named(data):
    with pytest.warns(StrataWarning, match="^'COM' looks"):
        pd.read_csv(data / "swiss_municipalities.csv").strata.tabulate("REG")
    with pytest.warns(StrataWarning, match="^'cds' looks"):
        pd.read_csv(data / "california_schools.csv").strata.tabulate("stype")
    assert "s_EXPTOTAL" in pd.read_csv(data / "smho98.csv").strata.tabulate("STRATUM")


PLAIN = "N_h M_h c1_h n_h"
PREFIXED = "s prop mean range c var_c response_rate deff n_pilot kurtosis sb sw variance"


@pytest.mark.parametrize("name", [*PLAIN.split(), *(f"{x}_y" for x in PREFIXED.split())])
def test_a_key_that_would_be_read_as_something_else_is_refused(frame, name):
    with pytest.raises(StrataError, match=f"'{name}' would mean something else"):
        frame.rename(columns={"k": name}).strata.tabulate(name, "y")


@pytest.mark.parametrize("name", ["c_code", "range_class", "mean_band", "cost", "size", "alpha"])
def test_a_key_that_means_nothing_else_is_kept(frame, name):
    assert frame.rename(columns={"k": name}).strata.tabulate(name, "y")[name].tolist() == [0, 1]


def test_a_flag_of_units_to_take_can_be_a_key(frame):
    table = frame.assign(take_all=PLACE < 30).strata.tabulate("take_all", "y")
    assert table.strata.allocate("neyman", n=50)["n_h"].tolist() == [20, 30]


def test_rows_of_weight_zero_are_no_observations(engine, frame):
    frame = frame.assign(w=PLACE % 5, y=frame["y"].mask(PLACE == 0, np.inf))
    expected = frame[frame["w"] > 0].strata.tabulate("k", ["y", "has_id"], weight="w")
    for rows in (frame, engine.load(frame)):
        table = pdalloc.tabulate(rows, "k", ["y", "has_id"], weight="w")
        pd.testing.assert_frame_equal(table, expected)


def test_a_stratum_without_weight_is_empty_and_says_so(engine, frame):
    frame["w"] = frame["k"] * 9
    for rows in (frame, engine.load(frame)):
        with pytest.warns(StrataWarning, match="add up to 0 in stratum 0"):
            table = pdalloc.tabulate(rows, "k", "y", weight="w")
        assert table.strata.allocate("neyman", n=9)["n_h"].tolist() == [0, 9]


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_bad_weights_name_their_rows(engine, frame, bad):
    frame["w"] = np.where(np.isin(PLACE, [7, 31]), bad, 2.0)
    with pytest.raises(StrataError, match="2 of the rows: see index 107, 131"):
        frame.set_axis(PLACE + 100).strata.tabulate("k", "y", weight="w")
    where = "the rows of 1" if engine.name == "spark" else "position 7, 31"
    with pytest.raises(StrataError, match=f"2 of the rows: see {where}"):
        pdalloc.tabulate(engine.load(frame), "k", "y", weight="w")


@pytest.mark.parametrize("weight", [None, "age"])
@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e200])
def test_infinite_values_are_refused_with_weights_and_gaps(engine, frame, weight, value):
    frame.loc[:1, "y"] = [value, np.nan]
    cause = "'y' holds infinite" if np.isinf(value) else "'y' are too large"
    with pytest.raises(StrataError, match=cause):
        pdalloc.tabulate(engine.load(frame), "k", "y", weight=weight)


@pytest.mark.parametrize("name", ["c_h", "n_min", "n_max", "take_all", "n_done", "deff", "n_pilot"])
def test_a_key_that_is_named_as_a_cost_or_a_bound_is_one(name):
    frame = pd.DataFrame({name: [1, 2] * 3, "y": range(6)})
    with pytest.warns(StrataWarning, match=f"'{name}' will also be read as"):
        frame.strata.tabulate(name, "y")
    with pytest.raises(StrataError, match="would mean something else"):
        frame.astype({name: str}).strata.tabulate(name, "y")
