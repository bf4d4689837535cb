"""A measure's moments, written as the columns of a strata table."""

from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._frames.measures import Measure
from pdalloc._frames.pooling import Joint
from pdalloc._inputs.columns import OF_RATIOS

# The fourth powers behind a smaller variance underflow, so its kurtosis is not known.
_LEAST_VARIANCE = 1e-150


def statistics(measure: Measure, joint: Joint, ddof: int) -> dict[str, Floats]:
    """Return a measure's statistics in each cell, by the names of their columns."""
    name = measure.name
    if measure.is_proportion:
        return {f"prop_{name}": np.clip(joint.mean[0], 0, 1)}
    covariance = joint.covariance(ddof)
    s = [np.sqrt(np.maximum(covariance[i, i], 0)) for i in range(len(measure.terms))]
    if not measure.is_ratio:
        return {f"mean_{name}": joint.mean[0], f"s_{name}": s[0]}
    both = s[0] * s[1]
    corr = np.clip(covariance[0, 1] / np.where(both == 0, np.inf, both), -1, 1)
    values = (joint.mean[0], s[0], joint.mean[1], s[1], corr)
    return {f"{prefix}{name}": x for prefix, x in zip(OF_RATIOS, values, strict=True)}


def stratum_columns(
    measure: Measure, joint: Joint, size: Floats, weighted: bool, ddof: int
) -> dict[str, Any]:
    """Return a measure's columns, for strata of the given sizes."""
    name, observed = measure.name, joint.observed
    thin = (observed < 2) & (size > 1)
    columns: dict[str, Any] = {}
    for column, values in statistics(measure, joint, ddof).items():
        if column.startswith(("mean_", "num_mean_", "den_mean_")):
            columns[column] = values
        elif measure.is_proportion:
            columns[column] = np.where(thin, np.nan, values)
        else:
            columns[column] = np.where(thin, np.nan, np.where(size > 1, values, 0.0))
    if weighted or (observed < size).any():
        columns[f"n_pilot_{name}"] = observed.astype(np.int64)
        if not measure.is_proportion and joint.fourth is not None:
            second = joint.spread[0, 0]
            varies = (observed > 1) & (second > _LEAST_VARIANCE) & np.isfinite(joint.fourth)
            m2 = np.where(varies, second, np.nan)
            columns[f"kurtosis_{name}"] = joint.fourth / m2 / m2
    return columns
