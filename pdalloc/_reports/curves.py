"""What more money buys, and what one variable costs another."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Floats
from pdalloc._inputs.labels import By, domains_of
from pdalloc._inputs.options import Criterion, Options, Size, Variables, Weights
from pdalloc._inputs.targets import Targets, limits_of, listed_targets
from pdalloc._methods.compromise import compromise_plan
from pdalloc._model import doubts, estimates
from pdalloc._model import problems as _problems
from pdalloc._model.one_stage import Survey, read_survey
from pdalloc._plan.reading import read_fresh
from pdalloc._reports.summary import fields
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError, quietly
from pdalloc._support.numbers import count
from pdalloc._support.progress import progress


@documented
def frontier(
    table: pd.DataFrame,
    criterion: Criterion = "trace",
    *,
    n: Iterable[float] | None = None,
    budget: Iterable[float] | None = None,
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
    """Show the precision that each of several budgets, or sample sizes, buys.

    Parameters
    ----------
    {table}
    criterion : str, default "trace"
        What each plan minimises; see `compromise`.
    n, budget : list of float
        The sizes, or the budgets. Give one of the two.
    overhead, probability, by, targets : optional
        As for `compromise`.
    {model}
    {search}

    Returns
    -------
    DataFrame
        A row per size: ``budget`` if given, the fields of `summary`, and each variable's
        ``se_<v>`` and, where it has a mean, ``cv_<v>``.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_h": [1.0, 3.0]})
    >>> table.strata.frontier(n=[20, 40, 80])[["n", "se_h"]].round(3)
        n   se_h
    0  20  0.418
    1  40  0.274
    2  80  0.158
    """
    Size(None if n is None else 0, None if budget is None else 0, overhead, probability)
    name, values = ("n", n) if budget is None else ("budget", budget)
    listed: list[Any] = list(values) if isinstance(values, Iterable) else [values]
    if not listed:
        raise StrataError(f"{name} lists no sizes.")
    survey = read_survey(
        table, Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    )
    stated, rows = None if targets is None else listed_targets(targets), []
    _problems.warn_of_odd_criterion(survey, criterion, by)
    if stated:
        doubts.warn_of_odd_targets(survey, limits_of(survey, stated))
    for value in progress(listed, "frontier"):
        size = Size(overhead=overhead, probability=probability, **{name: value})
        with quietly():
            reading = read_fresh(survey, size, compromise_plan(survey, size, criterion, by, stated))
        first = {} if size.budget is None else {"budget": size.budget}
        rows.append(first | fields(reading) | _errors(survey, survey.variances(reading.n)))
    return pd.DataFrame(rows)


@documented
def tradeoff(
    table: pd.DataFrame,
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    variables: Sequence[str] | None = None,
    points: int = 21,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Trace the Pareto curve of two variables: the plans that no other beats on both.

    Parameters
    ----------
    {table}
    {size}
    variables : list of str, optional
        The two variables. It can be left out if the table has just two.
    points : int, default 21
        How many weightings to try. Those that give the same plan appear once.
    n_min, max_weight, fpc : optional
        As for `compromise`.
    {search}

    Returns
    -------
    DataFrame
        A row per plan, from the first variable's best to the second's: ``n``, ``cost``, and each
        variable's ``weight_<v>``, ``variance_<v>``, ``se_<v>`` and, with a mean, ``cv_<v>``.
        ``compromise("trace", weights=...)`` with a row's weights gives its plan.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_a": [1.0, 3.0], "s_b": [3.0, 1.0]})
    >>> table.strata.tradeoff(n=20, points=3)[["variance_a", "variance_b"]].round(3)
       variance_a  variance_b
    0       0.175       0.442
    1       0.225       0.225
    2       0.442       0.175
    """
    size = Size(n, budget, overhead, probability)
    survey = read_survey(table, Options(variables, None, n_min, max_weight, fpc, integer, effort))
    if len(survey.variables) != 2:
        raise StrataError(f"tradeoff needs two variables, not {survey.variables}: use variables=.")
    # Weighting by each variable's range spreads the points along the curve.
    ends = np.array([survey.variances(x) for x in _problems.own_optima(survey, size)])
    ranges = np.ptp(ends, axis=0) + 1e-9 * ends.max(axis=0)
    rows: list[dict[str, float]] = []
    least = np.inf
    # The ends keep a trace of the other variable, which settles ties in its favour.
    for share in progress(np.linspace(1 - 1e-6, 1e-6, count("points", points, 2)), "tradeoff"):
        weights = np.array([share, 1 - share]) / np.where(ranges > 0, ranges, 1)
        weights /= weights.sum()
        problem = _problems.weighted(survey, size, weights)
        plan = _problems.run(problem, size).n
        variances = survey.variances(plan)
        if variances[1] < least * (1 - 1e-9):
            least = variances[1]
            rows.append(
                {"n": int(plan.sum()) if integer else plan.sum(), "cost": float(survey.rate @ plan)}
                | {f"weight_{v}": w for v, w in zip(survey.variables, weights, strict=True)}
                | {f"variance_{v}": x for v, x in zip(survey.variables, variances, strict=True)}
                | _errors(survey, variances)
            )
    return pd.DataFrame(rows)


def _errors(survey: Survey, variances: Floats) -> dict[str, float]:
    se, means = np.sqrt(variances), np.abs(estimates.means(survey, domains_of(survey, None))[0])
    found = {f"se_{v}": float(x) for v, x in zip(survey.variables, se, strict=True)}
    each = zip(survey.variables, se, means, strict=True)
    return found | {f"cv_{v}": float(x / mean) for v, x, mean in each if mean > 0}
