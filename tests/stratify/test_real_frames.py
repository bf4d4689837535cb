"""The known cases, and whether plans keep their promise on real, skewed frames."""

import numpy as np
import pandas as pd
import pytest

import pdalloc

pytestmark = pytest.mark.numerics

BEST = {
    "Debtors": (670, 313, 165),
    "MRTS": (525, 221, 104),
    "USbanks": (145, 75, 40),
    "UScities": (290, 133, 58),
}
LAND = ["Airbat", "Surfacesbois"]


@pytest.fixture(scope="module")
def populations(data):
    table = pd.read_csv(data / "skewed_populations.csv")
    name, column = table.columns[:2]
    return {key: pd.DataFrame({"x": own[column]}) for key, own in table.groupby(name)}


@pytest.fixture(scope="module")
def swiss(data):
    return pd.read_csv(data / "swiss_municipalities.csv")


def true_cv(labelled, plan, variable):
    """The CV of a mean from the textbook formula, on the frame's own values."""
    groups = labelled.groupby("stratum")[variable]
    size, n = groups.size(), plan.set_index("stratum")["n_h"]
    variance = (size**2 * groups.var().fillna(0) * (1 / n - 1 / size)).sum()
    return variance**0.5 / labelled[variable].sum()


@pytest.mark.parametrize("name", BEST)
def test_best_known_boundaries_are_found_and_proved(populations, name):
    frame = populations[name]
    for classes, best in zip((3, 6, 10), BEST[name], strict=True):
        plan = frame.strata.stratify("x", classes=classes, cv=0.01)
        assert plan["n_h"].sum() == best
        assert plan.strata.summary()["boundary_status"] == "optimal"
        assert true_cv(plan.strata.label(frame), plan, "x") <= 0.01


def test_classes_that_do_not_pay_are_not_used(populations):
    plan = populations["USbanks"].strata.stratify("x", classes=10, cv=0.05)
    assert (len(plan), plan["n_h"].sum()) == (5, 10)


@pytest.mark.parametrize(("regions", "cv", "most"), [(3, 0.1, 66), (7, 0.05, 375)])
def test_two_columns_beat_the_known_rectangles(swiss, regions, cv, most):
    """The best rectangles on a grid of 20 need 67 and 406 units."""
    frame = swiss[swiss["REG"] <= regions]
    with pytest.warns(pdalloc.StrataWarning, match="tuned to the frame's own values.*anticipate"):
        plan = frame.strata.stratify(
            ["POPTOT", "HApoly"], within="REG", classes=10, variables=LAND, cv=cv, by="REG"
        )
    assert plan["n_h"].sum() <= most
    assert plan.groupby("REG").size().max() <= 10
    assert plan.strata.summary()["boundary_status"] == "searched"
    for _, region in plan.strata.label(frame).groupby("REG"):
        assert max(true_cv(region, plan, variable) for variable in LAND) <= cv


def test_repeated_draws_have_the_planned_precision(populations):
    frame = populations["Debtors"]
    plan = frame.strata.stratify("x", cv=0.01, response_rate=0.8)
    found = plan.strata.simulate(frame, reps=4000, rng=1, nonresponse=True)
    # With 4,000 draws the observed standard error is itself good to 1.1%.
    assert found["observed_se"].item() / frame["x"].mean() == pytest.approx(0.01, rel=0.05)


def fresh_cvs(frame, plan, draws=60):
    """Each variable's root mean square CV, over fresh values from its anticipated model."""
    rng, labelled, found = np.random.default_rng(1), plan.strata.label(frame), {}
    for name in LAND:
        cvs = [
            true_cv(labelled.assign(fresh=fresh_values(frame, name, rng)), plan, "fresh")
            for _ in range(draws)
        ]
        found[name] = np.sqrt(np.mean(np.square(cvs)))
    return found


def fresh_values(frame, name, rng):
    """Skewed values, gamma about the expected ones."""
    mean, spread = frame[f"expected_{name}"], frame[f"residual_sd_{name}"]
    return rng.gamma((mean / spread) ** 2, spread**2 / mean)


def test_anticipated_boundaries_hold_on_fresh_values_and_observed_ones_do_not(swiss):
    frame = swiss[["POPTOT", "HApoly"]]
    for name, proxy in zip(LAND, frame.columns, strict=True):
        frame = frame.strata.anticipate(name, proxy=proxy, fit=swiss)
    options = {"along": ["POPTOT", "HApoly"], "classes": 20, "cv": 0.05}
    honest = fresh_cvs(frame, frame.strata.stratify(anticipated=LAND, **options))
    assert 0.95 < max(honest.values()) / 0.05 < 1.03

    rng = np.random.default_rng(2)
    seen = frame.assign(**{name: fresh_values(frame, name, rng) for name in LAND})
    with pytest.warns(pdalloc.StrataWarning, match="fresh values will be less precise"):
        tuned = fresh_cvs(frame, seen.strata.stratify(variables=LAND, **options))
    assert max(tuned.values()) / 0.05 > 1.05


def test_narrow_strata_of_last_years_scores_bring_a_warning(data):
    schools = pd.read_csv(data / "california_schools.csv")
    with pytest.warns(pdalloc.StrataWarning, match="own values of 'api99'.*anticipate"):
        plan = schools.strata.stratify("api99", classes=12, cv=0.005)
    assert plan["n_h"].sum() == 22
    assert plan.strata.summary()["drift_tolerance"] < 0.02
    assert true_cv(plan.strata.label(schools), plan, "api00") > 2 * 0.005


def test_a_minimum_in_each_swiss_region_moves_the_boundaries(swiss):
    quota = {"by": "REG", "min": 30}
    plan = swiss.strata.stratify("POPTOT", within="REG", cv=0.01, quotas=quota)
    assert plan.groupby("REG")["n_h"].sum().min() == 30
    assert true_cv(plan.strata.label(swiss), plan, "POPTOT") <= 0.01
    assert plan.strata.summary()["boundary_status"] == "optimal"
    free = swiss.strata.stratify("POPTOT", within="REG", cv=0.01)
    assert plan["n_h"].sum() < free.strata.min_cost(cv=0.01, quotas=quota)["n_h"].sum()
