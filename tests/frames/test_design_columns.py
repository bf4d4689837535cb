"""design_stratum, design_psu and psu_prob, on every route."""

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataWarning
from tests.frames.backends import engine as engine
from tests.frames.clustered import KEYS, cluster_plan, homes, stratum_plan, villages

pytestmark = pytest.mark.filterwarnings("ignore:.*each stratum numbers its own clusters")

NUMBERS = ["design_stratum", "design_psu", "psu_prob"]
# Regions a and b are 1 and 2. Villages a4, a5 and b3 are certain.
CERTAIN = {("a", 4): 3, ("a", 5): 4, ("b", 3): 5}


def assert_numbered(drawn):
    for (region, village), rows in drawn.groupby(["region", "village"]):
        stratum = CERTAIN.get((region, village), 1 if region == "a" else 2)
        assert set(rows["design_stratum"]) == {stratum}
        assert (rows["psu_prob"] == 1).all() == (stratum > 2)
        if stratum > 2 and "psu_n" in rows:
            assert sorted(rows["design_psu"]) == list(range(1, len(rows) + 1))
        elif stratum <= 2:
            assert set(rows["design_psu"]) == {village + (1 if region == "a" else 7)}
    assert drawn[NUMBERS].dtypes.tolist() == [np.int64, np.int64, float]


@pytest.mark.filterwarnings("ignore:Some clusters are certain")
def test_every_route_numbers_clusters_alike():
    clusters = cluster_plan().iloc[::-1].strata.sample(rng=1, **KEYS)
    assert_numbered(clusters)
    assert_numbered(cluster_plan().strata.sample(homes(), rng=1, **KEYS))
    assert_numbered(stratum_plan().strata.sample(homes(), rng=1, **KEYS))
    assert_numbered(stratum_plan().strata.sample(villages(), size="homes", rng=1, **KEYS))
    one_by_one = [clusters.iloc[[row]].strata.sample(homes(), **KEYS) for row in range(6)]
    assert_numbered(pd.concat(one_by_one))


def test_clusters_without_the_columns_are_numbered_when_listed():
    clusters = cluster_plan().strata.sample(rng=1, **KEYS).drop(columns=NUMBERS)
    drawn = clusters.strata.sample(homes(), rng=1, **KEYS)
    units = drawn.groupby("design_stratum")["design_psu"].nunique()
    assert units.tolist() == [2, 1, 36, 180, 12]


def test_certain_units_of_a_draw_by_size_are_a_stratum_apart():
    plan = pd.DataFrame({"region": ["a", "b"], "N_h": [6, 4], "n_h": [4, 2]})
    drawn = plan.strata.sample(villages().iloc[:-1], on="region", size="homes", rng=1)
    assert drawn["design_stratum"].tolist() == [1, 1, 3, 3, 2, 4]


def test_a_frames_own_columns_are_replaced_on_every_engine(engine):
    frame = homes().assign(design_stratum="old", design_psu=-1, psu_prob=2.0)
    for load, fetch in [(engine.load, engine.fetch), (pd.DataFrame, pd.DataFrame)]:
        with pytest.warns(StrataWarning, match="'design_psu', 'psu_prob' is replaced"):
            drawn = fetch(cluster_plan().strata.sample(load(frame), id="home", rng=1, **KEYS))
        assert_numbered(drawn)
        assert list(drawn) == list(cluster_plan().strata.sample(homes(), id="home", rng=1, **KEYS))
