"""`estimate` and `simulate`: their time and memory, and how both grow.

python -m tests.benchmarks.estimator [folder that holds another release, to compare with]
"""

import json
import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd

import pdalloc
from tests.benchmarks.measure import cpu_timed, peak_megabytes

STRATA, DOMAINS, VARIABLES = 500, 100, list("abcde")


def large(rows, rate=1):
    """Five means in 100 domains, from a sample of 500 strata."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"h": rng.permutation(rows) % STRATA})
    counts = frame.strata.tabulate("h", []).assign(n_h=lambda table: table["N_h"])
    plan = counts.assign(N_h=counts["N_h"] * (2 + counts["h"] % 40))
    sample = plan.strata.attach(frame, on="h")
    for name in VARIABLES:
        sample[name] = rng.lognormal(size=rows)
    sample["domain"] = rng.integers(DOMAINS, size=rows)
    if rate < 1:
        sample = sample.strata.reweight(rng.random(rows) < rate)
    return cpu_timed(lambda: sample.strata.estimate(VARIABLES, by="domain"), 2)[0]


def schools():
    return pd.read_csv(f"{os.environ['PDALLOC_DATA']}/california_schools.csv")


def simulated(reps, way):
    frame, variables = schools(), ["api00", "api99", "meals", "ell"]
    if way == "clusters":
        table = frame.strata.tabulate("stype", "api00", psu="dnum").assign(c1_h=200, c2_h=20)
        plan = table.strata.two_stage(budget=30_000, selection="pps")
    else:
        targets = [{"cv": 0.02}, {"by": "stype", "cv": 0.04}, {"by": "cname", "cv": 0.15}]
        plan = frame.strata.tabulate(["cname", "stype"], variables).strata.min_cost(targets)
    options = {"reps": reps, "rng": 1, "targets": way == "targets"}
    return cpu_timed(lambda: plan.strata.simulate(frame, **options), 3 if reps <= 1000 else 1)[0]


def small():
    frame = schools()[["stype", "api00"]]
    plan = frame.strata.tabulate("stype").strata.allocate("neyman", n=200)
    return cpu_timed(lambda: plan.strata.sample(frame, rng=1).strata.estimate("api00"), 200)[0]


CASES = {
    "sample and estimate, 200 rows": (small,),
    "estimate, 1,000,000 rows": (large, 10**6),
    "the same after reweight": (large, 10**6, 0.7),
    "simulate, 1,000 draws": (simulated, 1000, "overall"),
    "the same for its targets": (simulated, 1000, "targets"),
    "the same in two stages": (simulated, 1000, "clusters"),
    "estimate, 10,000,000 rows": (large, 10**7),
    "simulate, 10,000 draws": (simulated, 10_000, "overall"),
}


def quietly(function, *arguments):
    warnings.simplefilter("ignore", pdalloc.StrataWarning)
    return function(*arguments)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        print(json.dumps(peak_megabytes(quietly, *CASES[sys.argv[2]])))
        sys.exit()
    for case in list(CASES)[: int(os.environ.get("CASES", len(CASES)))]:
        figures = []
        for folder in [os.getcwd(), *sys.argv[1:2]]:
            command = [sys.executable, __file__, "--case", case]
            settings = os.environ | {"PYTHONPATH": folder}
            figures.append(json.loads(subprocess.check_output(command, env=settings)))
        (megabytes, seconds), other = figures[0], figures[-1]
        beside = f"; {seconds / other[1]:.2f} times the other's {other[1]:.4g} s, {other[0]:.0f} MB"
        print(
            f"{case}: {seconds:.4g} s, {megabytes:.0f} MB{beside * (len(figures) > 1)}", flush=True
        )
