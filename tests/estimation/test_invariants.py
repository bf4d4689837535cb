"""What must hold for every design, after every adjustment, of every statistic.

A new design, adjustment or statistic is one line in its table, and then meets every invariant.
A quick run has every pair of entries from two tables. With PDALLOC_THOROUGH set, it has every
triple, and thousands of odd designs.
"""

import io
import os
import warnings
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from pdalloc import StrataWarning
from pdalloc._estimation.trials import Response
from pdalloc._reports import simulate
from pdalloc._selection.scheme import Scheme

# Advice on thin or skewed data changes no number, and has tests of its own.
pytestmark = pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")

THOROUGH = "PDALLOC_THOROUGH" in os.environ
RATIO = {"r": ("y", "x")}


def make_frame():
    """Two regions of 12 clusters, of which one is large, each with three blocks of elements."""
    rng = np.random.default_rng(1)
    psu = np.repeat(np.arange(24), [90, 90, *rng.integers(12, 24, 22)])
    rows = len(psu)
    x = rng.lognormal(0, 1, rows)
    columns = {
        "id": np.arange(rows),
        "region": psu % 2,
        "psu": psu,
        "block": np.arange(rows) % 3,
        "x": x,
        "y": 5 + x * rng.lognormal(0, 0.3, rows) + psu % 5,
        "flag": rng.random(rows) < 0.4,
        "kind": rng.choice(["a", "b"], rows),
        "age": rng.choice(["young", "old"], rows),
        # The largest units may be certain, and then no others can stand for them.
        "reached": (rng.random(rows) < 0.8) | (x > 8),
        "agreed": rng.random(rows) < 0.8,
    }
    return pd.DataFrame(columns)


FRAME = make_frame()


def planned_units(census):
    table = FRAME.strata.tabulate("region", ["y", "flag"], ratios=RATIO, domains="kind")
    return table.strata.evaluate("N_h" if census else [50, 70])


def planned_clusters(census, **options):
    table = FRAME.strata.tabulate("region", ["y", "flag"], psu="psu", ratios=RATIO, domains="kind")
    table = table.assign(c1_h=10, c2_h=1)
    if census:
        table = table.assign(take_all=True, m_min=table["M_hi"].max())
        return table.strata.two_stage(budget=10_000, selection=options.get("selection"))
    return table.strata.two_stage(budget=220, **options)


class Drawn:
    """A design that is planned, and so can be simulated too."""

    def __init__(self, plan, **options):
        self.plan, self.options = cache(plan), options

    def __call__(self, census, rng=1):
        return self.plan(census).strata.sample(FRAME, rng=rng, **self.options)


def declared(census, **take):
    """Draw so many of each stage's units within their parents, and declare the rows."""
    rng, rows, parents = np.random.default_rng(1), FRAME, ["region"]
    for unit, n in take.items():
        units = rows[[*parents, unit]].drop_duplicates().sample(frac=1, random_state=rng)
        units[f"N_{unit}"] = units.groupby(parents)[unit].transform("size")
        rows = rows.merge(units if census else units.groupby(parents).head(n))
        parents = [*parents, unit]
    counts = [f"N_{unit}" for unit in take]
    return rows.strata.declare(strata="region", clusters=list(take)[:-1] or None, population=counts)


def declared_replicates(census):
    """Declare a jackknife of clusters. In a census, no replicate differs from the sample."""
    rows = declared(census, psu=5, id=10)
    weight, replicates = rows["design_weight"], {}
    for psu in rows["psu"].unique():
        factor = np.where(rows["region"] == psu % 2, (rows["psu"] != psu) * 5 / 4, 1)
        replicates[f"w{psu}"] = weight if census else weight * factor
    rows = rows[FRAME.columns].assign(w=weight, **replicates)
    return rows.strata.declare("w", replicates=list(replicates), scale=4 / 5)


def agreeing(rows, census):
    """Let every fifth of the smaller clusters, or of their blocks, refuse."""
    number = rows["psu"] + rows.get("block", 0)
    return rows.strata.reweight((number % 5 < 4) | (rows["psu"] < 2) | census, by="region")


def further_stages(census, adjust=lambda rows, census: rows):
    """Draw clusters as if they were units, then their blocks, and then the elements of those."""
    blocks = FRAME[["region", "psu", "block"]].drop_duplicates()
    clusters = blocks[["region", "psu"]].drop_duplicates()
    plan = clusters.strata.tabulate("region", "psu").strata.evaluate("N_h" if census else [6, 6])
    first = plan.strata.sample(clusters, rng=1)
    second = adjust(first.strata.sample(blocks, psu="psu", m=2 + census, rng=1), census)
    return second.strata.sample(FRAME, on="psu", psu="block", m=99 if census else 4, rng=1)


