"""A skewed frame with every kind of column."""

import warnings

import numpy as np
import pandas as pd

from pdalloc import StrataWarning


def skewed_firms():
    rng, count = np.random.default_rng(0), 600
    size = np.round(rng.lognormal(3, 1.3, count))
    frame = pd.DataFrame({"size": size, "region": rng.choice(["north", "south", "west"], count)})
    return frame.assign(
        kind=rng.choice(["a", "b"], count),
        land=rng.lognormal(1, 1, count),
        sales=size * rng.lognormal(0, 0.3, count),
        staff=1 + np.sqrt(size) * rng.lognormal(0, 0.3, count),
        gappy=np.where(rng.random(count) < 0.1, np.nan, size * rng.lognormal(0, 0.2, count)),
        expected_y=2 * size,
        residual_sd_y=1 + size / 3,
        visit=10 + np.sqrt(size),
        answers=rng.uniform(0.5, 1, count),
        known=rng.random(count) < 0.02,
    )


def tuned(frame, along="size", **options):
    """Stratify, without the warning about observed variables."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The boundaries are tuned", StrataWarning)
        return frame.strata.stratify(along, **options)
