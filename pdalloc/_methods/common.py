"""The first and last steps that the one-stage methods share."""

from collections.abc import Collection, Sequence

import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._engine.problem import Problem
from pdalloc._inputs.ignored import warn_in_one_stage
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.ratio_terms import term_columns, warn_of_unknown_terms
from pdalloc._inputs.record import Method
from pdalloc._inputs.table import CheckedTable, check_one_stage
from pdalloc._model import diagnostics
from pdalloc._model.costs import is_priced
from pdalloc._model.crediting import Crediting, Statement
from pdalloc._model.criteria import MAX_TARGET
from pdalloc._model.limits import Limits
from pdalloc._model.minimums import warn_of_zero_minimum
from pdalloc._model.one_stage import OneStage, one_stage
from pdalloc._model.quotas import quota_rows, warn_of_capped_budget
from pdalloc._plan.plan import Plan
from pdalloc._support.errors import at_least, few, warn

# Tied strata that leave more than this share of a budget unspent are worth a word.
_MUCH_UNSPENT = 0.01
# Quotas get more room, since whole units leave a little under each of their caps.
_MUCH_CAPPED = 0.05
# A variable whose efficiency falls below this has clearly been given up for the others.
_NEGLECTED = 0.9


def read_design(table: pd.DataFrame, options: Options, used: Collection[object] = ()) -> OneStage:
    """Check a table in full, and warn of what looks like a mistake, unless the column is `used`."""
    design = one_stage(check_one_stage(table, options), options)
    warn_of_input(design.checked, options, used)
    diagnostics.warn_of_flat_pilots(design)
    return design


def warn_of_input(checked: CheckedTable, options: Options, used: Collection[object] = ()) -> None:
    """Warn of columns and options that will not have the effect that they seem meant to."""
    table = checked.table
    warn_in_one_stage(table, priced=is_priced(checked), used=[*used, *term_columns(table)])
    warn_of_unknown_terms(table, checked.variables)
    warn_of_zero_minimum(checked, options)


def solved_plan(
    design: OneStage,
    size: Size | None,
    method: Method,
    state: Statement,
    limits: Sequence[Limits] = (),
) -> Plan:
    """Solve the problem that a method states, within the method's quotas."""
    quotas, are_binding = quota_rows(design, method.quotas), method.criterion != MAX_TARGET
    solution = Crediting(design, size, state, list(limits), quotas, are_binding).solution()
    return Plan(design, size, method, solution)


def least_variance_plan(
    design: OneStage, size: Size, method: Method, weights: Floats, limits: Sequence[Limits] = ()
) -> Plan:
    """Make the plan with the least weighted sum of the variables' variances."""

    def state(design: OneStage, limits: list[Limits]) -> Problem:
        terms = tuple(own.terms() for own in limits)
        return design.problem(size, design.weighted_variance(weights), terms)

    return solved_plan(design, size, method, state, limits)


def warn_of_outcome(design: OneStage, plan: Plan, limits: Sequence[Limits] = ()) -> None:
    """Warn of what the user may not expect of a plan that is about to be returned."""
    size, method, next_tie = plan.size, plan.method, plan.solution.next_tie
    if size is not None and size.budget is not None:
        unspent = size.net - design.cost(size).of(plan.sizes)
        if next_tie < float("inf") and unspent > _MUCH_UNSPENT * size.budget:
            warn(
                f"{unspent:.6g} of the budget is unspent, because strata that a rule ties must "
                f"grow together. The next step needs budget={at_least(next_tie + size.overhead)}."
            )
        elif unspent > _MUCH_CAPPED * size.budget:
            warn_of_capped_budget(design, method.quotas, plan.sizes, unspent)
    if method.criterion != MAX_TARGET:
        diagnostics.warn_of_wider_margins(limits, plan.sizes)
    diagnostics.warn_of_empty_strata(design, plan.sizes)
    diagnostics.warn_of_thin_calibration(design, plan.sizes)
    wanted = [(own.estimates, own.covered) for own in limits]
    if size is not None and method.name != "stratify":
        wanted.append((design.estimates(design.domains(method.by)), design.weights > 0))
    diagnostics.warn_of_poor_linearisation(wanted, plan.sizes)
    plain_trace = method.criterion == "trace" and design.options.weights is None and not method.by
    if plain_trace and len(design.variables) > 1 and plan.efficiencies.min() < _NEGLECTED:
        each = zip(design.variables, plan.efficiencies, strict=True)
        neglected = [v for v, efficiency in each if efficiency < _NEGLECTED]
        warn(
            f"Adding up variances in different units leaves {few(neglected)} with an efficiency "
            f"as low as {plan.efficiencies.min():.2f} against proportional allocation. The "
            "criterion 'relative' treats variables alike; giving weights= keeps this plan without "
            "a warning."
        )
