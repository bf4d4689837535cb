"""What a plan says of its dependence on the column that it cut."""

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataWarning
from tests.stratify.frames import skewed_firms

DRIFTS = "holds only for the frame's own values of 'score'.*anticipate"


def scores():
    rng = np.random.default_rng(0)
    score = rng.normal(650, 120, 1000).round()
    return pd.DataFrame({"score": score, "later": score * rng.normal(1, 0.05, 1000)})


def drifted_errors(plan, frame, columns, drift, report, **described):
    """The root mean square of each standard error, over frames that have drifted."""
    rng, labelled, errors = np.random.default_rng(1), plan.strata.label(frame), []
    for _ in range(12):
        moved = {x: frame[x] * rng.normal(1, drift, len(frame)) for x in columns}
        table = labelled.assign(**moved).strata.tabulate("stratum", **described)
        later = table.strata.evaluate(plan["n_h"].to_numpy())
        errors.append(later.strata.precision(**report)["se"].to_numpy())
    return np.sqrt(np.mean(np.square(errors), axis=0))


@pytest.mark.parametrize("asked", [{"se": 3.0}, {"n": 40}])
def test_the_tolerated_drift_raises_the_error_by_a_quarter(asked):
    frame = scores()
    with pytest.warns(StrataWarning, match=DRIFTS):
        plan = frame.strata.stratify("score", classes=10, **asked)
    summary = plan.strata.summary()
    assert summary["drift_note"] == "the precision holds only for the frame's own 'score'"
    promised = asked.get("se", summary["variance"] ** 0.5)
    drift = summary["drift_tolerance"]
    errors = drifted_errors(plan, frame, ["score"], drift, {}, variables="score")
    assert errors.max() / promised == pytest.approx(1.25, abs=0.03)


def test_a_ratio_of_cut_columns_in_domains_across_strata():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"x": rng.uniform(50, 100, 800), "y": rng.uniform(50, 100, 800)})
    frame["side"] = rng.choice(["a", "b"], 800)
    described = {"ratios": {"r": ("y", "x")}, "domains": "side"}
    plan = frame.strata.stratify(["x", "y"], classes=3, se=0.02, by="side", effort=0.2, **described)
    drift = plan.strata.summary()["drift_tolerance"]
    errors = drifted_errors(plan, frame, ["x", "y"], drift, {"by": "side"}, **described)
    assert errors.max() / 0.02 == pytest.approx(1.25, abs=0.03)


def test_wide_strata_bring_no_warning():
    plan = skewed_firms().strata.stratify("size", classes=3, cv=0.05)
    assert plan.strata.summary()["drift_tolerance"] > 0.2


def test_a_census_outlasts_any_drift():
    plan = scores().head(30).strata.stratify("score", n=30)
    assert plan.strata.summary()["drift_tolerance"] == np.inf


def test_the_advice_gives_a_plan_that_holds():
    frame = scores()
    modelled = frame[["score"]].strata.anticipate("later", proxy="score", fit=frame.head(300))
    plan = modelled.strata.stratify("score", anticipated="later", classes=10, cv=0.005)
    assert "drift_note" not in plan.strata.summary()
    table = plan.strata.label(frame).strata.tabulate("stratum", "later")
    reached = table.strata.evaluate(plan["n_h"].to_numpy()).strata.precision()["cv"]
    assert reached.item() == pytest.approx(0.005, rel=0.1)
