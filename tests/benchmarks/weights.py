"""Raking, calibrated estimates and replicates: time beside svy's, memory, and growth with size.

python -m tests.benchmarks.weights [rake | domains | replicates]
"""

import sys

import numpy as np
import pandas as pd

import pdalloc  # noqa: F401 (registers df.strata)
from tests.benchmarks.measure import cpu_timed, peak_megabytes

STRATA, DOMAINS, REPLICATES = 500, 100, 200
MARGINS = {"sex": 2, "age": 8, "education": 5, "region": 20}
MOST_MEGABYTES = 1000
# Ten times the rows outgrow the processor's caches, so linear work may take up to twice ten times.
MOST_GROWTH = 20


def survey(size):
    """Return rows with weights, and totals that each margin misses by up to a fifth."""
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({name: rng.integers(count, size=size) for name, count in MARGINS.items()})
    rows["y"] = rng.lognormal(size=size) + rows["age"]
    rows["domain"] = rng.integers(DOMAINS, size=size)
    rows["stratum"] = rng.permutation(size) % STRATA
    rows["w"] = 2.0 + rows["stratum"] % 40
    totals = {}
    for name, count in MARGINS.items():
        shares = rng.uniform(0.8, 1.2, count)
        totals[name] = dict(enumerate((shares / shares.sum() * rows["w"].sum()).tolist()))
    return rows, totals


def ours(work, size):
    """Return the time, and the figures that svy must agree on."""
    rows, totals = survey(size)
    sample = rows.strata.declare("w", strata="stratum")
    if work == "rake":
        seconds, raked = cpu_timed(lambda: sample.strata.calibrate(totals))
        return seconds, raked["design_weight"].to_numpy()
    if work == "domains":
        raked = sample.strata.calibrate(totals)
        seconds, means = cpu_timed(lambda: raked.strata.estimate("y", by="domain"))
        return seconds, np.sort(means["se"])
    seconds, raked = cpu_timed(
        lambda: sample.strata.replicates(reps=REPLICATES, rng=1).strata.calibrate(totals)
    )
    return seconds, raked.strata.estimate("y")["se"].item()


def theirs(work, size):
    import polars as pl
    import svy

    rows, totals = survey(size)
    sample = svy.Sample(pl.from_pandas(rows), svy.Design(stratum="stratum", wgt="w"))
    if work == "rake":
        seconds, raked = cpu_timed(lambda: sample.weighting.rake(controls=totals))
        return seconds, raked.data["rk_wgt"].to_numpy()
    if work == "domains":
        raked = sample.weighting.rake(controls=totals)
        seconds, means = cpu_timed(lambda: raked.estimation.mean("y", by="domain"), 1)
        return seconds, np.sort([row.se for row in means.estimates])
    # svy resamples only named units.
    design = svy.Design(stratum="stratum", psu="unit", wgt="w")
    weighting = svy.Sample(pl.from_pandas(rows).with_row_index("unit"), design).weighting
    seconds, raked = cpu_timed(
        lambda: weighting.create_bs_wgts(REPLICATES, rstate=1).weighting.rake(controls=totals)
    )
    return seconds, raked.estimation.mean("y", method="replication").estimates[0].se


# The rows, how many times faster than svy, and how closely the two must agree. Two bootstraps of
# 200 replicates differ by 7% in their standard errors, from chance alone.
WORK = {
    "rake": (1_000_000, 3, 1e-3),
    "domains": (1_000_000, 50, 1e-2),
    "replicates": (100_000, 8, 0.2),
}


def measure(work):
    """Print a row of the table, and return the targets that it misses."""
    size, least_ratio, tolerance = WORK[work]
    megabytes, (seconds, found) = peak_megabytes(ours, work, size)
    _, (tenth, _) = peak_megabytes(ours, work, size // 10)
    other, expected = theirs(work, size)
    difference = np.max(np.abs(found / expected - 1))
    print(
        f"{work}, {size:,} rows: {seconds:.3f} s, {megabytes:.0f} MB, {seconds / tenth:.1f} times "
        f"a tenth of the rows; svy {other:.2f} s, {other / seconds:.1f} times as long; the results "
        f"differ by {difference:.1e}",
        flush=True,
    )
    met = {
        "speed": other >= least_ratio * seconds,
        "memory": megabytes < MOST_MEGABYTES,
        "growth": seconds < MOST_GROWTH * tenth,
        "agreement": difference < tolerance,
    }
    return [f"{work}: {target}" for target, is_met in met.items() if not is_met]


if __name__ == "__main__":
    missed = [target for work in sys.argv[1:] or WORK for target in measure(work)]
    assert not missed, missed
