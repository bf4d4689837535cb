"""Solve a design's problem, and put the engine's refusals in the user's words."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeGuard

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._engine.problem import AnyProblem, Problem, Solution
from pdalloc._engine.refusals import (
    OverBudgetError,
    QuotaConflictError,
    TooManyUnitsError,
    UnreachableError,
    UnsupportedError,
)
from pdalloc._engine.solve import solve
from pdalloc._inputs.options import Size
from pdalloc._model.bounds import bounds
from pdalloc._model.conflicts import conflict_in_words
from pdalloc._model.design import Design
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage
from pdalloc._model.quotas import QuotaRows, require_whole_numbers, with_quotas
from pdalloc._model.settling import Settling
from pdalloc._model.spent_money import solve_one_stage
from pdalloc._model.unreachable import unreachable_error
from pdalloc._support.errors import InfeasibleError, StrataError, at_least


def solved(
    problem: AnyProblem,
    size: Size | None,
    limits: Sequence[Limits] = (),
    quotas: QuotaRows | None = None,
    design: Design | None = None,
) -> Solution:
    """Solve a problem within the `quotas`, or say what conflicts and what would work.

    The `design` lets a refusal say that its ``n_done`` is the cause.
    """
    if size is not None and size.n is not None and problem.integer and not size.n.is_integer():
        raise StrataError(f"n must be a whole number unless integer=False, not {size.n:g}.")
    if quotas is not None and problem.integer:
        require_whole_numbers(quotas)
    try:
        if all(own.is_normal for own in limits):
            return _within_quotas(problem, quotas)
        return Settling(problem, size, limits, partial(_within_quotas, quotas=quotas)).solution()
    except QuotaConflictError as conflict:
        if quotas is None:
            raise
        note = _done_over_quota(design, quotas, conflict.quotas) or _done_over_size(design, size)
        raise conflict_in_words(conflict, quotas, size, note, integer=problem.integer) from None
    except UnsupportedError as refusal:
        raise StrataError(str(refusal)) from None
    except UnreachableError:
        raise unreachable_error(limits) from None
    except TooManyUnitsError as refusal:
        if size is None:
            raise
        raise InfeasibleError(
            f"n={size.net:.15g} is more than the strata can give. Lower n to at most "
            f"{refusal.most:.0f}."
        ) from None
    except OverBudgetError as refusal:
        if size is None:
            raise
        note = _done_over_size(design, size)
        raise _too_small(
            size, refusal, note, limited=bool(limits), held=quotas is not None
        ) from None


def _within_quotas(problem: AnyProblem, quotas: QuotaRows | None) -> Solution:
    if isinstance(problem, Problem):
        return solve_one_stage(with_quotas(problem, quotas))
    return solve(problem)


def continuous_optimum(design: Design, size: Size, weights: Floats) -> Floats:
    """Return the continuous sizes with the least weighted sum of variances."""
    problem = replace(design.least_variance(size, weights), integer=False)
    return design.from_solver(solved(problem, size, design=design).n)


def own_optima(design: Design, size: Size) -> list[Floats]:
    """Return each variable's own continuous optimum."""
    return [continuous_optimum(design, size, alone) for alone in np.eye(len(design.variables))]


def _too_small(
    size: Size, refusal: OverBudgetError, note: str, *, limited: bool, held: bool
) -> InfeasibleError:
    name = "n" if size.budget is None else "budget"
    aim = "meet the targets" if limited else "cover the minimum sample sizes"
    aim += f" and the overhead of {size.overhead:.15g}" if size.overhead else ""
    aim += f" with probability {size.probability:g}" if size.probability else ""
    verdict = f"{size.describe()} cannot {aim}."
    if not refusal.proved:
        verdict = (
            f"No plan was found for {size.describe()} to {aim}, though one may exist that a "
            "greater effort= would find."
        )
    needed = at_least(refusal.needed + size.overhead, digits=12)
    other = "loosen them" if limited else "lower the minimums"
    needed += " to keep all the quotas" if held else ""
    return InfeasibleError(f"{verdict} {note}Raise {name} to at least {needed}, or {other}.")


def _done_over_size(design: Design | None, size: Size | None) -> str:
    """Return a sentence if the minimums would fit the size but for ``n_done``, or else nothing."""
    if size is None or not _has_done(design):
        return ""
    cost, afresh = design.cost(size), _minimums_afresh(design)
    if not cost.of(afresh) <= size.net < cost.of(design.lo):
        return ""
    name = "n" if size.budget is None else "budget"
    return f"The cause is n_done: {name} must cover the units already done, as well as new ones. "


def _done_over_quota(design: Design | None, quotas: QuotaRows, rows: Ints) -> str:
    """Return a sentence if the minimums would fit these rows' max but for ``n_done``."""
    if not _has_done(design):
        return ""
    limits, afresh = quotas.limits, _minimums_afresh(design)
    over = (limits.reached(afresh) <= limits.most) & (limits.most < limits.reached(design.lo))
    if not np.any(over[rows]):
        return ""
    return "The cause is n_done: a quota counts the units already done, as well as new ones. "


def _has_done(design: Design | None) -> TypeGuard[OneStage]:
    return isinstance(design, OneStage) and "n_done" in design.checked.columns


def _minimums_afresh(design: OneStage) -> Floats:
    """Return the lower bounds without ``n_done``."""
    checked = design.checked
    columns = {name: values for name, values in checked.columns.items() if name != "n_done"}
    area = None if checked.counted else checked.population
    return bounds(checked.count, columns, design.options, checked.where, area)[0]
