"""The files of SamplingStrata and R2BEAT, and what only a table can settle about targets."""

import copy
import pickle
import re

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning, read_strata, read_targets
from tests.inputs.readers.test_text_files import write

TABLE = pd.DataFrame(
    {
        "N_h": [900, 300, 500, 700],
        "mean_1": [10.0, 20.0, 15.0, 8.0],
        "s_1": [4.0, 9.0, 7.0, 5.0],
        "DOM1": [1, 1, 2, 2],
        "DOM2": [1, 2, 3, 4],
    }
)
TWO_LEVELS = [{"by": "DOM1", "cv": 0.03}, {"by": "DOM2", "cv": 0.06}]
PLOTS = pd.DataFrame({"N_h": [500], "mean_y": [10.7], "s_y": [2.0], "prop_p": [0.5]})


@pytest.fixture
def saved(tmp_path):
    return lambda text: write(tmp_path, text)


def sizes(targets, table=TABLE):
    return table.strata.min_cost(targets)["n_h"].tolist()


@pytest.mark.parametrize("value", ["1", "99", "NA"])
def test_the_only_row_of_a_dom_holds_for_all_its_values(saved, value):
    errors = saved(f"DOM,CV1,domainvalue\nDOM1,0.03,1\nDOM1,0.03,2\nDOM2,0.06,{value}\n")
    assert sizes(read_targets(errors)) == sizes(TWO_LEVELS)


def test_one_row_constrains_all_seven_swiss_regions(saved, data):
    table = read_strata(data / "swiss_strata.csv")
    targets = read_targets(saved("DOM,CV1,domainvalue\nDOM1,0.01,1\n"))
    plan = table.strata.min_cost(targets)
    report = plan.strata.precision()
    assert plan["n_h"].sum() == 973
    assert len(report) == 7
    assert (report["cv"] <= 0.01).all()


@pytest.mark.parametrize("header", ["by,CV1,domain", "by,cv,domain", "by,CV1,domainvalue"])
@pytest.mark.parametrize("values", [[1], [1, 3]])
def test_targets_written_for_some_domains_hold_only_there_and_are_quiet(saved, header, values):
    path = saved(header + "".join(f"\nDOM2,0.05,{value}" for value in values))
    report = TABLE.strata.min_cost(read_targets(path)).strata.precision()
    assert report["domain"].tolist() == values


@pytest.mark.parametrize(
    "handled",
    [
        lambda targets: targets,
        lambda targets: targets.query("cv > 0.05"),
        lambda targets: pd.concat([pd.DataFrame({"by": ["DOM1"], "cv": [0.5]}), targets]),
        lambda targets: pickle.loads(pickle.dumps(targets)),
        lambda targets: copy.deepcopy(targets.to_dict("records")),
    ],
)
def test_rows_that_leave_out_a_value_warn_once(saved, handled):
    targets = read_targets(saved("DOM,CV1,domainvalue\nDOM2,0.05,1\nDOM2,0.08,3\n"))
    assert targets.columns.tolist() == ["variable", "by", "domain", "cv"]
    with pytest.warns(StrataWarning, match="no row where DOM2 is 2, 4") as caught:
        plan = TABLE.strata.min_cost(handled(targets))
    assert len(caught) == 1
    assert plan.strata.precision()["met"].all()
    with pytest.warns(StrataWarning, match="no row where"):
        TABLE.strata.compromise("trace", n=300, targets=handled(targets))
    with pytest.warns(StrataWarning, match="no row where") as caught:
        TABLE.strata.frontier(n=[300, 400], targets=handled(targets))
    assert len(caught) == 1


def test_empty_cvs_and_filtering_leave_out_a_value_on_purpose(saved):
    rows = "DOM,CV1,domainvalue\nDOM2,0.05,1\nDOM2,,2\nDOM2,0.08,3\nDOM2,,4\n"
    targets = read_targets(saved(rows))
    assert sizes(targets.iloc[:1]) == sizes({"by": "DOM2", "domain": 1, "cv": 0.05})


@pytest.mark.parametrize("units", ["", ",-\n"])
def test_row_k_of_r2beat_errors_is_dom_k(saved, units):
    targets = read_targets(saved(f"DOM,CV1\n{units}REG,0.03\nPROV,0.06\n"))
    assert targets["by"].tolist() == ["DOM1", "DOM2"]
    assert sizes(targets) == sizes(TWO_LEVELS)


