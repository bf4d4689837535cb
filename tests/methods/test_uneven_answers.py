"""The warning that a cluster plan's response formula is optimistic, against repeated draws."""

import re

import pytest

from pdalloc import StrataWarning
from tests import cluster_frames


def test_the_warning_gives_about_what_repeated_draws_show():
    frame = cluster_frames.public()["Chem97"]
    frame["y"] += frame.groupby("psu")["y"].transform("mean")  # so that schools differ much
    table = cluster_frames.observed(frame)
    cluster_frames.planned(table.assign(response_rate=0.95), 80, 4)  # This gets no warning.
    with pytest.warns(StrataWarning, match="above its prediction") as caught:
        plan = cluster_frames.planned(table.assign(response_rate=0.4), 80, 4)
    said = int(re.search(r"(\d+)%", str(caught[0].message))[1]) / 100
    found = plan.strata.simulate(frame, reps=3000, rng=1, nonresponse=True).iloc[0]
    assert said > 0.05
    assert found["observed_se"] / found["predicted_se"] == pytest.approx(1 + said, abs=0.035)
