"""The allocation rules: what each makes sizes proportional to."""

from collections.abc import Hashable, Iterable
from typing import Literal, get_args

import numpy as np

from pdalloc._engine.problem import Flags, Floats, Problem
from pdalloc._model.one_stage import Survey
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import floats

Rule = Literal["equal", "proportional", "sqrt", "mean", "range", "neyman", "optimum"]
RULES: tuple[str, ...] = get_args(Rule)


def rule_columns(rules: Iterable[Hashable]) -> dict[str, list[Hashable]]:
    """Return the record's entry for the columns that serve as rules, if any do."""
    columns = [rule for rule in dict.fromkeys(rules) if rule not in RULES and isinstance(rule, str)]
    return {"rule_columns": list(columns)} if columns else {}


def is_free(rule: Hashable, problem: Problem) -> bool:
    """Say whether a rule is the optimum itself, so that its strata may take any whole number."""
    return rule == "optimum" or (rule == "neyman" and problem.exact)


def measure(survey: Survey, problem: Problem, rule: Hashable, rows: Flags) -> Floats:
    """Return a rule's β, which need only be valid on the given rows."""
    share: Floats = survey.size / survey.size.sum()
    if not isinstance(rule, Hashable) or (rule not in RULES and rule not in survey.table.columns):
        raise StrataError(f"Unknown rule {show(rule)}. Use {few(RULES, 7)} or a column's name.")
    if rule in ("equal", "proportional", "sqrt"):
        return share ** {"equal": 0, "proportional": 1, "sqrt": 0.5}[str(rule)]
    if rule in ("neyman", "optimum"):
        assert problem.objective is not None
        return np.sqrt(problem.objective / (problem.cost.rate if rule == "optimum" else 1))
    if rule not in ("mean", "range"):
        return _checked(survey, rule, survey.take(floats(survey.table[rule])[0]), rows)
    weights = dict(zip(survey.variables, survey.weights, strict=True))
    if not weights:  # These rules need no standard deviation.
        names = [c for c in survey.table.columns if str(c).startswith(f"{rule}_")] or [f"{rule}_h"]
        weights = {name.removeprefix(f"{rule}_"): 1 / len(names) for name in names}
    beta = np.zeros(len(share))
    for v, weight in weights.items():
        if weight:
            name = survey.mean_column(v) if rule == "mean" else f"range_{v}"
            if name not in survey.table.columns:
                survey.needed(name, f"the rule {show(rule)}")
            beta += weight * _checked(
                survey, name, survey.take(floats(survey.table[name])[0]), rows
            )
    return share * beta


def _checked(survey: Survey, name: Hashable, values: Floats, rows: Flags) -> Floats:
    if (bad := rows & ~((values >= 0) & (values < np.inf))).any():
        raise StrataError(
            f"To set sample sizes, {name} must be a number of at least 0, but is not in "
            f"{survey.where(bad)}."
        )
    return np.where(rows, values, 0.0)
