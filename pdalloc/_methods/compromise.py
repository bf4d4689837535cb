"""One allocation for several variables."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Problem
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.options import AverageCriterion, Criterion, Options, Size, Variables, Weights
from pdalloc._inputs.targets import Targets, limits_of, listed_targets
from pdalloc._model import doubts
from pdalloc._model import problems as _problems
from pdalloc._model.one_stage import Survey, read_survey
from pdalloc._plan.table import make_plan
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError

AVERAGES = get_args(AverageCriterion)
CRITERIA = get_args(Criterion)


@documented
def compromise(
    table: pd.DataFrame,
    criterion: Criterion = "trace",
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    by: By = None,
    targets: Targets | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Find the best allocation for several variables at once.

    Parameters
    ----------
    {table}
    criterion : str, default "trace"
        With V a variance, V* the least that it could be on its own, and w a weight, minimise
        Σ w·V (``"trace"``), Σ w·V/V* (``"relative"``) or Σ w·CV² (``"cv"``); or the largest
        w·V/V* (``"max_relative"``), w·CV² (``"max_cv"``) or w·V (``"max_se"``). ``"cochran"``
        and ``"chatterjee"`` follow the mean, and the root mean square, of the variables' own
        optima.
    {size}
    by : str or list of str, optional
        A column, or columns to cross. The terms are then the variables in each of its domains.
    targets : DataFrame or list of dict, optional
        Precision that the plan must also reach; see `min_cost`.
    {model}
    {search}

    Returns
    -------
    {plan}

    Raises
    ------
    InfeasibleError
        If the size cannot cover the minimums or the targets. It gives a size that can.

    Notes
    -----
    V = Σ W²·deff·s²·(1/(r·n) − 1/N), for the mean under simple random sampling in each
    stratum, with W = N/ΣN and response rate r.

    Examples
    --------
    >>> table = pdalloc.datasets.seven_strata()
    >>> table.strata.compromise("trace", budget=4000, fpc=False)["n_h"].tolist()
    [39, 43, 32, 54, 60, 54, 90]
    """
    size = Size(n, budget, overhead, probability)
    options = Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    return compromise_plan(read_survey(table, options), size, criterion, by, targets)


def compromise_plan(
    survey: Survey, size: Size, criterion: str, by: By = None, targets: Targets | None = None
) -> pd.DataFrame:
    """Make the plan of `compromise` from a checked table."""
    one_of("criterion", criterion, CRITERIA)
    how: dict[str, Any] = {"method": f"compromise({criterion})", "criterion": criterion}
    if by is not None:
        how["by"] = key_names(by)
    if targets is not None:
        how["targets"] = listed_targets(targets)
    limits = [] if targets is None else limits_of(survey, how["targets"])
    if criterion in AVERAGES:
        if by is not None or targets is not None:
            raise StrataError(f"{criterion!r} is a fixed rule, and takes neither by= nor targets=.")
        problem = _average(survey, size, 1 if criterion == "cochran" else 2)
    else:
        problem = _problems.with_targets(survey, size, how, limits)
        _problems.warn_of_odd_criterion(survey, criterion, by)
        doubts.warn_of_odd_targets(survey, limits)
    solution = _problems.run(problem, size)
    doubts.warn_of_few_events(survey, limits, solution.n)
    _problems.warn_of_ties(problem, size, solution)
    return make_plan(survey, size, solution, how)


def _average(survey: Survey, size: Size, power: int) -> Problem:
    survey.require_variables()
    optima = np.column_stack(_problems.own_optima(survey, size))
    return replace(
        _problems.bare(survey, size), rule=(optima**power @ survey.weights) ** (1 / power)
    )
