"""Allocation by one rule."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdalloc import _problems
from pdalloc._docs import documented
from pdalloc._methods import rules
from pdalloc._plan import make_plan
from pdalloc._table.request import Options, Size, Variables, Weights
from pdalloc._table.survey import Survey, read_survey


@documented
def allocate(
    table: pd.DataFrame,
    rule: str,
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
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
    return rule_plan(read_survey(table, options), size, rule)


def rule_plan(survey: Survey, size: Size, rule: str) -> pd.DataFrame:
    """Make the plan of `allocate` from a checked table."""
    if isinstance(rule, str) and rule in ("neyman", "optimum"):
        problem = _problems.weighted(survey, size, survey.weights)
    else:
        problem = _problems.bare(survey, size)
    if not (isinstance(rule, str) and rules.is_free(rule, problem)):
        beta = rules.measure(survey, problem, rule, np.ones(len(survey.size), dtype=bool))
        problem = replace(problem, rule=beta)
    solution = _problems.run(problem, size)
    _problems.warn_of_ties(problem, size, solution)
    how = {"method": f"allocate({rule})"}
    if problem.objective is not None:
        how["criterion"] = "trace"
    return make_plan(survey, size, solution, how)
