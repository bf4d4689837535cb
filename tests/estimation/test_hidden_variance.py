"""Samples that hold less information than their rows or replicates suggest."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning

ROWS = pd.DataFrame(
    {"psu": np.arange(40) // 5, "y": np.random.default_rng(1).normal(10, 3, 40), "w": 20.0}
)
#: A jackknife of the eight clusters.
FACTORS = pd.DataFrame({f"r{k}": (ROWS["psu"] != k) * 8 / 7 for k in range(8)})


def declared(replicates):
    return ROWS.join(replicates).strata.declare("w", replicates=list(replicates), scale=7 / 8)


def test_rows_without_weight_are_not_counted():
    rows = ROWS.assign(w=np.where(ROWS.index < 10, 0, 20), counted=ROWS.index >= 10)
    found = rows.strata.declare("w").strata.estimate("y").iloc[0]
    domain = rows.assign(w=20).strata.declare("w").strata.estimate("y", where="counted").iloc[0]
    assert found["n"] == 30
    assert found[["estimate", "se"]].tolist() == approx(domain[["estimate", "se"]].tolist())


def test_replicates_give_no_error_for_a_domain_in_one_cluster():
    sample = declared(FACTORS * 20).assign(is_first=ROWS["psu"] == 0)
    with pytest.warns(StrataWarning, match="one (unit or )?cluster"):
        found = sample.strata.estimate("y", by="is_first")
    assert found["se"].isna().tolist() == [False, True]
    assert found["low"].isna().tolist() == [False, True]


def test_replicate_factors_are_refused_until_they_are_multiplied_by_the_weight():
    with pytest.raises(StrataError, match="If they are factors, multiply them by the weight"):
        declared(FACTORS).strata.estimate("y")
    found = declared(FACTORS.mul(ROWS["w"], axis=0)).strata.estimate("y")
    assert found["se"].iloc[0] == approx(ROWS.groupby("psu")["y"].mean().sem())


def test_one_unit_from_each_of_most_clusters_gets_a_warning():
    def estimate(clusters):
        rows = ROWS.assign(psu=range(40), unit=1, N=clusters, M=10)
        sample = rows.strata.declare(clusters=["psu", "unit"], population=["N", "M"])
        return sample.strata.estimate("y")

    with pytest.warns(StrataWarning, match="up to 72% too low"):  # 40/50 of 1 − 1/10
        estimate(50)
    estimate(5000)
