"""Lists, listings and edited plans that are not what the plan assumed."""

import pandas as pd
import pytest

from pdalloc import StrataError
from tests.frames.clustered import KEYS, cluster_plan, homes, stratum_plan, villages

# Villages are numbered afresh in each region, and those drawn may by chance all differ.
pytestmark = pytest.mark.filterwarnings("ignore:.*under another stratum")


def clusters():
    return cluster_plan().strata.sample(rng=1, **KEYS)


@pytest.mark.parametrize("name", ["region", "village"])
def test_a_missing_key_in_a_listing_is_refused(name):
    frame = homes()
    frame[name] = frame[name].mask(frame["home"] == 500)
    with pytest.raises(StrataError, match=f"'{name}' is missing in 1 of"):
        clusters().strata.sample(frame)


def test_a_drawn_id_under_another_stratum_is_warned_of():
    frame = homes()
    frame.loc[500, "region"] = "b"
    with pytest.warns(UserWarning, match=r"another stratum.*\('b', 5\)"):
        clusters().query("region == 'a'").strata.sample(frame[frame["home"] < 1000])


def test_a_doubled_listing_is_warned_of():
    with pytest.warns(UserWarning, match="2,000 elements against 1,000"):
        clusters().strata.sample(pd.concat([homes(), homes()]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"m_h": 100}, "smaller than the take in stratum 'b'.*163 elements instead of 200"),
        ({"c1_h": 0, "c2_h": 1}, "cost is 342%"),
    ],
)
def test_a_list_that_changes_elements_or_cost_is_warned_of(changes, message):
    with pytest.warns(UserWarning, match=message):
        stratum_plan().assign(**changes).strata.sample(villages(), size="homes", **KEYS)


def test_an_edited_take_is_warned_of():
    with pytest.warns(UserWarning, match="m_hi is what is drawn"):
        cluster_plan().assign(m_h=7).strata.sample(**KEYS)


@pytest.mark.filterwarnings("ignore:The listing's counts")
@pytest.mark.parametrize("later", [False, True])
def test_a_small_cluster_that_has_grown_gives_the_full_take(later):
    plan = pd.DataFrame({"village": [0, 1], "M_hi": 8, "n_h": 1, "m_h": 20, "m_hi": 8})
    plan, keys = plan.assign(inclusion_prob=0.5), {"on": [], "psu": "village"}
    plan = plan.strata.sample(**keys) if later else plan
    drawn = plan.strata.sample(pd.DataFrame({"village": [0, 1] * 200}), **keys)
    assert drawn["design_weight"].tolist() == [20] * 20


def test_messages_name_the_cause():
    with pytest.raises(StrataError, match="too few clusters in stratum 'b'"):
        stratum_plan().strata.sample(villages()[:6], size="homes", **KEYS)
    with pytest.raises(StrataError, match="they lack inclusion_prob, stratum_size, stratum_n"):
        clusters()[["region", "village", "m_hi"]].strata.sample(homes(), **KEYS)
    with pytest.raises(StrataError, match="id= names one column"):
        clusters().strata.sample(homes(), id=["village", "home"])
