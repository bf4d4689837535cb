"""A second wave that is sized from the first one's answers."""

from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.spread.draws import FRAME, PLAN

FIRST = PLAN.strata.sample(FRAME, rng=1)
N, N1 = PLAN["N_h"].to_numpy(), PLAN["n_h"].to_numpy()


def waves(n, planned=70, previous=FIRST, **options):
    second = PLAN.assign(n_done=N1, n_h=n)
    return second.strata.sample(
        FRAME, previous=previous, planned=PLAN.assign(n_h=planned), rng=2, **options
    )


def total(sample):
    return sample.strata.estimate("y", of="total", interval="t").iloc[0]


def test_weights_and_variance_are_those_of_fixed_shares():
    n2 = np.array([25, 50, 12])
    both = waves(N1 + n2)
    alpha, y = N1 * (N - 70) / (70 * (N - N1)), both.groupby(["region", "wave"])["y"]
    (mean1, mean2), (var1, var2) = (x.unstack().to_numpy().T for x in (y.mean(), y.var()))
    estimate = alpha * N * mean1 + (1 - alpha) * (N1 * mean1 + (N - N1) * mean2)
    variance = alpha**2 * N * (N - N1) * var1 / N1
    variance += (1 - alpha) ** 2 * (N - N1) * (N - N1 - n2) * var2 / n2
    assert_allclose(both.groupby("region")["design_weight"].sum(), N)
    assert total(both)["estimate"] == approx(estimate.sum())
    assert total(both)["se"] ** 2 == approx(variance.sum())


def test_waves_that_go_as_planned_weigh_alike():
    both = waves([30, 70, N[2]], planned=[30, 70, N[2]])
    assert_allclose(
        both["design_weight"], both["region"].map({"a": N[0] / 30, "b": N[1] / 70, "c": 1})
    )


@pytest.mark.numerics
def test_over_all_samples_the_total_and_its_variance_are_unbiased():
    """A first wave that finds the large unit gets a larger second one, which biases pooling."""
    y, samples = np.array([1.0, 2, 4, 7, 11, 90]), []
    for first in combinations(range(6), 2):
        rest = sorted(set(range(6)) - set(first))
        samples += [[*first, *second] for second in combinations(rest, 3 if 5 in first else 2)]
    # Each possible sample gets a stratum of its own, whose random numbers select it.
    orders = [[*units, *set(range(6)) - set(units)] for units in samples]
    frame = pd.DataFrame({"y": y[np.ravel(orders)], "id": range(np.size(orders))})
    frame = frame.assign(case=frame["id"] // 6, u=frame["id"] % 6 / 6)
    table, n = frame.strata.tabulate("case", "y"), np.array([len(units) for units in samples])
    earlier = table.assign(n_h=2).strata.sample(frame, prn="u")
    both = table.assign(n_done=2, n_h=n).strata.sample(
        frame, id="id", prn="u", previous=earlier, planned=table.assign(n_h=4)
    )
    found = both.strata.estimate("y", of="total", by="case", interval="t")
    chance = np.array([1 / comb(6, 2) / comb(4, size - 2) for size in n])
    assert chance @ found["estimate"] == approx(y.sum())
    assert chance @ found["se"] ** 2 == approx(chance @ (found["estimate"] - y.sum()) ** 2)
    assert chance @ both.groupby("case")["y"].mean() < 0.95 * y.mean()


def test_the_design_survives_files(tmp_path):
    both = waves(80)
    both.to_csv(tmp_path / "waves.csv")
    both.to_stata(tmp_path / "waves.dta")
    for back in (pd.read_csv(tmp_path / "waves.csv"), pd.read_stata(tmp_path / "waves.dta")):
        assert total(back)["se"] == approx(total(both)["se"])


def test_a_thin_second_wave_warns():
    with pytest.warns(StrataWarning, match="under half its planned size in 'a'"):
        waves([40, 80, 80])


LATER = PLAN.assign(n_done=80, n_h=90)
REFUSED = {
    "left no second wave in 'c'": lambda: waves(80, planned=50),
    "needs two units there": lambda: waves([31, 80, 80]),
    "goes with previous=": lambda: waves(80, previous=None),
    "without reserves": lambda: waves(80, reserve=0.1),
    "allows no third wave": lambda: LATER.strata.sample(FRAME, previous=waves(80)),
    "has two already": lambda: LATER.strata.sample(
        FRAME,
        previous=PLAN.assign(n_done=N1, n_h=80).strata.sample(FRAME, previous=FIRST),
        planned=LATER,
    ),
    "replicates does not go with planned=": lambda: waves(80).strata.replicates(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(StrataError, match=message):
        REFUSED[message]()


@pytest.mark.filterwarnings("ignore:The second wave is under half")
def test_the_advised_bounds_mend_the_sizes():
    table = PLAN[["region", "N_h"]].assign(s_y=[0.01, 1, 1], n_done=N1)
    table = table.assign(n_min=np.append(N1[:2] + 2, N1[2]), n_max=np.append(N[:2], N1[2]))
    sizes = table.strata.allocate("neyman", n=200)["n_h"]
    assert waves(sizes, planned=[70, 70, 50])["design_weight"].sum() == approx(len(FRAME))


def test_a_stratum_without_a_first_wave_is_a_simple_random_sample():
    second = PLAN.assign(n_done=[0, *N1[1:]], n_h=80)
    previous = FIRST[FIRST["region"] != "a"]
    both = second.strata.sample(FRAME, previous=previous, planned=PLAN.assign(n_h=70), rng=2)
    assert_allclose(both.loc[both["region"] == "a", "design_weight"], N[0] / 80)
