"""A filter that drops whole strata leaves every other count right, and must still be seen."""

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning

FRAME = pd.DataFrame({"area": np.arange(600) % 3, "school": np.arange(600) % 60})
FRAME = FRAME.assign(x=np.arange(600.0) + 300, y=np.arange(600.0) % 7)


def one_stage():
    return FRAME.strata.tabulate("area", "y").strata.allocate("equal", n=30)


def two_stages(**design):
    table = FRAME.strata.tabulate("area", "y", psu="school").assign(c1_h=10, c2_h=1)
    return table.strata.two_stage(budget=200, **design)


DRAWS = {
    "units": lambda: one_stage().strata.sample(FRAME, rng=1),
    "by size": lambda: one_stage().strata.sample(FRAME, size="x", rng=1),
    "attached": lambda: one_stage().strata.attach(FRAME.head(30)),
    "paper": lambda: two_stages().strata.sample(FRAME, rng=1),
    "clusters": lambda: two_stages(selection="pps", m=3).strata.sample(FRAME, rng=1),
    "listed": lambda: (
        two_stages(selection="pps", m=3)
        .strata.sample(rng=1)
        .strata.sample(FRAME, on="area", psu="school", rng=1)
    ),
}


@pytest.mark.parametrize("draw", DRAWS)
def test_dropping_a_stratum_gets_a_warning(draw):
    sample = DRAWS[draw]()
    assert sample.strata.estimate("y")["se"].item() > 0
    part = sample[sample["area"] > 0]
    with pytest.warns(StrataWarning, match="Only 2 of the 3 strata"):
        part.strata.estimate("y", of="total")
    with pytest.warns(StrataWarning, match="Only 2 of the 3 strata"):
        part.strata.reweight(True)


def test_a_sample_by_size_that_lost_its_columns_is_not_given_equal_weights():
    bare = DRAWS["by size"]()[["area", "y", "design_weight"]]
    with pytest.raises(StrataError, match="varies within a stratum"):
        one_stage().strata.attach(bare)
