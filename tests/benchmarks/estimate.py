"""`estimate`: its time beside svy's, its memory, and its intervals in repeated draws.

python -m tests.benchmarks.estimate [speed | coverage [draws]]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pdalloc
from tests.benchmarks.measure import cpu_timed, peak_megabytes
from tests.estimation.real_frames import cases, repeated

ROWS, STRATA, DOMAINS, VARIABLES = 1_000_000, 500, 100, list("abcde")


def large_sample():
    rng, n = np.random.default_rng(1), ROWS // STRATA
    stratum = rng.permutation(ROWS) % STRATA
    size = n * (2 + stratum % 40)
    design = {"design_stratum": stratum, "stratum_size": size, "stratum_n": n}
    weights = {"design_weight": size / n, "inclusion_prob": n / size}
    values = {name: rng.lognormal(size=ROWS) for name in VARIABLES}
    return pd.DataFrame(design | weights | values | {"domain": rng.integers(DOMAINS, size=ROWS)})


def ours(rate=1):
    sample = large_sample()
    if rate < 1:
        sample = sample.strata.reweight(np.random.default_rng(2).random(ROWS) < rate)
    return cpu_timed(lambda: sample.strata.estimate(VARIABLES, by="domain"), 1)


def speed():
    import polars as pl
    import svy

    megabytes, (seconds, found) = peak_megabytes(ours)
    print(f"estimate: {seconds:.2f} s, {megabytes:.0f} MB", flush=True)
    more, (longer, _) = peak_megabytes(ours, 0.7)
    print(f"after reweight: {longer:.2f} s, {more:.0f} MB", flush=True)
    design = svy.Design(stratum="design_stratum", wgt="design_weight", pop_size="stratum_size")
    theirs = svy.Sample(pl.from_pandas(large_sample()), design).estimation
    other, results = cpu_timed(lambda: theirs.mean(VARIABLES, by="domain"), 1)
    print(f"svy: {other:.2f} s; estimate takes {seconds / other:.2f} times that")
    errors = [row.se for result in results for row in result.estimates]
    assert np.allclose(np.sort(errors), np.sort(found["se"]), rtol=1e-8)
    assert seconds <= other
    assert max(megabytes, more) < 1000


def coverage(draws=1000):
    warnings.simplefilter("ignore", pdalloc.StrataWarning)
    for name, case in cases().items():
        print(name, repeated(case, int(draws)).round(3).to_dict(), flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:2] or ["speed", "coverage"]:
        {"speed": speed, "coverage": coverage}[part](*sys.argv[2:])
