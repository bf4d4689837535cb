"""`shrink` and `sensitivity`: planning from a pilot."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from pdalloc import StrataError, datasets


def test_shrink_fills_gaps_and_spares_what_is_known():
    table = pd.DataFrame(
        {"N_h": [99, 99, 99, 6, 1], "s_y": [0, 4, None, 2, None], "n_pilot": [3, 10, 1, 6, 1]}
    )
    pooled = (9 * 16 + 5 * 4) / 16
    expected = np.sqrt([10 * pooled / 12, (9 * 16 + 10 * pooled) / 19, pooled, 4, 0])
    assert table.strata.shrink()["s_y"].tolist() == approx(expected)
    with pytest.raises(StrataError, match="needs n_pilot"):
        table.drop(columns="n_pilot").strata.shrink()


def test_sensitivity_of_one_stratum_is_the_chi_squared_interval():
    table = pd.DataFrame({"N_h": [10**9], "s_y": [10.0], "n_pilot": [12]})
    plan = table.strata.min_cost(se=1.0001)
    variable, target = plan.strata.sensitivity(reps=4000, rng=1).to_dict("records")
    expected = np.sqrt(11 / stats.chi2.ppf([0.95, 0.5, 0.05], 11))
    assert [variable[f"se_{x}"] for x in ("low", "median", "high")] == approx(expected, rel=0.03)
    assert target["chance"] == approx(stats.chi2.sf(11, 11), abs=0.025)
    assert variable["loss"] == approx(0, abs=1e-9)


def test_a_larger_pilot_loses_less_and_a_complete_one_nothing():
    def loss(pilot):
        table = datasets.seven_strata().assign(n_pilot=pilot)
        plan = table.strata.allocate("neyman", n=300, variables="1h", integer=False)
        return plan.strata.sensitivity(reps=200, rng=1)["loss"].item()

    assert loss(5) > 5 * loss(50) > 0
    assert loss(1000) == approx(0, abs=1e-9)
