"""Totals, ratios, domains that cut across strata, and areas: known answers and plain arithmetic."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx

import pdalloc
from pdalloc import StrataError, StrataWarning
from tests.strategies import seeds

ROUGH = pytest.mark.filterwarnings("ignore:The predicted precision")


def optimal_size(plan):
    summary = plan.strata.summary()
    assert summary["status"] == "optimal"
    return summary["n"]


@pytest.fixture(scope="module")
def schools(data):
    return pd.read_csv(data / "california_schools.csv")


def test_a_margin_for_the_total():
    table = pd.DataFrame({"N_h": [9000, 1000], "mean_y": [100, 5000], "s_y": [50, 3000]})
    plan = table.strata.min_cost(moe=100_000, of="total")
    assert optimal_size(plan) == 1024
    row = plan.strata.precision().iloc[0]
    assert (row["of"], row["estimate"], row["mean"]) == ("total", 5_900_000, 590)
    assert 99_900 < row["moe"] <= 100_000
    assert plan.strata.precision(of="mean")["moe"][0] == approx(row["moe"] / 10_000)


def test_recall():
    i = np.arange(100_000)
    frame = pd.DataFrame({"actual": i % 10 == 0, "hit": (i % 10 == 0) & (i % 50 != 0)})
    table = frame.strata.tabulate([], ratios={"recall": ("hit", "actual")})
    assert optimal_size(table.strata.min_cost(moe=0.03)) == 6393


def test_a_ratio_in_california(schools):
    table = schools.dropna(subset="enroll").strata.tabulate(
        "stype", ratios={"tested": ("api.stu", "enroll")}
    )
    plan = table.strata.min_cost(cv=0.005)
    assert (optimal_size(plan), plan["n_continuous"].sum()) == (532, approx(531.482, abs=1e-3))
    assert plan.strata.precision()["estimate"][0] == approx(0.835546, abs=1e-6)
    total = table.strata.min_cost(cv=0.005, of="total")
    assert total["n_h"].tolist() == plan["n_h"].tolist()


@pytest.mark.parametrize(
    ("of", "cv", "whole", "continuous"),
    [("mean", 0.02, 442, 441.517), ("total", 0.1, 403, 402.639)],
)
def test_domains_across_california(schools, of, cv, whole, continuous):
    table = schools.strata.tabulate("stype", "api00", domains="sch.wide")
    plan = table.strata.min_cost(cv=cv, of=of, by="sch.wide")
    assert (optimal_size(plan), plan["n_continuous"].sum()) == (whole, approx(continuous, abs=1e-3))


@pytest.mark.parametrize(
    ("shares", "needed"), [([0.03, 0.02, 0.35, 0.6], 673), ([0.02, 0.015, 0.32, 0.645], 641)]
)
def test_a_maps_accuracy(shares, needed):
    table = pd.DataFrame({"W_h": shares, "prop_right": [0.7, 0.6, 0.9, 0.95]})
    assert optimal_size(table.strata.min_cost(se=0.01)) == needed


def test_areas_have_no_cap_and_weights_and_totals_in_their_own_unit():
    table = pd.DataFrame({"W_h": [30, 20, 350, 600, 0], "mean_y": 2.0, "s_y": 3.0})
    plan = table.strata.allocate("proportional", n=600, n_min=50)
    assert plan["n_h"].tolist() == [50, 50, 184, 316, 0]
    assert plan["design_weight"][:4].tolist() == approx([0.6, 0.4, 350 / 184, 600 / 316])
    row = plan.strata.precision(of="total").iloc[0]
    assert row["estimate"] == 2000
    assert row["se"] ** 2 == approx((9 * table["W_h"] ** 2 / plan["n_h"]).sum(), rel=1e-14)
    capped = table.strata.min_cost(cv=0.5, max_weight=10)
    assert capped["n_h"].tolist() == [3, 2, 35, 60, 0]
    with pytest.raises(StrataError, match="no frame to draw from"):
        plan.strata.sample(table)
    with pytest.raises(StrataError, match="take_all needs N_h"):
        table.assign(take_all=True).strata.min_cost(cv=0.1)


def test_shares_beside_counts_are_ignored_aloud_unless_they_agree():
    table = pd.DataFrame({"N_h": [100, 200], "W_h": [0.33, 0.67], "s_y": 1.0})
    assert table.strata.allocate("proportional", n=30)["n_h"].tolist() == [10, 20]
    with pytest.warns(StrataWarning, match="Ignoring 'W_h'"):
        table.assign(W_h=[0.5, 0.5]).strata.allocate("proportional", n=30)


def random_frame(rng, units=60):
    x = rng.lognormal(0, 1, units)
    return pd.DataFrame(
        {
            "h": np.arange(units) % 3,
            "region": np.arange(units) % 3 // 2,
            "kind": rng.choice(["a", "b", "c"], units, p=[0.5, 0.4, 0.1]),
            "x": x,
            "y": 5 + x * rng.lognormal(0, 1, units),
            "yes": rng.random(units) < 0.5,
        }
    )


def tabulated(frame):
    table = frame.strata.tabulate(
        ["region", "h"], ["y", "yes"], ratios={"r": ("y", "x")}, domains="kind"
    )
    return table.assign(c_h=[1.0, 2.0, 3.5], response_rate=[1, 0.9, 0.8], deff_r=1.3)


def by_hand(frame, table, sizes, variable, inside, of):
    """Return an estimand's value, and its variance under each plan, from the frame's residuals."""
    y = frame["y" if variable == "r" else variable] * inside
    x = (frame["x"] if variable == "r" else 1.0) * inside
    plain_total = of == "total" and variable != "r"
    residual = y if plain_total else y - y.sum() / x.sum() * x
    squares = residual.groupby(frame["h"]).var().to_numpy() * (1.3 if variable == "r" else 1)
    count, rate = table["N_h"].to_numpy(), table["response_rate"].to_numpy()
    variance = (1 / (rate * sizes) - 1 / count) @ (count**2 * squares)
    return (y.sum(), variance) if of == "total" else (y.sum() / x.sum(), variance / x.sum() ** 2)


def members(frame, by, label):
    return (
        np.ones(len(frame))
        if by is None
        else frame[np.atleast_1d(by)]
        .eq(list(label) if isinstance(label, tuple) else label)
        .all(axis=1)
    )


@ROUGH
@given(seeds)
@settings(max_examples=4)
def test_precision_is_that_of_the_frames_own_residuals(rng):
    frame, sizes = random_frame(rng), rng.integers(2, 20, 3)
    table = tabulated(frame)
    plan = table.strata.evaluate(sizes, n_min=1)
    for by, of in itertools.product([[], "region", "kind", ["kind", "region"]], ["mean", "total"]):
        report = plan.strata.precision(by, of=of)
        assert len(report) == 3 * (frame.groupby(by).ngroups if by else 1)
        for row in report.itertuples():
            inside = members(frame, row.by, row.domain)
            value, variance = by_hand(frame, table, sizes, row.variable, inside, of)
            assert (row.estimate, row.se**2) == approx((value, variance), abs=1e-9)
            expected = pd.Series(inside).groupby(frame["h"]).mean() * sizes
            assert row.n == approx(expected.sum())
            assert row.n_respondents == approx(expected @ table["response_rate"])


PLANS = np.array(list(itertools.product(range(3, 21), repeat=3)))


@ROUGH
@given(seeds)
@settings(max_examples=20)
@pytest.mark.numerics
def test_targets_and_criteria_match_enumeration(rng):
    frame = random_frame(rng)
    table, some = tabulated(frame), PLANS[rng.integers(len(PLANS))]
    costs, met, targets = PLANS @ table["c_h"].to_numpy(), True, []
    for by, label in [(None, None), ("kind", "a"), ("region", 0), (["region", "kind"], (0, "b"))]:
        variable, of = rng.choice(["y", "yes", "r"]), rng.choice(["mean", "total"])
        inside = members(frame, by, label)
        limit = by_hand(frame, table, some, variable, inside, of)[1] * 1.001
        met &= by_hand(frame, table, PLANS, variable, inside, of)[1] <= limit
        targets.append(
            {"variable": variable, "by": by, "domain": label, "of": of, "se": limit**0.5}
        )
    plan = table.strata.min_cost(targets, n_min=3)
    assert plan["stratum_cost"].sum() == approx(costs[met].min())
    assert plan.strata.precision()["met"].all()

    budget = float(some @ table["c_h"]) + 5
    cvs = [
        variance / value**2
        for variable, kind in itertools.product(["y", "r"], frame["kind"].unique())
        for value, variance in [
            by_hand(frame, table, PLANS, variable, frame["kind"] == kind, "mean")
        ]
    ]
    for criterion, values in (("cv", np.sum(cvs, axis=0)), ("max_cv", np.max(cvs, axis=0))):
        plan = table.strata.compromise(
            criterion, budget=budget, by="kind", targets=targets, weights={"y": 1, "r": 1}, n_min=3
        )
        chosen = (plan["n_h"].to_numpy() == PLANS).all(axis=1)
        assert values[chosen][0] == approx(values[met & (costs <= budget)].min())


@pytest.fixture(scope="module")
def table():
    return tabulated(random_frame(np.random.default_rng(1), 3000)).assign(n_pilot=300, var_c_h=0.1)


@ROUGH
@pytest.mark.parametrize("measured", [False, True])
def test_every_method_report_and_figure_takes_them(table, measured):
    strata = (table.rename(columns={"N_h": "W_h"}) if measured else table).strata
    equal = {"weights": {"y": 1, "yes": 1, "r": 1}}
    targets = [{"by": "kind", "cv": 0.2}, {"by": "kind", "cv": 0.2, "of": "total"}]
    plans = [
        strata.allocate("optimum", budget=1500, **equal),
        strata.mixed("region", rules={0: "equal", 1: "optimum"}, n=900, criterion="relative"),
        strata.compromise("max_relative", by="kind", budget=1500, probability=0.9),
        strata.compromise("chatterjee", n=900),
        *(strata.fuzzy(model, n=900) for model in ("additive", "goal", "maxmin", "per_objective")),
        strata.evaluate(400, targets=targets),
        strata.min_cost(targets),
    ]
    for plan in plans:
        pdalloc.schemas.plan.validate(plan)
        overall = plan.strata.precision([]).set_index("variable")
        assert plan.strata.summary()["variance_r"] == approx(overall.loc["r", "se"] ** 2)
    assert plan.strata.plot.precision().get_title(loc="left") == "18 of 18 targets met"
    assert plan.strata.plot.allocation().get_title(loc="left").endswith("in 3 strata")
    doubt = plan.strata.sensitivity(reps=100, rng=1)
    doubt = doubt[
        doubt["variable"] != "yes"
    ]  # A share near a half has the largest variance of all.
    assert ((doubt["se_low"] < doubt["se"]) & (doubt["se"] < doubt["se_high"])).all()
    assert (plan.strata.precision()["price"] > 0).any()
    assert len(strata.compare(n=900)) > 12
    assert strata.frontier("cv", n=[900, 1200], by="kind")["cv_r"].is_monotonic_decreasing
    assert len(strata.tradeoff(n=900, variables=["yes", "r"], points=3)) == 3


def test_fuzzy_treats_a_ratio_as_it_would_its_residual():
    frame = random_frame(np.random.default_rng(2), 3000)
    frame["r"] = (frame["y"] - frame["y"].sum() / frame["x"].sum() * frame["x"]) / frame["x"].mean()
    frame.loc[frame["h"] == 0, "yes"] &= frame["x"] > 2
    tables = (
        frame.strata.tabulate("h", "yes", ratios={"r": ("y", "x")}),
        frame.strata.tabulate("h", ["yes", "r"]),
    )
    for model in ("maxmin", "goal", "per_objective"):
        as_ratio, as_residual = (own.strata.fuzzy(model, n=600).strata.summary() for own in tables)
        assert as_ratio["membership_r"] == approx(as_residual["membership_r"])


def test_given_sizes_are_checked_against_targets(table):
    with pytest.warns(StrataWarning, match="miss 1 of 2 targets"):
        plan = table.strata.evaluate(
            300, targets=[{"variable": "r", "cv": x} for x in (0.001, 0.2)]
        )
    assert plan.strata.precision()["met"].tolist() == [False, True]


def test_an_edit_of_a_domain_or_a_ratio_ends_the_claim(table):
    plan = table.strata.min_cost(cv=0.1, by="kind").drop(columns=["variance", "variance_r"])
    assert plan.strata.summary()["status"] == "optimal"
    for name in ("domain_s_y[kind=a]", "corr_r"):
        assert plan.assign(**{name: plan[name] / 2}).strata.summary()["status"] == "rule"


@pytest.mark.parametrize("method", ["min_cost", "compromise", "precision"])
def test_a_domain_with_few_expected_units_gets_a_warning(table, method):
    calls = {
        "min_cost": lambda: table.strata.min_cost(cv=0.3, by="kind", variables="y"),
        "compromise": lambda: table.strata.compromise("cv", n=90, by="kind", variables="y"),
        "precision": lambda: table.strata.evaluate(30, variables="y").strata.precision("kind"),
    }
    with pytest.warns(StrataWarning, match="where kind is 'c' is only rough"):
        calls[method]()
    # A total is estimated without dividing, so its variance is exact.
    assert table.strata.min_cost(cv=0.4, by="kind", of="total", variables="y")["n_h"].sum() < 120


def test_a_ratio_that_is_a_rare_share_gets_the_warning_of_few_events():
    i = np.arange(50_000)
    frame = pd.DataFrame({"actual": i % 5 == 0, "hit": (i % 5 == 0) & (i % 500 != 0)})
    table = frame.strata.tabulate([], ratios={"recall": ("hit", "actual")})
    with pytest.warns(StrataWarning, match="'recall' overall, .* about 0.042.*interval='auto'"):
        table.strata.min_cost(moe=0.03)
    advised = table.strata.min_cost(moe=0.03, interval="auto")
    assert 0.029 < advised.strata.precision()["reported_moe"].item() <= 0.03


@pytest.mark.parametrize(
    ("change", "asked", "message"),
    [
        (lambda t: t.assign(den_mean_r=0.0), {}, "denominator of 'r' has a total of 0"),
        (
            lambda t: t.assign(den_mean_r=[1, 1, 0]),
            {"by": "region"},
            "total of 0 where region is 1",
        ),
        (lambda t: t.assign(corr_r=1.2), {}, "corr_r must be a correlation"),
        (lambda t: t.assign(corr_r=np.nan), {}, "corr_r is missing in"),
        (lambda t: t.assign(num_mean_r=np.nan), {}, "num_mean_r is missing"),
        (lambda t: t.drop(columns=["den_s_r", "corr_r"]), {}, "no column 'den_s_r', 'corr_r'"),
        (lambda t: t.assign(s_r=1.0), {}, "both a ratio and a plain variable"),
        (lambda t: t, {"of": "sum"}, "of must be one of 'mean', 'total'"),
        (lambda t: t.assign(kind=1), {"by": "kind"}, "both a column"),
        (lambda t: t.assign(s_new=1.0, mean_new=2.0), {"by": "kind"}, r"domain_s_new\[kind=a\] is"),
        (lambda t: t.assign(**{"domain_share[kind=a]": 0.9}), {"by": "kind"}, "more than 1"),
        (lambda t: t.assign(**{"domain_s_y[kind=a]": -1}), {"by": "kind"}, "at least 0"),
        (lambda t: t.drop(columns="domain_share[kind=a]"), {"by": "kind"}, "lacks domain_share"),
        (
            lambda t: t.assign(**{"domain_share[z=1]": 1}),
            {"by": ["kind", "z"]},
            "cannot be crossed",
        ),
    ],
)
def test_bad_input_names_its_cause(table, change, asked, message):
    with pytest.raises(StrataError, match=message):
        change(table).strata.min_cost(cv=0.1, **asked)


def test_a_domain_without_units(table):
    emptied = table.assign(**{"domain_share[kind=c]": 0.0}).strata
    with pytest.raises(StrataError, match="kind is never 'c' in a stratum with units"):
        emptied.min_cost({"by": "kind", "domain": "c", "cv": 0.1})
    with pytest.warns(StrataWarning, match="No stratum has units where kind is 'c'"):
        plan = emptied.min_cost(cv=0.1, by="kind")
    assert set(plan.strata.precision()["domain"]) == {"a", "b"}


def test_more_cells_than_the_limit():
    shares = {f"domain_share[z={k}]": 0.001 for k in range(1001)}
    table = pd.DataFrame({"N_h": [100], "s_y": 1.0, **shares})
    with pytest.raises(StrataError, match="limits are 1,000 and 5,000,000"):
        table.strata.min_cost(se=1, by="z")


def test_what_does_not_take_them_says_so(table):
    with pytest.warns(StrataWarning) as caught:
        table.strata.shrink()
    assert "leaves the ratio 'r'" in str(caught[0].message)
    assert "domains of 'kind' stay" in str(caught[1].message)
    with pytest.raises(StrataError, match="is a ratio"):
        table.strata.pool({"r": [[(0, 0), (0, 1)]]})


AWKWARD = [
    ["a", "A", " a", "a  b", 'x,"y";z', "l1\nl2", "[=]", "~41", "50%", "Zürich", "", "'q'", None],
    ["1", "01", "1.0", "True", "NA", "nan", "-", "=1+1"],
    [1, 2, -3],
    [0.5, 1.0, np.nan],
    [True, False],
]


@pytest.mark.filterwarnings("ignore:.*lack a key")
@pytest.mark.parametrize("labels", AWKWARD)
@pytest.mark.parametrize("read", [pd.read_csv, pdalloc.read_strata])
def test_the_same_plan_after_a_trip_through_csv(tmp_path, labels, read):
    frame = random_frame(np.random.default_rng(3), 3000)
    name = "the kind, [as=told]"
    frame[name] = pd.Series(labels).sample(3000, replace=True, random_state=1).to_numpy()
    table = frame.strata.tabulate("h", ["y", "yes"], ratios={"R 1": ("y", "x")}, domains=name)
    for size in ("N_h", "W_h"):
        own = table.rename(columns={"N_h": size})
        own.to_csv(tmp_path / "table.csv", index=False)
        before, after = (
            x.strata.min_cost(cv=0.1, by=name) for x in (own, read(tmp_path / "table.csv"))
        )
        assert after["n_h"].tolist() == before["n_h"].tolist()
        found = after.strata.precision()["domain"].drop_duplicates()
        assert sorted(map(repr, found.dropna())) == sorted(
            repr(1 if x == 1.0 and isinstance(x, float) else x)
            for x in pd.Series(labels).dropna().tolist()
        )


def test_a_targets_file_with_totals(tmp_path, table):
    (tmp_path / "targets.csv").write_text("Variable,By,Of,MOE\ny,kind,Total,900\nr,,,0.3\n")
    report = table.strata.min_cost(
        pdalloc.read_targets(tmp_path / "targets.csv")
    ).strata.precision()
    assert report["of"].tolist() == ["total"] * 3 + ["mean"]


@ROUGH
@pytest.mark.parametrize("binary", [False, True])
def test_the_noise_of_anticipated_values_counts_in_cells_of_a_few_units(binary):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"h": np.arange(400) // 10, "kind": rng.integers(0, 8, 400)})
    frame["expected_y"] = rng.uniform(0.1, 0.3, 400)
    noise = rng.normal(0, 1, (400, 2000))
    values = frame[["expected_y"]].to_numpy() + noise
    if binary:
        values = rng.random(noise.shape) < frame[["expected_y"]].to_numpy()
    else:
        frame["residual_sd_y"] = 1.0
    plan = frame.strata.tabulate("h", anticipated="y", domains="kind").strata.evaluate(4)
    inside = pd.DataFrame(values * (frame[["kind"]].to_numpy() == 0))
    expected = (
        10**2 * (1 / 4 - 1 / 10) * inside.groupby(frame["h"]).var().to_numpy().mean(axis=1).sum()
    )
    # A proportion has the factor N/(N − 1), which is up to a tenth too much in these strata.
    assert plan.strata.precision("kind", of="total")["se"][0] ** 2 == approx(
        expected, rel=0.1 if binary else 0.03
    )


@ROUGH
def test_domains_that_a_pilot_barely_saw_and_edits_that_leave_them_behind(table):
    with pytest.warns(
        StrataWarning, match="Where kind is 'c', the figures for 'y' come from under 20"
    ):
        table.assign(n_pilot=30).strata.min_cost(cv=0.05, by="kind", variables="y")
    with pytest.warns(StrataWarning, match="s_y disagrees with the domain_ columns"):
        table.assign(s_y=3 * table["s_y"]).strata.min_cost(cv=0.05, by="kind", variables="y")


def test_gaps_that_differ_by_domain():
    frame = random_frame(np.random.default_rng(0), 3000)
    frame.strata.tabulate("h", "y", domains="kind")
    frame.assign(y=frame["y"].mask(frame.index % 10 < 4)).strata.tabulate("h", "y", domains="kind")
    frame["y"] = frame["y"].mask((frame["kind"] == "b") & (frame.index % 10 < 7))
    with pytest.warns(StrataWarning, match="missing far more often where 'kind' is 'b'"):
        frame.strata.tabulate("h", "y", domains="kind")


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
def test_thin_pilots_give_the_variances_of_domains_without_bias():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"h": np.arange(50_000) % 50, "kind": rng.integers(0, 10, 50_000)})
    frame["y"] = rng.normal(10, 1, len(frame))
    truth = frame.strata.tabulate("h", "y", domains="kind").strata.evaluate(20)
    pilot = truth.strata.sample(frame, rng=1).strata.tabulate(
        "h", "y", domains="kind", weight="design_weight"
    )
    predicted, true = (
        x.strata.evaluate(20).strata.precision("kind")["se"] ** 2 for x in (pilot, truth)
    )
    assert predicted.mean() == approx(true.mean(), rel=0.1)
    with pytest.warns(StrataWarning, match="without weight="):
        truth.strata.sample(frame, rng=1).strata.tabulate("h", "y")


@pytest.mark.parametrize("name", ["N", "Nh", "N_H"])
def test_a_misspelt_count_does_not_turn_strata_into_areas(name):
    with pytest.raises(StrataError, match=f"'{name}': 'N_h'"):
        pd.DataFrame({name: [100, 200], "W_h": [0.33, 0.67], "s_y": 1.0}).strata.min_cost(se=0.05)


def test_a_saved_plan_of_areas_opens(tmp_path):
    plan = pd.DataFrame({"W_h": [18.5, 580], "prop_y": [0.7, 0.9]}).strata.min_cost(se=0.01)
    plan.to_csv(tmp_path / "plan.csv", index=False)
    pd.testing.assert_frame_equal(
        pdalloc.read_strata(tmp_path / "plan.csv"), plan, check_dtype=False
    )


def test_one_column_that_is_named_like_a_ratios_is_the_users_own():
    table = pd.DataFrame({"N_h": [50, 50], "s_y": 1.0, "num_mean_rooms": 3.5})
    assert table.strata.allocate("neyman", n=10)["n_h"].tolist() == [5, 5]
