"""Plans made on anticipated variances reach their targets on the true values."""

import numpy as np
import pytest
from scipy.special import expit

from pdalloc import StrataWarning
from tests.anticipation import labelling
from tests.anticipation.cases import CASES, read_case, true_over_target

pytestmark = pytest.mark.numerics


# Some of the earlier samples miss the smallest or largest units by far.
@pytest.mark.filterwarnings("ignore:.*what was fitted")
@pytest.mark.parametrize("name", ["Airbat", "Airind", "Surfacesbois", "api.stu"])
def test_the_default_model_reaches_the_target(data, name):
    ratios = true_over_target(read_case(data, CASES[name]), CASES[name])
    assert 0.9 < np.median(ratios) < 1.1


@pytest.fixture(scope="module")
def workers():
    return labelling.scored_workers()


def errors(workers, score):
    items = labelling.with_scores(workers, score)
    with pytest.warns(StrataWarning, match="For 'precision' overall, estimate will report"):
        plan = labelling.plan_for(items)  # for the normal interval, as in the manual's table
    return labelling.drawn_over_predicted(plan, items, workers["actual"])


def test_a_labelling_job_needs_no_pilot(workers):
    found = errors(workers, expit(workers["log_odds"]))
    np.testing.assert_allclose(found[["correct", "recall"]], 1, atol=0.1)
    assert 1 < found["precision"] < 1.2  # The highest scores are a little too sure.


def test_calibrated_scores_predict_every_error(workers):
    score = expit(workers["log_odds"])
    labels = np.random.default_rng(0).random(len(score)) < score
    np.testing.assert_allclose(errors(workers.assign(actual=labels), score), 1, atol=0.07)


def test_overconfident_scores_mislead_until_they_are_calibrated(workers):
    log_odds = 3 * workers["log_odds"]
    assert errors(workers, expit(log_odds))["recall"] > 2
    calibrated = labelling.calibrated(workers, log_odds)
    np.testing.assert_allclose(errors(workers, calibrated), 1, atol=0.3)
