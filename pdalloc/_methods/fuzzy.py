"""Fuzzy programming: a compromise between each variable's best and worst."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pdalloc._engine.problem import PROVED, Floats, Problem, Terms
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.options import Options, Size, Variables, Weights, by_variable, require_known
from pdalloc._inputs.targets import limit_terms, limits_of
from pdalloc._methods.payoff import own_designs
from pdalloc._methods.pilots import Pools
from pdalloc._model import problems as _problems
from pdalloc._model.one_stage import Survey, read_survey
from pdalloc._plan.table import make_plan
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError, show
from pdalloc._support.numbers import number

Model = Literal["additive", "goal", "maxmin", "per_objective"]
MODELS = get_args(Model)
_Variances = Mapping[str, float] | None


@documented
def fuzzy(
    table: pd.DataFrame,
    model: Model = "additive",
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    pools: Pools | None = None,
    lower: _Variances = None,
    upper: _Variances = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Bring every variable as near as possible to its own best, on a scale from 0 to 1.

    A variable's membership is g = (U − V)/(U − L), where L is its variance under its own design
    and U its worst under any variable's; see `payoff`.

    Parameters
    ----------
    {table}
    model : {"additive", "goal", "maxmin", "per_objective"}, default "additive"
        Maximise the mean of g; the mean of min(g, 1); the least g; or the mean of min(g, 1)
        with every g at least 0.
    {size}
    pools : dict, optional
        Strata that share a variance; see `payoff`. They affect only L and U.
    lower, upper : dict, optional
        ``{variable: variance}``, in place of L and U.
    {model}
    {search}

    Returns
    -------
    {plan}
        `summary` shows each ``membership_<v>``.

    Notes
    -----
    A variable with U = L is held to that variance, and has membership 1; if all agree, the plan
    is their common optimum. Weights scale each variable's shortfall 1 − g.

    References
    ----------
    Varshney, Gupta and Ali, "An optimum multivariate-multiobjective stratified sampling design:
    fuzzy programming approach".

    Examples
    --------
    >>> table, pools = pdalloc.datasets.five_strata(), pdalloc.datasets.five_strata_pools()
    >>> table.strata.fuzzy("maxmin", n=100, pools=pools, fpc=False)["n_h"].tolist()
    [28, 8, 27, 23, 14]
    """
    size = Size(n, budget, overhead, probability)
    survey = read_survey(
        table, Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    )
    one_of("model", model, MODELS)
    return fuzzy_plan(survey, size, model, own_designs(survey, size, pools), lower, upper)


def fuzzy_plan(
    survey: Survey, size: Size, model: str, designs: list[Floats], lower: _Variances = None,
    upper: _Variances = None,
) -> pd.DataFrame:  # fmt: skip
    """Make the plan of `fuzzy` from a checked table and its variables' own designs."""
    used = np.flatnonzero(survey.weights)
    matrix = np.array([survey.variances(design) for design in designs])
    best, worst = np.zeros((2, len(survey.variables)))
    best[used], worst[used] = matrix[np.arange(len(used)), used], matrix.max(axis=0)[used]
    for argument, stated, values in (("lower", lower, best), ("upper", upper, worst)):
        given = {} if stated is None else by_variable(argument, stated)
        require_known(argument, given, [survey.variables[j] for j in used])
        for v, x in given.items():
            values[survey.variables.index(v)] = number(argument, x, "at least 0", lambda x: x >= 0)
    for j in np.flatnonzero(best > worst):
        raise StrataError(
            f"For {show(survey.variables[j])}, lower ({best[j]:g}) is above upper ({worst[j]:g})."
        )
    best = np.where(worst - best <= PROVED * worst, worst, best)

    problem = replace(_state(survey, size, model, best, worst), known=tuple(designs))
    bounds = {survey.variables[j]: [best[j], worst[j]] for j in used}
    how = {"method": f"fuzzy({model})", "memberships": bounds}
    return make_plan(survey, size, _problems.run(problem, size), how)


def _state(survey: Survey, size: Size, model: str, best: Floats, worst: Floats) -> Problem:
    """State a model so that its objective is minus the mean, or the least, membership."""
    used, open_ = survey.weights > 0, worst > best
    held = used & (~open_ | (model == "per_objective")) if open_.any() else used & (worst == 0)
    targets = [
        {"variable": survey.variables[j], "se": np.sqrt(worst[j])} for j in np.flatnonzero(held)
    ]
    limits = limit_terms(survey, limits_of(survey, targets))
    if not open_.any():
        problem = _problems.weighted(survey, size, survey.weights / np.where(best > 0, best, 1))
        return replace(problem, a=survey.a, terms=limits)

    weights = survey.weights * open_
    weights /= weights.max() if model == "maxmin" else weights.sum()
    weights /= np.where(open_, worst - best, 1)
    if model == "additive":
        problem = _problems.weighted(survey, size, weights)
        constant, terms = problem.constant - float(weights @ worst), limits
    else:
        problem, constant = _problems.bare(survey, size), -1.0
        soft = Terms(
            "worst" if model == "maxmin" else "shortfall",
            np.zeros(len(survey.size), dtype=np.intp),
            np.where(open_, best - survey.floors.sum(axis=0), np.nan)[None],
            1 / np.where(open_, weights, 1)[None],
        )
        terms = (*limits, soft)
    return replace(problem, a=survey.a, terms=terms, constant=constant, unit=0.01)
