"""The public tables in the folder that PDALLOC_DATA names."""

import os
from pathlib import Path

from tests import tables
from tests.benchmarks.measure import cpu_timed, proof


def main():
    data = Path(os.environ["PDALLOC_DATA"])
    for case in (tables.california, tables.switzerland, tables.istat):
        table, targets = case(data)
        seconds, plan = cpu_timed(lambda t=table, g=targets: t.strata.min_cost(g))
        print(f"{case.__name__}: {plan['n_h'].sum()} in {seconds:.2f} s, {proof(plan)}")

    for estimator in ("unbiased", "ratio"):
        for budget in (10_000, 30_000, 100_000):
            schools, plan = tables.districts(data, estimator, budget)
            found = plan.strata.simulate(schools, reps=20_000, rng=1).iloc[0]
            print(f"{estimator}, {plan.strata.summary()['n']} districts:", found[2:].to_dict())

    table, targets = tables.california(data)
    schools, two_stages = tables.districts(data, "ratio")
    for name, plan in (("one stage", table.strata.min_cost(targets)), ("two stages", two_stages)):
        seconds, _ = cpu_timed(lambda p=plan: p.strata.simulate(schools, reps=1000, rng=1))
        print(f"simulate 1,000 draws, {name}: {seconds:.2f} s")


if __name__ == "__main__":
    main()
