"""A percent sign in a header is not lost when the column is renamed."""

import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning, read_strata, read_targets


@pytest.fixture(params=["csv", "xlsx", "parquet"])
def saved(request, tmp_path):
    def save(columns):
        path = tmp_path / f"table.{request.param}"
        method = {"xlsx": "excel"}.get(request.param, request.param)
        getattr(pd.DataFrame(columns), f"to_{method}")(path, index=False)
        return path

    return save


@pytest.mark.parametrize("header", ["CV %", "cv (percent)", "CV1 %"])
@pytest.mark.parametrize("values", [[1, 0.5], ["1%", "0.5%"], ["1", "0.5%"]])
def test_a_cv_in_percent(saved, header, values):
    path = saved({"variable": ["x", "y"], header: values})
    assert read_targets(path, columns={header: "cv"})["cv"].tolist() == approx([0.01, 0.005])


def test_rates_are_scaled_and_means_keep_their_unit(saved):
    columns = {"Response %": "response_rate", "Ill %": "prop_ill", "Mean %": "mean_y"}
    path = saved({"N_h": [90, 50], "s_y": 2, **{header: [80, 1] for header in columns}})
    table = read_strata(path, columns=columns)
    assert table["response_rate"].tolist() == table["prop_ill"].tolist() == approx([0.8, 0.01])
    assert table["mean_y"].tolist() == [80, 1]


def test_fractions_under_a_percent_sign_are_doubted(saved):
    with pytest.warns(StrataWarning, match="0.05 is read as 5%"):
        targets = read_targets(saved({"variable": "y", "CV %": [0.05]}), columns={"CV %": "cv"})
    assert targets["cv"].tolist() == [0.05]


def test_a_margin_in_percent_is_marked_but_a_confidence_level_is_no_unit(saved):
    table = pd.DataFrame({"N_h": [900], "mean_y": 40, "s_y": 9})
    with pytest.raises(StrataError, match="3% is unclear"):
        table.strata.min_cost(
            read_targets(saved({"variable": "y", "MOE %": [3]}), columns={"MOE %": "moe"})
        )
    assert (
        read_targets(saved({"variable": "y", "MOE 95%": [3]}), columns={"MOE 95%": "moe"})[
            "moe"
        ].item()
        == 3
    )
