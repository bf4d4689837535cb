"""Rows whose labels look like column names, and sizes that are areas."""

import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning, read_strata, read_targets


@pytest.mark.parametrize("size", ["N_h", "W_h", "N_H", "pop"])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
def test_labels_that_are_column_names_stay_data(tmp_path, size, suffix, rows):
    table = pd.DataFrame({"code": ["S1", "S2"], "region": ["N", "S"], size: [400, 300]})[rows]
    path = tmp_path / f"strata.{suffix}"
    (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
    read = read_strata(path, columns={"pop": "N_h"} if size == "pop" else None)
    assert read.to_numpy().tolist() == table.to_numpy().tolist()


def test_targets_whose_labels_are_field_names(tmp_path):
    path = tmp_path / "targets.csv"
    path.write_text("note,variable,cv,remark\nlevel,se,0.05,moe\n")
    assert read_targets(path)[["variable", "cv"]].to_numpy().tolist() == [["se", 0.05]]


def test_a_legend_above_the_header_is_still_skipped(tmp_path):
    path = tmp_path / "strata.csv"
    path.write_text("N_h,units in the stratum\n\ncode,N_h,s_h\nS1,400,2\n")
    assert read_strata(path).to_numpy().tolist() == [["S1", 400, 2]]


@pytest.mark.parametrize("areas", [[0.25, 0.75], [120.5, 361.5]])
def test_areas_in_n_h_are_sent_to_w_h(areas):
    table = pd.DataFrame({"N_h": areas, "s_h": 1.0})
    with pytest.raises(StrataError, match="rename it to W_h"):
        table.strata.allocate("proportional", n=40)
    plan = table.rename(columns={"N_h": "W_h"}).strata.allocate("proportional", n=40)
    assert plan["n_h"].tolist() == [10, 30]


def test_areas_in_a_file_are_sent_to_w_h(tmp_path):
    path = tmp_path / "strata.csv"
    path.write_text("code,N_h\na,120.5\nb,361.5\n")
    with pytest.warns(StrataWarning, match="rename it to W_h"):
        read_strata(path)
    assert read_strata(path, columns={"N_h": "W_h"})["W_h"].tolist() == [120.5, 361.5]
    path.write_text("code,area\na,120.5\nb,361.5\n")
    with pytest.raises(StrataError, match="map it to 'W_h'"):
        read_strata(path)
    assert read_strata(path, columns={"area": "W_h"})["W_h"].tolist() == [120.5, 361.5]
