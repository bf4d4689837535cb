"""A sample in a few numbers."""

from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.partitions import Groups
from pdalloc._estimation.reading import read_sample
from pdalloc._inputs.steps import Method, column
from pdalloc._survey.domains import Domains
from pdalloc._survey.influence import Layout

_IN_WORDS = {
    Method.SIMPLE: "simple random",
    Method.BY_SIZE: "by size",
    Method.POINTS: "points",
    Method.DECLARED: "without replacement",
    Method.WITH_REPLACEMENT: "with replacement",
    Method.ROUNDED: "proportional",
    Method.WAVES: "two waves",
    Method.NONRESPONSE: "nonresponse",
    Method.COLLAPSED: "nonresponse",
    Method.CALIBRATION: "calibration",
    Method.CALIBRATION_TO_SHARES: "calibration",
}


def describe_sample(table: pd.DataFrame) -> "pd.Series[Any]":
    """Return the summary of a sample."""
    sample = read_sample(table)
    stated, design, weight = sample.stated, sample.design, sample.stated.weight
    everyone = Layout(Groups(np.zeros(len(design.weight), dtype=np.intp), 1))
    degrees = Domains(design, everyone, design.responded, "average").degrees_of_freedom
    stages = stated.stages
    # To declare whole clusters is to state a last stage that takes all their rows.
    if len(stages) > 1 and stages[-1].method.is_declared and (stages[-1].probability == 1).all():
        stages = stages[:-1]
    methods = [Method(int(stated.columns.constant(column("method", x.step)))) for x in stated.steps]
    fields = {
        "rows": len(table),
        "stages": len(stages),
        "selection": ", then ".join(_IN_WORDS[stage.method] for stage in stages),
        "strata": stages[0].strata.count,
        "primary_units": stages[0].units.count,
        "df": degrees.item(),
        "adjustments": ", then ".join(_IN_WORDS[x] for x in methods if not x.is_stage) or "none",
        "replicates": 0 if design.replicates is None else len(design.replicates.scale),
        "weight_sum": weight.sum(),
        "weight_min": weight.min(),
        "weight_max": weight.max(),
        "kish_deff": (weight > 0).sum() * (weight**2).sum() / weight.sum() ** 2,
    }
    if design.spread is not None:
        fields["selection"] = (
            f"{fields['selection']}, {'in order' if design.spread.is_systematic else 'spread'}"
        )
    if design.replicates is not None and not stated.has_own_replicates:
        fields |= {"selection": "as the replicates say", "strata": np.nan, "primary_units": np.nan}
    return pd.Series(fields, dtype=object)
