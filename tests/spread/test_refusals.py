"""Odd columns, and what does not go with `spread=`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import pdalloc
from pdalloc import StrataError, StrataWarning
from tests.spread.draws import COLUMNS, FRAME, PLAN

X = FRAME["x"]
TABLE = FRAME.strata.tabulate("region", "y", spread=COLUMNS)
PLANNED = TABLE.strata.min_cost(cv=0.005)
CLUSTERED = FRAME.assign(psu=FRAME["id"] // 30)
CLUSTERS = CLUSTERED.strata.tabulate("region", "y", psu="psu").assign(c1_h=9, c2_h=1)
CLUSTERS = CLUSTERS.strata.two_stage(budget=300)
CALLS = {
    "sample": lambda frame, name: PLAN.strata.sample(frame, spread=name),
    "one line": lambda frame, name: pdalloc.sample(frame, n=50, spread=name),
    "tabulate": lambda frame, name: pdalloc.tabulate(frame, "region", "y", spread=name),
}


def drawn(frame=FRAME, plan=PLAN, spread=COLUMNS, **options):
    return plan.strata.sample(frame, spread=spread, rng=1, **options)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (X.where(X.index > 2), "'odd' is missing or infinite for 3 of"),
        (X.where(X.index > 0, -np.inf), "'odd' is missing or infinite for 1 of"),
        (FRAME["id"].astype("Int64").where(X.index > 0), "'odd' is missing"),
        ("text", "'odd' is neither"),
        ((FRAME["id"] % 3).astype("category"), "'odd' is neither"),
        (pd.to_datetime(FRAME["id"]), "'odd' is neither"),
    ],
)
def test_a_column_that_gives_no_place_is_named(call, values, message):
    with pytest.raises(StrataError, match=message):
        CALLS[call](FRAME.assign(odd=values), ["x", "odd"])


def test_a_median_fills_the_gaps_as_advised():
    gaps = X.where(X.index % 3 > 0)
    sample = drawn(FRAME.assign(x=gaps.fillna(gaps.median())))
    assert sample["design_weight"].sum() == approx(len(FRAME))


@pytest.mark.parametrize("values", [X * 1e200, X * 1e-200, X + 1e4, X.astype("Float64")])
def test_a_columns_unit_changes_nothing(values):
    assert drawn(FRAME.assign(x=values)).index.equals(drawn().index)


def test_a_constant_column_changes_nothing():
    assert drawn(FRAME.assign(same=0.1), spread=[*COLUMNS, "same"]).index.equals(drawn().index)


@pytest.mark.numerics
def test_a_constant_column_alone_is_as_good_as_a_random_draw():
    frame = FRAME.sort_values("y").assign(same=1)
    samples = (PLAN.strata.sample(frame, spread="same", rng=seed) for seed in range(10))
    stated = np.mean([sample.strata.estimate("y")["se"].item() for sample in samples])
    assert stated == approx(PLAN.strata.precision()["se"].item(), rel=0.06)


def test_a_flag_gets_its_share():
    frame = FRAME.assign(flag=X > 0.7)
    expected = frame.groupby("region")["flag"].mean() * PLAN["n_h"].to_numpy()
    assert (abs(drawn(frame, spread="flag").groupby("region")["flag"].sum() - expected) < 2).all()


@pytest.mark.parametrize("call", ["sample", "one line"])
def test_a_frames_own_column_is_not_replaced_in_silence(call):
    with pytest.warns(StrataWarning, match="'design_spread_1' is replaced"):
        CALLS[call](FRAME.assign(design_spread_1=1), "x")


def test_a_sample_of_a_spread_sample_does_not_inherit_its_credit():
    frame = drawn()[[*FRAME, "design_spread", "design_spread_1", "design_spread_2"]]
    with pytest.raises(StrataError, match="'design_spread' from an earlier draw"):
        frame.strata.sample(n=60)
    sample = frame.drop(columns="design_spread").strata.sample(n=60, rng=1)
    assert sample.strata.estimate("y")["se"].item() == approx(sample["y"].sem() * 0.5**0.5)


@pytest.mark.parametrize("call", CALLS)
def test_other_engines_are_refused(call):
    with pytest.raises(StrataError, match="spread= needs a pandas frame"):
        CALLS[call](pl.from_pandas(FRAME), "x")


REFUSED = {
    "no column 'nowhere'": lambda: drawn(spread="nowhere"),
    "standardize= goes with spread=": lambda: drawn(spread=None, standardize=False),
    "does not go with prn=": lambda: drawn(prn="x"),
    "does not go with order_by=": lambda: drawn(order_by="x"),
    "does not go with exclude=": lambda: drawn(exclude=[1]),
    "reserve= cannot be used with spread=": lambda: drawn(reserve=0.2),
    "previous= cannot be used with spread=": lambda: drawn(previous=drawn()),
    "spread= does not go with n_done:": lambda: drawn(plan=PLAN.assign(n_done=5)),
    "id='z' must tell every unit": lambda: drawn(FRAME.round(), id="z"),
    "spread= is for one stage": lambda: drawn(CLUSTERED, CLUSTERS),
    "is for one stage. To": lambda: CLUSTERS.strata.simulate(CLUSTERED, spread="x"),
    "order_by=. Give one": lambda: PLANNED.strata.simulate(FRAME, order_by="x"),
    "replicates does not go with spread=": lambda: drawn().strata.replicates(),
    "'skewed' does not suit": lambda: drawn().strata.estimate("y", interval="skewed"),
    "no column 'design_spread_2'": lambda: pdalloc.estimate(
        drawn().drop(columns="design_spread_2"), "y"
    ),
    "does not go with weight=": lambda: FRAME.strata.tabulate(
        "region", "y", weight="size", spread="x"
    ),
    "does not go with psu=": lambda: CLUSTERED.strata.tabulate(
        "region", "y", psu="psu", spread="x"
    ),
    "does not go with n_done, since": lambda: TABLE.assign(n_done=5).strata.min_cost(cv=0.01),
    "The table has .* but not spread_on": lambda: pdalloc.min_cost(
        TABLE.drop(columns="spread_on"), cv=0.01
    ),
    "spread_on must be one list": lambda: drawn(plan=PLANNED.assign(spread_on="x")),
    "The frame has no column 'z'": lambda: PLANNED.strata.sample(FRAME.drop(columns="z")),
    "The plan has .* but not spread_on": lambda: pdalloc.sample(
        PLANNED.drop(columns="spread_on"), FRAME
    ),
    r"count on spread=\['x', 'z'\]": lambda: drawn(plan=PLANNED, spread="x"),
    "sizes count on spread=": lambda: drawn(plan=PLANNED, spread=[]),
    "with standardize=True": lambda: drawn(plan=PLANNED, standardize=False),
    "attach takes rows that were drawn at random": lambda: PLANNED.strata.attach(FRAME.head(90)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(StrataError, match=message):
        REFUSED[message]()
