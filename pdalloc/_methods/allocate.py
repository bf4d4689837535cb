"""Allocation by one rule."""

from typing import Literal

import numpy as np
import pandas as pd

from pdalloc._engine.problem import (
    FollowRule,
    Problem,
)
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.options import (
    Options,
    Size,
    Variables,
    Weights,
)
from pdalloc._inputs.quotas import QuotaTable, listed_quotas
from pdalloc._inputs.record import Method, Quota
from pdalloc._methods.common import read_design, solved_plan, warn_of_outcome
from pdalloc._model import rules
from pdalloc._model.minimums import warn_of_displaced_rule
from pdalloc._model.one_stage import OneStage
from pdalloc._model.quotas import quota_rows
from pdalloc._model.solving import solved
from pdalloc._plan.plan import Plan
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError
from pdalloc._support.progress import shows_progress


@shows_progress
@documented
def allocate(
    table: pd.DataFrame,
    rule: rules.Rule | str,
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    rounding: Literal["divisor", "remainder"] = "divisor",
    quotas: QuotaTable | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Allocate a sample by one rule.

    Parameters
    ----------
    {table}
    rule : str
        What sizes are proportional to: ``"equal"``, ``"proportional"`` (N), ``"sqrt"`` (√N),
        ``"mean"`` (N·mean), ``"range"`` (N·range), ``"neyman"`` (N·s), ``"optimum"``
        (N·s/√c), or the name of a numeric column. Only the last two rules need ``s_<v>``.
    {size}
    rounding : {"divisor", "remainder"}, default "divisor"
        ``"remainder"`` keeps every stratum within one unit of its exact share, by rounding the
        largest fractions up. It needs `n`, and optimises nothing.
    {quotas}
    {model}
    {search}

    Returns
    -------
    {plan}

    Notes
    -----
    ``"optimum"``, and ``"neyman"`` under `n`, give the whole numbers of least variance. Other
    rules give ``α·β`` rounded to nearest and kept within bounds, for the largest α that fits.
    Tied strata move together under a budget; under `n` the earlier row wins a tie. If the default
    minimums move a tenth of the sample away from such a rule, there is a warning.

    If a rule's own plan breaks a quota, the plan is the one within the quotas that has the least
    Σ c·β²/n, with c = 1 under `n`. Without quotas, that sum is least at ``α·β``.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_h": [1.0, 3.0]})
    >>> table.strata.allocate("neyman", n=20)["n_h"].tolist()
    [5, 15]
    """
    size = Size(n, budget, overhead, probability)
    options = Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    one_of("rounding", rounding, ("divisor", "remainder"))
    if rounding == "remainder" and (size.n is None or not options.integer):
        raise StrataError(
            "rounding='remainder' goes with n=, and not with budget= or integer=False. With those, "
            "leave out rounding=."
        )
    design = read_design(table, options, [rule] if isinstance(rule, str) else [])
    listed = listed_quotas(design.checked, quotas)
    plan = rule_plan(design, size, rule, listed, by_remainder=rounding == "remainder")
    warn_of_outcome(design, plan)
    return to_frame(plan)


def rule_plan(
    design: OneStage,
    size: Size,
    rule: str,
    quotas: list[Quota] | None = None,
    *,
    by_remainder: bool = False,
) -> Plan:
    """Make the plan of `allocate`."""
    rules.require_rules(design.checked, [rule])
    criterion, columns = "trace" if rule in rules.OPTIMAL else None, rules.rule_columns([rule])
    method = Method(f"allocate({rule})", criterion, rule_columns=columns, quotas=quotas)
    problem = rule_problem(design, size, rule, by_remainder=by_remainder)
    if by_remainder and (rows := quota_rows(design, quotas)) is not None:
        for row in np.flatnonzero(~rows.met_by(solved(problem, size).n))[:1]:
            raise StrataError(
                "rounding='remainder' keeps each stratum within a unit of its share, and that plan "
                f"breaks the quota of {rows.describe(row)}. Leave out rounding= to keep the quotas."
            )
    plan = solved_plan(
        design, size, method, lambda x, _: rule_problem(x, size, rule, by_remainder=by_remainder)
    )
    if isinstance(problem.objective, FollowRule):
        one_group = np.zeros(len(plan.sizes), dtype=np.intp)
        warn_of_displaced_rule(design, plan.sizes, problem.objective.beta, one_group)
    return plan


def rule_problem(design: OneStage, size: Size, rule: str, *, by_remainder: bool = False) -> Problem:
    """State `allocate`."""
    if rule in rules.OPTIMAL:
        objective = design.weighted_variance(design.weights)
        if rules.is_free(rule, size) and not by_remainder:
            return design.problem(size, objective)
        beta = rules.optimal_measure(design, size, rule, objective.weight)
    else:
        beta = rules.fixed_measure(design.checked, rule, np.ones(len(design.count), dtype=bool))
    return design.problem(size, FollowRule(beta, by_remainder))
