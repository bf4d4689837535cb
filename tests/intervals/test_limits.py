"""The limits of one sample: known answers, ranges, refusals and the advice of warnings."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from pdalloc import StrataError, StrataWarning
from tests.intervals.cases import flags, limits, sample_of

ERRORS = {"r": ("error", "book")}


def slow_upper_limit(population, sizes, p, z):
    """The stratified score limit, by nested scalar searches on its defining equations."""
    weight = population / population.sum()
    m = (sizes - 1) / (1 - sizes / population)

    def share(p, c):
        if p == 0:
            return max(0, 1 - 1 / c)
        return optimize.brentq(lambda q: q - p - c * q * (1 - q), p, 1, xtol=1e-15)

    def shares(multiplier):
        return np.array([share(*pair) for pair in zip(p, multiplier * weight / m, strict=True)])

    def excess(multiplier):
        q = shares(multiplier)
        d, variance = weight @ (q - p), weight**2 @ (q * (1 - q) / m)
        if variance == 0:
            return -z
        third = weight**3 @ (q * (1 - q) * (1 - 2 * q) / m**2)
        plain = d / variance**0.5
        return min(plain + (z**2 - 1) * third / (6 * variance**1.5), 1.6 * plain) - z

    for multiplier in np.geomspace(1, 1e6, 60):
        if excess(multiplier) > 0:
            return weight @ shares(optimize.brentq(excess, multiplier / 1.27, multiplier))
    return 1.0


def audit(taints, certain_error=None):
    """100 items drawn by book value from 100 million, and perhaps a certain one of 25 million."""
    book = np.arange(1, 101.0)
    error = book * np.pad(np.array(taints, dtype=float), (0, 100 - len(taints)))
    rows = pd.DataFrame({"book": book, "error": error, "w": 1e6 / book, "h": 0, "N": 10**9})
    if certain_error is not None:
        rows.loc[100] = [25e6, certain_error, 1, 1, 1]
        return rows.strata.declare("w", strata="h", population="N")
    return rows.strata.declare("w")


@pytest.mark.parametrize("seed", range(12))
def test_score_limits_solve_their_equations(seed):
    rng = np.random.default_rng([5, seed])
    strata, level = rng.integers(1, 6), rng.choice([0.9, 0.95, 0.99])
    sizes = rng.integers(5, 80, strata)
    population = sizes + rng.integers(1, 5000, strata)
    hits = rng.binomial(sizes, rng.choice([0, 0.02, 0.4, 0.97, 1], strata))
    found = sample_of(population, sizes, hits).strata.estimate("y", level=level, interval="score")
    z, p = stats.norm.ppf(0.5 + level / 2), hits / sizes
    low = 1 - slow_upper_limit(population, sizes, 1 - p, z)
    assert limits(found) == approx([low, slow_upper_limit(population, sizes, p, z)], abs=1e-6)


def test_exact_limits_of_a_cluster_sample_are_those_of_r(data):
    schools = pd.read_csv(data / "api_one_stage.csv").eval("y = api00 > 850")
    sample = schools.strata.declare("pw", clusters="dnum", population="fpc")
    found = sample.strata.estimate("y", interval="exact")
    assert limits(found) == approx([0.0000788, 0.03366], rel=1e-3)


@pytest.mark.parametrize(("deaths", "expected"), [(0, [0, 0.683]), (2, [0.045, 1.34])])
def test_a_rate_has_the_limits_of_poisson(deaths, expected):
    sample = flags([600], [deaths]).assign(years=0.009).strata.declare()
    found = sample.strata.estimate(ratios={"rate": ("y", "years")})
    assert limits(found) == approx(expected, rel=5e-3)


def test_no_error_in_149_items_bounds_the_share_at_2_percent():
    sample = flags([149], [0]).strata.declare()
    bound = 1 - 0.05 ** (1 / 149)
    assert limits(sample.strata.estimate("y", side="upper")) == approx([0, bound])
    assert sample.strata.estimate("y", level=0.9)["high"][0] == approx(bound)
    assert limits(sample.assign(y=True).strata.estimate("y", side="lower")) == approx(
        [1 - bound, 1]
    )


@pytest.mark.parametrize(
    ("taints", "bound"), [([], 0.02951), ([0.5], 0.03804), ([0.5, 1], 0.05409)]
)
def test_the_bounds_of_stringer(taints, bound):
    found = audit(taints).strata.estimate(ratios=ERRORS, interval="stringer")
    assert limits(found) == approx([0, bound], abs=1e-5)


def test_the_errors_of_certain_items_are_added_exactly():
    found = audit([0.5], 2e6).strata.estimate(ratios=ERRORS, interval="stringer")
    assert found["high"][0] == approx((0.03804 * 100 + 2) / 125, abs=1e-5)


@pytest.mark.parametrize("hits", [0, 1])
def test_a_subgroup_with_hardly_an_event_in_two_stages(hits):
    rows = pd.DataFrame({"psu": np.arange(198) // 18, "unit": range(198), "N": 80, "M": 50})
    rows = rows.assign(x=rows["unit"] % 2 == 0, y=rows["unit"] < hits)
    sample = rows.strata.declare(clusters=["psu", "unit"], population=["N", "M"])
    low, high = limits(sample.strata.estimate(ratios={"share": ("y", "x")}))
    assert 0 <= low <= hits / 99
    # Clusters cannot show more than 99 independent units do.
    assert stats.binomtest(hits, 99).proportion_ci(method="wilson").high < high < 0.1


@pytest.mark.parametrize("interval", ["score", "exact"])
@pytest.mark.parametrize("hits", [[66, 0, 0, 1], [0, 0, 0, 0]])
def test_an_area_has_one_interval_as_a_count_and_as_a_share(hits, interval):
    sample = sample_of([200_000, 150_000, 3_200_000, 6_450_000], [75, 75, 165, 325], hits)
    share, count = (
        limits(sample.strata.estimate("y", of=of, interval=interval)) for of in ("mean", "total")
    )
    assert count == approx(np.multiply(share, 10_000_000))


@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_limits_follow_their_formula(sign):
    population, n = np.array([60, 900]), 25
    y = sign * np.random.default_rng(8).lognormal(3, 0.7, (2, n))
    f, k = n / population, np.array([stats.kstat(values, 3) for values in y])
    v = population**2 * (1 - f) * y.var(axis=1, ddof=1) / n
    t = stats.t.ppf(0.975, v.sum() ** 2 / (v**2).sum() * (n - 1))
    a, b = (population**3 * (1 - f) * x @ k / n**2 / v.sum() ** 1.5 for x in (1 - 2 * f, 1 - f))
    c = ((3 * b - a) * t**2 + a) / 6
    steps = np.array([-t + 2 * min(c, 0), t + 2 * max(c, 0)])
    sample = sample_of(population, [n, n], [0, 0]).assign(y=y.ravel())
    found = sample.strata.estimate("y", of="total", interval="skewed")
    assert limits(found) == approx(population @ y.mean(axis=1) + steps * v.sum() ** 0.5)


@pytest.mark.parametrize("seed", range(24))
def test_limits_stay_in_range_and_have_width_unless_in_a_census(seed):
    rng = np.random.default_rng([6, seed])
    is_census, strata = seed % 6 == 0, rng.integers(1, 4)
    sizes = 2 * rng.integers(2, 12, strata)
    population = sizes + (not is_census) * rng.choice([1, 30, 5000], strata)
    rows = flags(sizes, rng.binomial(sizes, rng.choice([0, 0, 0.1, 0.5, 1], strata)))
    n = len(rows)
    rows = rows.assign(N=np.repeat(population, sizes), psu=np.arange(n) // 2, all=True)
    rows = rows.assign(x=np.arange(n) % 4 > 0, years=rng.uniform(1, 3, n))
    rows = rows.assign(amount=rng.lognormal(0, 2, n), w=rng.uniform(1, 50, n))
    if seed % 3 == 1:
        sample = rows.strata.declare("w", strata="h", clusters="psu")
    else:
        sample = rows.strata.declare(strata="h", population="N")
    asked = [
        ({"variables": "y"}, 1),
        ({"variables": "y", "by": "h", "interval": "exact"}, 1),
        ({"variables": "y", "of": "total"}, np.inf if seed % 3 == 1 else population.sum()),
        ({"ratios": {"share": (["y", "x"], "x")}}, 1),
        ({"ratios": {"rate": ("y", "years")}}, np.inf),
        ({"variables": "amount"}, np.inf),
    ]
    side, level = rng.choice(["both", "both", "upper", "lower"]), rng.choice([0.8, 0.95, 0.999])
    for arguments, most in asked:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StrataWarning)
            found = sample.strata.estimate(**arguments, side=str(side), level=level)
        low, value, high = found[["low", "estimate", "high"]].to_numpy().T
        assert ((low >= 0) & (low <= value) & (value <= high)).all(), arguments
        assert (high <= most * (1 + 1e-12)).all(), arguments
        if not is_census:
            assert (high > low).all(), arguments
        elif side == "both":
            assert high == approx(low), arguments


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
@pytest.mark.parametrize("asked", [{"variables": "fee"}, {"ratios": {"r": ("tax", "price")}}])
def test_a_sample_that_shows_no_spread_does_not_claim_to_be_exact(asked):
    sample = sample_of([1000, 1000], [5, 5], [0, 0]).assign(price=np.arange(1.0, 11))
    sample = sample.assign(fee=3.0 * sample["h"], tax=sample["price"] / 4)
    low, high = limits(sample.strata.estimate(**asked))
    assert low != high  # NaN limits claim nothing.


@pytest.mark.parametrize(
    ("asked", "interval", "suited"),
    [
        ({"variables": "book"}, "score", ["t", "normal"]),
        ({"variables": "book"}, "skewed", ["t", "normal"]),
        ({"ratios": ERRORS}, "exact", ["t", "normal", "stringer"]),
        ({"variables": "wrong"}, "stringer", ["score", "exact", "t", "normal"]),
        ({"ratios": {"rate": ("wrong", "age")}}, "score", ["exact", "t", "normal"]),
    ],
)
def test_a_refusal_names_the_intervals_that_suit(asked, interval, suited):
    sample = audit([0.5] * 60).eval("wrong = error > 0").eval("age = book % 7 + 2")
    with pytest.raises(StrataError, match=f"interval='{interval}' does not suit") as refusal:
        sample.strata.estimate(**asked, interval=interval)
    assert str(refusal.value).endswith(f"'auto', or one of {', '.join(map(repr, suited))}.")
    for name in ["auto", *suited]:
        low, high = limits(sample.strata.estimate(**asked, interval=name))
        assert low < high


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interval": "wilson"}, "interval.*'score'"),
        ({"side": "left"}, "side.*'upper'"),
        ({"side": "upper", "level": 0.4}, "between 0.5 and 1"),
        ({"interval": "stringer", "side": "lower"}, "is an upper bound"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(StrataError, match=message):
        sample_of([100], [10], [3]).strata.estimate("y", **arguments)


def test_an_amount_with_one_value_gets_no_interval_until_it_is_a_flag():
    sample = sample_of([1000], [50], [0]).astype({"y": float})
    with pytest.warns(StrataWarning, match="no interval.*a column of True and False"):
        assert np.isnan(limits(sample.strata.estimate("y"))).all()
    with pytest.raises(StrataError, match="does not suit"):  # Nothing says that y is at most 1.
        sample.strata.estimate("y", interval="stringer")
    flagged = sample.astype({"y": bool})
    assert 0.04 < flagged.strata.estimate("y")["high"][0] < 0.08
    with pytest.warns(StrataWarning, match="no interval. Give interval='auto'"):
        assert np.isnan(limits(flagged.strata.estimate("y", interval="t"))).all()


@pytest.mark.parametrize("taints", [[], [0.5, 1]])
def test_few_errors_in_an_audit_are_sent_to_stringer(taints):
    with pytest.warns(StrataWarning, match="give interval='stringer'"):
        audit(taints).strata.estimate(ratios=ERRORS)
    assert audit(taints).strata.estimate(ratios=ERRORS, interval="stringer")["high"][0] > 0.029


def test_a_skewed_sample_is_sent_to_the_skewed_interval():
    sample = sample_of([5000], [60], [0]).assign(y=np.r_[np.linspace(20, 30, 59), 200])
    with pytest.warns(StrataWarning, match="Give interval='skewed'"):
        student = sample.strata.estimate("y")
    skewed = sample.strata.estimate("y", interval="skewed")
    assert skewed["low"][0] == approx(student["low"][0])
    assert skewed["high"][0] > student["high"][0] + student["se"][0]


def test_a_domain_unseen_in_a_heavy_stratum_is_sent_to_a_ratio():
    sample = sample_of([500, 50_000], [100, 50], [70, 0])
    sample["member"] = (sample["h"] == 0) & (np.arange(150) % 5 > 0)
    with pytest.warns(StrataWarning, match=r"the ratio \(\['y', 'member'\], 'member'\)"):
        plain = sample.strata.estimate("y", where="member")
    ratio = sample.strata.estimate(ratios={"y": (["y", "member"], "member")})
    assert ratio["estimate"][0] == approx(plain["estimate"][0])
    # Three members in 100 of the heavy stratum could have been missed, and would outweigh the rest.
    assert ratio["low"][0] < 0.7 * 400 / (400 + 1500) < plain["low"][0]


def test_a_rate_in_few_clusters_pays_for_its_degrees_of_freedom():
    rows = flags([100], [0]).assign(years=2.0, psu=np.arange(100) // 20)
    found = rows.strata.declare(clusters="psu").strata.estimate(ratios={"rate": ("y", "years")})
    inflation = (stats.t.ppf(0.975, 4) / stats.t.ppf(0.975, 99)) ** 2
    assert limits(found) == approx([0, -np.log(0.025) / 200 * inflation])


def test_an_exact_interval_allows_for_a_heavy_stratum_without_events():
    population, sizes = np.array([200, 100_000]), np.array([100, 100])
    found = sample_of(population, sizes, [10, 0]).strata.estimate("y", interval="exact")
    score = slow_upper_limit(population, sizes, np.array([0.1, 0]), stats.norm.ppf(0.975))
    assert found["high"][0] >= score - 1e-6 > 0.02


def test_a_count_allows_for_the_unknown_size_of_its_domain():
    sample = sample_of([100_000], [400], [400]).assign(member=np.arange(400) < 200)
    found = sample.strata.estimate("y", of="total", where="member")
    members = 100_000 * np.array(stats.binomtest(200, 400).proportion_ci(method="wilson"))
    assert limits(found) == approx(members, rel=0.01)


def test_the_share_of_book_value_in_wrong_items_has_binomial_limits():
    sample = audit([1, 1]).eval("wrong = error > 0")
    found = sample.strata.estimate(ratios={"r": (["wrong", "book"], "book")}, interval="exact")
    hits, misses = 0.02 * 99, 0.98 * 99  # The effective size p(1 - p)/se² is n - 1.
    expected = stats.beta.ppf([0.025, 0.975], [hits, hits + 1], [misses + 1, misses])
    assert limits(found) == approx(expected)


def test_each_domain_gets_its_own_bound_of_stringer():
    rows = pd.concat([audit([0.5]).assign(h=0), audit([0.5, 1]).assign(h=1)], ignore_index=True)
    sample = rows[["book", "error", "w", "h"]].strata.declare("w", strata="h")
    found = sample.strata.estimate(ratios=ERRORS, by="h", interval="stringer")
    assert found["high"].tolist() == approx([0.03804, 0.05409], abs=1e-5)


def test_a_taint_counts_for_half_where_the_sampling_interval_is_half():
    rows = audit([0, 1])[["book", "error", "w"]].assign(h=np.arange(100) < 50)
    rows["w"] /= 1 + rows["h"]
    sample = rows.strata.declare("w", strata="h")
    none, one = stats.beta.ppf(0.95, [1, 2], [75, 74])  # 50 whole intervals, and 50 halves
    with pytest.warns(StrataWarning, match="100 items count as 75"):
        found = sample.strata.estimate(ratios=ERRORS, interval="stringer")
    assert found["high"][0] == approx(none + (one - none) / 2)
