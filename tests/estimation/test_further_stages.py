"""A stage that is added to a sample, and clusters that refuse: by enumeration, and by draws."""

import io
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.estimation import surveys
from tests.estimation.samples import FRAME, as_released
from tests.frames.backends import engine  # noqa: F401

# Three villages. Each numbers its own households.
MEMBERS = {(0, 0): 3, (0, 1): 2, (0, 2): 1, (1, 0): 3, (1, 1): 1, (2, 0): 2, (2, 1): 1}
TINY = pd.DataFrame(
    [home for home, size in MEMBERS.items() for _ in range(size)], columns=["village", "home"]
).assign(y=[1, 9, 4, 0, 7, 30, 2, 11, 5, 8, 3, 16, 6])

PERSONS = FRAME.assign(u=np.random.default_rng(2).random(len(FRAME)))
HOMES = FRAME.groupby(["psu", "region"])["y"].agg(["size", "mean"]).reset_index()
PLAN = HOMES.strata.tabulate("region", "mean").strata.evaluate([6, 6, 6])
DRAWN = PLAN.strata.sample(HOMES, rng=1)


def total(sample):
    return sample.strata.estimate("y", of="total").iloc[0][["estimate", "se"]].to_numpy(float)


def further(sample=DRAWN, listing=PERSONS, **options):
    return sample.strata.sample(listing, **{"psu": "psu", "m": 3, "rng": 1} | options)


def every_choice(rows, within, m):
    """Yield the rows with numbers u that pick each choice of m in every group, and its chance."""
    groups = [own.index for _, own in rows.groupby(within or np.zeros(len(rows)))]
    choices = list(product(*(combinations(own, min(m, len(own))) for own in groups)))
    for choice in choices:
        yield rows.assign(u=np.where(rows.index.isin(sum(choice, ())), 0.1, 0.9)), 1 / len(choices)


def every_survey(m):
    """Yield each sample of 2 villages, 2 households in each and m persons, with its chance."""
    homes = TINY[["village", "home"]].drop_duplicates()
    plan = pd.DataFrame({"N_h": [3], "s_y": 1.0}).strata.evaluate([2])
    for villages, p in every_choice(homes[["village"]].drop_duplicates(), [], 2):
        first = plan.strata.sample(villages, on=[], prn="u")
        for listed, q in every_choice(homes.merge(first[["village"]]), ["village"], 2):
            second = first.strata.sample(listed, psu="village", m=2, prn="u")
            keys = ["village", "home"]
            for persons, r in every_choice(TINY.merge(second[keys]), keys, m):
                third = second.strata.sample(persons, on="village", psu="home", m=m, prn="u")
                yield third, p * q * r


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
@pytest.mark.parametrize("m", [1, 2])
def test_three_stages_are_unbiased_but_for_the_variance_that_one_person_hides(m):
    homes = TINY.groupby(["village", "home"])["y"]
    hidden = (homes.size() * (homes.size() - 1) * homes.var()).sum() if m == 1 else 0
    estimate, se, chance = np.transpose([(*total(x), p) for x, p in every_survey(m)])
    truth = TINY["y"].sum()
    assert chance @ estimate == approx(truth)
    assert chance @ se**2 == approx(chance @ (estimate - truth) ** 2 - hidden)


@pytest.mark.filterwarnings("ignore:.*(no rows|shows no spread|is 0 in all):pdalloc.StrataWarning")
def test_a_household_with_nobody_listed_adds_0_and_leaves_the_variance_unbiased():
    persons, found = TINY[TINY["village"] == 0], []
    plan = pd.DataFrame({"N_h": [4], "s_y": 1.0}).strata.evaluate([3])
    for homes, p in every_choice(pd.DataFrame({"home": range(4)}), [], 3):
        first = plan.strata.sample(homes, on=[], prn="u")
        for listed, q in every_choice(persons.merge(first[["home"]]), ["home"], 2):
            found.append((*total(first.strata.sample(listed, psu="home", m=2, prn="u")), p * q))
    estimate, se, chance = np.transpose(found)
    assert chance @ estimate == approx(persons["y"].sum())
    assert chance @ se**2 == approx(chance @ (estimate - persons["y"].sum()) ** 2)


def test_equal_clusters_that_agree_are_a_smaller_simple_sample():
    frame = PERSONS.groupby("psu").head(8)
    table = frame.strata.tabulate("region", "y", psu="psu").assign(c1_h=10, c2_h=1)
    six, four = (
        table.assign(n_min=n, n_max=n, u=table["psu"] / 60)
        .strata.two_stage(budget=1e4, m=3)
        .strata.sample(prn="u")
        for n in (6, 4)
    )
    agreed = six["psu"].isin(four["psu"])
    listing = frame[frame["psu"].isin(four["psu"])]
    with pytest.raises(StrataError, match="call reweight on the clusters"):
        six.strata.sample(listing, prn="u")
    found, expected = (
        x.strata.sample(listing, prn="u") for x in (six.strata.reweight(agreed), four)
    )
    assert total(found) == approx(total(expected))


