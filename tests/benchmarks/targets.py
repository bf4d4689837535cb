"""`min_cost` in whole numbers, beside CVXPY with Clarabel on the continuous problem."""

import sys

import pdalloc
from tests.benchmarks.measure import cpu_timed, peak_megabytes, proof
from tests.tables import clarabel_cost, synthetic

# Strata, variables, domains, the CV overall and per domain.
COMPARED = [
    (1000, 5, 10, 0.004, 0.015),
    (10_000, 10, 20, 0.001, 0.005),
    (100_000, 10, 50, 4e-4, 0.003),
]
LARGER = [(1_000_000, 10, 50, 1.25e-4, 0.001), (100_000, 10, 2000, 4e-4, 0.02)]


def case(strata, variables, domains, overall, each):
    return synthetic(strata, variables, domains), [{"cv": overall}, {"by": "domain", "cv": each}]


def ours(*shape):
    table, targets = case(*shape)
    seconds, plan = cpu_timed(lambda: pdalloc.min_cost(table, targets), 5)
    return seconds, plan["stratum_cost"].sum(), plan["n_continuous"] @ plan["c_h"], proof(plan)


def main():
    for shape in COMPARED + LARGER:
        memory, (seconds, whole, continuous, status) = peak_megabytes(ours, *shape)
        print(
            f"{shape[:3]}: {seconds:.3f} s, {memory:.0f} MB, continuous {continuous:,.2f}, "
            f"whole {whole / continuous - 1:+.4%}, {status}"
        )
        if shape in COMPARED and "--alone" not in sys.argv:
            table, targets = case(*shape)
            repeats = 5 if len(table) < 100_000 else 2
            theirs, cost = cpu_timed(lambda t=table, g=targets: clarabel_cost(t, g), repeats)
            print(f"    Clarabel: {theirs:.2f} s, {theirs / seconds:.1f} times ours, {cost:,.2f}")


if __name__ == "__main__":
    main()
