"""State a survey's problems for the engine, and put its refusals in the user's words."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from pdalloc._engine.codes import members
from pdalloc._engine.problem import (
    TOLERANCE,
    Cost,
    Floats,
    OverBudgetError,
    Problem,
    Solution,
    Terms,
    UnsupportedError,
    excess,
)
from pdalloc._engine.solve import solve
from pdalloc._engine.threshold import fill
from pdalloc._inputs.labels import By, Domains, domains_of
from pdalloc._inputs.options import Size, SumCriterion
from pdalloc._inputs.targets import Limits, limit_terms
from pdalloc._model import doubts, estimates
from pdalloc._model.one_stage import Survey
from pdalloc._support.errors import InfeasibleError, StrataError, at_least, show, warn

SUMS = get_args(SumCriterion)


def bare(survey: Survey, size: Size | None) -> Problem:
    """State the bounds and the size, with no objective yet."""
    options = survey.options
    problem = Problem(
        survey.lo, survey.hi, survey.cost(size), integer=options.integer, effort=options.work
    )
    if size is None:
        return problem
    if size.n is not None:
        if options.integer and not size.n.is_integer():
            raise StrataError(f"n must be a whole number unless integer=False, not {size.n:g}.")
        if size.n > (most := survey.hi.sum()):
            raise InfeasibleError(
                f"n={size.n:.15g} is more than the strata can give. Lower n to at most {most:.0f}."
            )
    return replace(problem, budget=size.net, exact=size.n is not None)


def weighted(survey: Survey, size: Size, weights: Floats) -> Problem:
    """State the least weighted sum of variances, with weights by variable, or by stratum too."""
    survey.require_variables()
    if weights.ndim == 1:
        objective, floor = survey.a @ weights, (survey.floors @ weights).sum()
    else:
        objective, floor = np.einsum("hv,hv->h", survey.a, weights), np.vdot(survey.floors, weights)
    return replace(bare(survey, size), objective=objective, constant=float(floor))


def run(problem: Problem, size: Size | None) -> Solution:
    """Solve a problem, or say what conflicts and what would work."""
    try:
        return solve(problem)
    except UnsupportedError as refusal:
        raise StrataError(str(refusal)) from None
    except OverBudgetError as refusal:
        assert size is not None
        limited = any(terms.kind == "limit" for terms in problem.terms)
        raise too_small(size, refusal.needed, limited=limited, proved=refusal.proved) from None


def too_small(
    size: Size, needed: float, *, limited: bool = False, proved: bool = True
) -> InfeasibleError:
    """Explain that a size falls short of what is `needed`."""
    name, asked = ("n", size.n) if size.budget is None else ("budget", size.budget)
    aim, other = ("meet the targets", "loosen them") if limited else (
        "cover the minimum sample sizes", "lower the minimums")  # fmt: skip
    extra = f" and the overhead of {size.overhead:.15g}" if size.overhead else ""
    extra += f" with probability {size.probability:g}" if size.probability else ""
    verdict = f"{name}={asked:.15g} cannot {aim}{extra}."
    if not proved:
        verdict = (
            f"No plan was found for {name}={asked:.15g} to {aim}{extra}, though one may exist "
            "that a greater effort= would find."
        )
    return InfeasibleError(
        f"{verdict} Raise {name} to at least {at_least(needed + size.overhead, 12)}, or {other}."
    )


def continuous_optimum(survey: Survey, size: Size, weights: Floats) -> Floats:
    """Return the continuous sizes with the least weighted sum of variances."""
    continuous = replace(survey, options=replace(survey.options, integer=False))
    return run(weighted(continuous, size, weights), size).n


def own_optima(survey: Survey, size: Size) -> list[Floats]:
    """Return each variable's own continuous optimum."""
    return [continuous_optimum(survey, size, alone) for alone in np.eye(len(survey.variables))]


