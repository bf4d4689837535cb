"""A plan in a few numbers."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._estimation.describing import describe_sample
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.steps import is_sample_not_plan
from pdalloc._model.criteria import MAX_TARGET, stretch
from pdalloc._model.limits import limits_of
from pdalloc._model.solving import continuous_optimum
from pdalloc._model.unreachable import pursued
from pdalloc._plan.plan import Plan
from pdalloc._plan.reading import read_plan
from pdalloc._stratify.drift import tolerances
from pdalloc._support.errors import few
from pdalloc._support.numbers import ratio
from pdalloc._support.progress import shows_progress


@shows_progress
def summary(plan: pd.DataFrame) -> "pd.Series[Any]":
    """Sum up a plan: its size, cost and variance, and how close to the best it is.

    Parameters
    ----------
    plan : DataFrame
        What a method returned. If it has since been merged, filtered or edited, it is reported
        as `evaluate` would. Or a sample, with its design columns.

    Returns
    -------
    Series
        - ``method``, ``n``, ``cost`` (without ``overhead``) and ``unspent``;
        - from a plan of least cost, ``possible_saving``: the most that any other plan for these
          strata could save and still meet the targets and quotas. It is 0 if proved the cheapest;
        - ``variance`` and ``efficiency``, also for each variable;
        - ``loss``: the fraction by which ``variance`` exceeds that of the best continuous
          design at the size asked for. That design, and the baseline of ``efficiency``, ignore
          targets and quotas. A plan that was made to targets says so in ``loss_note``;
        - ``status``: ``optimal`` (proved), ``bounded`` (its objective is within the fraction
          ``gap`` of the best) or ``rule`` (nothing was optimised, and ``gap`` is NaN);
        - from ``"max_target"``, ``stretch``: the largest ratio of a reached to an asked standard
          error, among the targets that were not skipped. ``gap`` is that of its square;
        - from `stratify`, ``boundary_status`` and ``boundary_gap``: the same over all allowed
          boundaries, or ``searched`` if no bound covers them all;
        - from `stratify` for a column that it cut, ``drift_tolerance``: the relative change in each
          unit's value that would put a standard error a quarter above its promise, and
          ``drift_note``, which names the column;
        - where they apply, ``probability``, ``membership_<v>``, and for two stages
          ``elements`` and ``cost_sd``.

        For a sample: its ``rows``, ``stages`` and their ``selection``; its ``strata``,
        ``primary_units`` and degrees of freedom ``df``; its ``adjustments`` and ``replicates``;
        and ``weight_sum``, ``weight_min``, ``weight_max`` and Kish's design effect ``kish_deff``.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_h": [1.0, 3.0]})
    >>> table.strata.allocate("neyman", n=20).strata.summary()[["n", "variance", "status"]]
    n                20
    variance      0.175
    status      optimal
    dtype: object
    """
    require_frame(plan, "The plan")
    if is_sample_not_plan(plan.columns):
        return describe_sample(plan)
    made = read_plan(plan)
    # Tables with a row per plan do without these, which are for a reader of one.
    following = {"cost": _possible_saving(made), "loss": _loss_note(made)}
    found: dict[str, Any] = {}
    for name, value in fields(made).items():
        found |= {name: value} | following.get(name, {})
    return pd.Series(found | _drift(made), dtype=object)


def fields(plan: Plan) -> dict[str, Any]:
    """Return the fields of a plan's summary."""
    variables = plan.design.variables
    return {
        "method": plan.method.name,
        "n": plan.n,
        "cost": plan.cost,
        **_budget(plan),
        **plan.design.summary_fields(plan.sizes),
        "variance": plan.variance,
        **by_name("variance_", variables, plan.variances),
        "efficiency": plan.efficiency,
        **by_name("efficiency_", variables, plan.efficiencies),
        "loss": float(ratio(plan.variance, _least_variance(plan)) - 1),
        "status": plan.solution.status,
        "gap": plan.solution.gap,
        **_stretch(plan),
        **_boundaries(plan),
        **_chance_within_budget(plan),
        **_memberships(plan),
    }


def by_name(prefix: str, variables: list[str], values: Floats) -> dict[str, float]:
    """Return a field for each variable."""
    return {prefix + v: float(x) for v, x in zip(variables, values, strict=True)}


def _budget(plan: Plan) -> dict[str, float]:
    size = plan.size
    if size is None or size.budget is None:
        return {"unspent": np.nan}
    left = size.net - plan.cost
    found = {"unspent": 0.0 if abs(left) <= 2 * TOLERANCE * size.budget else left}
    return found | {"overhead": size.overhead} if size.overhead else found


def _is_least_cost(plan: Plan) -> bool:
    """Say whether the cost is what was minimised, so that ``gap`` is of the cost."""
    limited = bool(plan.method.targets or plan.method.quotas)
    return limited and plan.size is None and plan.restatable and plan.solution.status != "rule"


def _possible_saving(plan: Plan) -> dict[str, Any]:
    if not _is_least_cost(plan) or plan.solution.status == "searched":
        return {}
    # The cost is at most 1 + gap times the least.
    return {"possible_saving": plan.cost - plan.cost / (1 + plan.solution.gap)}


def _loss_note(plan: Plan) -> dict[str, Any]:
    has_loss = plan.design.variables and plan.design.has_fractions
    made_to_targets = plan.method.targets and plan.solution.status != "rule"
    if not (has_loss and (made_to_targets or _is_least_cost(plan))):
        return {}
    ignored = "targets" if plan.method.targets else "quotas"
    return {"loss_note": f"not waste: its baseline ignores the {ignored}"}


def _least_variance(plan: Plan) -> float:
    """Return the variance of the best continuous design at the size asked for, or else spent."""
    design = plan.design
    if not (design.variables and design.has_fractions):
        return np.nan
    best = continuous_optimum(design, plan.size or plan.spent, design.weights)
    return float(design.checked.overall(design.variances(best)))


def _stretch(plan: Plan) -> dict[str, float]:
    if plan.method.criterion != MAX_TARGET or not plan.method.targets:
        return {}
    asked = limits_of(plan.design, plan.method.targets, undefined=True)
    return {"stretch": stretch(pursued(plan.method, asked), plan.sizes)}


def _boundaries(plan: Plan) -> dict[str, Any]:
    status, gap = plan.method.boundary_status, plan.method.boundary_gap
    return (
        {"boundary_status": status, "boundary_gap": np.nan if gap is None else gap}
        if status
        else {}
    )


def _drift(plan: Plan) -> dict[str, Any]:
    if not (each := tolerances(plan)):
        return {}
    names = few([tolerance.variable for tolerance in each])
    note = f"the precision holds only for the frame's own {names}"
    return {"drift_tolerance": each[0].drift, "drift_note": note}


def _chance_within_budget(plan: Plan) -> dict[str, float]:
    size = plan.size
    if size is None or size.probability is None:
        return {}
    if deviation := plan.design.cost_deviation(plan.sizes):
        return {"probability": NormalDist(plan.cost, deviation).cdf(size.net)}
    return {"probability": float(plan.cost <= size.net * (1 + TOLERANCE))}


def _memberships(plan: Plan) -> dict[str, float]:
    found = {}
    for v, (lower, upper) in (plan.method.memberships or {}).items():
        variance = plan.variances[plan.design.variables.index(v)]
        membership = (upper - variance) / (upper - lower) if upper > lower else 1.0
        found[f"membership_{v}"] = float(membership)
    return found
