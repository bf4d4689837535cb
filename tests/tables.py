"""Tables that tests and benchmarks share, and the general solver that they compare with."""

import numpy as np
import pandas as pd
from scipy import sparse

import pdalloc


def synthetic(strata, variables, domains=1):
    """Skewed sizes, means and deviations, with unequal costs."""
    rng = np.random.default_rng(0)
    columns = {"N_h": np.ceil(rng.lognormal(5, 1.3, strata)) + 2}
    size = rng.lognormal(0, 1, strata)
    columns["c_h"] = np.round(rng.uniform(5, 40, strata), 1)
    columns["domain"] = rng.integers(0, domains, strata)
    for v in range(variables):
        columns[f"mean_{v}"] = size * rng.lognormal(3, 0.5, strata)
        columns[f"s_{v}"] = columns[f"mean_{v}"] * rng.lognormal(0, 0.5, strata)
    return pd.DataFrame(columns)


def with_offices(strata=10_000, variables=10, domains=20, offices=20, segments=50):
    """The synthetic table, its targets, and quotas on two more keys that cross its domains.

    Against the plan without quotas, half of the offices get 10% less and the rest 25% more. Half
    of the segments must have 10% more units, and the rest may have 10% fewer.
    """
    rng, table = np.random.default_rng(1), synthetic(strata, variables, domains)
    table["office"], table["segment"] = (rng.integers(0, k, strata) for k in (offices, segments))
    targets = [{"cv": 0.1 / strata**0.5}, {"by": "domain", "cv": 0.5 / strata**0.5}]
    free = table.strata.min_cost(targets, integer=False)
    spent = free.groupby("office")["stratum_cost"].sum() * np.resize([0.9, 1.25], offices)
    taken = free.groupby("segment")["n_h"].sum() * np.resize([1.1, 0.9], segments)
    quotas = [
        {"by": "office", "of": "cost", "max": spent.round().to_dict()},
        {"by": "segment", "min": taken.round().to_dict()},
    ]
    return table, targets, quotas


def california(data):
    frame = pd.read_csv(data / "california_schools.csv")
    table = frame.strata.tabulate(["cname", "stype"], ["api00", "meals", "ell", "api.stu"])
    return table, [{"cv": 0.02}, {"by": "stype", "cv": 0.04}, {"by": "cname", "cv": 0.15}]


def switzerland(data):
    frame = pd.read_csv(data / "swiss_municipalities.csv")
    frame["band"] = pd.cut(frame["POPTOT"], [0, 500, 2000, 10_000, np.inf])
    variables = ["POPTOT", "Surfacesbois", "Surfacescult", "Airind"]
    table = frame.strata.tabulate(["REG", "CT", "band"], variables)
    return table, [{"cv": 0.03}, {"by": "REG", "cv": 0.08}]


def istat(data):
    table = pdalloc.read_strata(data / "istat_strata.csv")
    return table, pdalloc.read_targets(data / "istat_errors.csv")


def districts(data, estimator, budget=30_000):
    """The California schools, and a plan that draws districts within school types."""
    frame = pd.read_csv(data / "california_schools.csv")
    table = frame.strata.tabulate("stype", "api00", psu="dnum").assign(c1_h=200, c2_h=20)
    return frame, table.strata.two_stage(budget=budget, estimator=estimator)


def crossing_frames(data):
    """Real frames with a `stratum`, a `kind` that cuts across it, and the terms `y` and `x`."""
    schools = pd.read_csv(data / "california_schools.csv").dropna(subset="enroll")
    names = {"stype": "stratum", "sch.wide": "kind", "api.stu": "y", "enroll": "x"}
    towns = pd.read_csv(data / "swiss_municipalities.csv")
    towns = towns.assign(
        stratum=pd.cut(towns["HApoly"], [0, 500, 1500, 5000, np.inf]),
        kind=towns["REG"] <= 2,
        y=towns["Surfacesbois"],
        x=towns["HApoly"],
    )
    return {"california": schools.rename(columns=names), "switzerland": towns}


