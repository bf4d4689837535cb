"""Mixed allocation: a rule for each group of strata."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._engine.problem import Groups as TiedGroups
from pdalloc._engine.problem import LeastCost, LeastVariance, Problem
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.grouping import Grouping, Groups, Rules, read_groups
from pdalloc._inputs.labels import text_form
from pdalloc._inputs.options import (
    Options,
    Size,
    SumCriterion,
    Variables,
    Weights,
)
from pdalloc._inputs.quotas import QuotaTable
from pdalloc._inputs.record import Method
from pdalloc._inputs.targets import Targets
from pdalloc._methods.common import read_design, solved_plan, warn_of_outcome
from pdalloc._methods.compromise import read_demands, targets_to_pursue, warn_of_unmet
from pdalloc._model import criteria
from pdalloc._model.diagnostics import warn_of_odd_criterion
from pdalloc._model.limits import Limits
from pdalloc._model.minimums import warn_of_displaced_rule
from pdalloc._model.one_stage import OneStage
from pdalloc._model.rules import (
    OPTIMAL,
    fixed_measure,
    is_free,
    optimal_measure,
    require_rules,
    rule_columns,
)
from pdalloc._model.unreachable import first_fault
from pdalloc._plan.plan import Plan
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.errors import InfeasibleError, StrataError
from pdalloc._support.progress import shows_progress


@shows_progress
@documented
def mixed(
    table: pd.DataFrame,
    groups: Groups,
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    rules: Rules = None,
    criterion: SumCriterion = "trace",
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
    rest: str | None = None,
    targets: Targets | None = None,
    unreachable: Literal["error", "skip"] = "error",
    quotas: QuotaTable | None = None,
) -> pd.DataFrame:
    """Give each group of strata its own rule, and share the sample best among the groups.

    Parameters
    ----------
    {table}
    groups : dict, list or str
        ``{rule: labels}``, or a list of ``(rule, labels)`` if a rule serves several groups,
        with labels that cover each stratum once: of the index, or the keys that `tabulate`
        recorded. Or a column that holds each stratum's rule, or its group. The rules are those
        of `allocate`.
    {size}
    rules : dict, optional
        ``{group: rule}``, when `groups` gives names of groups in place of rules.
    criterion : {"trace", "relative", "cv"}, default "trace"
        What to minimise; see `compromise`.
    {model}
    {search}
    rest : str, optional
        The rule of the strata that `groups` leaves out, such as ``"optimum"``. They are one group.
    targets : DataFrame or list of dict, optional
        Precision that the plan must also reach; see `min_cost`. Without `n` and `budget`, the plan
        is the cheapest that keeps the rules and meets them.
    unreachable : {"error", "skip"}, default "error"
        ``"skip"`` leaves out the targets that the largest sample allowed misses, and warns.
    {quotas}

    Returns
    -------
    {plan}
        It also has ``mixed_group``, ``mixed_rule`` and the continuous optimum's ``alpha``.

    Notes
    -----
    A group's sizes are ``α·β``, rounded to nearest and kept within bounds; strata under
    ``"optimum"`` may take any whole number. Dynamic programming over the groups picks the best
    combination. Tied strata move together, except to reach the total `n`. With targets or quotas,
    an integer programme picks it, and needs whole numbers and fixed costs.

    References
    ----------
    Varshney and Ahsan (2011), "Compromise mixed allocation in multivariate stratified
    sampling", Journal of the Indian Society of Agricultural Statistics 65(3), 291–296.

    Examples
    --------
    >>> groups = {"equal": [1, 2, 3], "proportional": [4, 5], "optimum": [6, 7]}
    >>> plan = pdalloc.datasets.seven_strata().strata.mixed(groups, budget=4000, fpc=False)
    >>> plan["n_h"].tolist()
    [39, 39, 39, 54, 58, 53, 91]
    """
    options = Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    design = read_design(table, options)
    one_of("criterion", criterion, criteria.SUMS)
    method, asked = read_demands(design, "mixed", targets, quotas, unreachable)
    is_sized = n is not None or budget is not None or not (method.targets or method.quotas)
    if not is_sized and (overhead or probability is not None or criterion != "trace"):
        raise StrataError(
            "overhead=, probability= and criterion= go with a size: n= or budget=. Give one, or "
            "leave these out to get the cheapest plan that keeps the targets and quotas."
        )
    size = Size(n, budget, overhead, probability) if is_sized else None
    if is_sized:
        warn_of_odd_criterion(design, criterion, None)
    method = replace(method, criterion=criterion)
    limits = targets_to_pursue(method, asked)
    plan = mixed_plan(design, size, method, read_groups(table, groups, rules, rest), limits)
    warn_of_unmet(method, asked)
    warn_of_outcome(design, plan, limits)
    return to_frame(plan)


def mixed_plan(
    design: OneStage, size: Size | None, method: Method, grouping: Grouping, limits: list[Limits]
) -> Plan:
    """Make the plan of `mixed`, given a method that has its criterion, targets and quotas."""
    advice = "; or, if these name groups, add rules={name: rule}"
    if grouping.rest is not None:
        require_rules(design.checked, [grouping.rest], " for rest=")
    require_rules(design.checked, grouping.rules, advice)
    if (limits or method.quotas) and (not design.options.integer or (size and size.probability)):
        raise StrataError(
            "In mixed, targets= and quotas= do not go with integer=False or probability=. Leave "
            "out integer=False, to plan in whole numbers. In place of probability=, hold money "
            "back against random costs with overhead=."
        )
    # Without a size, the optimum is that of costs if there are any, and else of units.
    spending = size or (Size(budget=0) if design.priced else Size(n=0))
    codes = design.checked.occupied(grouping.codes)
    # The engine numbers only the groups whose strata are tied to one α.
    tied = np.array([not is_free(rule, spending) for rule in grouping.rules])
    tied &= np.bincount(codes, minlength=len(tied)) > 0
    numbers = np.where(tied, np.cumsum(tied) - 1, -1)[codes]
    criterion = str(method.criterion)
    # Without a size, free strata use the objective only for their `alpha`, and can do without.
    needs_weights = bool(set(grouping.rules) & set(OPTIMAL if design.variables else ["neyman"]))

    stated: list[Floats] = []  # each β that was tried; with gains, those of optimal rules move

    def state(design: OneStage, limits: list[Limits]) -> Problem:
        # V* is not defined below the minimums, and the engine then has only a size to ask for.
        is_short = (limits or method.quotas) and design.cost(spending).of(design.lo) > spending.net
        aim = "trace" if is_short and criterion == "relative" else criterion
        objective = LeastVariance(np.zeros(len(codes)))
        if size is not None or needs_weights:
            objective = criteria.objective(design, spending, aim)
        stated.append(_measures(design, spending, grouping, codes, objective.weight))
        groups, terms = TiedGroups(numbers, stated[-1]), tuple(own.terms() for own in limits)
        _require_reach(design, groups, limits)
        if size is None:
            return design.problem(None, LeastCost(design.cost(None), groups), terms)
        return design.problem(size, replace(objective, groups=groups), terms)

    method = replace(
        method,
        name="mixed(min_cost)" if size is None else f"mixed({criterion})",
        criterion=None if size is None else criterion,
        groups=[text_form(name) for name in grouping.names],
        rule_columns=rule_columns(grouping.rules),
    )
    plan = solved_plan(design, size, method, state, limits)
    solution, beta = plan.solution, stated[-1]
    warn_of_displaced_rule(design, solution.n, beta, numbers)
    alpha = _implied_alpha(design, solution.continuous, codes, beta, len(tied))
    if len(solution.alpha):
        alpha[tied] = solution.alpha
    columns = {
        "mixed_group": pd.Index(grouping.names, tupleize_cols=False)[grouping.codes].array,
        "mixed_rule": pd.Index(grouping.rules)[grouping.codes].array,
        "alpha": alpha[grouping.codes],
    }
    return replace(plan, columns=columns)


def _require_reach(design: OneStage, groups: TiedGroups, limits: list[Limits]) -> None:
    """Refuse targets that need more units in strata whose β is 0, and say what can be had."""
    top = groups.largest(design.lo, design.hi)
    if not (stuck := top < design.hi).any():
        return
    capped = [own.on(replace(design, hi=top)) for own in limits]
    if not all(own.reachable.all() for own in capped):
        raise InfeasibleError(
            f"{first_fault(capped)} The rule gives no units above the minimum to "
            f"{design.checked.where(stuck)}: loosen the target, give another rule, or raise n_min."
        )


def _measures(
    design: OneStage, size: Size, grouping: Grouping, codes: Ints, weight: Floats
) -> Floats:
    """Return each stratum's β under its rule."""
    beta = np.zeros(len(codes))
    for rule in dict.fromkeys(grouping.rules):
        rows = np.array([own == rule for own in grouping.rules])[codes]
        if rule in OPTIMAL:
            beta[rows] = optimal_measure(design, size, rule, weight)[rows]
        else:
            beta[rows] = fixed_measure(design.checked, rule, rows)[rows]
    return beta


def _implied_alpha(design: OneStage, x: Floats, codes: Ints, beta: Floats, count: int) -> Floats:
    """Return x/β in each group, from the strata off their bounds where there are any."""
    inside = (x > design.lo) & (x < design.hi)
    used = inside | (np.bincount(codes, inside, count) == 0)[codes]
    total = np.bincount(codes, beta * used, count)
    return np.bincount(codes, x * used, count) / np.where(total > 0, total, np.nan)