@pytest.mark.parametrize("selection", ["pps", "srs"])
def test_clusters_that_agree_stand_for_the_elements_of_those_that_refuse(selection):
    table = FRAME.strata.tabulate("region", "y", psu="psu").assign(c1_h=10, c2_h=1)
    clusters = table.strata.two_stage(budget=400, m=3, selection=selection).strata.sample(rng=1)
    agreed = clusters.strata.reweight(np.arange(len(clusters)) % 3 > 0, by="region")
    some, every = (x.strata.sample(FRAME, rng=1) for x in (agreed, clusters))
    assert some["design_weight"].sum() == approx(every["design_weight"].sum())


def declared(**options):
    return DRAWN[list(HOMES)].assign(w=10 / 3, N=20).strata.declare(strata="region", **options)


def points():
    plan = pd.DataFrame({"region": range(3), "W_h": 20.0}).strata.evaluate([6, 6, 6])
    return plan.strata.attach(DRAWN[list(HOMES)], on="region")


SAMPLES = {
    "one stage": lambda: DRAWN,
    "by size": lambda: PLAN.strata.sample(HOMES, size="size", rng=1),
    "without a plan": lambda: HOMES.strata.sample(n=20, by="region", rng=1),
    "declared weights": lambda: declared(weight="w"),
    "declared counts": lambda: declared(population="N"),
    "points": points,
    "reweighted": lambda: DRAWN.strata.reweight(DRAWN["psu"] % 5 > 0),
    "calibrated": lambda: DRAWN.strata.calibrate({"mean": HOMES["mean"].sum() * 1.1}),
    "with reserves": lambda: PLAN.strata.sample(HOMES, n_reserve=2, rng=1).strata.reweight(True),
    "of the last release": lambda: as_released(DRAWN).strata.reweight(True),
}


@pytest.mark.filterwarnings(
    "ignore:(There are only 18 rows|'y' is so skewed):pdalloc.StrataWarning"
)
@pytest.mark.parametrize("name", SAMPLES)
def test_taking_every_element_gives_the_estimate_from_the_rows_totals(name):
    sample = SAMPLES[name]()
    expected = total(sample.assign(y=sample["size"] * sample["mean"]))
    assert total(further(sample, m=1000)) == approx(expected)


def test_a_spread_sample_gets_the_errors_of_one_drawn_at_random():
    spread = PLAN.strata.sample(HOMES, spread="mean", rng=1)
    plain = spread[list(HOMES)].assign(N=20).strata.declare(strata="region", population="N")
    assert total(further(spread)) == approx(total(further(plain)))


def test_takes_may_be_a_column_and_stop_at_the_listing():
    sample = DRAWN.assign(take=np.resize([1, 2, 500], len(DRAWN)))
    found = further(sample, m="take").groupby("psu")
    assert found.size().tolist() == np.minimum(sample["take"], sample["size"]).tolist()
    assert found["design_weight"].sum().tolist() == approx(sample["size"] * 10 / 3)
    assert found["inclusion_prob"].first().tolist() == approx(1 / found["design_weight"].first())


def test_m_replaces_the_take_of_drawn_clusters():
    clusters = surveys.vietnam().plan.strata.sample(rng=1)
    homes = clusters.strata.sample(surveys.vietnam().households, m=3, rng=1)
    assert set(homes.groupby("village").size()) == {3}


def test_a_file_between_the_stages_changes_nothing():
    sample = SAMPLES["reweighted"]()
    saved = pd.read_csv(io.StringIO(sample.to_csv(index=False)))
    assert total(further(saved)) == approx(total(further(sample)))


def test_an_engine_draws_the_same_elements(engine):  # noqa: F811
    sample, listing = SAMPLES["reweighted"](), PERSONS[["psu", "y", "u"]]
    found = engine.fetch(further(sample, engine.load(listing), prn="u", rng=None))
    assert total(found) == approx(total(further(sample, listing, prn="u", rng=None)))


