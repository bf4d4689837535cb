"""`two_stage` to targets, with clusters drawn by size."""

import os
from pathlib import Path

import pandas as pd

from tests.benchmarks.measure import cpu_timed, peak_megabytes, proof
from tests.tables import CLUSTER_CASES, cluster_list


def planned(table, targets, repeats, **take):
    seconds, plan = cpu_timed(
        lambda: table.strata.two_stage(targets=targets, by="stratum", selection="pps", **take),
        repeats,
    )
    summary = plan.strata.summary()
    drawn = f"{summary['n']:,} clusters, {(plan['inclusion_prob'] == 1).sum():,} certain"
    return seconds, f"cost {summary['cost']:,.2f}, {drawn}, {proof(plan)}"


def large(clusters):
    return planned(cluster_list(clusters), [{"cv": 0.006}, {"by": "region", "cv": 0.028}], 1)


def real(data):
    for name, (overall, regional, take) in CLUSTER_CASES.items():
        table = pd.read_csv(data / f"{name}.csv").assign(c1_h=300, c2_h=20, m_max=100)
        variables = table.filter(regex="^mean_").columns.str.removeprefix("mean_")
        targets = [
            {"variable": v, "cv": cv, "by": by}
            for by, cvs in ((None, overall), ("region", regional))
            for v, cv in zip(variables, cvs, strict=True)
        ]
        for m in (take, None):
            seconds, outcome = planned(table, targets, 2, m=m)
            print(f"{name}, m={m}: {seconds:.2f} s, {outcome}")


def main():
    if "PDALLOC_DATA" in os.environ:
        real(Path(os.environ["PDALLOC_DATA"]))
    before = None
    for clusters in (10_000, 100_000, 1_000_000):
        memory, (seconds, outcome) = peak_megabytes(large, clusters)
        growth = f" ({seconds / before:.1f} times as long)" if before else ""
        print(f"{clusters:,}: {seconds:.1f} s{growth}, {memory:.0f} MB, {outcome}")
        before = seconds


if __name__ == "__main__":
    main()
