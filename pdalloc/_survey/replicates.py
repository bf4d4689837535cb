"""Replicate weights, and how nonresponse changes them."""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._survey.nonresponse import Nonresponse


class Replicates(NamedTuple):
    """Weights from which the variance is Σ scale·(θ_r − θ)²."""

    weights: list[Floats]
    scale: Floats
    degrees_of_freedom: float
    unit: Ints  # a number for each row, which does not depend on their order

    def after_nonresponse(self, step: Nonresponse, reach: Floats, seed: int) -> "Replicates":
        """Raise the respondents' weights in each replicate, to that replicate's issued weight.

        Replicates that allow for the finite population hold only the share 1 − reach of the
        variance of response. For the rest, each respondent's weight is moved by ± √δ of itself,
        with arbitrary signs. That adds δ·M of its squared residual, where M is Σ scale·(w_r/w)², so
        δ = reach·(1 − 1/f)/M.
        """
        classes, full = step.classes, step.start * step.responded
        missed, shift = reach * (1 - step.chance) * step.responded, None
        if missed.any():
            moment = sum(c * w**2 for c, w in zip(self.scale, self.weights, strict=True))
            shift = np.sqrt(np.clip(missed * full**2 / np.where(moment > 0, moment, np.inf), 0, 1))
        signs, raised = np.random.default_rng(seed), []
        for weight in self.weights:
            kept = weight * step.responded
            if shift is not None:
                kept *= 1 + shift * signs.choice([-1.0, 1.0], self.unit.max() + 1)[self.unit]
            responding = classes.sum(kept)
            # Where a replicate has lost a class's respondents, the full sample's stand in.
            if not responding.all():
                kept = np.where((responding == 0)[classes.codes], full, kept)
                responding = classes.sum(kept)
            factor = classes.sum(weight) / np.where(responding != 0, responding, np.inf)
            raised.append(kept * factor[classes.codes])
        return self._replace(weights=raised)
