"""Shares, quantiles, differences and change: speed and memory, and honesty by repeated draws.

python -m tests.benchmarks.tables [speed | change | workers | schools]
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from pdalloc import StrataWarning
from tests.benchmarks.measure import cpu_timed, peak_megabytes
from tests.benchmarks.weights import MOST_MEGABYTES, survey
from tests.publishing import draws

ROWS, CATEGORIES, MOST_TIMES_A_MEAN = 1_000_000, 20, 3
LEAST_COVERAGE, MOST_ERROR_OF_SE = 0.93, 0.1
# Chance then moves a coverage by half a point, and the ratio of standard errors by under 2%.
DRAWS, BATCH = 2000, 250


def ours(variable, options):
    rows = survey(ROWS)[0]
    rows["categorical"] = pd.Categorical.from_codes(
        rows["region"], [f"answer {k}" for k in range(CATEGORIES)]
    )
    if variable == "text":
        rows["text"] = rows["categorical"].astype(str)
    sample = rows.strata.declare("w", strata="stratum")
    return cpu_timed(lambda: sample.strata.estimate(variable, **options))


def their_median():
    import polars as pl
    import svy

    sample = svy.Sample(pl.from_pandas(survey(ROWS)[0]), svy.Design(stratum="stratum", wgt="w"))
    seconds, median = cpu_timed(lambda: sample.estimation.median("y"))
    return seconds, median.estimates[0]


def speed():
    megabytes, (seconds, found) = peak_megabytes(ours, "y", {"quantiles": 0.5})
    other, expected = their_median()
    figures = found[["estimate", "low", "high"]].iloc[0]
    difference = np.abs(figures / [expected.est, expected.lci, expected.uci] - 1).max()
    print(
        f"median: {seconds:.3f} s, {megabytes:.0f} MB; svy {other:.3f} s, {other / seconds:.2f} "
        f"times as long; the results differ by {difference:.1e}"
    )
    yield "median: speed", seconds <= other
    yield "median: agreement", difference < 1e-3
    megabytes, (mean, _) = peak_megabytes(ours, "y", {"by": "domain"})
    print(f"one mean in 100 domains: {mean:.3f} s, {megabytes:.0f} MB")
    for variable in ("categorical", "text"):
        megabytes, (seconds, _) = peak_megabytes(ours, variable, {"by": "domain"})
        print(f"{variable}: {seconds:.3f} s, {seconds / mean:.2f} times that, {megabytes:.0f} MB")
        yield f"{variable}: speed", seconds <= MOST_TIMES_A_MEAN * mean
        yield f"{variable}: memory", megabytes < MOST_MEGABYTES


def change():
    for name, case in draws.ROUNDS.items():
        found = pd.concat([draws.changes(case, BATCH, seed) for seed in range(DRAWS // BATCH)])
        ratio, coverage = draws.stated_over_true(found), draws.covers(found).mean()
        print(
            f"{name}: stated over true se {ratio:.3f}, covers {coverage:.1%}; as if independent "
            f"{draws.stated_over_true(found, 'independent'):.2f}",
            flush=True,
        )
        yield f"{name}: se", abs(ratio - 1) <= MOST_ERROR_OF_SE
        yield f"{name}: coverage", coverage >= LEAST_COVERAGE


def _covered(name, real):
    for statistic, coverage in draws.coverage(real, DRAWS).items():
        print(f"{name}, {statistic}: covers {coverage:.1%}", flush=True)
        yield f"{name}: {statistic}", coverage >= LEAST_COVERAGE


def workers():
    return _covered("workers", draws.workers())


def schools():
    return _covered("schools", draws.schools(Path(os.environ["PDALLOC_DATA"])))


PARTS = {part.__name__: part for part in (speed, change, workers, schools)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", StrataWarning)
    missed = [aim for part in sys.argv[1:] or PARTS for aim, is_met in PARTS[part]() if not is_met]
    assert not missed, missed
