"""Allocation by one rule."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._inputs.checks import one_of
from pdalloc._inputs.options import Options, Size, Variables, Weights
from pdalloc._model import problems as _problems
from pdalloc._model import rules
from pdalloc._model.one_stage import Survey, read_survey
from pdalloc._plan.table import make_plan
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError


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
    {model}
    {search}

    Returns
    -------
    {plan}

    Notes
    -----
    ``"optimum"``, and ``"neyman"`` under `n`, give the whole numbers of least variance. Other
    rules give ``α·β`` rounded to nearest and kept within bounds, for the largest α that fits.
    Tied strata move together under a budget; under `n` the earlier row wins a tie.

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
            "rounding='remainder' goes with n=, and not with budget= or integer=False."
        )
    return rule_plan(
        read_survey(table, options, [rule] if isinstance(rule, str) else []),
        size,
        rule,
        by_remainder=rounding == "remainder",
    )


def rule_plan(survey: Survey, size: Size, rule: str, *, by_remainder: bool = False) -> pd.DataFrame:
    """Make the plan of `allocate` from a checked table."""
    if isinstance(rule, str) and rule in ("neyman", "optimum"):
        problem = _problems.weighted(survey, size, survey.weights)
    else:
        problem = _problems.bare(survey, size)
    if by_remainder or not (isinstance(rule, str) and rules.is_free(rule, problem)):
        beta = rules.measure(survey, problem, rule, np.ones(len(survey.size), dtype=bool))
        problem = replace(problem, rule=beta, by_remainder=by_remainder)
    solution = _problems.run(problem, size)
    _problems.warn_of_ties(problem, size, solution)
    how: dict[str, Any] = {"method": f"allocate({rule})", **rules.rule_columns([rule])}
    if problem.objective is not None:
        how["criterion"] = "trace"
    return make_plan(survey, size, solution, how)
