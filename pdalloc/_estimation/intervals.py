"""Confidence intervals."""

import numpy as np
from scipy.special import stdtrit

from pdalloc._engine.arrays import Floats
from pdalloc._estimation.in_domains import Answers


def quantile(answers: Answers, level: float) -> Floats:
    """Return each domain's multiple of the standard error, from Student's t."""
    return np.asarray(stdtrit(answers.freedom, 0.5 + level / 2))


def of_proportion(
    answers: Answers, p: Floats, se: Floats, x: Floats, t: Floats
) -> tuple[Floats, Floats]:
    """Return Wilson's interval, at the size of a simple random sample that has this error.

    Where the sample shows no error, as when it holds no event, that size comes from the weights of
    the elements with x = 1: it is Kish's (Σ w)²/Σ w², with the finite population correction.
    """
    squares = answers.weight * answers.issued.weight * (answers.factor - answers.issued.probability)
    inverse_size = np.where(
        (se > 0) & (p > 0) & (p < 1),
        se**2 / (p * (1 - p)),
        answers.sums(squares * x) / answers.totals(x) ** 2,
    )
    k = t**2 * inverse_size
    centre, half = (p + k / 2) / (1 + k), np.sqrt(k * p * (1 - p) + k**2 / 4) / (1 + k)
    return np.clip(centre - half, 0, p), np.clip(centre + half, p, 1)
