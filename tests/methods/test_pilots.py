"""`shrink` and `sensitivity`: planning from a pilot."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from pdalloc import StrataError, StrataWarning, datasets
from tests.benchmarks.pilots import KEYS, pilot_tables, read_frames, true_se

SIZE_CLASSES = pd.DataFrame(
    {"N_h": [40000, 5000, 300], "mean_y": [10, 100, 2000], "s_y": [8, 60, 1500], "n_pilot": 200}
)
RARE_AND_COMMON = pd.DataFrame({"N_h": [95000, 5000], "prop_y": [0, 0.9], "n_pilot": 30})


@pytest.fixture(scope="module")
def frames(data):
    return read_frames(data)


def summarised(values):
    """Tabulate a pilot that has a row of values for each of some large strata."""
    strata, units = values.shape
    pilot = pd.DataFrame({"h": np.repeat(range(strata), units), "y": values.ravel(), "w": 1000.0})
    return pilot.strata.tabulate("h", "y", weight="w")


def log_error(table, truth):
    return np.sqrt(np.mean(np.log(table["s_y"] / truth) ** 2))


def test_shrink_fills_gaps_and_spares_what_is_known():
    table = pd.DataFrame(
        {"N_h": [99, 99, 99, 6, 1], "s_y": [0, 4, None, 2, None], "n_pilot": [3, 10, 1, 6, 1]}
    )
    pooled = (9 * 16 + 5 * 4) / 16
    expected = np.sqrt([10 * pooled / 12, (9 * 16 + 10 * pooled) / 19, pooled, 4, 0])
    assert table.strata.shrink(10)["s_y"].tolist() == approx(expected)
    with pytest.raises(StrataError, match="needs n_pilot"):
        table.drop(columns="n_pilot").strata.shrink()


@pytest.mark.parametrize("dropped", [[], ["mean_y"]])
def test_size_classes_keep_their_own_scale(dropped):
    shrunk = SIZE_CLASSES.drop(columns=dropped).strata.shrink()
    plan = shrunk.assign(mean_y=SIZE_CLASSES["mean_y"]).strata.min_cost(cv=0.02)
    assert plan["n_h"].sum() == approx(718, rel=0.1)


def test_a_rare_share_is_not_inflated_by_a_common_one():
    shares = RARE_AND_COMMON.strata.shrink()["prop_y"]
    assert 0.045 < shares @ [0.95, 0.05] < 0.065
    assert shares[0] > 0


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_strata_on_one_trend_lose_most_of_their_noise(power):
    means = np.geomspace(100, 10_000, 40)
    truth = 3 * (means / 100) ** power
    table = summarised(np.random.default_rng(0).normal(means, truth, (8, 40)).T)
    assert log_error(table.strata.shrink(), truth) < 0.5 * log_error(table, truth)


def test_like_proportions_lose_most_of_their_noise():
    shares = np.random.default_rng(0).binomial(20, 0.3, 40) / 20
    shrunk = pd.DataFrame({"N_h": 9999, "prop_y": shares, "n_pilot": 20}).strata.shrink()
    assert shrunk["prop_y"].mean() == approx(shares.mean(), abs=0.005)
    assert shrunk["prop_y"].std() < 0.4 * shares.std()


@pytest.mark.parametrize(
    ("name", "usual", "odd", "least"), [("s_y", 1, 5, 3.5), ("prop_y", 0.1, 0.8, 0.6)]
)
def test_many_like_strata_do_not_drag_along_an_odd_one(name, usual, odd, least):
    table = pd.DataFrame({"N_h": 9999, name: [odd] + [usual] * 300, "n_pilot": 20})
    assert least < table.strata.shrink()[name][0] < odd


def test_heavy_tails_make_the_same_differences_look_like_noise():
    table = pd.DataFrame({"N_h": 9999, "s_y": [2, 3, 4, 5, 3, 4], "n_pilot": 50})
    heavy = table.assign(kurtosis_y=12).strata.shrink()
    assert heavy["s_y"].std() < 0.7 * table.strata.shrink()["s_y"].std()


def test_a_stratum_moves_only_for_the_units_that_its_pilot_missed():
    table = pd.DataFrame({"N_h": [1000, 20, 10, 10**9], "prop_y": [0, 0, 0, 0.3], "n_pilot": 10})
    shares = table.strata.shrink()["prop_y"]
    assert shares[0] > 0
    assert shares[1:3].tolist() == approx([shares[0] / 0.99 / 2, 0], rel=1e-4)


@pytest.mark.parametrize(
    "columns",
    [
        {"prop_y": [0, 0]},
        {"prop_y": [1, 1]},
        {"prop_y": [0, 1]},
        {"prop_y": [0, None]},
        {"prop_y": [0]},
        {"s_y": [0, 4]},
        {"s_y": [0, 4, None], "mean_y": [0, 3, None]},
        {"s_y": [0, 4, 5], "mean_y": [0, -3, 3]},
        {"s_y": [0, 4, 5], "mean_y": [-1, -3, -4]},
    ],
)
@pytest.mark.parametrize("pilot", [2, 500])
def test_the_advice_to_shrink_leaves_no_variance_of_zero(columns, pilot):
    table = pd.DataFrame(columns, dtype=float).assign(N_h=1000, n_pilot=pilot)
    with pytest.warns(StrataWarning, match=r"Use \.strata\.shrink\(\) first"):
        table.dropna().strata.allocate("neyman", n=50)
    assert (table.strata.shrink().strata.allocate("neyman", n=50)["variance"] > 0).all()


def test_a_flat_pilot_of_small_values_does_not_borrow_the_scale_of_large_ones():
    table = SIZE_CLASSES.assign(s_y=[0, 60, 1500], mean_y=[0, 100, 2000])
    assert 1 < table.strata.shrink()["s_y"][0] < 10


def test_the_advice_to_shrink_fills_a_gap():
    pilot = pd.DataFrame({"h": list("abbbccc"), "y": [5, 1, 4, 7, 2, 6, 9], "w": 50})
    pilot["high"] = pilot["y"] > 4
    with pytest.warns(StrataWarning, match=r"borrow with \.strata\.shrink"):
        table = pilot.strata.tabulate("h", ["y", "high"], weight="w").rename_axis("stratum")
    with pytest.raises(StrataError, match=r"with \.strata\.shrink"):
        table.strata.compromise("relative", n=70)
    with pytest.raises(StrataError, match=r"use \.strata\.shrink"):
        table.strata.pool({"y": [[0, 1]]})
    plan = table.strata.shrink().strata.compromise("relative", n=70)
    assert plan["n_h"].tolist() == approx([10, 30, 30], abs=3)


def test_a_missing_deviation_follows_its_mean_and_is_a_guess_without_one():
    table = SIZE_CLASSES.assign(s_y=[8, None, 1500], kind=list("aab"))
    assert table.strata.shrink()["s_y"][1] == approx(78, rel=0.1)
    with pytest.warns(StrataWarning, match="only a guess in stratum 1.*by="):
        table.drop(columns="mean_y").strata.shrink()
    assert table.drop(columns="mean_y").strata.shrink(by="kind")["s_y"].tolist() == approx(
        [8, 8, 1500]
    )


def test_a_variable_that_never_varied_needs_a_guess():
    table = pd.DataFrame({"N_h": 99, "s_x": [1, 2], "s_y": 0, "mean_y": 3, "n_pilot": 5})
    with pytest.raises(StrataError, match="Put a guess in s_y there, or drop that column"):
        table.strata.shrink()
    with pytest.warns(StrataWarning, match="s_y stays at 0"):
        table.strata.shrink(10)
    for mended in (table.assign(s_y=1), table.drop(columns="s_y")):
        assert mended.strata.shrink().strata.compromise("relative", n=20)["variance"].all()
    assert table.assign(N_h=5).strata.shrink()["s_y"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("table", "name", "first", "message"),
    [
        (SIZE_CLASSES, "s_y", np.sqrt((199 * 64 + 10 * 2253664 / 3) / 209), "far more"),
        (RARE_AND_COMMON, "prop_y", 0.1125, "far more"),
        (RARE_AND_COMMON.assign(prop_y=0), "prop_y", 0, "stays at 0 or 1"),
    ],
)
def test_a_given_strength_keeps_its_formula_and_warns_of_harm(table, name, first, message):
    with pytest.warns(StrataWarning, match=f"{message}.*Leave out strength="):
        assert table.strata.shrink(10)[name][0] == approx(first)
    assert table.strata.shrink()[name][0] > 0


@pytest.mark.parametrize("strength", [None, 10])
def test_groups_are_shrunk_apart(strength):
    table = pd.DataFrame(
        {
            "kind": list("bacabab"),
            "N_h": [99, 99, 0, 99, 99, 99, 99],
            "s_y": [900, 2, 7, 3, 700, None, 800],
            "prop_z": [0.9, 0.1, 0.5, 0, 0.8, None, 1],
            "n_pilot": 10,
        }
    )
    apart = [table[table["kind"] == kind].strata.shrink(strength) for kind in "ab"]
    together = table.strata.shrink(strength, by="kind")
    pd.testing.assert_frame_equal(together.drop(2), pd.concat(apart).sort_index())
    with pytest.raises(StrataError, match="no column 'sort'"):
        table.strata.shrink(strength, by="sort")


def test_a_group_with_nothing_to_lend_borrows_from_all():
    table = pd.DataFrame({"kind": list("aabc"), "N_h": 99, "s_y": [2, 3, None, 0], "n_pilot": 10})
    assert table.strata.shrink(by="kind")["s_y"][2:].equals(table.strata.shrink()["s_y"][2:])


@pytest.mark.filterwarnings("ignore:A pilot saw no variation")
@pytest.mark.parametrize(
    ("name", "v", "units"),
    [("swiss", "Airind", 200), ("schools", "mobility", 240), ("schools", "missed_target", 120)],
)
def test_plans_from_real_pilots_gain_by_shrinking(frames, name, v, units):
    truth, gains = frames[name].strata.tabulate(KEYS, v), []
    for table in pilot_tables(frames[name], v, units, 15):
        plans = [own.strata.allocate("neyman", n=300) for own in (table, table.strata.shrink())]
        gains.append(true_se(truth, plans[0]) / true_se(truth, plans[1]))
    assert np.mean(gains) > 1.02


@pytest.mark.filterwarnings("ignore:A pilot saw no variation")
@pytest.mark.numerics
def test_sensitivity_is_honest_about_a_real_skewed_variable(frames):
    truth, rows = frames["swiss"].strata.tabulate(KEYS, "Airind"), []
    for table in pilot_tables(frames["swiss"], "Airind", 600, 60):
        plan = table.strata.allocate("neyman", n=300)
        se = true_se(truth, plan)
        above = se > plan.strata.sensitivity(reps=100, rng=1)["se_high"].item()
        # Room for 10% over the planned error, which about half of the pilots turn out to need.
        target = 1.1 * plan.strata.precision()["se"].item()
        aimed = table.assign(n_min=plan["n_h"]).strata.min_cost(se=target)
        chance = aimed.strata.sensitivity(reps=50, rng=1)["chance"][1]
        rows.append((above, se <= target, chance))
    above, held, chance = np.sum(rows, axis=0)
    assert above <= 10
    assert chance / 60 == approx(held / 60, abs=0.2)


def test_taking_all_of_the_largest_class_makes_sensitivity_honest(frames):
    truth, above = frames["swiss"].strata.tabulate(KEYS, "Pop65P"), 0
    for table in pilot_tables(frames["swiss"], "Pop65P", 300, 15):
        plan = table.assign(take_all=table["class"] == 3).strata.allocate("neyman", n=300)
        above += true_se(truth, plan) > plan.strata.sensitivity(reps=100, rng=1)["se_high"].item()
    assert above <= 2


@pytest.mark.parametrize("shape", [(2, 200), (8, 20), (60, 4)])
def test_normal_pilots_are_no_wider_for_their_kurtosis(shape):
    for seed in range(5):
        table = summarised(np.random.default_rng(seed).normal(size=shape))
        plan = table.strata.allocate("neyman", n=300)
        without = plan.drop(columns="kurtosis_y").strata.sensitivity(reps=20, rng=1)
        assert plan.strata.sensitivity(reps=20, rng=1).equals(without)


def test_a_large_pilot_has_the_spread_that_its_kurtosis_implies():
    table = pd.DataFrame({"N_h": [10**9], "s_y": 10.0, "n_pilot": 5000, "kurtosis_y": 19})
    found = table.strata.evaluate([100]).strata.sensitivity(reps=2000, rng=1).iloc[0]
    # The variance of log s is (kurtosis − 1)/4n.
    width = 2 * stats.norm.ppf(0.95) * np.sqrt(18 / (4 * 5000))
    assert np.log(found["se_high"] / found["se_low"]) == approx(width, rel=0.05)


def test_an_excess_kurtosis_is_refused():
    plan = SIZE_CLASSES.assign(kurtosis_y=[0.2, 3, None]).strata.allocate("neyman", n=99)
    for call in (plan.strata.sensitivity, plan.strata.shrink):
        with pytest.raises(StrataError, match=r"kurtosis_y must be.*not the excess.*stratum 0"):
            call()


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
def test_the_chance_of_a_cv_allows_for_an_uncertain_mean():
    table = pd.DataFrame({"N_h": [10**9], "mean_y": 2.0, "s_y": 10.0, "n_pilot": 400, "n_min": 900})
    plan = table.strata.min_cost(cv=0.2)
    # With 900 units the CV holds if σ/mean is at most 6, and mean/σ is about N(0.2, 1/400).
    seed = np.random.SeedSequence(1)
    found = plan.strata.sensitivity(reps=2000, rng=seed)
    assert found["chance"][1] == approx(stats.norm.sf(1 / 6, 0.2, 0.05), abs=0.03)
    assert found.equals(plan.strata.sensitivity(reps=2000, rng=seed))


def test_a_rarer_truth_has_a_worse_cv():
    table = pd.DataFrame({"N_h": [10**9], "prop_y": 0.1, "n_pilot": 200, "n_min": 1200})
    chance = table.strata.min_cost(cv=0.1).strata.sensitivity(reps=2000, rng=1)["chance"][1]
    # (1 − p)/(1200·p) is at most 0.01 if p is at least 1/13.
    assert chance == approx(stats.beta.sf(1 / 13, 20.5, 180.5), abs=0.06)


def test_many_strata_without_events_do_not_flatter_a_cv():
    table = pd.DataFrame({"N_h": 10**6, "prop_y": [0.1] * 4 + [0] * 16, "n_pilot": 20, "n_min": 99})
    with pytest.warns(StrataWarning, match="no variation"):
        plan = table.strata.min_cost(cv=0.16)
    assert plan.strata.sensitivity(reps=200, rng=1)["chance"][1] < 0.5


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


@pytest.mark.parametrize(
    ("units", "kurtosis", "freedom"),
    [
        # An excess of 3·(10/2.714 − 1) = 8.05, doubled because 10 is halfway to the ceiling of 20.
        (20, 10, 2 / (2 / 19 + 16.1 / 20)),
        (5, 3.2, 2),
    ],
)
def test_a_small_pilot_with_heavy_tails_counts_as_a_smaller_normal_one(units, kurtosis, freedom):
    table = pd.DataFrame({"N_h": 10**9, "s_y": [1.0] + [0] * 9, "n_pilot": units})
    with pytest.warns(StrataWarning, match="no variation"):
        plan = table.assign(kurtosis_y=kurtosis).strata.allocate("equal", n=100)
    found = plan.strata.sensitivity(reps=1000, rng=1).iloc[0]
    expected = np.sqrt(freedom / stats.chi2.ppf([0.95, 0.5], freedom))
    assert (found[["se_low", "se_median"]] / found["se"]).tolist() == approx(expected, rel=0.05)


def test_a_flat_pilot_among_unlike_strata_is_a_small_guess():
    table = SIZE_CLASSES.drop(columns="mean_y").assign(s_y=[0, 60, 1500])
    with pytest.warns(StrataWarning, match="only a guess in stratum 0"):
        assert 1 < table.strata.shrink()["s_y"][0] < 10
    assert table.assign(N_h=[200, 5000, 300]).strata.shrink()["s_y"][0] == 0
    milder = table.assign(s_y=[0, 60, 400], n_pilot=[3, 200, 200]).strata.shrink()
    assert milder["s_y"][0] == approx(milder["s_y"][1], rel=0.01)


def test_shrinking_keeps_the_overall_share_where_small_strata_differ(data):
    towns = pd.read_csv(data / "swiss_municipalities.csv", usecols=["REG", "POPTOT", "Airind"])
    towns["band"] = np.digitize(towns["POPTOT"], [500, 2000, 10000], right=True)
    towns["y"] = towns["Airind"] > 10
    plan, shares = towns.strata.tabulate(["REG", "band"], []).assign(n_h=3), []
    for seed in range(20):
        pilot = plan.strata.sample(towns, rng=seed)
        table = pilot.strata.tabulate(["REG", "band"], "y", weight="design_weight")
        shrunk = table.strata.shrink()
        assert shrunk["prop_y"][table["N_h"] > 3].between(0.01, 0.99).all()
        shares.append([np.average(x["prop_y"], weights=x["N_h"]) for x in (table, shrunk)])
    assert np.abs(np.diff(shares)).max() < 0.01
    assert np.mean(shares, axis=0)[1] == approx(towns["y"].mean(), abs=0.015)
