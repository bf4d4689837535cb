"""The report of a plan, as text and as HTML."""

import io
import unicodedata
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning
from tests.reports.test_workbook import FRAME, KEYS, PLANS, TABLE, TARGETS, clusters, rows_of


class Page(HTMLParser):
    """A report's HTML as a browser reads it: its tags, and each table's rows by its title."""

    def __init__(self, report):
        super().__init__()
        self.tags, self.tables, self.marked = [], {}, []
        self.feed(report._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.inside = tag
        if tag == "tr":
            self.rows.append([])
            self.marked += [self.rows[-1]] if attributes else []
        if tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self.inside = None

    def handle_data(self, text):
        if self.inside == "h4":
            self.rows = self.tables[text] = []
        if self.inside in ("td", "th"):
            self.rows[-1][-1] += text

    def table(self, title):
        return pd.DataFrame(self.tables[title][1:], columns=self.tables[title][0])


def numbers(column):
    return column.str.replace(",", "").astype(float)


def prose(report):
    return " ".join(str(report).split())


def widest(report):
    def cells(line):
        return len(line) + sum(unicodedata.east_asian_width(sign) in "WF" for sign in line)

    return max(map(cells, str(report).splitlines()))


def many(count):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"region": rng.integers(0, 40, count), "N_h": rng.integers(50, 5000, count)}
    )
    return table.assign(mean_y=10.0, s_y=rng.uniform(5, 20, count), c_h=rng.uniform(1, 9, count))


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
@pytest.mark.parametrize("kind", PLANS)
def test_every_kind_of_plan_adds_up_and_fits_a_terminal(kind):
    plan = PLANS[kind]()
    report, summary = plan.strata.report(), plan.strata.summary()
    allocation = Page(report).table("Allocation")
    sizes = numbers(allocation["Clusters to draw" if "elements" in summary else "Sample size"])
    assert sizes.iloc[-1] == pytest.approx(summary["n"], abs=0.1)
    assert len(sizes) == 1 or sizes.iloc[:-1].sum() == pytest.approx(summary["n"], abs=0.2)
    if "Cost" in allocation:
        assert numbers(allocation["Cost"]).iloc[-1] == pytest.approx(summary["cost"], abs=0.5)
    assert widest(report) <= 80


def test_the_report_says_what_the_workbook_says(tmp_path):
    plan = PLANS["quotas"]()
    plan.strata.to_excel(tmp_path / "plan.xlsx")
    summary = {row[0]: row[1] for row in rows_of(tmp_path / "plan.xlsx", "Summary")}
    report = plan.strata.report()
    assert f"Draw {summary['Sample size']} of the 1,400 units, from 3 strata." in prose(report)
    assert "Targets met: 2 of 2. Quotas met: 1 of 1." in prose(report)
    margins = pd.read_excel(tmp_path / "plan.xlsx", "Precision")["Margin of error (moe)"]
    shown = Page(report).table("Precision")
    assert numbers(shown["Margin of error"]).tolist() == pytest.approx(margins.tolist(), rel=0.005)
    assert shown["Target"].tolist() == ["cv 10.00%"] * 2
    assert Page(report).table("Quotas").iloc[0].tolist() == ["01", "n", "95", "95", "yes"]


def test_of_many_strata_the_largest_are_shown_and_the_rest_summed():
    plan = many(5000).strata.min_cost(cv=0.02, by="region")
    page = Page(plan.strata.report())
    allocation = page.table("Allocation")
    assert sorted(numbers(allocation["Sample size"])[:20]) == sorted(plan["n_h"].nlargest(20))
    assert allocation["region"].tolist()[20:] == ["4,980 more", "Total"]
    assert numbers(allocation["Sample size"])[:21].sum() == plan["n_h"].sum()
    assert len(page.table("Precision")) == 20
    assert len(Page(plan.strata.report(rows=None)).table("Allocation")) == 5001


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
def test_a_missed_target_is_never_among_the_rows_left_out():
    table = many(200).assign(n_max=lambda t: t["N_h"].where(t["region"] != 39, 2))
    report = table.strata.min_cost(cv=0.05, by="region", unreachable="skip").strata.report(rows=1)
    assert "Targets met: 38 of 39." in prose(report)
    assert [(row[1], row[-1]) for row in Page(report).marked] == [("39", "NO")]