def refusing_clusters(census, **reserves):
    clusters = planned_clusters(census, selection="pps", m=8).strata.sample(rng=1, **reserves)
    return agreeing(clusters, census).strata.sample(FRAME, rng=1)


def calibrated(sample):
    return sample.strata.calibrate(FRAME, ["age", "x"])


def replicated(sample):
    return sample if "design_replicates" in sample else sample.strata.replicates(reps=10, rng=1)


class Statistic(NamedTuple):
    """The arguments of `estimate`, and how the result follows from the values."""

    options: dict
    of_census: object  # from the rows of one domain
    #: Adding to y a multiple of this column adds the same multiple to the statistic.
    unit: str | None = None
    degree: int = 1  # the statistic of c·y is c**degree times that of y


#: Each returns a sample, or with `census` the whole frame by the same design.
DESIGNS = {
    "one stage": Drawn(planned_units),
    "by size": Drawn(planned_units, size="x"),
    "two stages": Drawn(partial(planned_clusters, m=8)),
    "certain clusters": Drawn(partial(planned_clusters, selection="pps", m=8)),
    "declared in one stage": partial(declared, id=50),
    "declared in two stages": partial(declared, psu=5, id=10),
    "declared in three stages": partial(declared, psu=6, block=2, id=4),
    "declared replicates": declared_replicates,
    "further stages": further_stages,
    "reweighted between stages": partial(further_stages, adjust=agreeing),
    "refusals and reserves": partial(refusing_clusters, n_reserve=2),
}
#: Replicates cannot follow a stage that was drawn after an adjustment.
REFUSED = {("reweighted between stages", "replicates"), ("refusals and reserves", "replicates")}
ADJUSTMENTS = {
    "none": lambda sample: sample,
    "reweight": lambda sample: sample.strata.reweight("reached"),
    "classes": lambda sample: sample.strata.reweight("reached", by="age"),
    "twice": lambda sample: sample.strata.reweight("reached").strata.reweight("agreed", by="age"),
    "collapse": lambda sample: sample.strata.reweight("reached", by="psu", collapse=9, along="x"),
    "calibrate": calibrated,
    "reweight, calibrate": lambda sample: calibrated(sample.strata.reweight("reached")),
    "calibrate, reweight": lambda sample: calibrated(sample).strata.reweight("reached", by="age"),
    "replicates": lambda sample: calibrated(replicated(sample).strata.reweight("reached")),
}
STATISTICS = {
    "mean": Statistic({"variables": "y"}, lambda rows: rows["y"].mean(), "one"),
    "total": Statistic({"variables": "y", "of": "total"}, lambda rows: rows["y"].sum()),
    "ratio": Statistic({"ratios": RATIO}, lambda rows: rows["y"].sum() / rows["x"].sum(), "x"),
    "share": Statistic({"variables": "flag"}, lambda rows: rows["flag"].mean(), degree=0),
    "by domain": Statistic({"variables": "y", "by": "kind"}, lambda rows: rows["y"].mean(), "one"),
}

every_sample = pytest.mark.parametrize(
    ("design", "adjustment"), [x for x in product(DESIGNS, ADJUSTMENTS) if x not in REFUSED]
)


def every_case(applies=lambda statistic: True):
    """Parametrise a test. In a quick run, the shorter of two tables is taken in rotation."""
    period = min(len(ADJUSTMENTS), len(STATISTICS))
    triples = product(*map(enumerate, (DESIGNS, ADJUSTMENTS, STATISTICS)))
    cases = [
        (design, adjustment, statistic)
        for (i, design), (j, adjustment), (k, statistic) in triples
        if applies(STATISTICS[statistic]) and (THOROUGH or (i + j + k) % period == 0)
        if (design, adjustment) not in REFUSED
    ]
    return pytest.mark.parametrize(("design", "adjustment", "statistic"), cases)


@cache
def drawn(design):
    return DESIGNS[design](census=False)


@cache
def adjusted(design, adjustment):
    return ADJUSTMENTS[adjustment](drawn(design))


def estimated(sample, statistic, **options):
    """A row for each result: its estimate, standard error and limits."""
    table = sample.strata.estimate(**STATISTICS[statistic].options | options)
    return np.column_stack([table[name] for name in ("estimate", "se", "low", "high")])