def _best_variances(survey: Survey, size: Size, domains: Domains) -> Floats:
    """Return each term's summed shares if the whole sample served it alone."""
    problem = replace(bare(survey, size), integer=False)
    if (least := problem.cost.of(survey.lo)) > problem.ceiling:
        raise too_small(size, least)
    best = np.ones((len(domains.labels), len(survey.variables)))
    for code, rows in enumerate(members(domains.codes)):
        lo, hi, rate = survey.lo[rows], survey.hi[rows], problem.cost.rate[rows]
        for j in np.flatnonzero(survey.weights):
            a = survey.a[rows, j]
            if problem.cost.risk is None:
                spare = size.net - least + float(rate @ lo)
                n = fill(np.sqrt(a / rate), lo, hi, Cost(rate), spare)[0]
            else:
                alone = survey.a[:, j] * (domains.codes == code)
                n = run(replace(problem, objective=alone), size).n[rows]
            best[code, j] = a @ excess(n, hi) + survey.floors[rows, j].sum()
            if not best[code, j] > TOLERANCE * (a @ (1 / hi)):
                raise StrataError(
                    f"The variance of {show(survey.variables[j])} can be brought to 0 "
                    f"{domains.describe(code)} at this size, so it cannot enter a ratio. Leave it "
                    "out with variables= or weights=, or use the criterion 'cv' or 'trace'."
                )
    return best


def term_weights(survey: Survey, size: Size, criterion: str, domains: Domains) -> Floats:
    """Return what a criterion multiplies each domain's summed shares of each variable by."""
    survey.require_variables()
    if criterion in ("relative", "max_relative"):
        return survey.weights / _best_variances(survey, size, domains)
    weights: Floats = survey.weights * estimates.inflation(survey, domains)
    if criterion in ("cv", "max_cv"):
        means = estimates.means_for_cv(survey, domains, weights > 0)
        weights = weights / np.where(weights > 0, means, 1) ** 2
    return weights


def warn_of_odd_criterion(survey: Survey, criterion: str, by: By = None) -> None:
    """Warn if a criterion takes the CV of a mean near 0, which would then decide the plan."""
    if criterion in ("cv", "max_cv") and np.count_nonzero(survey.weights) + (by is not None) > 1:
        doubts.warn_of_means_near_zero(survey, domains_of(survey, by), survey.weights > 0)


def by_criterion(survey: Survey, size: Size, criterion: str, by: By = None) -> Problem:
    """State a sum or a maximum over the variables in each domain."""
    domains = domains_of(survey, by)
    weights = term_weights(survey, size, criterion, domains)
    if criterion in SUMS or np.count_nonzero(weights) == 1:
        return weighted(survey, size, weights[0] if len(weights) == 1 else weights[domains.codes])
    room = np.where(weights > 0, -domains.sums(survey.floors), np.nan)
    terms = Terms("worst", domains.codes, room, 1 / np.where(weights > 0, weights, 1))
    return replace(bare(survey, size), a=survey.a, terms=(terms,))


def with_targets(
    survey: Survey, size: Size | None, how: dict[str, Any], limits: list[Limits]
) -> Problem:
    """State `min_cost`, which has no size, or `compromise`. The limits come first among terms."""
    terms = limit_terms(survey, limits)
    if size is None:
        problem = bare(survey, None)
    else:
        if terms and (problem := bare(survey, size)).cost.of(survey.lo) > problem.ceiling:
            # The size that the targets need is the one to ask for, not that of the minimums.
            run(replace(problem, a=survey.a, terms=terms), size)
        problem = by_criterion(survey, size, how["criterion"], how.get("by"))
    return replace(problem, a=survey.a, terms=terms + problem.terms)


def warn_of_ties(problem: Problem, size: Size, solution: Solution) -> None:
    """Warn when strata that move together leave much of a budget unspent."""
    unspent = size.net - problem.cost.of(solution.n)
    if size.budget is not None and unspent > 0.01 * size.budget and solution.next_tie < np.inf:
        warn(
            f"{unspent:.6g} of the budget is unspent, because strata that a rule ties must grow "
            f"together. The next step needs budget={at_least(solution.next_tie + size.overhead)}."
        )
