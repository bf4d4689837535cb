"""One objective and one budget: whole calls, whole numbers."""

import numpy as np

from pdalloc import datasets
from tests.benchmarks.measure import cpu_timed, peak_megabytes, proof
from tests.tables import synthetic


def compromise(scale):
    table = synthetic(100_000, 10)
    table["N_h"] *= scale
    seconds, plan = cpu_timed(lambda: table.strata.compromise(budget=1e8 * scale))
    return f"{seconds:.2f} s, {proof(plan)}"


def main():
    big = synthetic(1_000_000, 1)[["N_h", "s_0"]]
    sort, _ = cpu_timed(lambda: np.argsort(big["s_0"].to_numpy()), 5)
    for scale in (1, 1000):
        table = big.assign(N_h=big["N_h"] * scale)
        seconds, plan = cpu_timed(
            lambda t=table, k=scale: t.strata.allocate("neyman", n=3e7 * k), 5
        )
        print(
            f"neyman, 1e6 strata, ×{scale}: {seconds:.2f} s, {seconds / sort:.1f} argsorts, "
            f"{proof(plan)}"
        )
    for scale in (1, 1000):
        memory, result = peak_megabytes(compromise, scale)
        print(f"compromise, 1e5 strata by 10, ×{scale}: {result}, {memory:.0f} MB")

    groups = {"equal": [1, 2, 3], "proportional": [4, 5], "optimum": [6, 7]}
    for scale in (1, 1000):
        seven = datasets.seven_strata().assign(N_h=lambda t, k=scale: t["N_h"] * k)
        for name, first in (("compromise", "trace"), ("mixed", groups)):
            method = getattr(seven.strata, name)
            seconds, plan = cpu_timed(lambda m=method, f=first, k=scale: m(f, budget=4000 * k), 10)
            print(f"{name}, 7 strata, ×{scale}: {seconds * 1e3:.0f} ms, {proof(plan)}")

    table = synthetic(10_000, 10, 20)
    rules = dict(enumerate(["equal", "proportional", "sqrt", "optimum"] * 5))
    seconds, plan = cpu_timed(
        lambda: table.strata.mixed("domain", rules=rules, budget=1e7, weights={"0": 1})
    )
    print(f"mixed, 1e4 strata in 20 groups: {seconds:.2f} s, {proof(plan)}")


if __name__ == "__main__":
    main()
