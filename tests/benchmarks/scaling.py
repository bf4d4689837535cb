"""How time grows with the sample, and with the strata."""

import numpy as np

from pdalloc import datasets
from tests.benchmarks.measure import cpu_timed
from tests.tables import synthetic

SEEDS = range(5)
RULES = dict(enumerate(["equal", "proportional", "optimum", "sqrt"] * 3))


def drawn(strata, variables, domains, seed):
    """Some rows of the seeded table, in equal domains, with costs that vary by 20%."""
    table = synthetic(10 * strata, variables).sample(strata, random_state=seed, ignore_index=True)
    return with_risk(table.assign(domain=np.arange(strata) % domains))


def with_risk(table):
    return table.assign(var_c_h=(0.2 * table["c_h"]) ** 2)


def mixed_growth(table, budget, **arguments):
    """The time, its ratio with 1,000 times the population and budget, and the gap there."""
    large = table.assign(N_h=table["N_h"] * 1000)
    before, _ = cpu_timed(lambda: table.strata.mixed(budget=budget, **arguments), 2)
    after, plan = cpu_timed(lambda: large.strata.mixed(budget=budget * 1000, **arguments), 2)
    return before, after / before, plan.strata.summary()["gap"]


def relative_time(strata, seed):
    table = drawn(strata, 3, strata // 50, seed)
    table["N_h"] += 100_000  # No domain can afford a census.
    arguments = {"by": "domain", "probability": 0.95, "budget": 10 * table["c_h"].sum()}
    return cpu_timed(lambda: table.strata.compromise("relative", **arguments), 2)[0]


def report(name, results):
    seconds, ratios, gaps = np.transpose(results)
    print(
        f"{name}: {np.median(seconds):.3f} s, ratio {np.median(ratios):.1f} "
        f"({ratios.min():.1f} to {ratios.max():.1f}), "
        f"{(gaps == 0).sum()} of {len(gaps)} optimal, gap {gaps.max():.0e}"
    )


def main():
    for probability in (None, 0.95):
        groups = {"equal": [1, 2, 3], "proportional": [4, 5], "optimum": [6, 7]}
        seven = with_risk(datasets.seven_strata())
        result = mixed_growth(seven, 4000, groups=groups, probability=probability)
        report(f"mixed, seven_strata, probability {probability}", [result])
        for strata, count in ((7, 3), (30, 4), (200, 8), (1000, 12)):
            arguments = {"groups": "domain", "rules": RULES, "probability": probability}
            tables = [drawn(strata, 1, count, seed) for seed in SEEDS]
            results = [
                mixed_growth(t, round(t["N_h"] @ t["c_h"] / 10), **arguments) for t in tables
            ]
            report(f"mixed, {strata} strata in {count} groups, probability {probability}", results)

    for strata in (300, 1000):
        times = np.array([[relative_time(strata * k, seed) for k in (1, 30)] for seed in SEEDS[:3]])
        ratios = times[:, 1] / times[:, 0]
        print(
            f"relative, {strata} strata: {np.median(times[:, 0]):.2f} s, with 30 times as many "
            f"{np.median(ratios):.0f} ({ratios.min():.0f} to {ratios.max():.0f})"
        )


if __name__ == "__main__":
    main()
