"""Which thin classes `reweight` joins, and the errors that follow."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.weighting.samples import FRAME, results


def issued(answers, place, population=40, n=4, **columns):
    """Strata a, b, …, each with `n` rows of which so many answered, and its `place`."""
    strata = pd.DataFrame({"h": list("abcdefgh"[: len(answers)]), "k": answers, "place": place})
    rows = strata.assign(N=population, **columns).loc[strata.index.repeat(n)].reset_index(drop=True)
    rows["answered"] = rows.groupby("h").cumcount() < rows["k"]
    rows["y"] = np.random.default_rng(1).normal(10, 3, len(rows))
    return rows.strata.declare(strata="h", population="N")


def classes(respondents):
    """The strata with respondents in each class."""
    return sorted(respondents.groupby("response_class")["h"].agg(lambda h: "".join(h.unique())))


def collapsed(sample, collapse=5, **options):
    return sample.strata.reweight("answered", collapse=collapse, along="place", **options)


def test_neighbours_are_by_along_and_a_remainder_joins_the_last():
    found = collapsed(issued([3, 3, 2, 2, 1], place=[1, 30, 2, 40, 50]))
    assert classes(found) == ["ac", "bde"]
    assert found.groupby("response_class")["design_weight"].sum().sort_values().tolist() == approx(
        [80, 120]
    )


def test_classes_with_enough_respondents_stay_as_they_were():
    sample = issued([3, 4, 2], place=[3, 1, 2])
    assert results(collapsed(sample, 2)) == approx(results(sample.strata.reweight("answered")))


def test_the_error_for_an_empty_class_names_collapse_which_mends_it():
    sample = issued([3, 0, 3], place=[1, 2, 3])
    with pytest.raises(StrataError, match=r"Nobody responded.*collapse=5 and along="):
        sample.strata.reweight("answered")
    assert results(collapsed(sample).assign(one=1.0), "one", of="total")[0] == approx([120, 0])


def test_joins_stay_within_cells():
    sample = issued([3, 3, 3, 3], place=[1, 2, 3, 4], cell=[1, 2, 1, 2])
    assert classes(collapsed(sample)) == ["ab", "cd"]
    assert classes(collapsed(sample, within="cell")) == ["ac", "bd"]


def test_an_empty_cell_joins_the_nearest_class_with_a_warning():
    sample = issued([4, 0, 4], place=[1, 8, 9], cell=[1, 2, 3])
    with pytest.warns(StrataWarning, match="joined to the nearest class outside"):
        found = collapsed(sample, 2, within="cell")
    assert found.groupby("h")["design_weight"].sum().to_dict() == approx({"a": 40, "c": 80})


def test_a_cell_that_cuts_a_class_works_once_it_is_in_by():
    sample = issued([4, 4], place=[1, 2]).assign(cell=[1, 2] * 4)
    with pytest.raises(StrataError, match="List it in by= too"):
        collapsed(sample, within="cell")
    found = collapsed(sample, within="cell", by=["design_stratum", "cell"])
    assert (found.groupby("response_class")["cell"].nunique() == [1, 1]).all()


def test_strata_taken_whole_join_only_each_other():
    sample = issued([3, 2, 3, 3], place=[1, 2, 3, 4], population=[40, 4, 40, 4])
    assert classes(collapsed(sample)) == ["ac", "bd"]


def test_an_empty_stratum_taken_whole_is_refused_until_by_joins_it():
    sample = issued([3, 3, 0], place=[1, 2, 3], population=[40, 40, 4], group=[1, 2, 2])
    with pytest.raises(StrataError, match=r"do not stand for each other. Give by="):
        collapsed(sample)
    assert collapsed(sample, by="group")["design_weight"].sum() == approx(84)


def test_strata_of_one_unit_have_the_variance_of_collapsed_strata():
    sample = issued([1] * 6, place=range(6), n=1)
    found = collapsed(sample, 2).strata.estimate("y", of="total").iloc[0]
    differences = np.diff(sample["y"].to_numpy().reshape(3, 2))
    assert found["se"] ** 2 == approx((1 - 1 / 40) * np.sum((40 * differences) ** 2))
    assert (found["high"] - found["estimate"]) / found["se"] == approx(3.182, abs=1e-3)  # t on 3


@pytest.mark.filterwarnings("ignore:.*so skewed")
def test_strata_with_two_respondents_stay_variance_strata():
    sample = issued([4, 4, 4], place=[1, 2, 3])
    sample["y"] += 100 * sample["place"]
    joined = collapsed(sample, 12)
    assert classes(joined) == ["abc"]
    assert results(joined) == approx(results(sample))


def test_a_plan_from_stratify_supplies_the_order_and_the_cells():
    plan = FRAME.strata.stratify("x", within="region", classes=6, n=54)
    sample = plan.strata.sample(FRAME, rng=1)
    found = sample.strata.reweight("answered", collapse=5)
    joined = found.groupby("response_class")
    assert joined.size().min() >= 5
    assert 3 < joined.ngroups < len(plan)
    assert (joined["region"].nunique() == 1).all()
    for _, rows in found.sort_values("x").groupby("region"):
        runs = (rows["response_class"].diff() != 0).sum()
        assert runs == rows["response_class"].nunique()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"collapse": 5}, "needs along="),
        ({"collapse": 5, "along": "h"}, "must hold numbers"),
        ({"collapse": 5, "along": "N"}, "the same in every row"),
        ({"collapse": 5, "along": ["place", "y"]}, "must name one column"),
        ({"collapse": 0, "along": "place"}, "collapse"),
        ({"collapse": True, "along": "place"}, "collapse"),
        ({"along": "place"}, "go with collapse="),
    ],
)
def test_errors_name_their_cause(options, cause):
    with pytest.raises(StrataError, match=cause):
        issued([3, 3, 3, 3], place=[1, 2, 3, 4]).strata.reweight("answered", **options)


def test_a_plan_warns_when_a_stratum_is_likely_to_end_empty():
    table = pd.DataFrame({"N_h": [100] * 10, "s_h": 1.0, "response_rate": 0.6, "n_min": 2})
    with pytest.warns(StrataWarning, match=r"chance of 23% that some stratum.*collapse=5"):
        table.strata.allocate("proportional", n=40)  # 1 − (1 − 0.4⁴)¹⁰
    table.assign(n_min=5).strata.allocate("proportional", n=50)