def test_a_list_of_clusters_is_summed_by_stratum():
    plan = clusters().strata.two_stage(budget=500, selection="pps", m=5)
    allocation = Page(plan.strata.report()).table("Allocation")
    by_zone = plan.groupby("zone")
    assert allocation["zone"].tolist() == ["False", "True", "Total"]
    assert numbers(allocation["Population"])[:2].tolist() == by_zone["M_hi"].sum().tolist()
    assert numbers(allocation["Clusters to draw"])[:2].tolist() == by_zone["n_h"].first().tolist()
    assert allocation["Take per cluster"].tolist() == ["5", "5", ""]


def test_an_edited_plan_shows_its_new_cost_and_claims_nothing():
    plan = TABLE.strata.min_cost(TARGETS)
    plan.loc[1, "n_h"] = 33
    with pytest.warns(StrataWarning):
        report = plan.strata.report()
    assert Page(report).table("Allocation")["Cost"][1] == "297.0"
    assert "any targets that it had are NOT checked" in prose(report)
    assert "proved" not in prose(report)


def test_a_gap_is_rounded_up():
    plan = many(2000).strata.min_cost(cv=0.03, by="region", effort=0.01)
    summary = plan.strata.summary()
    assert summary["status"] == "bounded"
    stated = float(prose(plan.strata.report()).split("more than ")[1].split("%")[0])
    assert 100 * summary["gap"] <= stated <= 110 * summary["gap"]


def test_labels_stay_text_in_html():
    labels = ["<script>alert(1)</script>", "$5 & $6", '"><img src=x>']
    table = pd.DataFrame({"<b>": labels, "N_h": 100, "s_<i>": 1.0, "mean_<i>": 5.0})
    report = table.strata.min_cost(cv=0.1, by="<b>", quotas={"by": "<b>", "min": 9}).strata.report()
    page = Page(report)
    assert not {"script", "img", "b", "i"} & set(page.tags)
    assert page.table("Allocation")["<b>"].tolist()[:3] == labels
    assert "mathjax_ignore" in report.to_html()


@pytest.mark.parametrize("kind", KEYS)
def test_keys_of_every_kind_fit_a_terminal(kind):
    table = TABLE.assign(key=KEYS[kind], a="long " * 20, b="森林" * 30, n_done=1, response_rate=0.5)
    report = table.set_index(["region", "key"]).strata.allocate("neyman", n=60).strata.report()
    assert widest(report) <= 80
    assert str(report).replace("\n", "").isprintable()
    assert "respondents" in str(report)


def test_empty_strata_are_left_out():
    plan = TABLE.assign(N_h=[900, 0, 100], region=list("abc")).strata.allocate("equal", n=20)
    assert Page(plan.strata.report()).table("Allocation")["region"].tolist() == ["a", "c", "Total"]


def test_what_is_no_plan_is_refused():
    with pytest.raises(StrataError, match="n_h"):
        TABLE.strata.report()
    with pytest.raises(StrataError, match="Use summary to describe it"):
        pd.DataFrame({"y": [1, 2]}).strata.declare().strata.report()
    with pytest.raises(StrataError, match="rows"):
        PLANS["mixed"]().strata.report(rows=0)


def test_a_proof_among_the_groups_rules_is_not_claimed_of_all_sizes():
    table, targets = many(6), {"cv": 0.03}
    plan = table.strata.mixed({"equal": range(6)}, targets=targets)
    assert table.strata.min_cost(targets).strata.summary()["cost"] < plan.strata.summary()["cost"]
    assert "proved the cheapest that keep the groups' rules." in prose(plan.strata.report())


def test_a_proof_for_a_given_take_says_so():
    given, free = (clusters().strata.two_stage(budget=500, m=m) for m in (2, None))
    assert free.strata.summary()["variance"] < given.strata.summary()["variance"]
    assert "proved the best for the given take, by the method's" in prose(given.strata.report())
    assert "given take" not in prose(free.strata.report())


