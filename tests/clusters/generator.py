"""Seeded tiny tables of every shape, and requests on both sides of what is feasible."""

import numpy as np
import pandas as pd

from tests.clusters.oracle import Oracle

SHAPES = ["observed", "sizes", "elements", "equal"]


def stratum_rows(rng, shape, variables, has):
    rows = {"c1_h": rng.choice([3, 10, 41.5]), "c2_h": rng.choice([1, 2.25, 7])}
    clusters = int(rng.integers(3, 7))
    if shape in ("observed", "sizes"):
        clusters -= int(rng.integers(0, 3)) * (rng.random() < 0.2)
        sizes = rng.choice([1, 2, 3, 4, 5, 6, 8, 13], clusters + has["empty"])
        sizes[clusters:] = 0
        rows |= {"M_hi": sizes, "x": np.where(sizes > 0, rng.integers(1, 12, len(sizes)), 0)}
    elif shape == "equal":
        rows |= {"N_h": [clusters], "M_h": rng.integers(3, 8)}
    else:
        rows |= {"N_h": [rng.integers(18, 25)]} | ({"K_h": clusters} if has["K_h"] else {})
    for v in variables:
        each = len(rows["M_hi"]) if shape == "observed" else None
        mean, s = rng.uniform(3, 9, each), rng.uniform(0.5, 4, each)
        if shape == "equal":
            rows |= {f"mean_{v}": mean, f"sw_{v}": s, f"sb_{v}": rng.uniform(0.2, 2)}
        elif shape == "observed":
            rows |= {f"mean_{v}": mean, f"s_{v}": s * (rows["M_hi"] > 1)}
        else:
            rows |= {f"mean_{v}": mean, f"s_{v}": s, f"icc_{v}": rng.choice([0, 0.05, 0.3, 1])}
    if has["response"]:
        rows["response_rate"] = rng.choice([0.6, 0.85, 1])
    if has["eligible"]:
        rows["eligible_y"] = rng.choice([0.7, 1, 1.6])
    if has["m_bounds"]:
        rows |= {"m_min": rng.integers(1, 3), "m_max": rng.integers(2, 7)}
    if has["n_bounds"]:
        least = min(clusters, int(rng.integers(2, 4)))
        rows |= {"n_min": least, "n_max": max(2, rng.integers(least, clusters + 1))}
    elif has["take_all"]:
        rows["take_all"] = rng.random() < 0.4
    return pd.DataFrame(rows)


def design(rng, shape):
    listed = shape in ("observed", "sizes")
    features = [
        "empty",
        "K_h",
        "prop",
        "response",
        "eligible",
        "m_bounds",
        "n_bounds",
        "take_all",
        "m",
        "size",
        "few",
    ]
    has = {name: bool(rng.random() < 0.3) for name in features}
    has["K_h"] = rng.random() < 0.6
    has["take_all"] &= shape != "elements"
    has["m_bounds"] &= not has["m"]
    variables = ["y", "z"][: rng.integers(1, 3)]
    parts = [
        stratum_rows(rng, shape, variables, has).assign(stratum=h, region="ab"[h % 2])
        for h in range(rng.integers(1, 4))
    ]
    table = pd.concat(parts, ignore_index=True)
    if has["prop"] and "icc_y" in table and all(np.sum(p.get("M_hi", 9)) > 2 for p in parts):
        table = table.assign(prop_y=table["mean_y"] / 10).drop(columns=["mean_y", "s_y"])
    options = {
        "selection": str(rng.choice(["srs", "pps"])),
        "estimator": str(rng.choice(["ratio", "unbiased"])),
    }
    if shape == "elements" and options["selection"] == "srs":
        options["estimator"] = "ratio"  # The other needs the clusters' sizes.
    if listed:
        table = table.sample(frac=1, random_state=rng)
        options["by"] = "stratum"
        if has["size"] and options["selection"] == "pps":
            options["size"] = "x"
    elif rng.random() < 0.3:
        options["fpc"] = False
    if has["m"]:
        options["m"] = int(rng.integers(1, 7 if listed else 4))
    if has["few"] and not has["n_bounds"]:
        options["n_min"] = 1
    return table, variables, options


def case(seed):
    """Return a table, the arguments of `two_stage`, and their oracle."""
    rng = np.random.default_rng(seed)
    table, variables, options = design(rng, SHAPES[seed % len(SHAPES)])
    goal = rng.choice(["targets", "budget", "both"])
    if goal == "budget" and "m" not in options and "m_max" not in table:
        table["m_max"] = 20  # Binds nowhere, and keeps the request from being the paper's.
    oracle = Oracle(table, variables, options)
    costs = oracle.costs()
    if goal != "budget":
        options["targets"], near = [], rng.integers(len(costs))
        keys = [(v, domain) for v in variables for domain in oracle.domains]
        for k in rng.permutation(len(keys))[: rng.integers(1, 5)]:
            (v, domain), name = keys[k], str(rng.choice(["cv", "se"]))
            target = {"variable": v, name: 1, "of": str(rng.choice(["mean", "total"]))}
            if domain is not None:
                target |= {"by": "region", "domain": domain}
            reached = oracle.measure(target)
            value = reached[near] * rng.uniform(0.85, 1.3)
            if rng.random() < 0.08:
                value = reached.min() * 0.9
            options["targets"].append(target | {name: max(float(value), 1e-3)})
    if goal != "targets":
        options["budget"] = float(rng.uniform(0.85 * costs.min(), 1.05 * costs.max()))
        options["weights"] = {v: float(rng.choice([0.5, 1, 4])) for v in variables}
    return table, options, oracle
