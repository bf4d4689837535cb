"""What more money buys, and what one variable costs another."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._core.tolerances import PROVED
from pdalloc._inputs.clusters import Selection
from pdalloc._inputs.intervals import read_interval
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import (
    Criterion,
    Options,
    Size,
    Variables,
    Weights,
)
from pdalloc._inputs.quotas import QuotaTable, listed_quotas
from pdalloc._inputs.record import Method
from pdalloc._inputs.targets import (
    Targets,
    listed_targets,
)
from pdalloc._methods.common import least_variance_plan, read_design
from pdalloc._methods.compromise import (
    compromise_plan,
    read_criterion,
    targets_to_pursue,
    warn_of_unmet,
)
from pdalloc._methods.stage_planner import as_planned, in_two_stages, planner
from pdalloc._model.solving import own_optima
from pdalloc._plan.plan import Plan
from pdalloc._reports.summary import by_name, fields
from pdalloc._support.docs import documented
from pdalloc._support.errors import InfeasibleError, StrataError
from pdalloc._support.numbers import count
from pdalloc._support.progress import progress, shows_progress

# The ends of a trade-off keep this weight on the other variable, which settles ties in its favour.
_TRACE = 1e-6


@shows_progress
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
    unreachable: Literal["error", "skip"] = "error",
    quotas: QuotaTable | None = None,
    selection: Selection | None = None,
    size: str | None = None,
    m: int | str | None = None,
    level: float = 0.95,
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
    overhead, probability, by, targets, unreachable, quotas : optional
        As for `compromise`.
    selection, size, m : optional
        As for `two_stage`, which makes the plans if one of these is given, or the table has two
        stages. `by` then names the strata, and a plan's own design is the default.
    level : float, default 0.95
        The confidence level of ``moe_<v>``. It changes no plan: targets keep their own.
    {model}
    {search}

    Returns
    -------
    DataFrame
        A row per size: ``budget`` if given, the fields of `summary`, and each variable's
        ``se_<v>`` and, where it has a mean, ``cv_<v>``; then its margin of error ``moe_<v>``, and
        the ``level``. These are of the whole population's mean or ratio, even with `by`.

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
    quantile = read_interval("normal", level).z
    options = Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    given = Method("two_stage", selection=selection, measure=size, take=m)
    if in_two_stages(table, given):
        one_stage: dict[str, object] = {
            "n": n,
            "probability": probability,
            "quotas": quotas,
            "max_weight": max_weight,
        }
        one_stage["criterion"] = None if criterion == "trace" else criterion
        if refused := [f"{argument}=" for argument, x in one_stage.items() if x is not None]:
            raise StrataError(
                f"{' and '.join(refused)} cannot be used in two stages. For a table of clusters, "
                "frontier takes the options of two_stage: give budget=, and leave out what is "
                "named here."
            )
        asked, by = as_planned(table, given, by)
        stated = None if targets is None else listed_targets(targets)
        make: Callable[[Size], Plan] = planner(table, options, asked, by, stated, unreachable)
    else:
        design = read_design(table, options)
        method, limits = read_criterion(design, criterion, by, targets, quotas, unreachable)
        make = partial(
            compromise_plan, design, method=method, limits=targets_to_pursue(method, limits)
        )
        warn_of_unmet(method, limits)
    rows = []
    for value in progress(listed):
        spending = Size(overhead=overhead, probability=probability, **{name: value})
        try:
            plan = make(spending)
        except InfeasibleError as error:
            stopped = f"The frontier stops at {spending.describe()}. {error}"
            raise InfeasibleError(stopped, table=error.table) from None
        first = {} if spending.budget is None else {"budget": spending.budget}
        margins = by_name("moe_", plan.design.variables, quantile * np.sqrt(plan.variances))
        rows.append(first | fields(plan) | _errors(plan) | margins | {"level": float(level)})
    return pd.DataFrame(rows)


@shows_progress
@documented
def tradeoff(
    table: pd.DataFrame,
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    quotas: QuotaTable | None = None,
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
    {quotas}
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
    design = read_design(table, Options(variables, None, n_min, max_weight, fpc, integer, effort))
    if len(design.variables) != 2:
        raise StrataError(
            f"tradeoff needs two variables, not {design.variables}. Name two in variables=."
        )
    # Weighting by each variable's range spreads the points along the curve.
    ends = np.array([design.variances(x) for x in own_optima(design, size)])
    ranges = np.ptp(ends, axis=0) + PROVED * ends.max(axis=0)
    shares = np.linspace(1 - _TRACE, _TRACE, count("points", points, 2))
    method = Method("tradeoff", quotas=listed_quotas(design.checked, quotas))
    rows, least = [], np.inf
    for share in progress(shares):
        weights = np.array([share, 1 - share]) / np.where(ranges > 0, ranges, 1)
        weights /= weights.sum()
        plan = least_variance_plan(design, size, method, weights)
        if plan.variances[1] < least * (1 - PROVED):
            least = plan.variances[1]
            rows.append(
                {"n": plan.n if integer else float(plan.n), "cost": plan.cost}
                | by_name("weight_", design.variables, weights)
                | by_name("variance_", design.variables, plan.variances)
                | _errors(plan)
            )
    return pd.DataFrame(rows)


def _errors(plan: Plan) -> dict[str, float]:
    """Return each variable's standard error, and its CV if it has a mean."""
    variables, se = plan.design.variables, np.sqrt(plan.variances)
    each = zip(variables, se, np.abs(plan.design.overall.values[0]), strict=True)
    cvs = {f"cv_{v}": float(x / mean) for v, x, mean in each if mean > 0}
    return by_name("se_", variables, se) | cvs
