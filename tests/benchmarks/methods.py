"""Fuzzy programming, random costs, targets under a budget, two stages, and the reports."""

import numpy as np

from tests.benchmarks.measure import cpu_timed, proof
from tests.tables import synthetic


def primary_units(count, strata):
    table = synthetic(count, 3, strata).rename(columns={"N_h": "M_hi"}).drop(columns="c_h")
    return table.assign(c1_h=200 + 10 * (table["domain"] % 30), c2_h=5 + table["domain"] % 7)


def main():
    table = synthetic(10_000, 10, 20)
    risky = table.assign(var_c_h=(0.3 * table["c_h"]) ** 2).strata
    few, many = primary_units(100_000, 100).strata, primary_units(100_000, 5000).strata
    targets = [{"by": "domain", "cv": 0.008}]
    crossed = synthetic(50_000, 10, 500).assign(trade=np.arange(50_000) % 490).strata
    both = [{"by": "domain", "cv": 0.02}, {"by": "trade", "cv": 0.02}]
    calls = {
        "fuzzy maxmin": lambda: table.strata.fuzzy("maxmin", budget=1e7),
        "probability": lambda: risky.compromise("cv", budget=1e7, probability=0.99),
        "maxmin, probability": lambda: risky.fuzzy("maxmin", budget=1e7, probability=0.99),
        "max_cv by domain": lambda: table.strata.compromise("max_cv", by="domain", budget=1e7),
        "budget and targets": lambda: table.strata.compromise("cv", budget=1.2e7, targets=targets),
        "500 by 490 crossed domains": lambda: crossed.min_cost(both),
        "two_stage, 100 strata": lambda: few.two_stage(budget=5e6, by="domain"),
        "two_stage, 5,000 strata": lambda: many.two_stage(budget=1e7, by="domain"),
    }
    for name, call in calls.items():
        seconds, plan = cpu_timed(call, 2)
        print(f"{name}: {seconds:.2f} s, {proof(plan)}")

    table = synthetic(1000, 5)
    one, _ = cpu_timed(lambda: table.strata.compromise("cv", budget=5e5).strata.summary())
    seconds, _ = cpu_timed(lambda: table.strata.frontier("cv", budget=np.linspace(1e5, 1e6, 50)))
    print(f"frontier of 50 points: {seconds:.2f} s, {seconds / one:.0f} times one plan's summary")


if __name__ == "__main__":
    main()
