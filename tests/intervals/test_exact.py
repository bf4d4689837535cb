"""Exact limits for finite lots and for counts of events, and margins that ask nothing."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from pdalloc import StrataError, StrataWarning
from tests.intervals.cases import limits, sample_of


@pytest.mark.parametrize(("lot", "n"), [(50, 10), (50, 40), (200, 60), (1000, 100), (30, 29)])
def test_the_bound_for_a_finite_lot_is_just_above_the_hypergeometric(lot, n):
    """It is continuous, and so may lie above the last whole count."""
    for seen in (0, 1, 3, n // 2):
        possible = np.arange(seen, lot - n + seen + 1)
        most = possible[stats.hypergeom.cdf(seen, lot, possible, n) > 0.05].max()
        found = sample_of([lot], [n], [seen]).strata.estimate("y", interval="exact", side="upper")
        assert most - 1e-9 <= lot * found["high"].iloc[0] <= most + 1 + lot / n / 2


def test_counts_over_exposure_get_poissons_limits():
    """They are Fay and Feuer's gamma limits, of which the upper allows for one more event."""
    rows = pd.DataFrame({"falls": [2, 1, 1, 1, 1] + [0] * 995, "years": 2.0}).strata.declare()
    found = rows.strata.estimate(ratios={"r": ("falls", "years")}, interval="exact")
    more = np.array([0, 1 / 2000])
    mean, variance = 6 / 2000 + more, (rows["falls"].sem() / 2) ** 2 + more**2
    expected = stats.gamma.ppf([0.025, 0.975], mean**2 / variance, scale=variance / mean)
    assert limits(found) == approx(expected.tolist())


def test_an_audit_without_errors_is_sent_from_exact_to_stringer():
    book = np.arange(1, 101.0)
    sample = pd.DataFrame({"book": book, "error": 0.0, "w": 1e6 / book}).strata.declare("w")
    options = {"ratios": {"r": ("error", "book")}, "side": "upper"}
    with pytest.raises(StrataError, match=r"'exact'.*'stringer'"):
        sample.strata.estimate(interval="exact", **options)
    found = sample.strata.estimate(interval="stringer", **options)
    assert found["high"].iloc[0] == approx(1 - 0.05 ** (1 / 100))


@pytest.mark.parametrize("interval", ["auto", "score", "exact"])
@pytest.mark.parametrize(("lot", "n", "seen"), [(40, 30, 1), (40, 36, 3), (1000, 100, 1)])
def test_a_count_is_at_least_the_events_that_were_seen(interval, lot, n, seen):
    found = sample_of([lot], [n], [seen]).strata.estimate("y", of="total", interval=interval)
    assert seen <= found["low"].iloc[0] < found["estimate"].iloc[0]


def test_a_margin_that_any_sample_meets_gets_a_warning():
    table = pd.DataFrame({"N_h": [5000], "prop_y": [0.02]})
    with pytest.warns(StrataWarning, match=r"Any sample meets moe=0.03.*within 0 and 1"):
        table.strata.min_cost(moe=0.03, side="lower", interval="auto")
    assert table.strata.min_cost(moe=0.01, side="lower", interval="auto")["n_h"].sum() > 100


def test_money_as_the_margin_of_a_count_gets_a_warning():
    table = pd.DataFrame({"N_h": [15_402], "prop_wrong": [0.0055]})
    with pytest.warns(StrataWarning, match="A share's total counts units"):
        table.strata.min_cost(moe=160_000, of="total", side="upper", interval="exact")
    assert (
        table.strata.min_cost(moe=300, of="total", side="upper", interval="exact")["n_h"][0] > 100
    )


@pytest.mark.parametrize(("n", "found"), [(59, 0), (93, 1), (124, 2), (181, 4)])
def test_the_sizes_of_audit_tables_give_clopper_and_pearson_s_bound(n, found):
    rows = pd.DataFrame({"wrong": np.arange(n) < found}).strata.declare()
    high = rows.strata.estimate("wrong", side="upper")["high"].item()
    assert high == approx(stats.beta.ppf(0.95, found + 1, n - found), rel=1e-9)
    assert high < 0.05


def least_coverage(lot, n, counted, side, *, is_domain=False, size=None):
    """Enumerate the samples in which `counted` of the n rows respond, or are in the domain."""
    rows = pd.DataFrame({f"y{k}": np.arange(n) < k for k in range(counted + 1)})
    sample = rows.assign(lot=lot, counts=np.arange(n) < counted).strata.declare(population="lot")
    sample = sample if is_domain else sample.strata.reweight("counts")
    found = sample.strata.estimate(list(rows), where="counts", interval="exact", side=side)
    size = size or lot
    events, seen = np.arange(size + 1), np.arange(counted + 1)[:, None]
    low, high = (size * found[[name]].to_numpy(float) for name in ("low", "high"))
    holds = (low <= events + 1e-9) & (events - 1e-9 <= high)
    return (stats.hypergeom.pmf(seen, size, events, counted) * holds).sum(axis=0).min()


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize(("lot", "n", "answers"), [(60, 30, 30), (70, 50, 37), (400, 40, 30)])
def test_a_finite_lot_is_covered_as_often_as_claimed(lot, n, answers, side):
    assert least_coverage(lot, n, answers, side) >= 0.95


def test_a_domain_is_not_taken_for_a_lot_of_known_size():
    assert least_coverage(20, 16, 16, "both", is_domain=True, size=19) >= 0.95
