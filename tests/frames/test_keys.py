"""Keys and ids of every type, through files and between engines."""

import io
from datetime import date, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc import StrataError
from tests.frames.backends import engine as engine
from tests.frames.backends import need

pytestmark = pytest.mark.filterwarnings("ignore:.*lack a key")
X = pd.Series(np.arange(30))
DAYS = pd.Series(pd.date_range("2026-01-01", periods=3).repeat(10))
CLASSES = {
    "cut": pd.cut(X, [-1, 9, 19, 29]),
    "cut with a gap": pd.cut(X, [0, 9, 19, 25]),
    "cut to infinity": pd.cut(X, [0, 9.5, np.inf], right=False),
    "qcut": pd.qcut(X / 7, 3),
    "cut dates": pd.cut(DAYS, 2),
    "timestamps": DAYS,
    "zoned": DAYS.dt.tz_localize("Europe/Zurich"),
    "dates": DAYS.dt.date,
    "years": pd.Series(pd.period_range("2020", periods=3, freq="Y").repeat(10)),
    "quarters": pd.Series(pd.period_range("2020", periods=3, freq="Q").repeat(10)),
    "months": pd.Series(pd.period_range("2020", periods=3, freq="M").repeat(10)),
    "durations": DAYS - DAYS[0],
    "times": pd.Series([time(8), time(9, 30)] * 15),
    "booleans": (X < 10).astype("boolean").mask(X > 25),
    "categories": (X // 10).astype("category").mask(X > 25),
    "float32": (X // 10 / 10).astype("float32"),
    "decimals": pd.Series([Decimal("0.10"), Decimal("2.00")] * 15),
}


@pytest.mark.parametrize("read", [pd.read_csv, pdalloc.read_strata])
@pytest.mark.parametrize("name", CLASSES)
def test_a_plan_matches_its_frame_after_csv(tmp_path, name, read):
    frame = pd.DataFrame({"k": CLASSES[name], "y": X})
    plan = frame.strata.tabulate("k", "y").assign(n_h=lambda t: t.index + 1)
    plan.to_csv(tmp_path / "plan.csv", index=False)
    drawn = read(tmp_path / "plan.csv").strata.sample(frame, on="k", rng=1)
    pd.testing.assert_frame_equal(drawn, plan.strata.sample(frame, rng=1))


@pytest.mark.parametrize("name", CLASSES)
def test_a_frame_matches_its_plan_after_csv(name):
    frame = pd.DataFrame({"k": CLASSES[name], "u": X / 30})
    plan = frame.strata.tabulate("k", []).assign(n_h=lambda t: t.index + 1)
    stored = pd.read_csv(io.StringIO(frame.to_csv(index=False)))
    drawn = [plan.strata.sample(f, prn="u").index.tolist() for f in (frame, stored)]
    assert drawn[0] == drawn[1]


@pytest.mark.parametrize(("planned", "found"), [(1, "01"), ("1", "01"), ("true", "TRUE")])
def test_text_never_stands_for_a_padded_number_or_other_text(planned, found):
    plan = pd.DataFrame({"k": [planned], "N_h": 2, "n_h": 1})
    with pytest.raises(StrataError, match="same type and spelling"):
        plan.strata.sample(pd.DataFrame({"k": [found] * 2}), on="k")


def test_classes_that_are_closed_on_the_other_side_do_not_match():
    plan = pd.DataFrame({"k": ["[0, 9)"], "N_h": 2, "n_h": 1})
    with pytest.raises(StrataError, match="plan lacks"):
        plan.strata.sample(pd.DataFrame({"k": pd.cut([1, 2], [0, 9])}), on="k")


START = pd.Timestamp("2026-01-01").as_unit("ns")
TYPES = {
    "long decimals": lambda i: Decimal(10**17 + i),
    "fractions": lambda i: Decimal(i) / 100 + Decimal("0.01"),
    "long fractions": lambda i: Decimal(10**17) + Decimal(i) / 100,
    "long integers": lambda i: 2**60 + i,
    "dates": lambda i: date(2026, 1, 1) + timedelta(i),
    "zoned": lambda i: (START + timedelta(hours=i)).as_unit("us").tz_localize("UTC"),
    "bytes": lambda i: bytes([255, i]),
    "nanoseconds": lambda i: START + pd.Timedelta(i, "ns"),
    "durations": lambda i: timedelta(i),
    "text": lambda i: f"it's \\ {i}",
}


@pytest.mark.filterwarnings("ignore:id=.* holds times")
@pytest.mark.parametrize("name", TYPES)
def test_keys_and_ids_of_any_type_are_exact(engine, name):
    pa = need("pyarrow")
    if (engine.name, name) == ("spark", "nanoseconds"):
        pytest.skip("Spark has no such type")
    ids = [TYPES[name](i) for i in range(60)]
    native = engine.load_arrow(
        id=pa.array(pd.Series(ids)), k=pa.array(pd.Series(ids[:3] * 20)), row=range(60)
    )
    plan = pdalloc.tabulate(native, "k", []).assign(n_h=[5, 6, 7])
    assert plan["k"].nunique() == 3
    first = plan.strata.sample(native, id="id", rng=1)
    rows = engine.fetch(first)["row"].tolist()
    assert np.bincount(np.array(rows) % 3).tolist() == [5, 6, 7]

    def rest(plan, exclude):
        drawn = engine.fetch(plan.strata.sample(native, id="id", exclude=exclude))
        return drawn["row"].tolist(), drawn["stratum_size"].min()

    for found, size in (
        rest(plan.assign(n_h=20 - plan["n_h"]), first),
        rest(plan.assign(n_done=plan["n_h"], n_h=20), [ids[row] for row in rows]),
    ):
        assert (sorted(found + rows), size) == (list(range(60)), 20)


def test_ids_that_the_column_cannot_hold_exclude_nothing(engine):
    pa = need("pyarrow")
    for ids in (pa.array([1, 2, 3], pa.int8()), pa.array(map(Decimal, [1, 2, 3]))):
        plan = pd.DataFrame({"N_h": [3], "n_done": 1, "n_h": 3})
        drawn = plan.strata.sample(engine.load_arrow(id=ids), id="id", exclude=[1.5, 258, 3])
        assert sorted(engine.fetch(drawn)["id"]) == [1, 2]


@pytest.mark.parametrize("library", ["duckdb", "polars"])
def test_integers_of_128_bits_are_exact(library):
    ids = [2**100 + i for i in range(20)]
    if library == "duckdb":
        query = "SELECT (1::HUGEINT << 100) + i AS id, id - i + i % 2 AS k FROM range(20) t(i)"
        frame = need("duckdb").sql(query)
    else:
        polars = need("polars")
        columns = {"id": ids, "k": ids[:2] * 10}
        frame = polars.DataFrame(columns, dict.fromkeys(columns, polars.Int128))
    plan = pdalloc.tabulate(frame, "k", []).assign(n_h=3)
    assert plan["k"].tolist() == ids[:2]
    first = plan.strata.sample(frame, id="id", rng=1)
    rest = plan.assign(n_done=3, n_h=10).strata.sample(frame, id="id", exclude=first)
    rows = [x.fetchall() if library == "duckdb" else x.rows() for x in (first, rest)]
    assert sorted(row[0] for row in rows[0] + rows[1]) == ids


def test_short_decimal_keys_of_duckdb_are_floats():
    frame = need("duckdb").sql("SELECT unnest([0.1, 0.1, 2.5]) AS k")
    assert pdalloc.tabulate(frame, "k")["k"].tolist() == [0.1, 2.5]


def test_lists_are_no_keys(engine):
    with pytest.raises(StrataError, match="'k' holds lists"):
        pdalloc.tabulate(engine.load_arrow(k=[[1], [2]]), "k")


def test_categorical_keys_of_polars_repeat_in_two_stages():
    polars = need("polars")
    unit = np.arange(1200)
    frame = pd.DataFrame({"id": unit, "k": unit % 3, "psu": unit % 60})
    frame = frame.astype({"k": str, "psu": str})
    plan = pd.DataFrame({"k": list("012"), "N_h": 20, "M_h": 20, "sb_y": 1, "n_h": 4, "m_h": 2})

    def draw(rows, dtype):
        native = polars.from_pandas(rows).cast({"k": dtype, "psu": dtype})
        return plan.strata.sample(native, on="k", psu="psu", id="id", rng=1)["id"].to_list()

    for rows in (frame, frame.iloc[::-1]):
        assert draw(rows, polars.Categorical) == draw(frame, polars.String)


def test_sizes_follow_keys_when_a_duckdb_table_changes_under_a_lazy_sample():
    with need("duckdb").connect() as connection:
        connection.sql("CREATE TABLE units AS SELECT i AS id, 1 + i % 2 AS k FROM range(40) t(i)")
        frame = connection.table("units")
        drawn = pdalloc.tabulate(frame, "k", []).assign(n_h=[2, 9]).strata.sample(frame, id="id")
        before = drawn.fetchall()
        connection.sql("INSERT INTO units VALUES (99, 0)")
        assert drawn.order("id").fetchall() == before
        assert np.bincount([row[1] for row in before]).tolist() == [0, 2, 9]