@cache
def baseline(design, adjustment, statistic):
    found = estimated(adjusted(design, adjustment), statistic)
    assert np.isfinite(found).all()
    assert (found[:, 1] > 0).all()
    return found


def test_the_designs_by_size_have_both_certain_and_uncertain_units():
    assert 0 < (drawn("by size")["inclusion_prob"] == 1).mean() < 1
    assert 0 < (drawn("certain clusters")["psu_prob"] == 1).mean() < 1


@every_case()
def test_scaling_y_scales_the_results(design, adjustment, statistic):
    sample, factor = adjusted(design, adjustment), 1e-7
    found = estimated(sample.assign(y=sample["y"] * factor), statistic)
    expected = baseline(design, adjustment, statistic) * factor ** STATISTICS[statistic].degree
    assert_allclose(found, expected, rtol=1e-9)


@every_case(lambda statistic: statistic.unit)
def test_shifting_y_moves_the_estimate_and_not_its_error(design, adjustment, statistic):
    sample, unit, shift = adjusted(design, adjustment), STATISTICS[statistic].unit, 1e6
    # A mean over the known count moves with the sum of the weights.
    options = {"divisor": "weights"} if unit == "one" else {}
    shifted = sample.assign(y=sample["y"] + shift * sample.assign(one=1)[unit])
    found = estimated(shifted, statistic, **options) - [shift, 0, shift, shift]
    assert_allclose(found, estimated(sample, statistic, **options), rtol=1e-6)


@cache
def shuffled(design, adjustment):
    sample = ADJUSTMENTS[adjustment](drawn(design).sample(frac=1, random_state=1))
    return sample.sample(frac=1, random_state=2, ignore_index=True)


@cache
def through_csv(design, adjustment):
    return pd.read_csv(io.StringIO(adjusted(design, adjustment).to_csv(index=False)))


@every_case()
@pytest.mark.parametrize("handled", [shuffled, through_csv])
def test_handling_the_rows_changes_nothing(design, adjustment, statistic, handled):
    found = estimated(handled(design, adjustment), statistic)
    assert_allclose(found, baseline(design, adjustment, statistic), rtol=1e-9)


@cache
def census(design, adjustment):
    return ADJUSTMENTS[adjustment](DESIGNS[design](census=True).assign(reached=True, agreed=True))


@every_case()
def test_a_census_gives_the_truth_without_error(design, adjustment, statistic):
    asked = STATISTICS[statistic]
    domains = FRAME.groupby(asked.options.get("by", np.zeros(len(FRAME))))
    truth = np.ravel([asked.of_census(rows) for _, rows in domains])
    found = estimated(census(design, adjustment), statistic)
    assert_allclose(found[:, 0], truth, rtol=1e-12)
    assert (found[:, 1] == 0).all()


@every_sample
def test_the_totals_of_domains_add_up_and_are_those_of_y_times_a_flag(design, adjustment):
    sample = adjusted(design, adjustment)
    parts = estimated(sample, "total", by="kind")
    assert parts[:, 0].sum() == approx(baseline(design, adjustment, "total")[0, 0], rel=1e-12)
    masked = estimated(sample.assign(y=sample["y"] * (sample["kind"] == "b")), "total")
    assert_allclose(parts[1, :2], masked[0, :2], rtol=1e-9)


