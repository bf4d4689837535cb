"""The allocation rules: what each makes sizes proportional to."""

from collections.abc import Hashable, Iterable
from typing import Literal, get_args

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._inputs.checks import require_columns
from pdalloc._inputs.columns import variables_in
from pdalloc._inputs.options import (
    Size,
)
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.one_stage import OneStage
from pdalloc._support.errors import StrataError, few, show

Rule = Literal["equal", "proportional", "sqrt", "mean", "range", "neyman", "optimum"]
RULES: tuple[str, ...] = get_args(Rule)
#: The rules that follow from the objective.
OPTIMAL = ("neyman", "optimum")
# The power of N that each of the simplest rules follows.
_POWERS: dict[Hashable, float] = {"equal": 0, "proportional": 1, "sqrt": 0.5}


def rule_columns(rules: Iterable[Hashable]) -> list[str] | None:
    """Return the columns that serve as rules, if any do."""
    named = (rule for rule in dict.fromkeys(rules) if isinstance(rule, str))
    return [rule for rule in named if rule not in RULES] or None


def require_rules(checked: CheckedTable, rules: Iterable[object], advice: str = "") -> None:
    """Refuse anything that is neither a rule nor a column."""
    known = {*RULES, *checked.table.columns}
    if unknown := [rule for rule in rules if not isinstance(rule, Hashable) or rule not in known]:
        raise StrataError(
            f"Unknown rule {few(unknown)}. Use {few(RULES, len(RULES))} or a column's name{advice}."
        )


def is_free(rule: Hashable, size: Size) -> bool:
    """Say whether a rule is the optimum itself, so that its strata may take any whole number."""
    return rule == "optimum" or (rule == "neyman" and size.n is not None)


def optimal_measure(design: OneStage, size: Size, rule: Hashable, weight: Floats) -> Floats:
    """Return the β of ``neyman`` or ``optimum``, given each stratum's weight in the objective."""
    return np.sqrt(weight / (design.cost(size).rate if rule == "optimum" else 1))


def fixed_measure(checked: CheckedTable, rule: Hashable, rows: Flags) -> Floats:
    """Return the β of any other rule. It need only be valid on the given rows."""
    share: Floats = checked.population / checked.population.sum()
    if rule in _POWERS:
        return share ** _POWERS[rule]
    if rule not in ("mean", "range"):
        return _column(checked, rule, rows)
    weights = dict(zip(checked.variables, checked.weights, strict=True))
    if not weights:  # These rules need no standard deviation.
        names = variables_in(checked.table.columns, [f"{rule}_"]) or ["h"]
        weights = dict.fromkeys(names, 1 / len(names))
    beta = np.zeros(len(share))
    for v, weight in weights.items():
        if weight:
            name = checked.mean_column(v) if rule == "mean" else f"range_{v}"
            require_columns(checked.table, [name], f", which the rule {show(rule)} needs")
            beta += weight * _column(checked, name, rows)
    return share * beta


def _column(checked: CheckedTable, name: Hashable, rows: Flags) -> Floats:
    values = checked.unchecked(name)
    if (bad := rows & ~((values >= 0) & (values < np.inf))).any():
        raise StrataError(
            f"To set sample sizes, {name} must be a number of at least 0, but is not in "
            f"{checked.where(bad)}."
        )
    return np.where(rows, values, 0.0)
