"""Quotas through the public methods: known answers, enumeration, reports and messages."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pdalloc
from pdalloc import InfeasibleError, StrataError, StrataWarning
from pdalloc._engine.refusals import QuotaConflictError
from tests.methods.test_targets import BUSINESSES

TABLE = pd.DataFrame(
    {
        "region": ["n", "n", "s", "s"],
        "kind": [1, 2, 1, 2],
        "N_h": [12, 14, 13, 16],
        "mean_y": [5.0, 9, 4, 12],
        "s_y": [2.0, 7, 1, 5],
        "mean_z": [8.0, 6, 9, 7],
        "s_z": [6.0, 2, 3, 4],
        "c_h": [1.0, 2, 3, 1.5],
        "response_rate": [1, 0.8, 0.75, 1],
    }
)
QUOTAS = [
    {"by": "kind", "of": "respondents", "min": {1: 12.5}},
    {"by": "region", "domain": "n", "of": "cost", "max": 17},
]
SIZES = np.array(list(itertools.product(range(2, 13), range(3, 15), range(3, 14), range(2, 17))))
KEPT = SIZES[(SIZES @ [1, 0, 0.75, 0] >= 12.5) & (SIZES @ [1, 2, 0, 0] <= 17)]
COUNT, COST, RATE = (TABLE[name].to_numpy(float) for name in ("N_h", "c_h", "response_rate"))


def variances(sizes, v):
    shares = (COUNT / COUNT.sum() * TABLE[f"s_{v}"].to_numpy()) ** 2
    return (1 / (RATE * sizes) - 1 / COUNT) @ shares


def test_the_least_cost_within_quotas_and_targets_is_that_of_enumeration():
    plan = TABLE.strata.min_cost(se={"y": 0.8}, quotas=QUOTAS)
    assert plan["stratum_cost"].sum() == (KEPT[variances(KEPT, "y") <= 0.64] @ COST).min()
    assert plan["stratum_cost"].sum() > TABLE.strata.min_cost(se={"y": 0.8})["stratum_cost"].sum()
    assert TABLE.strata.min_cost(quotas=QUOTAS)["stratum_cost"].sum() == (KEPT @ COST).min()


@pytest.mark.parametrize("size", [{"n": 27}, {"budget": 50}])
def test_every_method_is_the_best_of_the_plans_that_keep_the_quotas(size):
    fits = KEPT[KEPT.sum(axis=1) == 27] if "n" in size else KEPT[KEPT @ COST <= 50]
    y, z = variances(fits, "y"), variances(fits, "z")
    asked, strata = size | {"quotas": QUOTAS}, TABLE.strata

    assert strata.allocate("optimum", variables="y", **asked)["variance"].sum() == approx(y.min())
    plan = strata.compromise("max_se", **asked)
    assert plan[["variance_y", "variance_z"]].sum().max() == approx(np.maximum(y, z).min())
    plan = strata.compromise("max_target", targets={"se": 0.5}, **asked)
    assert plan.strata.summary()["stretch"] == approx(np.maximum(y, z).min() ** 0.5 / 0.5)
    curve = strata.frontier(weights={"z": 1}, **asked)
    assert curve["variance_z"].tolist() == approx([z.min()])
    curve = strata.tradeoff(points=2, **asked)
    assert curve[["variance_y", "variance_z"]].min().tolist() == approx([y.min(), z.min()])

    payoff = strata.payoff(**asked)
    assert np.diag(payoff) == approx([y.min(), z.min()])
    low, high = payoff.min().to_numpy(), payoff.max().to_numpy()
    least = ((high - np.column_stack([y, z])) / (high - low)).min(axis=1).max()
    summary = strata.fuzzy("maxmin", **asked).strata.summary()
    assert summary[["membership_y", "membership_z"]].min() == approx(least)

    measure = (1 / fits) @ (COUNT**2 * (1 if "n" in size else COST))
    plan = strata.allocate("proportional", **asked)
    assert plan["n_h"].tolist() == fits[measure.argmin()].tolist()
    assert plan.strata.summary()["status"] == "optimal"
    assert strata.compromise("cochran", **asked)["n_h"].tolist() in fits.tolist()

    methods = strata.compare(**asked).set_index("method")
    assert {"allocate(equal)", "compromise(max_cv)", "fuzzy(goal)"} <= set(methods.index)
    assert np.isclose(methods["variance_y"].to_numpy()[:, None], y).any(axis=1).all()


def test_a_rule_that_keeps_its_quotas_is_left_alone():
    loose = {"by": "region", "min": 6}
    for rounding in ("divisor", "remainder"):
        plan = TABLE.strata.allocate("sqrt", n=27, rounding=rounding, quotas=loose)
        alone = TABLE.strata.allocate("sqrt", n=27, rounding=rounding)
        assert plan["n_h"].tolist() == alone["n_h"].tolist()
        assert plan.strata.summary()["status"] == "rule"
        assert plan.strata.quotas()["price"].tolist() == [0, 0]


def test_largest_remainders_that_break_a_quota_are_refused():
    with pytest.raises(StrataError, match=r"at least 12\.5 respondents.*Leave out rounding="):
        TABLE.strata.allocate("proportional", n=27, rounding="remainder", quotas=QUOTAS)


def test_quotas_count_the_units_that_are_done_and_need_no_variable():
    table = pd.DataFrame({"g": ["a", "a", "b"], "N_h": 100, "n_done": [20, 0, 0], "c_h": [2, 1, 1]})
    plan = table.strata.min_cost(quotas={"by": "g", "min": 30})
    assert plan["n_add"].tolist() == [0, 10, 30]


@pytest.mark.parametrize(
    "quotas",
    [
        {"by": "kind", "min": {1: 15}, "max": 20},
        [{"by": ["kind"], "of": "n", "min": pd.Series({"1": 15}), "max": np.int8(20)}],
        pd.DataFrame({"by": "kind", "domain": [1, 2], "min": [15, None], "max": 20}),
        pd.DataFrame([{"by": "kind", "domain": None, "min": {1.0: 15}, "max": 20, "of": None}]),
    ],
)
def test_every_way_of_writing_a_quota_gives_the_same_rows(quotas):
    plan = TABLE.strata.evaluate([8, 5, 8, 5], quotas=quotas)
    expected = {"by": "kind", "domain": [1, 2], "of": "n", "min": [15, np.nan], "max": 20.0}
    expected |= {"reached": [16.0, 10], "met": True, "price": np.nan}
    pd.testing.assert_frame_equal(plan.strata.quotas(), pd.DataFrame(expected), check_dtype=False)


def test_crossed_columns_and_missing_labels_have_quotas():
    table = TABLE.assign(region=["n", "n", None, None])
    quotas = [
        {"by": ["region", "kind"], "exactly": {("n", 2): 9}},
        {"by": "region", "min": {None: 21}},
    ]
    plan = table.strata.min_cost(quotas=quotas)
    assert plan["n_h"].tolist() == [2, 9, 5, 16]
    assert plan.strata.quotas()["reached"].tolist() == [9, 21]


@pytest.mark.parametrize(
    ("quotas", "message"),
    [
        ({"by": "region", "minimum": 3}, "no field 'minimum'"),
        ({"by": "county", "min": 3}, "no column 'county'"),
        ({"by": "region", "min": {"e": 3}}, "Unknown domain: region is never 'e'"),
        ({"by": "kind", "min": {1: 3, "1": 4}}, "given twice where kind is 1"),
        ({"by": "region"}, "must have a number for min, max or exactly"),
        ({"domain": "n", "min": 3}, "no `by`"),
        ({"min": {"n": 3}}, "no `by`"),
        ({"by": "region", "domain": "n", "min": {"n": 3}}, "must be one number"),
        ({"by": "region", "min": [3, 4]}, "dict or Series of numbers by domain"),
        (
            {"by": "region", "min": {"s": 9}, "max": 8},
            "min=9 is above its max=8 where region is 's'",
        ),
        ({"exactly": 20, "min": 21}, "min=21 is above its exactly=20"),
        ({"exactly": 20, "max": 19}, "exactly=20 is above its max=19"),
        ({"min": -1}, "min must be a finite number of at least 0, but is -1"),
        ({"by": "region", "max": {"n": "9"}}, "max must be a finite number.*That is text"),
        ({"min": True}, "min must be a finite number"),
        ({"by": "region", "exactly": 10.5}, "No whole number is exactly 10.5 units"),
        ({"of": "money", "max": 3}, "of must be one of 'n', 'respondents', 'cost'"),
        ({"of": "cost", "max": 30}, "no column 'c_h', which a quota of cost needs"),
        ({"of": "respondents", "min": 3}, "no column 'response_rate'"),
        ("region", "must be a DataFrame or a list of dicts"),
    ],
)
def test_bad_quotas_are_explained(quotas, message):
    with pytest.raises(StrataError, match=message):
        TABLE.drop(columns=["c_h", "response_rate"]).strata.allocate("equal", n=21, quotas=quotas)


def test_the_advice_on_a_fractional_quota_works():
    allocate = TABLE.strata.allocate
    ranged = allocate("equal", n=21, quotas={"by": "region", "min": 10, "max": 11})
    assert sorted(ranged.strata.quotas()["reached"]) == [10, 11]
    halves = allocate("sqrt", n=21, quotas={"by": "region", "exactly": 10.5}, integer=False)
    assert halves.strata.quotas()["reached"].tolist() == approx([10.5, 10.5])


def test_domains_that_cut_across_strata_and_two_stages_have_no_quotas():
    frame = pd.DataFrame({"h": [0, 1] * 30, "psu": np.arange(60) % 12, "y": np.arange(60.0) % 7})
    table = frame.assign(d=frame["y"] > 2).strata.tabulate("h", "y", domains="d")
    with pytest.raises(StrataError, match="'d' cuts across the strata"):
        table.strata.allocate("equal", n=20, quotas={"by": "d", "min": 5})
    clusters = frame.strata.tabulate("h", "y", psu="psu").assign(c1_h=5, c2_h=1)
    with pytest.raises(StrataError, match="Quotas are for plans in one stage"):
        clusters.strata.two_stage(budget=50).strata.quotas({"min": 5})


def test_the_ways_round_methods_that_take_no_quotas():
    frame = pd.DataFrame({"g": ["a", "b"] * 60, "x": [round(1.06**k) for k in range(120)]})
    quota = {"by": "g", "min": {"a": 30}}
    plan = frame.strata.stratify("x", within="g", classes=3, cv=0.05)
    sample = plan.strata.min_cost(cv=0.05, quotas=quota).strata.sample(frame, rng=1)
    assert (sample["g"] == "a").sum() == 30
    mixed = TABLE.strata.mixed("region", rules={"n": "equal", "s": "equal"}, n=24, weights={"y": 1})
    report = mixed.strata.quotas(quotas={"by": "kind", "min": 13})
    assert report[["reached", "met"]].to_numpy().tolist() == [[12, False]] * 2


def test_given_sizes_that_miss_a_quota_get_a_warning():
    with pytest.warns(StrataWarning, match=r"miss 1 of 2 quotas, such as at least 12\.5 resp"):
        plan = TABLE.strata.evaluate(5, quotas=QUOTAS)
    assert plan.strata.quotas()[["reached", "met"]].to_numpy().tolist() == [
        [8.75, False],
        [15, True],
    ]


def test_compare_warns_of_a_plan_that_misses_the_quotas():
    with pytest.warns(StrataWarning, match="The plan 'mine' misses 1 of 2 quotas"):
        TABLE.strata.compare(n=27, quotas=QUOTAS, plans={"mine": 5})


def tightened(row, step):
    first = QUOTAS[0] | {"min": {1: 12.5 + step * (row == 0)}}
    return [first, QUOTAS[1] | {"max": 17 - step * (row == 1)}]


@pytest.mark.parametrize("row", [0, 1])
def test_a_price_is_what_tightening_adds_to_the_least_cost(row):
    def cost(step, se=0.8):
        plan = TABLE.strata.min_cost(se={"y": se}, quotas=tightened(row, step), integer=False)
        return plan["stratum_cost"].sum()

    plan = TABLE.strata.min_cost(se={"y": 0.8}, quotas=QUOTAS)
    assert plan.strata.quotas()["price"][row] == approx((cost(1e-4) - cost(0)) / 1e-4, rel=1e-2)
    slope = (cost(0) - cost(0, 0.8 * (1 + 1e-5))) / 1e-3
    assert plan.strata.precision()["price"][0] == approx(slope, rel=0.03)


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize(
    ("method", "first", "judge"),
    [
        ("allocate", "proportional", lambda n: COST @ (COUNT**2 / n)),
        ("compromise", "max_se", lambda n: max(variances(n, "y"), variances(n, "z"))),
        ("compromise", "cv", lambda n: variances(n, "y") / 430**2 + variances(n, "z") / 409**2),
    ],
)
def test_under_a_budget_a_price_is_the_money_that_makes_up_for_it(row, method, first, judge):
    def made(step, budget):
        call = getattr(TABLE.strata, method)
        return call(first, budget=budget, quotas=tightened(row, step), integer=False)

    def value(step, budget):
        return judge(made(step, budget)["n_h"].to_numpy())

    lost, gained = value(1e-3, 50) - value(0, 50), value(0, 50) - value(0, 50 + 1e-3)
    assert made(0, 50).strata.quotas()["price"][row] == approx(lost / gained, rel=0.02, abs=1e-3)


def test_limits_that_add_up_to_one_another_have_no_price():
    offices, loose = {"by": "region", "of": "cost", "max": 25}, {"max": 99}
    plan = TABLE.strata.compromise("cv", budget=50, quotas=[offices, loose], targets={"cv": 0.5})
    assert plan.strata.quotas()["price"].tolist() == approx([np.nan, np.nan, 0], nan_ok=True)
    assert plan.strata.precision()["price"].isna().all()
    north, south = {"by": "region", "min": {"n": 10}}, {"by": "region", "min": {"s": 10}}
    report = TABLE.strata.min_cost(quotas=[north, north, south]).strata.quotas()
    assert report["price"].tolist() == approx([np.nan, np.nan, 1.5], nan_ok=True)


def test_fuzzy_prices_its_quotas_at_the_recorded_ranges():
    ranges = {"lower": {"y": 0.3, "z": 0.2}, "upper": {"y": 1.3, "z": 1.2}}
    plan = TABLE.strata.fuzzy(budget=50, quotas=QUOTAS, **ranges)
    same = TABLE.strata.compromise(budget=50, quotas=QUOTAS, weights={"y": 1, "z": 1})
    assert plan.strata.quotas()["price"].tolist() == approx(same.strata.quotas()["price"], rel=1e-5)


def test_quotas_survive_parquet_and_sorting_and_are_missed_when_lost(tmp_path):
    plan = TABLE.strata.min_cost(se={"y": 0.8}, quotas=QUOTAS)
    report = plan.strata.quotas()
    plan.iloc[::-1].to_parquet(tmp_path / "plan.parquet")
    for read in (pd.read_parquet, pdalloc.read_strata):
        pd.testing.assert_frame_equal(read(tmp_path / "plan.parquet").strata.quotas(), report)

    merged, relabelled = plan.merge(TABLE[["N_h"]]), plan.assign(kind=[2, 1, 1, 2])
    for changed, cause in ((merged, "lost its record"), (relabelled, "has changed")):
        with pytest.raises(StrataError, match=rf"{cause}.*quotas\(quotas=\.\.\.\)"):
            changed.strata.quotas()
    rechecked = merged.strata.quotas(quotas=QUOTAS)
    pd.testing.assert_frame_equal(rechecked, report.assign(price=np.nan))
    assert TABLE.strata.min_cost(cv=0.1).strata.quotas().empty


@pytest.mark.parametrize(
    ("method", "arguments", "number"),
    [
        ("min_cost", {"cv": 0.1, "quotas": []}, 1),
        ("min_cost", {"cv": 0.1, "unreachable": "skip"}, 3),
        ("min_cost", {"quotas": QUOTAS}, 3),
        ("compromise", {"criterion": "max_target", "n": 20, "targets": {"cv": 0.1}}, 3),
    ],
)
def test_only_plans_that_need_it_have_the_new_format(method, arguments, number):
    plan = getattr(TABLE.strata, method)(**arguments)
    assert json.loads(plan.attrs["pdalloc"])["format"] == number


def test_the_offices_of_california(data):
    frame = pd.read_csv(data / "california_schools.csv")
    table = frame.strata.tabulate(["cname", "stype"], ["api00", "meals"])
    table["c_h"] = table["stype"].map({"E": 40, "M": 55, "H": 70})
    office = {"by": "cname", "domain": "Los Angeles", "of": "cost", "max": 8000}
    cases = [
        ([office], 53_720.31, 53_790),
        ([office, {"by": "stype", "min": 250}], 60_487.06, 60_530),
    ]
    for quotas, continuous, whole in cases:
        plan = table.strata.min_cost(cv={"api00": 0.005, "meals": 0.02}, quotas=quotas)
        assert plan["n_continuous"] @ plan["c_h"] == approx(continuous, abs=0.01)
        assert plan["stratum_cost"].sum() == whole
        assert plan.strata.quotas()["met"].all()
        assert plan.strata.precision()["met"].all()


def test_three_exact_margins():
    shares = {"sex": [0.55, 0.45], "age": [0.25, 0.45, 0.3], "area": [0.35, 0.5, 0.15]}
    index = pd.MultiIndex.from_product([range(len(x)) for x in shares.values()], names=list(shares))
    counts = [round(1e6 * np.prod(cell)) for cell in itertools.product(*shares.values())]
    quotas = [{"by": by, "exactly": 200 * pd.Series(x)} for by, x in shares.items()]
    plan = pd.DataFrame({"N_h": counts}, index).strata.allocate(
        "proportional", n=200, quotas=quotas
    )
    margins = [plan.groupby(by)["n_h"].sum().tolist() for by in shares]
    assert margins == [[110, 90], [50, 90, 60], [70, 100, 30]]
    assert plan.strata.quotas()["price"].isna().all()


def test_a_least_spend_in_the_first_strata():
    # The further limit is that of MOSAlloc's help.
    table = BUSINESSES.assign(first=[True, True, True, False, False])
    quota = {"by": "first", "domain": True, "of": "cost", "min": 150_000}
    plan = table.strata.compromise("max_cv", budget=300_000, n_min=100, quotas=quota, integer=False)
    assert plan.strata.precision()["cv"].max() ** 2 == approx(0.00170589, abs=5e-9)


SIZE = re.compile(r"(?:Raise|Lower) (n|budget) to (?:at least |at most )?([\d.]*\d)")
SIDE = re.compile(r"(min|max) to ([\d.]*\d) in the quota of (\w+) where (\w+) is (\S+)\.")
EXACT = re.compile(r"Change the quota of (\w+) where (\w+) is (\S+) to (.*\d)\.")


def amended(arguments, message):
    """Do what a message says, given a quota for each domain."""
    if found := SIZE.search(message):
        return arguments | {found[1]: float(found[2])}
    if found := SIDE.search(message):
        subject, change = found.groups()[2:], {found[1]: float(found[2])}
    else:
        found = EXACT.search(message)
        values = {side: float(x) for side, x in re.findall(r"(\w+)=(\S+)", found[4])}
        subject, change = found.groups()[:3], {"exactly": None} | values
    quotas = [
        own | change if (own.get("of", "n"), own["by"], repr(own["domain"])) == subject else own
        for own in arguments["quotas"]
    ]
    return arguments | {"quotas": quotas}


NORTH, SOUTH = ({"by": "region", "domain": region} for region in "ns")
FIRST, SECOND = ({"by": "kind", "domain": kind} for kind in (1, 2))


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize(
    ("method", "arguments", "quotas", "named"),
    [
        ("min_cost", {}, [NORTH | {"min": 30}], "at least 30 units where region is 'n'"),
        ("min_cost", {}, [SOUTH | {"of": "cost", "max": 5}], "at most 5 in cost"),
        ("min_cost", {}, [SOUTH | {"exactly": 40}], "exactly 40 units"),
        ("min_cost", {}, [FIRST | {"of": "respondents", "min": 30}], "30 respondents"),
        ("min_cost", {}, [NORTH | {"max": 6}, FIRST | {"min": 20}], "(?s)most 6.*least 20"),
        ("min_cost", {"se": 0.6}, [NORTH | {"max": 8}], "the precision targets"),
        ("fuzzy", {"n": 20}, [NORTH | {"min": 12}, SOUTH | {"min": 12}], "n=20"),
        ("compromise", {"n": 30}, [FIRST | {"max": 9}, SECOND | {"max": 9}], "n=30"),
        ("compromise", {"budget": 40, "overhead": 7}, [SOUTH | {"min": 20}], "budget=40"),
        ("compromise", {"budget": 5}, [SOUTH | {"min": 20}], "budget=5"),
        ("allocate", {"rule": "equal", "n": 3}, [SOUTH | {"min": 20}], "n=3"),
    ],
)
def test_the_advice_on_a_conflict_works(method, arguments, quotas, named, integer):
    call = getattr(TABLE.strata, method)
    arguments = arguments | {"quotas": [*quotas, NORTH | {"of": "cost", "max": 999}]}
    arguments |= {"integer": integer, "weights": {"y": 1, "z": 1}}
    with pytest.raises(InfeasibleError, match=named) as caught:
        call(**arguments)
    assert "999" not in str(caught.value)
    assert call(**amended(arguments, str(caught.value))).strata.quotas()["met"].all()


def test_a_second_conflict_is_mentioned():
    quotas = [NORTH | {"min": 30}, SOUTH | {"min": 40}]
    with pytest.raises(InfeasibleError, match="other conflicts remain"):
        TABLE.strata.min_cost(quotas=quotas)


@pytest.mark.parametrize(
    ("quota", "nearest", "advice"),
    [
        ({"min": 30}, 2 / 3, "Lower min to 0.666666666 in"),
        ({"max": 0.1}, 1 / 3, "Raise max to 0.333333334 in"),
        ({"exactly": 0.1}, 1 / 3, "to min=0.1 and max=0.333333334."),
        ({"min": 30}, np.nan, "Loosen or drop one"),
    ],
)
def test_not_found_is_never_called_impossible(monkeypatch, quota, nearest, advice):
    def give_up(problem):
        raise QuotaConflictError(np.array([0]), False, False, False, 0, nearest, True)

    monkeypatch.setattr("pdalloc._model.spent_money.solve", give_up)
    with pytest.raises(InfeasibleError, match="No plan was found, though one may exist") as caught:
        TABLE.strata.min_cost(quotas=quota | {"of": "cost"})
    assert advice in str(caught.value)
