"""`two_stage` from lists of clusters that are drawn by size, and from a row for each stratum."""

import os
from pathlib import Path

import pandas as pd

from tests.benchmarks.measure import cpu_timed, peak_megabytes, proof
from tests.clusters.many_strata import strata_rows
from tests.tables import CLUSTER_CASES, cluster_list

#: Calls on 3,000 strata: the table's shape, the arguments, and the release's cost or variance.
STRATA_CASES = {
    "icc, one target": ("icc", {"targets": {"cv": 0.002}}, 6_573_126.597),
    "icc, 21 targets": (
        "icc",
        {"targets": [{"cv": 0.002}, {"by": "region", "cv": 0.0092}]},
        6_575_402.843,
    ),
    "equal clusters, one target": ("like", {"targets": {"cv": 0.002}}, 5_067_565.830),
    "equal clusters, a budget": ("like", {"budget": 2e7}, 0.002198339496),
}
#: The release's cost for the seeded list of 1,000,000 clusters.
RELEASED_COSTS = {1_000_000: 3_133_273.442}


def planned(table, targets, repeats, **take):
    seconds, plan = cpu_timed(
        lambda: table.strata.two_stage(targets=targets, by="stratum", selection="pps", **take),
        repeats,
    )
    summary = plan.strata.summary()
    drawn = f"{summary['n']:,} clusters, {(plan['inclusion_prob'] == 1).sum():,} certain"
    return seconds, f"cost {summary['cost']:,.2f}, {drawn}, {proof(plan)}", summary["cost"]


def large(clusters):
    return planned(cluster_list(clusters), [{"cv": 0.006}, {"by": "region", "cv": 0.028}], 1)


def by_stratum(name):
    shape, arguments, released = STRATA_CASES[name]
    table = strata_rows(shape, 3_000)
    seconds, plan = cpu_timed(lambda: table.strata.two_stage(**arguments), 1)
    objective = "variance" if "budget" in arguments else "cost"
    over = plan.strata.summary()[objective] / released
    return seconds, f"{objective} {over:.6f} times the release's, {proof(plan)}"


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
            seconds, outcome, _ = planned(table, targets, 2, m=m)
            print(f"{name}, m={m}: {seconds:.2f} s, {outcome}")


def main():
    if "PDALLOC_DATA" in os.environ:
        real(Path(os.environ["PDALLOC_DATA"]))
    for name in STRATA_CASES:
        memory, (seconds, outcome) = peak_megabytes(by_stratum, name)
        print(f"3,000 strata, {name}: {seconds:.1f} s, {memory:.0f} MB, {outcome}")
    before = None
    for clusters in (10_000, 100_000, 1_000_000):
        memory, (seconds, outcome, cost) = peak_megabytes(large, clusters)
        if clusters in RELEASED_COSTS:
            outcome += f", cost {cost / RELEASED_COSTS[clusters]:.6f} times the release's"
        growth = f" ({seconds / before:.1f} times as long)" if before else ""
        print(f"{clusters:,}: {seconds:.1f} s{growth}, {memory:.0f} MB, {outcome}")
        before = seconds


if __name__ == "__main__":
    main()
