"""`min_cost` on 16 strata, whose exact sizes and narrow ranges of cost leave no unit free."""

from tests.benchmarks.measure import cpu_timed, proof
from tests.engine.test_proofs import solved

# The cost of the plan of release 5e7897c.
RELEASED_COST = 3_805_496.39


def main():
    seconds, plan = cpu_timed(lambda: solved("narrow quotas"))
    cost = plan["stratum_cost"].sum()
    ratio = cost / RELEASED_COST
    print(f"{seconds:.2f} s, cost {cost:,.2f}, {ratio:.7f} times the release's, {proof(plan)}")


if __name__ == "__main__":
    main()