def clarabel_cost(table, targets, quotas=()):
    """The least continuous cost for CV targets, by CVXPY with Clarabel."""
    size, cost = table["N_h"].to_numpy(float), table["c_h"].to_numpy(float)
    rows = []
    for target in targets:
        codes = pd.factorize(table[target["by"]])[0] if "by" in target else np.zeros(len(size), int)
        for name in table.filter(regex="^s_"):
            s, mean = table[name].to_numpy(), table["mean" + name[1:]].to_numpy()
            side = (target["cv"] * np.bincount(codes, size * mean)) ** 2
            side += np.bincount(codes, size * s**2)
            rows.append(sparse.csr_array(((size * s) ** 2 / side[codes], (codes, range(len(s))))))
    linear = []
    for quota in quotas:
        sign, sides = (1, quota["max"]) if "max" in quota else (-1, quota["min"])
        codes, labels = pd.factorize(table[quota["by"]])
        rate = cost if quota.get("of") == "cost" else np.ones(len(size))
        shares = rate / np.array([sides[label] for label in labels])[codes]
        linear.append((sign, sparse.csr_array((shares, (codes, range(len(size)))))))
    return clarabel_least_cost(sparse.vstack(rows), cost, size, linear)


def clarabel_least_cost(limits, cost, size, linear=()):
    """The least continuous cost with ``limits @ (1/n) ≤ 1``, and ``sign·(rows @ n − 1) ≤ 0``.

    It is fairly scaled: the variables are n0/n for a rough solution n0, each limit is divided
    by its right side, and the objective by its mean coefficient.
    """
    import cvxpy as cp

    matrix, lo = sparse.csr_array(limits), np.minimum(2, size)
    multipliers = np.ones(matrix.shape[0])
    for _ in range(5):
        rough = np.maximum(np.sqrt(matrix.T @ multipliers / cost), 1e-9)
        multipliers *= (matrix @ (1 / rough)) ** 2
    rough = np.clip(rough, lo, size)

    x, scale = cp.Variable(len(size)), np.mean(cost * rough)
    limits = [matrix.multiply(1 / rough).tocsr() @ x <= 1, x >= rough / size, x <= rough / lo]
    relative = cp.inv_pos(x)
    if linear:
        # A minimum on n is not convex in 1/n, so n/n0 becomes a variable of its own.
        relative = cp.Variable(len(size))
        limits += [cp.inv_pos(x) <= relative, relative <= size / rough]
        limits += [sign * (rows.multiply(rough) @ relative - 1) <= 0 for sign, rows in linear]
    problem = cp.Problem(cp.Minimize(cost * rough / scale @ relative), limits)
    return problem.solve(solver=cp.CLARABEL) * scale


def cluster_list(clusters, strata=200, regions=20, variables=5):
    """Clusters of skewed sizes with their own means and deviations, and costs by stratum."""
    rng = np.random.default_rng(0)
    stratum = rng.integers(0, strata, clusters)
    columns = {"stratum": stratum, "region": stratum % regions}
    columns["M_hi"] = np.ceil(rng.lognormal(5, 1, clusters))
    columns["c1_h"] = rng.integers(20, 60, strata)[stratum] * 10
    columns["c2_h"] = rng.integers(15, 30, strata)[stratum]
    for v in range(variables):
        level = rng.lognormal(3, 0.3, strata)[stratum]
        columns[f"mean_{v}"] = level * rng.lognormal(0, 0.1 + 0.05 * v, clusters)
        columns[f"s_{v}"] = level * rng.lognormal(0, 0.3, clusters)
    return pd.DataFrame(columns)


#: The real cluster tables: the CVs of their variables overall and by region, and the fixed take.
CLUSTER_CASES = {
    "maryland_block_groups": ((0.03, 0.01, 0.08), (0.05, 0.02, 0.15), 20),
    "california_districts": ((0.015, 0.05), (0.03, 0.10), 4),
    "swiss_households": ((0.02, 0.025), (0.05, 0.06), 20),
}