def test_rows_that_are_dropped_between_the_stages_are_noticed():
    for sample in (DRAWN, DRAWN.strata.reweight(True)):
        with pytest.warns(StrataWarning, match="Clusters that were drawn have no rows"):
            total(further(sample.iloc[1:]))
    listing = PERSONS[PERSONS["psu"] != DRAWN["psu"].iloc[0]]
    with pytest.warns(StrataWarning, match="no rows for 1 of the sample's units"):
        further(listing=listing)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": None}, "give psu= and m="),
        ({"m": 0}, "m must be a whole number"),
        ({"m": "take"}, "m='take' must be a number, or name"),
        ({"psu": None}, "Give psu="),
        ({"psu": "region"}, "'region' repeats.*give on="),
        ({"size": "x"}, "size= cannot be used with m="),
        ({"spread": "x"}, "spread= cannot be used with m="),
        ({"n_reserve": 1}, "n_reserve= cannot be used with m="),
        ({"prn": "u", "order_by": "x"}, "different ways to draw"),
        ({"listing": None}, "give sample a listing"),
        ({"listing": PERSONS.assign(psu=-1)}, "none of the sample's values"),
        ({"listing": PERSONS.assign(psu=PERSONS["psu"].shift())}, "'psu' is missing in 1 "),
        ({"sample": PLAN}, "give m= to two_stage"),
        ({"sample": as_released(DRAWN)}, r"reweight\(True\)"),
        ({"sample": DRAWN.strata.replicates(reps=2, rng=1)}, "sample with replicates"),
        ({"sample": PLAN.strata.sample(HOMES, n_reserve=1, rng=1)}, "include reserves"),
    ],
)
def test_what_cannot_be_drawn_is_named(options, message):
    with pytest.raises(StrataError, match=message):
        further(**options)


def test_replicates_are_refused_where_they_would_miss_a_step():
    country = surveys.vietnam()
    clusters = country.plan.strata.sample(rng=1).strata.replicates(reps=2, rng=1)
    with pytest.raises(StrataError, match="sample with replicates"):
        clusters.strata.sample(country.households)
    with pytest.raises(StrataError, match="drawn after reweight"):
        further(SAMPLES["reweighted"]()).strata.replicates()


@pytest.mark.numerics
@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
@pytest.mark.parametrize("survey", surveys.SURVEYS)
def test_whole_surveys_are_near_the_truth(survey):
    """So few draws show only gross faults. The benchmark `households` has the figures."""
    found = surveys.repeated(survey, surveys.vietnam(), draws=10)
    assert (found["bias"].abs() < 3 * found["noise"]).all()
    assert found["se"].between(0.6, 1.6).all()


def homes_with_labels_that_happen_to_differ(kind):
    """Return homes 0 and 1 of one village and 2 and 3 of another, and all villages' persons."""
    homes = pd.DataFrame(product(range(3), range(4)), columns=["village", "home"])
    persons = homes.loc[homes.index.repeat(2)].assign(age=np.arange(24), y=1.0)
    homes["u"] = np.where(homes["home"] // 2 == homes["village"], 0.1, 0.9)
    homes["age"] = homes.index * 2  # of the head, where the listing has each person's
    if kind == "declared":
        return homes[homes["u"] < 0.5].assign(w=3.0).strata.declare(
            "w", clusters="village"
        ), persons
    if kind == "strata":
        homes = homes[homes["village"] < 2]
        plan = homes.strata.tabulate("village", "age").strata.evaluate([2, 2])
        return plan.strata.sample(homes, prn="u"), persons
    plan = pd.DataFrame({"N_h": [3], "s_y": 1.0}).strata.evaluate([2])
    villages = pd.DataFrame({"village": range(3), "u": [0.1, 0.1, 0.9]})
    first = plan.strata.sample(villages, on=[], prn="u")
    return first.strata.sample(homes, psu="village", m=2, prn="u"), persons


@pytest.mark.parametrize("kind", ["stages", "strata", "declared"])
def test_households_of_different_villages_are_not_pooled_under_one_label(kind):
    sample, persons = homes_with_labels_that_happen_to_differ(kind)
    sample = pd.read_csv(io.StringIO(sample.to_csv(index=False)))
    with pytest.raises(StrataError, match=r"give on='village'.*give on=\[\]"):
        further(sample, persons, psu="home")
    own = further(sample, persons, psu="home", m=99, on="village")
    assert own["design_weight"].sum() == approx(2 * sample["design_weight"].sum())
    assert len(further(sample, persons, psu="home", m=99, on=[])) == len(persons)
    # A column that differs within a household, as age does, is no sign of that.
    assert len(further(sample, own[list(persons)], psu="home", m=99)) == len(own)


def test_the_seed_that_drew_the_sample_does_not_favour_the_same_ids_again():
    homes = pd.DataFrame({"id": range(4000), "home": range(4000)})
    plan = pd.DataFrame({"N_h": [4000], "s_y": 1.0}).strata.evaluate([400])
    sample = plan.strata.sample(homes, on=[], id="id", rng=1)
    persons = pd.concat([homes, homes.assign(id=homes["id"] + 4000)], ignore_index=True)
    chosen = further(sample, persons, psu="home", m=1, id="id", rng=1)
    assert (chosen["id"] < 4000).mean() == approx(0.5, abs=0.1)


def test_a_further_stage_keeps_the_columns_that_the_listing_lacks():
    sample = DRAWN.assign(roof=pd.Categorical(["tin", "tile"] * 9), y=-1)
    persons = further(sample, PERSONS.drop(columns="region"))
    assert persons["y"].equals(PERSONS["y"][persons.index])
    for name in ("roof", "region"):
        assert persons[name].tolist() == sample.set_index("psu")[name][persons["psu"]].tolist()
    assert total(persons) == approx(total(further()))
