"""Many methods side by side."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from pdalloc._engine.problem import TOLERANCE
from pdalloc._inputs.checks import require_columns
from pdalloc._inputs.matching import stratum_keys
from pdalloc._inputs.options import Options, Size, Variables, Weights
from pdalloc._inputs.record import read_record
from pdalloc._methods.allocate import rule_plan
from pdalloc._methods.compromise import CRITERIA, compromise_plan
from pdalloc._methods.evaluate import given_plan
from pdalloc._methods.fuzzy import MODELS, fuzzy_plan
from pdalloc._methods.mixed import Groups, Rules, mixed_plan
from pdalloc._methods.payoff import own_designs
from pdalloc._methods.pilots import Pools
from pdalloc._model.one_stage import Survey, read_survey
from pdalloc._model.rules import RULES
from pdalloc._plan.reading import read_fresh, read_plan
from pdalloc._reports.summary import fields
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError, quietly, show, warn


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
    pools: Pools | None = None,
    plans: Mapping[str, Any] | None = None,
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
    groups, rules : optional
        Add `mixed` with these groups.
    pools : dict, optional
        For the `fuzzy` models.
    plans : dict, optional
        ``{name: plan}``, each a DataFrame with ``n_h``, or sizes as `evaluate` takes them. They
        are judged on this table as they stand; one that exceeds the size gets a warning.
    {model}
    {search}

    Returns
    -------
    DataFrame
        A row per method and plan, with the fields of `summary`. A method is left out if the
        table lacks what it needs, and the compromises if there is only one variable.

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
    survey = read_survey(
        table, Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    )
    several = (survey.weights > 0).sum() > 1
    designs = own_designs(survey, size, pools) if several or pools is not None else []
    optional: list[Callable[[], pd.DataFrame]] = [
        partial(rule_plan, survey, size, rule)
        for rule in RULES[1:]
        if rule != "optimum" or size.budget is not None
    ]
    if several:
        optional += [partial(compromise_plan, survey, size, name) for name in CRITERIA]
        optional += [partial(fuzzy_plan, survey, size, model, designs) for model in MODELS]
    with quietly():
        # This one needs nothing of the table, so its errors are those of the size.
        made = [rule_plan(survey, size, "equal")]
        for method in optional:
            with suppress(StrataError):
                made.append(method())
        if groups is not None:
            made.append(mixed_plan(survey, size, groups, rules))
    rows = [fields(read_fresh(survey, size, plan)) for plan in made]
    if plans is not None and not isinstance(plans, Mapping):
        raise StrataError("plans must be a dict that names each plan, such as {'mine': plan}.")
    return pd.DataFrame(
        rows + [_judge(survey, size, name, plan) for name, plan in (plans or {}).items()]
    )


def _judge(survey: Survey, size: Size, name: str, plan: Any) -> dict[str, Any]:
    if isinstance(plan, pd.DataFrame):
        require_columns(plan, ["n_h"], f" in the plan {show(name)}")
        names = read_record(survey.table).get("keys", [])
        keys = None if stratum_keys(survey.table, names) is None else stratum_keys(plan, names)
        plan = (
            plan["n_h"]
            if keys is None
            else plan["n_h"].set_axis(pd.Index(keys.tolist())).rename_axis(names)
        )
    reading = read_plan(given_plan(survey, survey.options, plan, size))
    if (spent := survey.cost(size).of(reading.n)) > size.net * (1 + TOLERANCE):
        warn(f"The plan {show(name)} takes {spent:g}, and the others at most {size.net:g}.")
    return fields(reading) | {"method": name}
