"""Reserve clusters: with any number released, the probabilities are those of the larger sample."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning
from pdalloc._core.partitions import Groups
from pdalloc._frames.drawing.reserves import reserve_clusters
from pdalloc._frames.source import Drawing

SIZES = np.array([1, 1, 1, 1, 4, 4])
#: With 2, 3 and 4 drawn by those sizes. Both large clusters become certain at once.
CHANCES = [SIZES / 6, [1 / 4] * 4 + [1, 1], [1 / 2] * 4 + [1, 1]]
#: The same for other sizes. The large cluster is nearly certain, so it is seldom the reserve.
UNEVEN = [[0.22] * 5 + [0.9], [0.4] * 5 + [1], [0.6] * 5 + [1]]
TABLE = pd.DataFrame({"psu": range(6), "M_hi": SIZES * 10, "u": [0.3, 0.9, 0.1, 0.6, 0.8, 0.5]})
LISTING = TABLE.loc[TABLE.index.repeat(TABLE["M_hi"]), ["psu"]].assign(y=np.arange(120.0))
STATISTICS = {"mean_y": 5, "s_y": 2, "icc": 0.1, "c1_h": 10, "c2_h": 1, "n_min": 2, "n_max": 2}


def planned(selection="pps"):
    return TABLE.assign(**STATISTICS).strata.two_stage(budget=1000, selection=selection, m=5)


def released(drawn, k):
    return drawn[drawn["release_order"] <= k].strata.reweight(True)


@pytest.mark.numerics
@pytest.mark.parametrize("stages", [CHANCES, UNEVEN])
def test_frequencies_are_the_probabilities_after_each_release(stages):
    draws = 4000
    strata, pi = Groups.of(np.arange(draws).repeat(6)), np.tile(stages[0], draws)
    drawing = Drawing(np.random.default_rng(1), None, None, [], None)
    table, wanted = pd.DataFrame({"pi": pi}), np.full(draws, 2.0)
    drawn, turn, _ = reserve_clusters(table, [], strata, pi, wanted, drawing)
    for k, chances in enumerate(stages):
        issued = (drawn & (turn <= k)).reshape(draws, 6)
        assert (issued.sum(axis=1) == 2 + k).all()
        assert issued.mean(axis=0) == approx(chances, abs=4 * 0.5 / draws**0.5)


@pytest.mark.parametrize("way", [{"rng": 1}, {"rng": 2}, {"prn": "u"}])
@pytest.mark.parametrize("selection", ["pps", "srs"])
def test_elements_inherit_the_probabilities_of_the_larger_sample(selection, way):
    drawn = planned(selection).strata.sample(psu="psu", n_reserve=2, **way)
    drawn = pd.read_csv(io.StringIO(drawn.to_csv(index=False)))
    assert sorted(drawn["release_order"]) == [0, 0, 1, 2]
    for k, chances in enumerate(CHANCES):
        sample = released(drawn, k).strata.sample(LISTING, on=[], psu="psu", rng=1)
        pi = np.array(chances if selection == "pps" else [(2 + k) / 6] * 6)[sample["psu"]]
        assert sample["psu_prob"].tolist() == approx(pi)
        assert sample["design_weight"].tolist() == approx(sample["psu_size"] / sample["psu_n"] / pi)


@pytest.mark.parametrize("selection", ["pps", "srs"])
def test_releasing_every_cluster_makes_a_census(selection):
    with pytest.warns(StrataWarning, match="more reserve units than are left"):
        drawn = planned(selection).strata.sample(psu="psu", reserve=5, rng=1)
    found = released(drawn, 9).strata.sample(LISTING, m=99).strata.estimate("y", of="total")
    assert found[["estimate", "se"]].iloc[0].tolist() == approx([LISTING["y"].sum(), 0])


def test_permanent_numbers_give_the_reserves_in_their_order():
    drawn = planned("srs").strata.sample(psu="psu", n_reserve=3, prn="u").sort_values("u")
    assert drawn["release_order"].tolist() == [0, 0, 1, 2, 3]
    assert drawn["u"].tolist() == sorted(TABLE["u"])[:5]


def test_a_list_gives_the_same_reserves_in_any_order():
    row = pd.DataFrame([STATISTICS | {"N_h": 120}])
    plan = row.strata.two_stage(budget=1000, selection="pps", m=5)
    first, second = (
        plan.strata.sample(rows, size="M_hi", psu="psu", n_reserve=2, rng=1).sort_index()
        for rows in (TABLE, TABLE[::-1])
    )
    pd.testing.assert_frame_equal(first, second)
    assert released(first, 2)["psu_prob"].tolist() == approx(np.take(CHANCES[2], first["psu"]))


def test_reserves_that_are_misused_are_named():
    plan = planned()
    drawn = plan.strata.sample(psu="psu", n_reserve=2, rng=1)
    with pytest.raises(StrataError, match="include reserves"):
        drawn.strata.sample(LISTING)
    with pytest.raises(StrataError, match="release_order has gaps"):
        drawn[drawn["release_order"] != 1].strata.reweight(True)
    with pytest.raises(StrataError, match="rows of the main sample are missing"):
        drawn.drop(drawn["release_order"].idxmin()).strata.reweight(True)
    with pytest.raises(StrataError, match="draw the clusters alone"):
        plan.strata.sample(LISTING, psu="psu", n_reserve=1)
    with pytest.raises(StrataError, match="does not go with order_by="):
        plan.strata.sample(psu="psu", n_reserve=1, order_by="u")
