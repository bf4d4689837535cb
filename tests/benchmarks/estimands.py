"""Ratios and domains across strata: repeated draws from real frames, and speed beside Clarabel."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pdalloc
from tests.benchmarks.measure import cpu_timed, peak_megabytes, proof
from tests.tables import clarabel_least_cost, crossing_frames, synthetic

ASKED = {
    "A ratio": {"variable": "share"},
    "A domain's mean": {"variable": "y", "by": "kind"},
    "A domain's total": {"variable": "y", "by": "kind", "of": "total"},
    "A ratio in a domain": {"variable": "share", "by": "kind"},
}


def draws(data):
    """Report on the smaller domain, with 600 respondents and with so few that the plan warns."""
    targets = [target | {"cv": 1} for target in ASKED.values()]
    for name, frame in crossing_frames(data).items():
        table = frame.strata.tabulate("stratum", "y", ratios={"share": ("y", "x")}, domains="kind")
        smaller = frame["kind"].value_counts().idxmin()
        for n, rate in ((600, 1), (1000, 0.6), (40, 1)):
            plan = table.assign(response_rate=rate).strata.allocate("proportional", n=n)
            found = plan.strata.simulate(
                frame, reps=10_000, rng=1, targets=targets, nonresponse=True
            )
            found = found[found["by"].isna() | (found["domain"] == smaller)]
            ratios = (found["observed_se"] / found["predicted_se"]).round(2).tolist()
            print(f"{name}, n={n}, response {rate}:", dict(zip(ASKED, ratios, strict=True)))


def crossed(strata=2000, variables=5, domains=50):
    """Every stratum has some share of every domain."""
    table, rng = synthetic(strata, variables), np.random.default_rng(1)
    table["N_h"] *= 20
    shares, columns = rng.dirichlet(np.ones(domains), strata), {}
    for d in range(domains):
        columns[f"domain_share[kind={d}]"] = shares[:, d]
        for v in range(variables):
            for statistic in (f"mean_{v}", f"s_{v}"):
                noise = rng.lognormal(0, 0.3, strata)
                columns[f"domain_{statistic}[kind={d}]"] = table[statistic] * noise
    return pd.concat([table, pd.DataFrame(columns)], axis=1)


def ours():
    table = crossed()
    seconds, plan = cpu_timed(lambda: table.strata.min_cost(cv=0.03, by="kind"))
    return seconds, plan["stratum_cost"].sum(), plan["n_continuous"] @ plan["c_h"], proof(plan)


def theirs(table):
    """State the same limits from the formulas of the manual, for the general solver."""
    size, rows = table["N_h"].to_numpy(), []
    for name in table.filter(like="domain_mean_"):
        share = table["domain_share" + name[name.index("[") :]].to_numpy()
        mean, s = table[name].to_numpy(), table[name.replace("mean", "s")].to_numpy()
        units = size * share
        residual = mean - units @ mean / units.sum()
        # A cell of about one unit or less has the variance of an anticipated value.
        within = np.maximum(units - 1, np.minimum(units, 1) * (1 - share))
        squares = within * s**2 + units * (1 - share) * residual**2
        variance = squares / (size - 1)
        rows.append(size**2 * variance / ((0.03 * units @ mean) ** 2 + size @ variance))
    return clarabel_least_cost(np.array(rows), table["c_h"].to_numpy(), size)


def main():
    memory, (seconds, whole, continuous, status) = peak_megabytes(ours)
    print(f"pdalloc: {seconds:.2f} s, {memory:.0f} MB, {continuous:,.1f} → {whole:,.1f}, {status}")
    table = crossed()
    other, cost = cpu_timed(lambda: theirs(table), 1)
    print(f"Clarabel: {other:.2f} s, {other / seconds:.1f} times ours, {cost:,.1f}")
    if "PDALLOC_DATA" in os.environ:
        warnings.simplefilter("ignore", pdalloc.StrataWarning)
        draws(Path(os.environ["PDALLOC_DATA"]))


if __name__ == "__main__":
    main()
