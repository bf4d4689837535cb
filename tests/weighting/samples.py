"""A frame that needs no data folder, a sample of it, and a way to follow advice."""

import re
from ast import literal_eval

import numpy as np
import pandas as pd


def _frame():
    rng, rows = np.random.default_rng(1), 3000
    frame = pd.DataFrame(
        {
            "id": range(rows),
            "region": rng.choice(["north", "south", "west"], rows, p=[0.5, 0.3, 0.2]),
            "sex": rng.choice(["f", "m"], rows),
            "band": rng.choice([1, 2, 10], rows),
            "x": rng.gamma(4, 5, rows),
            "z": rng.normal(50, 10, rows),
            "answered": rng.random(rows) < 0.7,
        }
    )
    explained = 2 * frame["x"] + frame["z"] + 15 * (frame["sex"] == "f")
    return frame.assign(y=explained + rng.normal(0, 6, rows))


FRAME = _frame()
PLAN = FRAME.strata.tabulate("region", "y").strata.evaluate([60, 70, 70])
SAMPLE = PLAN.strata.sample(FRAME, rng=1)
COUNTS = {name: FRAME[name].value_counts().to_dict() for name in ("sex", "band")}


def results(sample, variable="y", **options):
    """Each row's estimate and standard error."""
    return sample.strata.estimate(variable, **options)[["estimate", "se"]].to_numpy()


def weighted_counts(sample, by):
    return sample.groupby(by)["design_weight"].sum().to_dict()


def advised(message, name):
    """The value that a message writes after `name=`."""
    return literal_eval(re.search(rf"{name}=(\(.*?\)|\{{.*?\}}|'\w+')", str(message))[1])
