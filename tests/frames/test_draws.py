"""Pairs of units are drawn independently, and a seed keeps its sample."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdalloc
from tests.frames.backends import engine as engine
from tests.frames.backends import need

PLACE = np.arange(20_000)
IDS = {
    "none": PLACE,
    "serial": PLACE,
    "area and number": (10_000_000 + PLACE // 1000) * 10**8 + PLACE % 1000,
    "high bits": PLACE << 40,
    "fractions": PLACE / 1024,
    "text": [f"AREA{i // 100:04}UNIT{i % 100:04}" for i in PLACE],
}
# Each check fails by chance once in a million.
Z = stats.norm.isf(0.5e-6)


def check_pairs(draw, name):
    """Draw 24 half-samples, which are 24 coin tosses for each unit."""
    seeds = 24
    frame = pd.DataFrame({"id": IDS[name], "row": PLACE})
    plan = pd.DataFrame({"N_h": [len(PLACE)], "n_h": len(PLACE) // 2})
    tosses = np.full((seeds, len(PLACE)), -1)
    for seed, rows in enumerate(draw(plan, frame, None if name == "none" else "id", range(seeds))):
        tosses[seed, rows] = 1

    # Any pair at all has the same fate in every draw with the chance 2⁻²⁴.
    alike = np.unique(2 ** np.arange(seeds) @ (tosses > 0), return_counts=True)[1]
    expected = len(PLACE) ** 2 / 2 / 2**seeds
    assert (alike * (alike - 1) // 2).sum() <= stats.poisson.isf(1e-6, expected)

    # Pairs at the distances that the ids' patterns have are neither attracted nor repelled.
    for lag in (1, 2, 10, 64, 100, 1000, 1024):
        products = tosses[:, lag:] * tosses[:, :-lag]
        assert abs(products.sum()) < Z * np.sqrt(products.size), lag


@pytest.mark.parametrize("name", IDS)
def test_pairs_are_independent_in_pandas(name):
    def draw(plan, frame, id, seeds):
        return (plan.strata.sample(frame, id=id, rng=seed)["row"] for seed in seeds)

    check_pairs(draw, name)


@pytest.mark.parametrize("name", IDS)
def test_pairs_are_independent_on_the_engines(engine, name):
    if engine.name == "spark" and name != "area and number":
        pytest.skip("Spark is slow, and hashes every id as text")

    def draw(plan, frame, id, seeds):
        native = engine.load(frame)
        return (engine.fetch(plan.strata.sample(native, id=id, rng=k))["row"] for k in seeds)

    check_pairs(draw, name)


def test_objects_that_print_alike_are_not_drawn_together():
    frame = pd.DataFrame({"id": [*range(500), *map(str, range(500))]})
    drawn = pd.DataFrame({"N_h": [1000], "n_h": 100}).strata.sample(frame, id="id", rng=1)
    assert drawn["id"].astype(str).nunique() > 85


def test_integers_wider_than_64_bits_are_ids():
    frame = pd.DataFrame({"id": [2**70 + i for i in range(50)]})
    plan = pd.DataFrame({"N_h": [50], "n_h": 5})
    drawn = [set(plan.strata.sample(f, id="id", rng=1)["id"]) for f in (frame, frame[::-1])]
    assert drawn[0] == drawn[1]


@pytest.mark.parametrize("engine", ["spark"], indirect=True)
def test_the_hour_that_the_clock_repeats_is_not_drawn_twice(engine):
    start = datetime(2025, 10, 26, tzinfo=UTC)
    times = [start + timedelta(seconds=10 * i) for i in range(720)]
    native = engine.load_arrow(id=times, row=range(720))
    settings = native.sparkSession.conf
    settings.set("spark.sql.session.timeZone", "Europe/Zurich")
    try:
        with pytest.warns(pdalloc.StrataWarning, match="holds times"):
            drawn = pd.DataFrame({"N_h": [720], "n_h": 60}).strata.sample(native, id="id", rng=1)
        assert (engine.fetch(drawn)["row"] % 360).nunique() > 50
    finally:
        settings.unset("spark.sql.session.timeZone")


def register():
    row = np.arange(200)
    columns = {"row": row, "k": row % 2, "psu": row % 20, "long": 10**15 + row * 37}
    return pd.DataFrame(columns).assign(
        text=[f"u{i}" for i in row], real=row / 8, u=row * 73 % 200 / 200, gone=row < 50
    )


WAYS = {
    "seed": {},
    "integers": {"id": "long"},
    "text": {"id": "text"},
    "floats": {"id": "real"},
    "prn": {"prn": "u"},
    "systematic": {"order_by": "u"},
    "excluded": {"id": "long", "exclude": "gone"},
    "two stages": {"id": "long", "psu": "psu"},
}


def rows_drawn(native, fetch, way, seed):
    plan = pd.DataFrame({"k": [0, 1], "N_h": 100, "n_h": [2, 3]})
    if way == "two stages":
        plan = plan.assign(N_h=10, M_h=10, sb_y=1.0, n_h=1, m_h=2)
    return sorted(fetch(plan.strata.sample(native, on="k", rng=seed, **WAYS[way]))["row"].tolist())


# What the first release drew, by library, way and seed.
RELEASED = {
    "pandas": {
        ("seed", 1): [61, 75, 93, 176, 184],
        ("seed", 2026): [23, 58, 84, 115, 167],
        ("integers", 1): [40, 67, 75, 89, 100],
        ("integers", 2026): [27, 89, 115, 144, 146],
        ("text", 1): [25, 27, 132, 151, 192],
        ("text", 2026): [12, 46, 59, 77, 97],
        ("floats", 1): [0, 35, 38, 45, 47],
        ("floats", 2026): [1, 69, 80, 81, 142],
        ("prn", 1): [0, 11, 74, 85, 137],
        ("systematic", 1): [2, 37, 79, 102, 195],
        ("systematic", 2026): [8, 23, 65, 107, 108],
        ("excluded", 1): [62, 67, 75, 89, 100],
        ("excluded", 2026): [83, 89, 115, 144, 146],
        ("two stages", 1): [13, 33, 38, 138],
        ("two stages", 2026): [14, 39, 59, 114],
    },
    "polars": {
        ("seed", 1): [37, 72, 96, 105, 169],
        ("integers", 1): [1, 4, 61, 104, 107],
        ("text", 1): [78, 109, 117, 166, 173],
        ("floats", 1): [58, 65, 100, 123, 161],
        ("excluded", 1): [55, 61, 104, 107, 184],
        ("two stages", 1): [58, 78, 93, 173],
    },
    "duckdb": {
        ("seed", 1): [6, 28, 77, 133, 195],
        ("integers", 1): [13, 53, 55, 62, 164],
        ("text", 1): [5, 86, 114, 117, 139],
        ("floats", 1): [15, 38, 60, 65, 77],
        ("excluded", 1): [53, 55, 62, 164, 199],
        ("two stages", 1): [53, 98, 178, 193],
    },
    "spark": {
        ("integers", 1): [0, 43, 55, 106, 191],
        ("text", 1): [33, 38, 71, 84, 123],
        ("floats", 1): [110, 137, 145, 159, 180],
        ("excluded", 1): [55, 106, 125, 160, 191],
        ("two stages", 1): [13, 58, 118, 193],
    },
}


@pytest.mark.filterwarnings("ignore:exclude= leaves out")
def test_seeds_keep_their_samples_in_pandas():
    for (way, seed), rows in RELEASED["pandas"].items():
        assert rows_drawn(register(), pd.DataFrame, way, seed) == rows, (way, seed)


@pytest.mark.filterwarnings("ignore:exclude= leaves out")
def test_seeds_keep_their_samples_on_the_engines(engine):
    library = engine.name.removeprefix("lazy ")
    if library == "polars" and not need("polars").__version__.startswith("2.2."):
        pytest.skip("Polars changes its hash between versions")
    native = engine.load(register())
    for (way, seed), rows in RELEASED[library].items():
        assert rows_drawn(native, engine.fetch, way, seed) == rows, (way, seed)


def test_twins_in_duckdb_do_not_disturb_the_sample_of_another_stratum():
    twins = pd.DataFrame({"id": IDS["area and number"], "k": 1})
    others = pd.DataFrame({"id": np.arange(100), "k": 0})
    drawn = []
    for frame in (others, pd.concat([others, twins])):
        native = need("duckdb").from_df(frame)
        plan = pdalloc.tabulate(native, "k", []).assign(n_h=9)
        drawn.append(plan.strata.sample(native, id="id", rng=1).df().query("k == 0")["id"].tolist())
    assert drawn[0] == drawn[1]