def test_only_a_cost_that_varies_is_given_a_spread():
    fixed, varying = (clusters().strata.two_stage(budget=500, m=m) for m in (2, None))
    assert "The cost is 476, out of" in prose(fixed.strata.report())
    spread = varying.strata.summary()["cost_sd"]
    assert f"(give or take {spread:.1f})" in prose(varying.strata.report())


def test_units_that_are_done_are_not_to_be_drawn_again():
    plan = many(5).assign(n_done=10).strata.allocate("neyman", n=120)
    said = prose(plan.strata.report())
    assert said.startswith("Draw 70 more units, beside the 50 done. In all, that is 120 of the")
    assert "including the units done" in said


def test_a_risk_of_overspending_never_reads_as_none():
    plan = many(5).assign(var_c_h=1.0).strata.compromise(budget=900, probability=0.9999)
    assert 0.9999 <= plan.strata.summary()["probability"] < 1
    assert "a chance of 99.9%" in prose(plan.strata.report())


def test_a_plan_without_its_record_is_not_called_unoptimised():
    plan = pd.DataFrame(many(5).strata.allocate("neyman", n=100).to_dict())
    assert "Method: evaluate. Nothing is claimed for its sizes." in prose(plan.strata.report())


def test_margins_that_are_not_the_usual_ones_are_pointed_out():
    usual, other = (
        prose(many(5).strata.min_cost(moe=1, **own).strata.report())
        for own in ({}, {"level": 0.8, "side": "upper"})
    )
    assert usual.endswith("Margins are at 95% confidence.")
    assert other.endswith("Margins are at 80% confidence, to the upper bound alone.")
    targets = [{"moe": 1, "level": 0.8, "side": "lower"}, {"cv": 0.1}, {"moe": 2}]
    shown = Page(many(5).strata.min_cost(targets).strata.report()).table("Precision")
    assert shown["Target"].tolist() == ["moe 1 (80%, lower)", "cv 10.00%", "moe 2"]
    assert float(shown["Bound"][0]) == pytest.approx(10 - float(shown["Margin of error"][0]), 0.01)


def test_strata_are_told_apart_by_a_fifth_key_by_codes_after_csv_and_by_long_labels():
    frame = pd.DataFrame(dict.fromkeys("abcd", "x") | {"year": [2020, 2021] * 50, "y": range(100)})
    plan = frame.strata.tabulate([*"abcd", "year"], "y").strata.compromise(n=20)
    for own in (plan, pd.read_csv(io.StringIO(plan.to_csv(index=False)))):
        assert Page(own.strata.report()).table("Allocation")["year"][:2].tolist() == [
            "2020",
            "2021",
        ]
    names = [
        f"{'Food products ' * 3}{size} {'privately owned ' * 3}" for size in ("S", "MID", "XL")
    ]
    text = str(TABLE.assign(region=names).strata.allocate("equal", n=30).strata.report())
    assert {"S", "MID", "XL"} <= set(text.split())


def test_the_report_says_what_the_precision_counts_on():
    table = FRAME.strata.tabulate("zone", "y", calibrate="x").assign(response_rate=0.5)
    report = table.strata.allocate("equal", n=100).strata.report()
    assert "counts on calibrating to 'x'" in prose(report)
    assert "calibrated_on" not in str(report)
    assert Page(report).table("Precision")["Expected answers"].tolist() == ["50"]


def test_a_mixed_plan_shows_its_rules_and_no_column_twice():
    allocation = Page(PLANS["mixed"]().strata.report()).table("Allocation")
    assert allocation.columns[:3].tolist() == ["region", "g", "mixed_rule"]


def test_a_tiny_cv_keeps_its_digits():
    report = many(5).strata.min_cost(cv=4e-5).strata.report()
    assert Page(report).table("Precision")["Target"].tolist() == ["cv 4.00e-05"]


def test_the_quota_with_least_to_spare_is_the_one_shown():
    quotas = [{"max": 500}, {"min": 100}]
    report = many(5).strata.min_cost(cv=0.5, quotas=quotas).strata.report(rows=1)
    assert Page(report).table("Quotas")["At least"].tolist() == ["100"]
