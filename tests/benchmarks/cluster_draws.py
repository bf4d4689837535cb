"""Predicted standard errors of cluster plans, against repeated draws from real frames."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from pdalloc import StrataWarning
from tests import cluster_frames as frames

REPS = 4000


def checked(plan, frame, **options):
    """Return the predicted over the observed standard error of y, and the coverage."""
    found = plan.strata.simulate(frame, reps=REPS, rng=1, **options).iloc[0]
    return found["predicted_se"] / found["observed_se"], found["coverage"]


def report(title, rows):
    found = pd.DataFrame(rows, columns=["case", "frame", "n", "m", "ratio", "coverage"])
    print(f"\n{title}\n{found.round(3).to_string(index=False)}")
    spans = found.groupby("case", sort=False)[["ratio", "coverage"]].agg(["min", "median", "max"])
    print(spans.round(3).to_string(), flush=True)


def designs(real):
    """Each frame with a small and a large sample of clusters, and a small and a large take."""
    for name, frame in real.items():
        clusters = frame["psu"].nunique()
        for n in (15, min(clusters // 2, 60)):
            for m in (4, 12):
                yield name, frame, n, m


def tables(real):
    rows = []
    for name, frame, n, m in designs(real):
        observed = frames.planned(frames.observed(frame), n, m)
        sizes = frames.planned(frames.sizes_only(frame), n, m)
        stratum = frames.planned(frames.stratum_row(frame), n, m)
        certain = "some" if observed["n_certain"].any() else "none"
        cases = {
            "observed clusters": checked(observed, frame),
            "sizes and an icc": checked(sizes, frame, psu="psu"),
            f"a stratum row, {certain} certain": checked(stratum, frame, psu="psu"),
            "in the order of ids": checked(observed, frame, order_by="psu"),
            "in the order of sizes": checked(observed, frame, order_by="M_hi"),
            "in the order of means": checked(observed, frame, order_by="mean_y"),
        }
        rows += [(case, name, n, m, *found) for case, found in cases.items()]
    report("Tables and orders", rows)


def losses(real):
    rows = []
    for name, frame, n, m in designs(real):
        for rate in (0.8, 0.5):
            plan = frames.planned(frames.observed(frame).assign(response_rate=rate), n, m)
            rows.append((f"response {rate}", name, n, m, *checked(plan, frame, nonresponse=True)))
        thinned, table = frames.half_eligible(frame)
        plan = frames.planned(table, n, m)
        rows.append(("eligible 0.5", name, n, m, *checked(plan, thinned)))
    report("Response and eligibility", rows)


def households(real):
    rows = []
    for name, persons, n, m in designs(real):
        if name == "Swiss" or m > 4:  # Those are households already; and this simulation is slow.
            continue
        for case, alike in (("members at random", False), ("members alike", True)):
            homes, table = frames.in_households(persons, alike=alike)
            plan = frames.planned(table, n, m)
            observed = frames.observed_in_households(plan, homes, REPS)
            rows.append(
                (case, name, n, m, plan.strata.precision()["se"].iloc[0] / observed, np.nan)
            )
    report("Two eligible persons to a household", rows)


def districts(data):
    schools = pd.read_csv(data / "california_schools.csv")
    table = schools.strata.tabulate("stype", "api00", psu="dnum").assign(c1_h=200, c2_h=20)
    print("\nCalifornia districts within school types")
    for budget in (10_000, 30_000, 100_000):
        plan = table.strata.two_stage(budget=budget, selection="pps")
        found = plan.strata.simulate(schools, reps=20_000, rng=1).iloc[0]
        print(f"{budget}: {plan.strata.summary()['n']} districts,", found[2:].to_dict(), flush=True)


def main(parts):
    warnings.simplefilter("ignore", StrataWarning)  # Stratum rows warn of certain clusters.
    data = Path(os.environ["PDALLOC_DATA"])
    real = frames.public() | frames.in_folder(data)
    for part in (tables, losses, households):
        if part.__name__ in parts or not parts:
            part(real)
    if "districts" in parts or not parts:
        districts(data)


if __name__ == "__main__":
    main(sys.argv[1:])
