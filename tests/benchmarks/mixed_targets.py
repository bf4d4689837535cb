"""`mixed` to targets and quotas, on 1,000 strata in 12 groups."""

import sys
import warnings

import numpy as np

from pdalloc import StrataWarning
from tests.benchmarks.measure import cpu_timed, proof
from tests.tables import synthetic

STRATA, GROUPS, SEEDS, MOST_SECONDS = 1000, 12, range(3), 2.0
RULES = {
    "equal": ["equal"],
    "tied": ["equal", "proportional", "sqrt", "neyman"],
    "a third free": ["equal", "proportional", "optimum"],
}
TARGETS = {
    "overall": [{"cv": 0.01}],
    "by group": [{"cv": 0.05, "by": "group"}],
    "crossing": [{"cv": 0.01}, {"cv": 0.04, "by": "domain"}],
}


def calls(seed):
    """Yield the names of each call's rules and demands, and the call."""
    group = np.random.default_rng(seed).integers(0, GROUPS, STRATA)
    table = synthetic(STRATA, 5, 10).assign(group=group)
    for kind, listed in RULES.items():
        rules = {k: listed[k % len(listed)] for k in range(GROUPS)}

        def mixed(rules=rules, **options):
            return lambda: table.strata.mixed("group", rules=rules, **options)

        for name, targets in TARGETS.items():
            yield kind, name, mixed(targets=targets)
        targets = TARGETS["crossing"]
        cheapest = mixed(targets=targets)()
        budget, n = 1.2 * cheapest["stratum_cost"].sum(), round(1.2 * cheapest["n_h"].sum())
        least = (1.1 * cheapest.groupby("domain")["n_h"].sum()[::2]).round().to_dict()
        yield kind, "and a budget", mixed(targets=targets, budget=budget, criterion="cv")
        yield kind, "and n", mixed(targets=targets, n=n, criterion="cv")
        yield kind, "and quotas", mixed(targets=targets, quotas={"by": "domain", "min": least})


def main(seeds):
    slowest = 0
    for seed in seeds:
        for kind, name, call in calls(seed):
            seconds, plan = cpu_timed(call, 1)
            slowest = max(slowest, seconds)
            size = plan["n_h"].sum()
            print(f"{seed}, {kind}, {name}: {seconds:.2f} s, n={size:,}, {proof(plan)}", flush=True)
    assert slowest <= MOST_SECONDS, slowest


if __name__ == "__main__":
    warnings.simplefilter("ignore", StrataWarning)
    main([int(seed) for seed in sys.argv[1:]] or SEEDS)
