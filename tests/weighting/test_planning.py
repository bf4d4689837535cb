"""What a plan is credited for `tabulate(calibrate=)`, against least squares on the frame."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pdalloc
from pdalloc import StrataError, StrataWarning
from tests.frames.backends import engine as engine
from tests.weighting.samples import FRAME, advised, results, weighted_counts

COLUMNS = ["x", "z", "sex"]
SLOPES = 3
TABLE = FRAME.strata.tabulate("region", "y", calibrate=COLUMNS)
PLAIN = FRAME.strata.tabulate("region", "y")
PLAN = TABLE.strata.min_cost(cv=0.006)


def residual_variances(y, frame=FRAME, columns=COLUMNS):
    """Each region's, from one regression with an intercept for each."""
    seen = y.notna()
    x = pd.get_dummies(frame.loc[seen, ["region", *columns]]).to_numpy(float)
    residuals = y[seen] - x @ np.linalg.lstsq(x, y[seen], rcond=None)[0]
    return residuals.groupby(frame["region"]).var().to_numpy()


def credited_error(plan, variances=None):
    """That of a mean, by the formula for residuals and fitted slopes."""
    variances = residual_variances(FRAME["y"]) if variances is None else variances
    size, n = plan["N_h"].to_numpy(), plan["n_h"].to_numpy()
    inflation = 1 + 2 * SLOPES / ((n - 1)[n < size].sum() - SLOPES)
    return np.sqrt(inflation * np.sum(size * (size - n) * variances / n)) / size.sum()


def stated_error(plan):
    return plan.strata.precision()["se"].iloc[0]


@pytest.mark.parametrize(
    "columns", [["x"], ["sex"], ["sex", "answered"], COLUMNS, [*COLUMNS, "twice"], ["region", "x"]]
)
def test_residuals_are_those_of_least_squares(columns):
    frame = FRAME.assign(twice=2 * FRAME["x"])
    table = frame.strata.tabulate("region", "y", calibrate=columns)
    others = [name for name in columns if name != "region"]
    assert_allclose(table["calibrated_s_y"] ** 2, residual_variances(frame["y"], frame, others))
    assert (table["calibrated_slopes"] == len(set(others) - {"twice"})).all()


def test_a_ratio_is_planned_on_the_residuals_of_its_linearisation():
    table = FRAME.strata.tabulate("region", [], ratios={"r": ("y", "z")}, calibrate=COLUMNS)
    linearised = FRAME["y"] - FRAME["y"].sum() / FRAME["z"].sum() * FRAME["z"]
    plan = table.strata.allocate("neyman", n=100)
    expected = credited_error(plan, residual_variances(linearised)) / FRAME["z"].mean()
    assert stated_error(plan) == approx(expected)


def test_an_anticipated_variable_keeps_the_noise_that_no_column_explains():
    frame = FRAME.assign(expected_v=FRAME["y"], residual_sd_v=4.0)
    table = frame.strata.tabulate("region", [], anticipated="v", calibrate=COLUMNS)
    assert_allclose(table["calibrated_s_v"] ** 2, residual_variances(FRAME["y"]) + 16)


def test_a_variable_with_gaps_is_fitted_where_it_is_known():
    y = FRAME["y"].where(FRAME.index < 300)
    table = FRAME.assign(y=y).strata.tabulate("region", "y", calibrate=COLUMNS)
    assert_allclose(table["calibrated_s_y"] ** 2, residual_variances(y) * 297 / (297 - SLOPES))


def test_a_column_with_gaps_is_refused_until_it_is_filled_in():
    x = FRAME["x"].shift()
    with pytest.raises(StrataError, match=r"calibrate='x' is missing.*as with its mean"):
        FRAME.assign(x=x).strata.tabulate("region", "y", calibrate="x")
    FRAME.assign(x=x.fillna(x.mean())).strata.tabulate("region", "y", calibrate="x")


def test_every_engine_gives_the_same_residuals(engine):
    table = pdalloc.tabulate(engine.load(FRAME), "region", "y", calibrate=COLUMNS)
    assert_allclose(table["calibrated_s_y"], TABLE["calibrated_s_y"])


METHODS = {
    "allocate": lambda table: table.strata.allocate("neyman", n=90),
    "compromise": lambda table: table.strata.compromise("trace", n=90),
    "mixed": lambda table: table.strata.mixed({"optimum": ["north", "south", "west"]}, n=90),
    "fuzzy": lambda table: table.strata.fuzzy("maxmin", n=90),
}


