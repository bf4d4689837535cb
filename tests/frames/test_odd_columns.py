"""Columns whose type, collation or scale would spoil a table or a draw."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning, stratify, tabulate
from tests.frames.backends import engine, need  # noqa: F401

FRAME = pd.DataFrame({"id": range(100)}).assign(h=lambda f: f.id // 50, y=lambda f: f.id % 10)
PLAN = tabulate(FRAME, "h", "y").strata.allocate("equal", n=10)
TIMES = pd.Series(pd.date_range("2020-01-01", periods=100, freq="h"))


@pytest.mark.parametrize("times", [TIMES, TIMES.dt.tz_localize("UTC"), TIMES - TIMES[0]])
def test_times_as_ids_warn_and_their_nanoseconds_repeat(times):
    draws = []
    for unit in ("ns", "us"):
        frame = FRAME.assign(t=times.dt.as_unit(unit), u=FRAME.id / 100)
        with pytest.warns(StrataWarning, match="id='t' holds times"):
            PLAN.strata.sample(frame, id="t", rng=1)
        PLAN.strata.sample(frame, id="t", prn="u")
        frame["t"] = frame["t"].dt.as_unit("ns").astype("int64")
        draws.append(PLAN.strata.sample(frame, id="t", rng=1)["id"].tolist())
    assert draws[0] == draws[1]


def test_times_as_ids_warn_in_engines(engine):  # noqa: F811
    frame = engine.load(FRAME.assign(t=TIMES.dt.as_unit("us").dt.tz_localize("UTC")))
    with pytest.warns(StrataWarning, match="id='t' holds times"):
        PLAN.strata.sample(frame, id="t", rng=1)


def test_epochs_repeat_in_any_time_zone():
    frame, draws = FRAME.assign(t=TIMES.dt.tz_localize("UTC")), []
    for zone in ("UTC", "Asia/Tokyo"):
        with need("duckdb").connect() as connection:
            connection.execute("SET TimeZone = ?", [zone])
            held = connection.from_df(frame).project("id, h, epoch_ns(t) AS t")
            draws.append(PLAN.strata.sample(held, id="t", rng=1).fetchall())
        polars = need("polars")
        held = polars.from_pandas(frame.assign(t=frame["t"].dt.tz_convert(zone)))
        held = held.with_columns(polars.col("t").dt.epoch("ns"))
        draws.append(PLAN.strata.sample(held, id="t", rng=1).rows())
    assert draws[:2] == draws[2:]


@pytest.mark.parametrize(("collation", "twin"), [("NOCASE", "SOUTH"), ("NOACCENT", "sóuth")])
def test_a_collation_that_joins_spellings_is_refused(collation, twin):
    with need("duckdb").connect() as connection:
        connection.execute(f"CREATE TABLE t (id INT, h VARCHAR COLLATE {collation})")
        rows = list(enumerate(["south", twin, "north"] * 4))
        connection.executemany("INSERT INTO t VALUES (?, ?)", rows)
        frame = connection.table("t")
        plan = pd.DataFrame({"h": ["north", "south"], "N_h": [4, 8], "n_h": 2})
        with pytest.raises(StrataError, match="collation of 'h'"):
            plan.strata.sample(frame, on="h", id="id", rng=1)
        with pytest.raises(StrataError, match="collation of 'h'"):
            tabulate(frame, "h", [])
        for key, sizes in [("lower(strip_accents(h))", [4, 8]), ('h COLLATE "binary"', [4, 4, 4])]:
            mended = frame.project(f"id, {key} AS h")
            plan = tabulate(mended, "h", []).assign(n_h=2)
            assert plan["N_h"].tolist() == sizes
            assert len(plan.strata.sample(mended, id="id", rng=1)) == 2 * len(sizes)


def test_sparks_collations_are_refused_too(engine):  # noqa: F811
    if engine.name != "spark":
        pytest.skip("DuckDB has its own test, and Polars no collations")
    frame = engine.load(pd.DataFrame({"h": ["south", "SOUTH"]}))
    with pytest.raises(StrataError, match="collation of 'h'"):
        tabulate(frame.selectExpr("h COLLATE UTF8_LCASE AS h"), "h", [])


USES_OF_A_KEY = [
    lambda f: tabulate(f, "k", "y"),
    lambda f: tabulate(f, "h", "y", domains="k"),
    lambda f: tabulate(f, "h", "y", psu="k"),
    lambda f: stratify(f, "y", within="k", cv=0.1),
    lambda f: PLAN.rename(columns={"h": "k"}).strata.sample(f, on="k"),
]
USES_IN_PANDAS = [
    lambda f: PLAN.strata.sample(f, id="k"),
    lambda f: PLAN.strata.sample(f, id="k", size="id"),
    lambda f: PLAN.strata.sample(f, order_by="k"),
    lambda f: PLAN.strata.sample(f, id="k", exclude=f.head()),
    lambda f: PLAN.rename(columns={"h": "k"}).strata.attach(f, on="k"),
]


@pytest.mark.parametrize("use", USES_OF_A_KEY + USES_IN_PANDAS)
@pytest.mark.parametrize("wrap", [list, set, dict.fromkeys, np.array])
def test_containers_label_nothing(use, wrap):
    with pytest.raises(StrataError, match="holds lists"):
        use(FRAME.assign(k=[wrap([x, x]) for x in range(100)]))


def test_containers_label_nothing_in_engines(engine):  # noqa: F811
    frame = engine.load(FRAME.assign(k=[[x] for x in range(100)]))
    for use in USES_OF_A_KEY:
        with pytest.raises(StrataError, match="holds lists"):
            use(frame)


WITH_COMMAS = "h;y\na;7,9\na;8,1\nb;3\nb;5\n"


def test_decimal_commas_are_named(engine):  # noqa: F811
    frame = pd.read_csv(io.StringIO(WITH_COMMAS), sep=";")
    for held in (frame, engine.load(frame)):
        by_h = partial(tabulate, held, "h")
        for arguments in ({"variables": "y"}, {"weight": "y"}, {"cost": "y"}):
            with pytest.raises(StrataError, match='decimal=","'):
                by_h(**arguments)
        with pytest.raises(StrataError, match='decimal=","'):
            stratify(held, "y", cv=0.1)
        with pytest.warns(StrataWarning, match='decimal=","'):
            by_h()


def test_the_advice_on_commas_works(tmp_path):
    path = tmp_path / "frame.csv"
    path.write_text(WITH_COMMAS)
    for frame in (
        pd.read_csv(path, sep=";", decimal=","),
        need("polars").read_csv(path, separator=";", decimal_comma=True),
        need("duckdb").read_csv(str(path), sep=";", decimal=","),
    ):
        assert tabulate(frame, "h", "y")["mean_y"].tolist() == pytest.approx([8, 4])


def test_words_with_commas_are_categories():
    with pytest.raises(StrataError, match="share of a category"):
        tabulate(FRAME.assign(y="Paris, Texas"), "h", "y")


@pytest.mark.parametrize(
    ("y", "fault"),
    [
        (FRAME.id * 1e-200, "too small"),
        ((-1.0) ** FRAME.id * 1e-200, "too small"),
        (FRAME.id * 1e200, "too large"),
    ],
)
def test_squares_that_no_float_holds_are_refused(engine, y, fault):  # noqa: F811
    frame = FRAME.assign(y=y, w=2)
    for held in (frame, engine.load(frame)):
        for more in ({}, {"weight": "w"}, {"variables": [], "ratios": {"r": ("id", "y")}}):
            with pytest.raises(StrataError, match=fault):
                tabulate(held, "h", **({"variables": "y"} | more))
        with pytest.raises(StrataError, match=fault):
            stratify(held, "y", cv=0.01)


def test_a_tiny_stratum_is_named():
    with pytest.warns(StrataWarning, match="may be given as 0"):
        tabulate(FRAME.assign(y=FRAME.id * np.where(FRAME.h, 1, 1e-200)), "h", "y")


def test_scales_within_the_limits_are_right():
    frame = FRAME.assign(y=FRAME.y.where(FRAME.id % 50 > 0) * 1e-100, x=FRAME.id * 1e100)
    table = tabulate(frame, "h", "y", ratios={"r": ("y", "x")})
    plain = FRAME.iloc[1:50]
    assert table["s_y"][0] / 1e-100 == pytest.approx(plain["y"].std())
    assert table["corr_r"][0] == pytest.approx(plain["y"].corr(plain["id"]))
    assert table["kurtosis_y"].isna().all()


def test_too_many_domains_are_refused_before_any_moment(engine, monkeypatch):  # noqa: F811
    monkeypatch.delattr("pdalloc._frames.tabulation.moments._guess_scales")
    frame = pd.DataFrame({"id": range(6000)}).assign(d=lambda f: f.id % 1000, y=1.0)
    for held in (frame, engine.load(frame)):
        with pytest.raises(StrataError, match="'id' has 6,000 values"):
            tabulate(held, "d", "y", domains="id")
        with pytest.raises(StrataError, match="6,000 × 1,000 × 1"):
            tabulate(held, "id", "y", domains="d")
