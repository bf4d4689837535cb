"""A frame with ratios, domains and predictions, and their statistics by plain arithmetic."""

import numpy as np
import pandas as pd

RATIO = ["num_mean", "num_s", "den_mean", "den_s", "corr"]


def farms(size=600, gaps=False):
    rng = np.random.default_rng(0)
    area = rng.lognormal(2, 1, size)
    frame = pd.DataFrame(
        {
            "k": rng.choice(["b", "a", "c"], size),
            "basin": rng.choice(["Rhine", "Po", "Inn"], size),
            "zone": rng.choice([10, 2], size),
            "area": area,
            "crop": 900 * area * rng.lognormal(0, 0.4, size),
            "organic": rng.random(size) < 0.4,
            "w": rng.choice([0, 1.5, 4, 11], size),
            "expected_sales": 3 * area,
            "residual_sd_sales": 2 * area**0.8,
            "expected_sick": rng.beta(1, 2, size),
        }
    )
    if gaps:
        frame.loc[::7, "crop"] = frame.loc[::11, "area"] = np.nan
    return frame


def by_hand(y, x, w, ddof=1):
    """A ratio's five statistics, from the rows that have both terms."""
    seen = y.notna() & x.notna() & (w > 0)
    pair, w, n = np.array([y[seen], x[seen]], dtype=float), w[seen], seen.sum()
    means = np.average(pair, axis=1, weights=w)
    covariance = np.cov(pair, aweights=w, ddof=0) * n / (n - ddof)
    s = np.sqrt(np.diag(covariance))
    return [means[0], s[0], means[1], s[1], covariance[0, 1] / s.prod()]


def ratio_in(row, name, domain=None):
    pattern = f"domain_{{}}_{name}[{domain}]" if domain else f"{{}}_{name}"
    return [row[pattern.format(statistic)] for statistic in RATIO]
