"""`min_cost` with office budgets and minimums, beside Clarabel on the continuous problem."""

import pdalloc
from tests.benchmarks.measure import cpu_timed, peak_megabytes, proof
from tests.tables import clarabel_cost, with_offices


def ours(strata):
    table, targets, quotas = with_offices(strata)
    seconds, plan = cpu_timed(lambda: pdalloc.min_cost(table, targets, quotas=quotas), 5)
    binding = (plan.strata.quotas()["price"] > 0).sum()
    continuous = plan["n_continuous"] @ plan["c_h"]
    return seconds, plan["stratum_cost"].sum(), continuous, binding, proof(plan)


def main():
    for strata in (10_000, 100_000):
        memory, (seconds, whole, continuous, binding, status) = peak_megabytes(ours, strata)
        print(
            f"{strata:,}: {seconds:.3f} s, {memory:.0f} MB, {binding} quotas bind, continuous "
            f"{continuous:,.2f}, whole {whole / continuous - 1:+.4%}, {status}"
        )
        if strata == 10_000:
            case = with_offices(strata)
            theirs, cost = cpu_timed(lambda case=case: clarabel_cost(*case))
            print(f"    Clarabel: {theirs:.2f} s, {theirs / seconds:.1f} times ours, {cost:,.2f}")


if __name__ == "__main__":
    main()
