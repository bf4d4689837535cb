"""The variance of a statistic: by Taylor linearisation, or from replicate weights.

By linearisation it is a sum over the design's steps,

    V = Σ_k  reach_k · v_k.

v_k is step k's own formula, in `stages` or `nonresponse`, applied to the influence values as the
later adjustments have left them. reach_k is the probability of passing all earlier steps. It is
there because their formulas, applied to noisy totals, already hold the share 1 − reach_k of v_k.
So nothing follows a stage that was drawn with replacement, and a certain cluster counts in full.
"""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.influence import Influence
from pdalloc._survey.replicates import Replicates
from pdalloc._survey.statistics import Statistic


def taylor(design: SampleDesign, values: Influence, reaches: list[Floats] | None = None) -> Floats:
    """Return the variance of each column's total. Other `reaches` pick out a part of it."""
    variance = np.zeros(values.layout.column.count)
    reaches = design.reaches if reaches is None else reaches
    for step, reach in reversed(list(zip(design.steps, reaches, strict=False))):
        if reach.any():
            variance += step.variance(values, reach)
        values = step.linearised(values)
    return variance


def replicated(replicates: Replicates, statistic: Statistic, value: Floats) -> Floats:
    """Return Σ scale·(θ_r − θ)². A replicate that has lost a domain adds nothing to it."""
    deviations = np.array([statistic.value(weight) for weight in replicates.weights]) - value
    return np.asarray(replicates.scale @ np.nan_to_num(deviations) ** 2)
