"""A plan in a few numbers."""

from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine import two_stage
from pdalloc._engine.problem import TOLERANCE, Cost, Floats
from pdalloc._inputs.labels import domains_of
from pdalloc._inputs.options import Size
from pdalloc._model import problems as _problems
from pdalloc._model.one_stage import Sheet
from pdalloc._plan.reading import Reading, TwoStageReading, read_plan
from pdalloc._plan.table import proportional_sizes
from pdalloc._support.numbers import ratio


def summary(plan: pd.DataFrame) -> "pd.Series[Any]":
    """Sum up a plan: its size, cost and variance, and how close to the best it is.

    Parameters
    ----------
    plan : DataFrame
        What a method returned. If it has since been merged, filtered or edited, it is reported
        as `evaluate` would.

    Returns
    -------
    Series
        - ``method``, ``n``, ``cost`` (without ``overhead``) and ``unspent``;
        - ``variance`` and ``efficiency``, also for each variable;
        - ``loss``: the fraction by which ``variance`` exceeds that of the best continuous
          design at the size asked for;
        - ``status``: ``optimal`` (proved), ``bounded`` (its objective is within the fraction
          ``gap`` of the best) or ``rule`` (nothing was optimised, and ``gap`` is NaN);
        - where they apply, ``probability``, ``membership_<v>``, and for two stages
          ``elements`` and ``cost_sd``.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_h": [1.0, 3.0]})
    >>> table.strata.allocate("neyman", n=20).strata.summary()[["n", "variance", "status"]]
    n                20
    variance      0.175
    status      optimal
    dtype: object
    """
    return pd.Series(fields(read_plan(plan)), dtype=object)


def _two_stage_fields(reading: TwoStageReading) -> dict[str, Any]:
    clusters, sheet, n, m = reading.clusters, reading.sheet, reading.n, reading.m
    between, cost = clusters.between(domains_of(sheet, None)), float(clusters.costs(n, m).sum())
    found = _totals(reading.how, reading.size, n, cost)
    found |= {"elements": float(clusters.chosen(n) @ m), "cost_sd": clusters.cost_deviation(n, m)}
    variances = clusters.shares(n, m, between).sum(axis=0)
    found |= _precision(sheet, variances, clusters.proportional_variances(between, cost))
    problem = clusters.problem(between, cost if reading.size is None else reading.size.net)
    x, y = np.split(two_stage.solve(replace(problem, integer=False)).n, [len(n)])
    least = sheet.overall(clusters.shares(x, y, between).sum(axis=0))
    return found | {"loss": float(ratio(found["variance"], least) - 1)} | _proof(reading.how)


def fields(reading: Reading | TwoStageReading) -> dict[str, Any]:
    """Return the fields of a plan's summary."""
    if isinstance(reading, TwoStageReading):
        return _two_stage_fields(reading)
    survey, size, n, how = reading.sheet, reading.size, reading.n, reading.how
    variances, baseline = survey.variances(n), survey.variances(proportional_sizes(survey, size, n))
    cost = float(survey.rate @ n)
    found = _totals(how, size, n, cost)
    found |= _precision(survey, variances, baseline)
    found["loss"] = float(ratio(found["variance"], _least_variance(reading)) - 1)
    found |= _proof(how)
    if size is not None and size.probability is not None:
        deviation = Cost(survey.rate, survey.cost_variance()).margin(n)
        within = cost <= size.net * (1 + TOLERANCE)
        found["probability"] = (
            NormalDist(cost, deviation).cdf(size.net) if deviation else 1.0 * within
        )
    for v, (lower, upper) in how.get("memberships", {}).items():
        variance = variances[survey.variables.index(v)]
        found[f"membership_{v}"] = (
            float((upper - variance) / (upper - lower)) if upper > lower else 1.0
        )
    return found


def _totals(how: dict[str, Any], size: Size | None, n: Floats, cost: float) -> dict[str, Any]:
    total = int(n.sum()) if (n == np.rint(n)).all() else float(n.sum())
    found = {"method": how["method"], "n": total, "cost": cost, "unspent": np.nan}
    if size is not None and size.budget is not None:
        left = size.net - cost
        found["unspent"] = 0.0 if abs(left) <= 2 * TOLERANCE * size.budget else left
        if size.overhead:
            found["overhead"] = size.overhead
    return found


def _precision(sheet: Sheet, variances: Floats, baseline: Floats) -> dict[str, float]:
    variables, overall, theirs = sheet.variables, sheet.overall(variances), sheet.overall(baseline)
    return {
        "variance": float(overall),
        **{f"variance_{v}": float(x) for v, x in zip(variables, variances, strict=True)},
        "efficiency": float(ratio(theirs, overall)),
        **{
            f"efficiency_{v}": float(x)
            for v, x in zip(variables, ratio(baseline, variances), strict=True)
        },
    }


def _proof(how: dict[str, Any]) -> dict[str, Any]:
    return {"status": how["status"], "gap": np.nan if how["gap"] is None else how["gap"]}


def _least_variance(reading: Reading) -> float:
    survey, size = reading.sheet, reading.size
    if not survey.variables:
        return np.nan
    if size is None:
        spent = float(survey.rate @ reading.n)
        size = Size(budget=spent) if survey.priced else Size(n=spent)
    best = _problems.continuous_optimum(survey, size, survey.weights)
    return float(survey.overall(survey.variances(best)))
