"""A search along chains that is cut short may lose its proof, but never claims a false one."""

import numpy as np
import pandas as pd
import pytest

from pdalloc._engine import work

pytestmark = [pytest.mark.numerics, pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")]

GROUP = np.repeat(range(3), 2)
SE = 0.25


def table_of(seed):
    rng = np.random.default_rng(seed)
    sizes = np.column_stack([rng.integers(4, 15, 3), rng.integers(25, 45, 3)]).ravel()
    return pd.DataFrame(
        {"g": GROUP, "N_h": sizes, "s_y": rng.uniform(1, 5, 6), "c_h": rng.uniform(1, 9, 6)}
    )


def least_cost(table):
    """Try every size of each of the three groups."""
    sizes, s, cost = (table[name].to_numpy() for name in ("N_h", "s_y", "c_h"))
    n = np.minimum(2 + np.indices([43] * 3).reshape(3, -1).T[:, GROUP], sizes)
    variance = (1 / n - 1 / sizes) @ (sizes * s / sizes.sum()) ** 2
    return (n @ cost)[variance <= SE**2].min()


def narrow_windows(patch):
    patch.setattr(work.Work, "link_window", lambda self, chains, turn: chains)
    patch.setattr(work, "LINKS_AROUND", 1)


def one_part_of_many(patch):
    patch.setattr(work, "NEAR_LINKS", 0)
    patch.setattr(work, "LOSS_TO_CUT", -1)
    patch.setattr(work.Work, "chain_cuts", lambda self, chains: 0)
    patch.setattr(work.Work, "searches_part", lambda self, turn, gap: False)


@pytest.mark.parametrize("cut_short", [narrow_windows, one_part_of_many])
def test_the_gap_covers_the_plans_that_were_not_searched(cut_short, monkeypatch):
    cut_short(monkeypatch)
    missed = 0
    for table in map(table_of, range(6)):
        plan = table.strata.mixed("g", rules=dict.fromkeys(range(3), "equal"), targets={"se": SE})
        summary, least = plan.strata.summary(), least_cost(table)
        assert summary["cost"] / (1 + summary["gap"]) <= least * (1 + 1e-6)
        missed += summary["cost"] > least * (1 + 1e-6)
    assert missed  # Or the search was not cut short enough to test the bound.


def test_a_cheaper_plan_beyond_the_listed_links_is_found(monkeypatch):
    # At first each group is listed up to 7 above its least cost, which is one link. Each quota
    # needs 5 units more. A link of a large group for each gives those for 13.6, and two links
    # of the small group, which counts for both quotas, for 8.
    monkeypatch.setattr(work, "SHORT_CHAIN_STEPS", 0)
    monkeypatch.setattr(work, "FIRST_CHAIN_STEPS", 7)
    group = np.repeat(range(5), [4, 40, 40, 40, 40])
    table = pd.DataFrame({"g": group, "N_h": 50, "c_h": np.where(group, 0.17, 1)})
    table["x"] = np.where(np.isin(group, [0, 1, 2]), "in", "out")
    table["y"] = np.where(np.isin(group, [0, 3, 4]), "in", "out")
    quotas = [{"by": by, "domain": "in", "min": 2 * 84 + 5} for by in "xy"]
    plan = table.strata.mixed("g", rules=dict.fromkeys(range(5), "equal"), quotas=quotas)
    assert plan["n_h"].tolist() == [4] * 4 + [2] * 160