@every_case()
def test_where_equals_by(design, adjustment, statistic):
    sample, by = adjusted(design, adjustment), STATISTICS[statistic].options.get("by")
    sample = sample.assign(inside=sample["id"] % 4 > 0)
    found = estimated(sample, statistic, where="inside")
    both = estimated(sample, statistic, by=["inside", by] if by else "inside")
    assert_allclose(found, both[len(both) // 2 :], rtol=1e-9)


def simulated(design, samples, nonresponse, statistic, monkeypatch):
    """Make `simulate` draw these samples. Return its estimate and limits from each."""
    elements, seen = [sample["id"].to_numpy() for sample in samples], []

    def first_stage(scheme, draws, rng):
        units = [x if scheme.cluster is None else np.unique(scheme.cluster[x]) for x in elements]
        return np.array([x[np.argsort(scheme.stratum[x], kind="stable")] for x in units])

    def second_stage(scheme, clusters, rng):
        by_sample = zip(elements, clusters.reshape(len(samples), -1), strict=True)
        return np.concatenate([x[scheme.cluster[x] == k] for x, own in by_sample for k in own])

    def beside_trials(predicted, truth, trials, *others, original=simulate._beside_trials):
        seen.append(trials)
        return original(predicted, truth, trials, *others)

    def response(checked, rows, gaps):
        return Response(FRAME["reached"].to_numpy(float), [np.ones(len(FRAME))] * len(gaps))

    monkeypatch.setattr(Scheme, "first_stage", first_stage)
    monkeypatch.setattr(Scheme, "second_stage", second_stage)
    monkeypatch.setattr(simulate, "_response", response)
    monkeypatch.setattr(simulate, "_beside_trials", beside_trials)
    options = STATISTICS[statistic].options
    target = {name: options[name] for name in ("of", "by") if name in options}
    target |= {"variable": options.get("variables", "r"), "cv": 0.1}
    plan, drawing = DESIGNS[design].plan(False), DESIGNS[design].options
    plan.strata.simulate(
        FRAME, reps=len(samples), targets=[target], nonresponse=nonresponse, **drawing
    )
    return seen[0].transpose(2, 0, 1)


@cache
def two_samples(design, adjustment):
    samples = [DESIGNS[design](census=False, rng=seed) for seed in (1, 2)]
    return samples, [ADJUSTMENTS[adjustment](sample) for sample in samples]


@pytest.mark.parametrize("design", [name for name, x in DESIGNS.items() if isinstance(x, Drawn)])
@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("adjustment", ["none", "reweight"])
def test_simulate_is_sample_and_then_estimate(design, adjustment, statistic, monkeypatch):
    issued, returned = two_samples(design, adjustment)
    # In two stages, the default of `simulate` is the divisor that the plan assumed.
    options = {"divisor": "weights"} if "design_psu" in issued[0] and statistic != "ratio" else {}
    expected = np.array([estimated(x, statistic, **options)[:, [0, 2, 3]] for x in returned])
    found = simulated(design, issued, adjustment == "reweight", statistic, monkeypatch)
    assert_allclose(found[..., 0], expected[..., 0], rtol=1e-9)
    if (design, adjustment) == ("by size", "reweight"):
        pytest.xfail("simulate knows the sizes of nonrespondents, and estimate has to model them")
    assert_allclose(found, expected, rtol=1e-9)


def odd_sample(rng):
    """Draw from up to three strata of 1 to 8 units or clusters, with tied and dominant sizes."""
    counts = rng.choice([1, 2, 3, 4, 6, 8], rng.integers(1, 4))
    sizes = rng.choice([1, 1, 1, 2, 2, 3, 4, 9], counts.sum())
    units = pd.DataFrame({"h": np.repeat(range(len(counts)), counts), "x": sizes})
    n_h, by_size = rng.integers(1, counts + 1), rng.random() < 0.7
    if rng.random() < 0.5:
        frame = units.assign(y=rng.normal(10, 3, len(units)))
        plan = pd.DataFrame({"N_h": counts, "s_h": 1.0}).rename_axis("h").strata.evaluate(list(n_h))
        return plan.strata.sample(frame, size="x" if by_size else None, rng=rng)
    frame = units.loc[units.index.repeat(sizes)].reset_index(names="psu")
    frame["y"] = rng.normal(10, 3, len(frame))
    table = frame.strata.tabulate("h", "y", psu="psu")
    n = n_h[units["h"]]
    plan = table.assign(c1_h=1, c2_h=1, n_min=n, n_max=n).strata.two_stage(
        budget=1000, selection="pps" if by_size else "srs", m=int(rng.choice([1, 2, 9]))
    )
    return plan.strata.sample(frame, rng=rng)


@pytest.mark.parametrize("seed", range(2000 if THOROUGH else 12))
def test_an_untouched_sample_is_never_refused(seed):
    rng = np.random.default_rng(seed)
    sample = odd_sample(rng)
    responded = (rng.random(len(sample)) < 0.7) | ~sample["design_stratum"].duplicated()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(have no rows|fewer rows|have rows)", StrataWarning)
        everyone, some = sample.strata.reweight(True), sample.strata.reweight(responded)
        joined = sample.strata.reweight(responded, by="h")
        samples = sample, everyone, some, joined
        found = [estimated(rows, "total")[0] for rows in samples]
    for rows, (total, se, *_) in zip(samples, found, strict=True):
        assert total == approx(rows["design_weight"] @ rows["y"])
        assert rows["design_weight"].sum() == approx((1 / sample["inclusion_prob"]).sum())
        assert 0 <= se < np.inf
    assert_allclose(found[1], found[0], rtol=1e-9)