def test_a_label_that_is_a_column_means_that_column(saved):
    targets = read_targets(saved("DOM,CV1\nPROV,0.06\n"))
    table = TABLE.assign(PROV=list("abcd"))
    with pytest.warns(StrataWarning, match="would apply them to DOM1"):
        plan = table.strata.min_cost(targets)
    assert plan.strata.precision()["domain"].tolist() == list("abcd")
    assert sizes(targets, table.drop(columns="DOM1")) == plan["n_h"].tolist()
    assert sizes(targets, table.assign(DOM1=TABLE["DOM2"])) == plan["n_h"].tolist()
    assert sizes(read_targets(saved("by,CV1\nPROV,0.06\n")), table) == plan["n_h"].tolist()


def test_labels_out_of_order_are_followed_with_a_warning(saved):
    rows = ",CV1\nDOM2,0.06\nDOM1,0.03\n"
    with pytest.warns(StrataWarning, match="rename the header DOM to by"):
        targets = read_targets(saved("DOM" + rows))
    assert sizes(targets) == sizes(read_targets(saved("by" + rows))) == sizes(TWO_LEVELS)


def test_a_second_header_for_one_column_keeps_its_name(saved):
    table = read_strata(saved("STRATO,STRATUM,n,N,M1,S1\n1,a,7,100,5,2\n"))
    assert table.iloc[0, :4].to_dict() == {"STRATO": 1, "stratum": "a", "n": 7, "N_h": 100}


def test_sizes_from_weights_are_rounded_with_a_warning(saved):
    with pytest.warns(StrataWarning, match="197450.515.*rounded"):
        table = read_strata(saved("N,M1,S1\n197450.515,5,2\n974.215,5,2\n"))
    assert table["N_h"].tolist() == [197451, 974]
    with pytest.raises(StrataError, match="whole number"):
        read_strata(saved("N_h,s_y\n0.7,2\n1.5,2\n"))


def percentages(path, kind, measure):
    """Save a target of 5% for y and for p, and one of 0.5 for y."""
    rows = [["variable", measure], ["y", "5%"], ["p", "5 %"], ["y", "0.5"]]
    if kind == "csv":
        path.write_text("\n".join(map(",".join, rows)))
    elif kind == "parquet":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(path)
    else:
        book = openpyxl.Workbook()
        for row in [rows[0], ["y", 0.05], ["p", 0.05], ["y", 0.5]]:
            book.active.append(row)
        book.active["B2"].number_format = book.active["B3"].number_format = "0.0%"
        book.save(path)
    return read_targets(path)


@pytest.mark.parametrize("measure", ["se", "moe"])
@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
def test_a_percentage_is_an_amount_only_for_a_proportion(tmp_path, kind, measure):
    targets = percentages(tmp_path / "targets", kind, measure)
    assert targets[measure].tolist() == [0.05, 0.05, 0.5]
    joined = pd.concat([pd.DataFrame({"cv": [0.9]}), targets], ignore_index=True)
    plan = PLOTS.strata.min_cost(joined.drop(index=1))
    assert plan["n_h"].tolist() == sizes(
        [{"variable": "p", measure: 0.05}, {"variable": "y", measure: 0.5}], PLOTS
    )
    assert plan.strata.precision()["met"].all()
    with pytest.raises(StrataError, match="unclear for 'y'") as caught:
        PLOTS.strata.min_cost(joined)

    cv = float(re.search(r"cv=([\d.]+)", str(caught.value))[1])
    assert cv * 10.7 * {"se": 1, "moe": 1.959964}[measure] == approx(0.05 * 10.7, rel=1e-5)
    assert ".drop(columns='written_as_percent')" in str(caught.value)
    plain = targets.drop(columns="written_as_percent")
    assert sizes(plain, PLOTS) == sizes({"variable": "y", measure: 0.05}, PLOTS)


def test_a_percentage_is_judged_by_every_method_and_after_saving(saved):
    targets = read_targets(saved("moe\n5%\n"))
    again = read_targets(saved(targets.to_csv()))
    with pytest.raises(StrataError, match="unclear for 'y',"):
        PLOTS.strata.compromise("trace", n=490, targets=again)
    with pytest.raises(StrataError, match="unclear"):
        PLOTS.strata.frontier(n=[490], targets=again)


def test_other_percentages_add_no_column(saved):
    targets = read_targets(saved("cv,moe,level\n5%,,\n,3,90%\n"))
    assert targets.columns.tolist() == ["variable", "by", "domain", "cv", "moe", "level"]
