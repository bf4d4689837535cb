"""A skewed frame with clusters, and a sample of each design from it."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

import pdalloc
from pdalloc._inputs.steps import is_stated

RATIOS = {"r": ("y", "x"), "recall": (["actual", "flagged"], "actual")}


def _frame():
    rng = np.random.default_rng(1)
    sizes = np.r_[rng.integers(8, 30, 58), 300, 400]
    psu = np.repeat(np.arange(60), sizes)
    x = rng.lognormal(0, 1, len(psu)) * (1 + psu % 3)
    return pd.DataFrame(
        {
            "region": psu % 3,
            "psu": psu,
            "x": x,
            "y": 5 + x * rng.lognormal(0, 0.3, len(psu)) + psu % 5,
            "kind": rng.choice(["a", "b", "c"], len(psu)),
            "actual": rng.random(len(psu)) < 0.5,
            "flagged": rng.random(len(psu)) < 0.6,
        }
    )


FRAME = _frame()
TABLE = pdalloc.tabulate(FRAME, "region", "y")
PLAN = TABLE.assign(n_h=[40, 50, 60]).strata.evaluate()


def one_stage(rng=1, **options):
    return PLAN.strata.sample(FRAME, rng=rng, **options)


def by_size(rng=1):
    return one_stage(rng, size="x")


def two_stages(rng=1):
    table = FRAME.strata.tabulate("region", "y", psu="psu").assign(c1_h=10, c2_h=1, m_min=2)
    return table.strata.two_stage(budget=450).strata.sample(FRAME, rng=rng)


def clusters_by_size():
    table = FRAME.strata.tabulate("region", "y", psu="psu").assign(c1_h=10, c2_h=1)
    return table.strata.two_stage(budget=500, selection="pps", m=5)


def with_certain_clusters(rng=1):
    return clusters_by_size().strata.sample(FRAME, rng=rng)


def as_released(sample):
    """Return a sample with only the design columns that release 0.2.0 wrote."""
    return sample.drop(columns=[name for name in sample if is_stated(name)])


DESIGNS = [one_stage, by_size, two_stages, with_certain_clusters]


def score_limit(size, n, p, fpc=True):
    """Return the upper 95% limit of the stratified score interval, straight from its definition."""
    w, z = size / size.sum(), stats.norm.ppf(0.975)
    m = (n - 1) / (1 - fpc * n / size)

    def shares(multiplier):
        c = multiplier * w / m
        return (c - 1 + np.sqrt((1 - c) ** 2 + 4 * c * p)) / (2 * c)

    def excess(multiplier):
        q = shares(multiplier)
        variance = np.sum(w**2 * q * (1 - q) / m)
        if variance <= 0:
            return -z
        third = np.sum(w**3 * q * (1 - q) * (1 - 2 * q) / m**2)
        score = w @ (q - p) / np.sqrt(variance)
        return min(score + (z**2 - 1) * third / (6 * variance**1.5), 1.6 * score) - z

    return w @ shares(optimize.brentq(excess, 1, 2 * (m / w).max()))
