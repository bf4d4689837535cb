"""Many methods side by side."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.tolerances import TOLERANCE
from pdalloc._frames.strata.boxes import require_same_strata
from pdalloc._inputs.checks import key_columns, require_columns
from pdalloc._inputs.grouping import Groups, Rules, read_groups
from pdalloc._inputs.matching import stratum_keys
from pdalloc._inputs.options import (
    Options,
    Size,
    Variables,
    Weights,
)
from pdalloc._inputs.quotas import QuotaTable, listed_quotas
from pdalloc._inputs.record import Method, Quota
from pdalloc._methods.allocate import rule_plan
from pdalloc._methods.common import read_design
from pdalloc._methods.compromise import CRITERIA, compromise_plan, read_criterion
from pdalloc._methods.evaluate import evaluated_plan
from pdalloc._methods.fuzzy import MODELS, fuzzy_plan
from pdalloc._methods.mixed import mixed_plan
from pdalloc._methods.payoff import own_designs
from pdalloc._methods.pilots import Pools
from pdalloc._model.one_stage import OneStage
from pdalloc._model.quotas import quota_rows, warn_of_missed_quotas
from pdalloc._model.rules import RULES
from pdalloc._plan.plan import Plan
from pdalloc._reports.summary import fields
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError, quietly, show, warn
from pdalloc._support.progress import shows_progress


@shows_progress
@documented
def compare(
    table: pd.DataFrame,
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    groups: Groups | None = None,
    rules: Rules = None,
    rest: str | None = None,
    pools: Pools | None = None,
    plans: Mapping[str, Any] | None = None,
    quotas: QuotaTable | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Set every method that applies to a table, and your own plans, side by side at one size.

    Parameters
    ----------
    {table}
    {size}
    groups, rules, rest : optional
        Add `mixed` with these groups. It keeps the `quotas` too.
    pools : dict, optional
        For the `fuzzy` models.
    plans : dict, optional
        ``{name: plan}``, each a DataFrame with ``n_h``, or sizes as `evaluate` takes them. They
        are judged on this table as they stand; one that exceeds the size gets a warning.
    quotas : DataFrame, dict or list of dict, optional
        Quotas that every method keeps; see `allocate`. A plan that misses one gets a warning.
    {model}
    {search}

    Returns
    -------
    DataFrame
        A row per method and plan, with the fields of `summary`. A method is left out if the
        table lacks what it needs, and the compromises if there is only one variable. No method
        here has targets: pass a plan that was made to targets in `plans`.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_h": [1.0, 3.0]})
    >>> table.strata.compare(n=20, plans={"last year": [8, 12]})[["method", "variance"]]
                       method  variance
    0         allocate(equal)   0.22500
    1  allocate(proportional)   0.22500
    2          allocate(sqrt)   0.22500
    3        allocate(neyman)   0.17500
    4               last year   0.19375
    """
    size = Size(n, budget, overhead, probability)
    design = read_design(
        table, Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    )
    if plans is not None and not isinstance(plans, Mapping):
        raise StrataError("plans must be a dict that names each plan, such as {'mine': plan}.")
    if groups is None and (rules is not None or rest is not None):
        raise StrataError("rules= and rest= go with groups=.")
    listed = listed_quotas(design.checked, quotas)
    with quietly():
        # This one needs nothing of the table, so its errors are those of the size and quotas.
        made = [rule_plan(design, size, "equal", listed)]
    methods = _other_methods(design, size, pools, listed)
    with quietly():
        for method in methods:
            with suppress(StrataError):
                made.append(method())
    if groups is not None:
        grouping = read_groups(table, groups, rules, rest)
        made.append(mixed_plan(design, size, Method("mixed", "trace", quotas=listed), grouping, []))
    rows = [fields(plan) for plan in made]
    rows += [_judge(design, size, name, plan, listed) for name, plan in (plans or {}).items()]
    return pd.DataFrame(rows)


def _other_methods(
    design: OneStage, size: Size, pools: Pools | None, quotas: list[Quota] | None
) -> list[Callable[[], Plan]]:
    """Return a call for each method that may apply."""

    def by_criterion(criterion: str) -> Plan:
        method, limits = read_criterion(design, criterion)
        return compromise_plan(design, size, replace(method, quotas=quotas), limits)

    rules = [rule for rule in RULES[1:] if rule != "optimum" or size.budget is not None]
    methods: list[Callable[[], Plan]] = [
        partial(rule_plan, design, size, rule, quotas) for rule in rules
    ]
    several = np.count_nonzero(design.weights) > 1
    within = Method("fuzzy", quotas=quotas)
    own_sizes = own_designs(design, size, pools, within) if several or pools is not None else []
    if several:
        methods += [partial(by_criterion, criterion) for criterion in CRITERIA]
        methods += [partial(fuzzy_plan, design, size, model, own_sizes, within) for model in MODELS]
    return methods


def _judge(
    design: OneStage, size: Size, name: str, sizes: Any, quotas: list[Quota] | None
) -> dict[str, Any]:
    if isinstance(sizes, pd.DataFrame):
        require_columns(sizes, ["n_h"], f" in the plan {show(name)}")
        require_same_strata(design.checked.table, sizes, name)
        sizes = _labelled_sizes(sizes, design.checked.table)
    plan = evaluated_plan(design.checked, design.options, sizes, size)
    if (spent := design.cost(size).of(plan.sizes)) > size.net * (1 + TOLERANCE):
        warn(
            f"The plan {show(name)} takes {spent:g}, and the others at most {size.net:g}. The "
            "comparison favours it: give n= or budget= to match."
        )
    warn_of_missed_quotas(quota_rows(design, quotas), plan.sizes, f"The plan {show(name)} misses")
    return fields(plan) | {"method": name}


def _labelled_sizes(plan: pd.DataFrame, table: pd.DataFrame) -> "pd.Series[Any]":
    """Return a plan's n_h, labelled by the table's keys if both have them."""
    names = key_columns(table)
    keys = None if stratum_keys(table, names) is None else stratum_keys(plan, names)
    if keys is None:
        return plan["n_h"]
    return plan["n_h"].set_axis(pd.Index(keys)).rename_axis(names)
