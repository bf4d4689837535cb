"""Polars, DuckDB and Spark, each against pandas."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pdalloc
from pdalloc import StrataError
from tests.frames.backends import engine as engine

pytestmark = pytest.mark.filterwarnings("ignore:.*lack a key")
KEY, VALUE = 'to"wn.`x', "^y; -- .*$"


@pytest.fixture(scope="module")
def frame():
    rng, size = np.random.default_rng(0), 3000
    return pd.DataFrame(
        {
            "unit": rng.permutation(size),
            KEY: rng.choice(np.array(["a", "b'", None], dtype=object), size),
            "band": rng.choice([1.0, 2.0, np.nan], size),
            VALUE: np.where(rng.random(size) < 0.1, np.nan, 1e9 + rng.normal(0, 1, size)),
            "rich": pd.array(rng.choice(np.array([True, False, None]), size), dtype="boolean"),
            "u": 0.5 + rng.random(size) / 2,
            "w": rng.integers(1, 9, size),
            "block": rng.integers(0, 12, size),
        }
    )


@pytest.fixture
def plan(frame):
    return frame.strata.tabulate([KEY, "band"], "u").strata.allocate("proportional", n=90)


@pytest.mark.parametrize("options", [{}, {"weight": "w"}, {"psu": "block"}])
def test_tabulate_gives_what_pandas_gives(engine, frame, options):
    found = pdalloc.tabulate(engine.load(frame), [KEY, "band"], [VALUE, "rich"], **options)
    expected = frame.strata.tabulate([KEY, "band"], [VALUE, "rich"], **options)
    assert found[KEY].fillna("-").tolist() == expected[KEY].fillna("-").tolist()
    pd.testing.assert_frame_equal(found.drop(columns=KEY), expected.drop(columns=KEY), rtol=1e-6)
    assert found.attrs == expected.attrs


def test_permanent_numbers_give_the_pandas_sample(engine, frame, plan):
    native = engine.load(frame)
    drawn = plan.strata.sample(native, prn="u")
    assert type(drawn) is type(native)
    found = engine.fetch(drawn).sort_values("unit")
    expected = plan.strata.sample(frame, prn="u").sort_values("unit")
    assert found.columns.tolist() == expected.columns.tolist()
    for name in ["unit", "design_weight", "stratum_n"]:
        assert found[name].tolist() == expected[name].tolist()


def test_ids_give_the_same_units_in_any_order_and_partitioning(engine, frame, plan):
    def draw(rows, parts, seed):
        drawn = plan.strata.sample(engine.load(rows, parts), id="unit", rng=seed)
        return set(engine.fetch(drawn)["unit"])

    assert draw(frame, 1, 1) == draw(frame.iloc[::-1], 3, 1) != draw(frame, 1, 2)


def test_a_second_wave_leaves_out_the_first(engine, frame, plan):
    native = engine.load(frame)
    wave = plan.strata.sample(native, id="unit", rng=1)
    second = plan.assign(n_done=plan["n_h"]).strata.allocate("proportional", n=200)
    more = engine.fetch(second.strata.sample(native, id="unit", exclude=wave, rng=1))
    assert len(more) == 110
    assert not set(more["unit"]) & set(engine.fetch(wave)["unit"])


@pytest.mark.parametrize("how", [{}, {"id": "unit"}])
def test_inclusion_frequencies_agree_with_the_plan(engine, how):
    # Many like strata in each draw stand in for many more seeds.
    strata, seeds = 300, 4
    frame = pd.DataFrame({"unit": np.arange(strata * 10)}).eval("k = unit // 10")
    plan, native = frame.strata.tabulate("k", []).assign(n_h=3), engine.load(frame)
    draws = [engine.fetch(plan.strata.sample(native, rng=k, **how)) for k in range(seeds)]
    units = pd.concat(draws)["unit"]
    assert len(units) == 3 * strata * seeds
    assert np.bincount(units % 10) / (strata * seeds) == approx(0.3, abs=0.05)
    assert np.bincount(units, minlength=len(frame)).var() == approx(seeds * 0.3 * 0.7, rel=0.1)


@pytest.mark.parametrize(
    ("change", "how", "message"),
    [
        (lambda f: f.assign(unit=7), {"id": "unit"}, "repeats 7"),
        (lambda f: f.assign(u=np.nan), {"prn": "u"}, "from 0 to 1"),
        (lambda f: f.iloc[1:], {}, "counts differ"),
        (lambda f: f.assign(Design_Weight=1), {}, "already has"),
        (lambda f: f, {"order_by": "u"}, "pandas"),
    ],
)
def test_errors_are_those_of_pandas(engine, frame, plan, change, how, message):
    with pytest.raises(StrataError, match=message):
        plan.strata.sample(engine.load(change(frame)), **how)


def test_infinite_values_are_refused(engine, frame):
    with pytest.raises(StrataError, match="infinite"):
        pdalloc.tabulate(
            engine.load(frame.assign(u=frame["u"].mask(frame["w"] == 1, np.inf))), "band", "u"
        )


@pytest.mark.parametrize(
    "values",
    [
        pd.array([2**60, 2**60 + 1, None] * 10, dtype="Int64"),
        pd.date_range("2026-01-01", periods=3).repeat(10).date,
    ],
    ids=["long codes", "dates"],
)
def test_keys_match_between_engines(engine, values):
    frame = pd.DataFrame({"k": values, "u": np.arange(30) / 30})
    native, drawn = engine.load(frame), []
    for first, second, fetch in ((frame, native, engine.fetch), (native, frame, pd.DataFrame)):
        plan = pdalloc.tabulate(first, "k", []).assign(n_h=2)
        drawn.append(sorted(fetch(plan.strata.sample(second, prn="u"))["u"]))
    assert drawn == [sorted(frame.groupby("k", dropna=False).head(2)["u"])] * 2


@pytest.mark.parametrize("weight", [None, "w"])
def test_kurtosis_is_missing_where_nothing_varies(engine, weight):
    y = [1e9, 1e9, 1e9 + 3, np.nan, 0.1, 0.1, 0.1, 7.0]
    frame = pd.DataFrame({"k": [1, 1, 1, 1, 2, 2, 2, 3], "y": y, "w": 1.1})
    for rows in (frame, engine.load(frame)):
        table = pdalloc.tabulate(rows, "k", "y", weight=weight)
        assert table["kurtosis_y"].tolist() == approx([1.5, np.nan, np.nan], nan_ok=True)
