"""Mixed allocation: a rule for each group of strata."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._engine.problem import Groups as TiedGroups
from pdalloc._inputs.checks import one_of, row_labels, strata_named
from pdalloc._inputs.labels import key, text_form
from pdalloc._inputs.matching import rows_labelled
from pdalloc._inputs.options import (
    Options,
    Size,
    SumCriterion,
    Variables,
    Weights,
)
from pdalloc._inputs.record import Method
from pdalloc._methods.common import read_design, warn_of_outcome
from pdalloc._model import criteria, diagnostics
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
from pdalloc._model.solving import solved
from pdalloc._plan.plan import Plan
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.progress import shows_progress

Groups = str | Mapping[str, Any] | Iterable[tuple[str, Any]]
Rules = Mapping[Any, str] | None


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
) -> pd.DataFrame:
    """Give each group of strata its own rule, and share the sample best among the groups.

    Parameters
    ----------
    {table}
    groups : dict, list or str
        ``{rule: labels}``, or a list of ``(rule, labels)`` if a rule serves several groups,
        with labels that cover every stratum once: of the index, or the keys that `tabulate`
        recorded. Or a column that holds each stratum's rule, or its group. The rules are those
        of `allocate`.
    {size}
    rules : dict, optional
        ``{group: rule}``, when `groups` gives names of groups in place of rules.
    criterion : {"trace", "relative", "cv"}, default "trace"
        What to minimise; see `compromise`.
    {model}
    {search}

    Returns
    -------
    {plan}
        It also has ``mixed_group``, ``mixed_rule`` and the continuous optimum's ``alpha``.

    Notes
    -----
    A group's sizes are ``α·β``, rounded to nearest and kept within bounds; strata under
    ``"optimum"`` may take any whole number. Dynamic programming over the groups picks the best
    combination. Tied strata move together, except to reach the total `n`.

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
    size = Size(n, budget, overhead, probability)
    options = Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    design = read_design(table, options)
    plan = mixed_plan(design, size, groups, rules, criterion)
    warn_of_outcome(design, plan)
    return to_frame(plan)


def mixed_plan(
    design: OneStage, size: Size, groups: Groups, rules: Rules = None, criterion: str = "trace"
) -> Plan:
    """Make the plan of `mixed`."""
    one_of("criterion", criterion, criteria.SUMS)
    diagnostics.warn_of_odd_criterion(design, criterion)
    grouping = _read_groups(design.checked.table, groups, rules)
    advice = "; or, if these name groups, add rules={name: rule}"
    require_rules(design.checked, grouping.rules, advice)
    objective = criteria.objective(design, size, criterion)
    codes, beta = design.checked.occupied(grouping.codes), np.zeros(len(design.count))
    for rule in dict.fromkeys(grouping.rules):
        rows = np.array([own == rule for own in grouping.rules])[codes]
        if rule in OPTIMAL:
            beta[rows] = optimal_measure(design, size, rule, objective.weight)[rows]
        else:
            beta[rows] = fixed_measure(design.checked, rule, rows)[rows]

    # The engine numbers only the groups whose strata are tied to one α.
    tied = np.array([not is_free(rule, size) for rule in grouping.rules])
    tied &= np.bincount(codes, minlength=len(tied)) > 0
    numbers = np.where(tied, np.cumsum(tied) - 1, -1)
    objective = replace(objective, groups=TiedGroups(numbers[codes], beta))
    solution = solved(design.problem(size, objective), size)
    warn_of_displaced_rule(design, solution.n, beta, numbers[codes])

    alpha = _implied_alpha(design, solution.continuous, codes, beta, len(tied))
    alpha[tied] = solution.alpha
    columns = {
        "mixed_group": pd.Index(grouping.names, tupleize_cols=False)[grouping.codes].array,
        "mixed_rule": pd.Index(grouping.rules)[grouping.codes].array,
        "alpha": alpha[grouping.codes],
    }
    method = Method(
        f"mixed({criterion})",
        criterion,
        groups=[text_form(name) for name in grouping.names],
        rule_columns=rule_columns(grouping.rules),
    )
    return Plan(design, size, method, solution, columns)


def _implied_alpha(design: OneStage, x: Floats, codes: Ints, beta: Floats, count: int) -> Floats:
    """Return x/β in each group, from the strata off their bounds where there are any."""
    inside = (x > design.lo) & (x < design.hi)
    used = inside | (np.bincount(codes, inside, count) == 0)[codes]
    total = np.bincount(codes, beta * used, count)
    return np.bincount(codes, x * used, count) / np.where(total > 0, total, np.nan)


class _Grouping(NamedTuple):
    codes: Ints  # for every row of the table
    names: list[Hashable]
    rules: list[Hashable]


def _read_groups(table: pd.DataFrame, groups: Groups, rules: Rules) -> _Grouping:
    if isinstance(groups, str):
        codes, distinct = pd.factorize(key(table, groups))
        if (codes < 0).any():
            raise StrataError(f"{groups} is missing in {strata_named(table, codes < 0)}.")
        keys = distinct.tolist()
    else:
        codes, keys = _from_labels(table, groups)
    if rules is not None:
        if not isinstance(rules, Mapping):
            raise StrataError(f"rules must be a dict of each group's rule, not {show(rules)}.")
        if without := [name for name in keys if name not in rules]:
            raise StrataError(f"rules gives no rule for the group {few(without)}.")
    # A rule that serves several groups names them "equal 1", "equal 2", ….
    counts, seen = Counter(keys), Counter[Hashable]()
    names: list[Hashable] = []
    for name in keys:
        seen[name] += 1
        names.append(name if counts[name] == 1 else f"{name} {seen[name]}")
    chosen: list[Hashable] = keys if rules is None else [rules[name] for name in keys]
    return _Grouping(codes, names, chosen)


def _from_labels(table: pd.DataFrame, groups: Any) -> tuple[Ints, list[Hashable]]:
    listed = groups.items() if isinstance(groups, Mapping) else groups
    pairs: list[Any] = list(listed) if isinstance(listed, Iterable) else [None]
    if not all(isinstance(p, tuple | list) and len(p) == 2 and np.isscalar(p[0]) for p in pairs):
        raise StrataError("groups must be {rule: labels}, a list of (rule, labels), or a column.")
    codes, times = np.full(len(table), -1), np.zeros(len(table), dtype=int)
    for code, rows in enumerate(rows_labelled(table, [labels for _, labels in pairs], "groups")):
        codes[rows] = code
        np.add.at(times, np.unique(rows) if table.index.has_duplicates else rows, 1)
    faults = [
        f"{what} {few(row_labels(table)[rows])}"
        for what, rows in (("leaves out", times == 0), ("repeats", times > 1))
        if rows.any()
    ]
    if faults:
        raise StrataError(f"groups must cover every stratum once, but {', and '.join(faults)}.")
    return codes, [name for name, _ in pairs]
