"""The columns that say what a sample will gain from being calibrated."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._frames.source import Source, warn_of_codes
from pdalloc._frames.tabulation.regression import Linearised, Regression
from pdalloc._inputs.gains import CALIBRATED_ON, CALIBRATED_S, SLOPES, as_text


def gain_columns(
    source: Source,
    keys: list[Hashable],
    variables: list[Linearised],
    calibrate: list[Hashable],
    weight: Hashable,
    size: Floats,
    ddof: int,
) -> dict[str, Any]:
    """Return the columns for strata of these sizes, in the order of their keys."""
    regression = Regression(source, keys, calibrate, weight)
    warn_of_codes(source, regression.amounts)
    fits = {own.measure.name: regression.fit(own, size, ddof) for own in variables}
    slopes = max((fit.slopes for fit in fits.values()), default=0)
    columns = {f"{CALIBRATED_S}{name}": np.sqrt(fit.variances) for name, fit in fits.items()}
    return {CALIBRATED_ON: as_text(calibrate), SLOPES: slopes, **columns}
