"""Compare one seeded request with the list of all its plans."""

import re
import warnings

import numpy as np
import pandas as pd
from pytest import approx

from pdalloc import InfeasibleError, StrataWarning
from tests.clusters.generator import case

# Rounding in sums of a few terms; a root magnifies it near a variance of 0.
SLACK, NEAR_ZERO = 1 + 1e-9, 1e-5


def limit(target):
    return target.get("cv", target.get("se"))


def feasible(oracle, options):
    allowed = oracle.costs() <= options.get("budget", np.inf) * SLACK
    for target in options.get("targets", []):
        allowed &= oracle.measure(target) <= limit(target) * SLACK
    return allowed


def check_plan(plan, options, oracle):
    strata = [rows for _, rows in plan.groupby("stratum")]
    pairs = [(rows["n_h"].iloc[0], rows["m_h"].iloc[0]) for rows in strata]
    chosen = [choices[pair] for choices, pair in zip(oracle.choices, pairs, strict=True)]
    at, allowed = oracle.position(pairs), feasible(oracle, options)
    assert allowed[at], "a limit is broken"

    summary, objective = plan.strata.summary(), oracle.costs()
    assert summary["cost"] == approx(objective[at]), "cost"
    assert plan["stratum_cost"].sum() == approx(objective[at]), "stratum_cost"
    assert summary["n"] == sum(n for n, _ in pairs), "n"
    assert summary["elements"] == approx(sum(c.elements for c in chosen)), "elements"
    for v in oracle.variables:
        if f"variance_{v}" in summary:
            assert summary[f"variance_{v}"] == approx(oracle.variances(v)[at]), "variance"
    if "budget" in options:
        objective = sum(w * oracle.variances(v) for v, w in options["weights"].items())
    assert (summary["status"], summary["gap"]) == ("optimal", 0), "not proved"
    assert objective[at] == approx(objective[allowed].min()), "not the best"

    if oracle.listed:
        for rows, choice in zip(strata, chosen, strict=True):
            live = rows["M_hi"] > 0
            assert rows["inclusion_prob"][live].to_numpy() == approx(choice.pi), "inclusion_prob"
            assert rows["m_hi"][live].tolist() == choice.takes.tolist(), "takes"
            assert (rows["n_certain"] == choice.certain).all(), "n_certain"
            assert not rows.loc[~live, ["inclusion_prob", "m_hi"]].to_numpy().any(), "empty"
    for row in plan.strata.precision(by="region", of="mean").itertuples():
        se = np.sqrt(oracle.variances(row.variable, row.domain)[at])
        assert row.se == approx(se, abs=NEAR_ZERO), "regional se"
    if "targets" in options:
        met = plan.strata.precision()["met"]
        assert met.tolist() == [True] * len(options["targets"]), "met"


def advised(error, options, oracle):
    """Return the request that a refusal advises."""
    assert not feasible(oracle, options).any(), f"feasible, but refused: {error}"
    if found := re.search(r"budget to at least ([\d,]*\.?\d+)", str(error)):
        return options | {"budget": float(found[1].replace(",", ""))}
    assert error.table is not None, f"no advice: {error}"
    targets = [dict(target) for target in options["targets"]]
    for row in error.table.itertuples():
        key = row.variable, None if pd.isna(row.domain) else row.domain
        (target,) = (t for t in targets if (t["variable"], t.get("domain")) == key)
        assert row.best >= oracle.measure(target).min() / SLACK - NEAR_ZERO, "best is too good"
        target[row.measure] = row.best * SLACK
    return options | {"targets": targets}


def check(seed):
    """Return how many refusals came before the plan."""
    table, options, oracle = case(seed)
    before = table.copy()
    # The targets, the least sample and the targets' cost may each be refused in turn.
    for refusals in range(4):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StrataWarning)
            try:
                plan = table.strata.two_stage(**options)
            except InfeasibleError as error:
                options = advised(error, options, oracle)
                continue
            check_plan(plan, options, oracle)
        pd.testing.assert_frame_equal(table, before)
        return refusals
    raise AssertionError("the advice leads to no plan")