@pytest.mark.numerics
@pytest.mark.parametrize("method", METHODS)
def test_each_method_allocates_by_the_residuals(method):
    """The west's residuals are large, which the variables' own deviations hardly show."""
    noise = np.random.default_rng(2).normal(0, 15, 3000) * (FRAME["region"] == "west")
    frame = FRAME.assign(y=FRAME["y"] + noise, u=FRAME["y"] + noise + FRAME["x"])
    variables = ["y", "u"] if method == "fuzzy" else "y"
    table = frame.strata.tabulate("region", variables, calibrate=COLUMNS).set_index("region")
    plan, variances = METHODS[method](table), residual_variances(frame["y"])
    neyman = table["N_h"] * np.sqrt(variances)
    assert_allclose(plan["n_h"], 90 * neyman / neyman.sum(), atol=1)
    assert stated_error(plan) == approx(credited_error(plan, variances))


@pytest.mark.numerics
def test_min_cost_meets_its_target_with_the_fewest_units():
    target, n = 0.006 * FRAME["y"].mean(), PLAN["n_h"].sum()
    assert credited_error(PLAN) <= target < credited_error(TABLE.strata.allocate("neyman", n=n - 1))
    assert PLAN.strata.summary()["status"] == "searched"


def test_strata_taken_whole_do_not_help_to_fit_the_slopes():
    plan = TABLE.strata.evaluate([30, 20, TABLE["N_h"].iloc[2]])
    assert stated_error(plan) == approx(credited_error(plan))


def test_targets_by_domain_get_no_credit():
    target = [{"by": "region", "cv": 0.03}]
    assert TABLE.strata.min_cost(target)["n_h"].equals(PLAIN.strata.min_cost(target)["n_h"])


@pytest.mark.parametrize("rate", [0.8, None])
def test_too_small_a_plan_warns_and_its_quota_mends_that(rate):
    table = TABLE.assign(response_rate=rate).dropna(axis=1)
    with pytest.warns(StrataWarning, match="too few to calibrate") as caught:
        table.strata.min_cost(cv=0.02, n_min=4)
    plan = table.strata.min_cost(cv=0.02, n_min=4, quotas=advised(caught[0].message, "quotas"))
    assert plan["n_h"].sum() * (rate or 1) == approx(40)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_the_credit_survives_a_file(suffix, tmp_path):
    path = tmp_path / f"strata.{suffix}"
    write = {"csv": TABLE.to_csv, "xlsx": TABLE.to_excel, "parquet": TABLE.to_parquet}[suffix]
    write(path, index=False)
    plan = pdalloc.read_strata(path).strata.min_cost(cv=0.006)
    assert plan["n_h"].tolist() == PLAN["n_h"].tolist()
    sample = plan.strata.sample(FRAME, on="region", rng=1).strata.calibrate(FRAME)
    assert sample["design_weight"] @ sample["x"] == approx(FRAME["x"].sum())


def test_the_credit_survives_a_plans_workbook(tmp_path):
    PLAN.strata.to_excel(tmp_path / "plan.xlsx")
    assert stated_error(pdalloc.read_strata(tmp_path / "plan.xlsx")) == approx(credited_error(PLAN))


def test_residuals_without_their_columns_are_refused():
    with pytest.raises(StrataError, match="but not calibrated_on"):
        TABLE.drop(columns="calibrated_on").strata.min_cost(cv=0.006)


@pytest.mark.parametrize("options", [{}, {"by": "sex"}, {"collapse": 5, "along": "x"}])
def test_the_sample_remembers_its_columns_and_its_strata(options):
    respondents = PLAN.strata.sample(FRAME, rng=1).strata.reweight("answered", **options)
    with pytest.warns(StrataWarning, match=r"sample.strata.calibrate\(frame\)"):
        skipped = results(respondents)
    found = respondents.strata.calibrate(FRAME)
    for name in ("region", "sex"):
        assert weighted_counts(found, name) == approx(FRAME[name].value_counts().to_dict())
    assert_allclose(found["design_weight"] @ found[["x", "z"]], FRAME[["x", "z"]].sum())
    assert results(found)[0, 1] < skipped[0, 1] / 2


def test_a_frame_that_has_changed_since_the_plan_needs_variables():
    sample, frame = PLAN.strata.sample(FRAME, rng=1), FRAME.iloc[10:]
    with pytest.raises(StrataError, match=r"2,990.*3,000.*variables="):
        sample.strata.calibrate(frame)
    found = sample.strata.calibrate(frame, variables=["region", *COLUMNS])
    assert found["design_weight"].sum() == approx(2990)
