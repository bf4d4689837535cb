"""Check a call for a design in two stages, and make its plan at any budget."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.clusters import (
    WITH_DEFF,
    check_clusters,
    deff_columns,
    refuse_unclear_selection,
    stated_selection,
)
from pdalloc._inputs.columns import is_two_stage
from pdalloc._inputs.ignored import refuse_random_stage_costs, warn_in_two_stages
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.ratio_terms import term_columns, warn_of_unknown_terms
from pdalloc._inputs.record import Method, Target, read_record
from pdalloc._inputs.table import check_two_stage
from pdalloc._inputs.targets import targets_for
from pdalloc._model import diagnostics
from pdalloc._model.cluster_diagnostics import (
    warn_of_design,
    warn_of_lone_draws,
    warn_of_uneven_answers,
)
from pdalloc._model.cluster_setup import clustered
from pdalloc._model.limits import limits_of
from pdalloc._model.minimums import warn_of_zero_minimum
from pdalloc._model.solving import solved
from pdalloc._model.stage_choice import Request, has_one_take
from pdalloc._model.two_stage import two_stages
from pdalloc._model.unreachable import pursued, read_unreachable, warn_of_skipped
from pdalloc._plan.plan import Plan
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import count


def planner(
    table: pd.DataFrame,
    options: Options,
    asked: Method,
    by: By,
    targets: list[Target] | None,
    unreachable: str,
) -> Callable[[Size | None], Plan]:
    """Check all that holds at any budget, and return what makes the plan for one."""
    require_frame(table)
    refuse_random_stage_costs(table)
    if unreachable == "skip" and targets is None:
        raise StrataError("unreachable= goes with targets=. Give targets, or leave it out.")
    skip = read_unreachable(unreachable, has_targets=targets is not None)
    selection = (stated_selection(table) or "srs") if asked.selection is None else asked.selection
    if asked.selection is None:
        refuse_unclear_selection(table)
        # The way of drawing that a plan passes on includes its measure of size.
        earlier = as_planned(table, asked, by)[0].measure if selection == "pps" else None
        asked = replace(asked, measure=asked.measure or earlier)
    if asked.measure is not None and selection == "srs":
        raise StrataError(
            "size= goes with selection='pps'. Give selection='pps' to draw clusters in proportion "
            "to it, or leave out size=."
        )
    name = f"two_stage({asked.estimator})"
    chosen = options.variables is not None
    request = Request(selection, asked.take, targets is not None, options, by)
    if not has_one_take(table, request):
        paper = two_stages(check_two_stage(table, options), options, by, str(asked.estimator))
        warn_of_zero_minimum(paper.checked, options)
        read = [*paper.checked.columns, *paper.by]
        warn_in_two_stages(table, paper.variables, read, chosen=chosen)
        _warn_of_given_takes(table, None)
        made = Method(name, by=paper.by, estimator=asked.estimator)

        def papers_plan(size: Size | None) -> Plan:
            assert size is not None  # Without targets there is a budget.
            return Plan(paper, size, made, solved(paper.least_variance(size, paper.weights), size))

        return papers_plan

    checked = check_clusters(table, options, asked.measure)
    warn_of_zero_minimum(checked, options)
    method = replace(
        asked,
        name=name + WITH_DEFF if deff_columns(checked.columns) else name,
        by=None if by is None else key_names(by),
        selection=selection,
        take=asked.take
        if asked.take is None or isinstance(asked.take, str)
        else count("m", asked.take, 1),
        targets=None if targets is None else targets_for(checked, targets),
        unreachable=skip,
    )
    design = clustered(checked, options, method)
    method = replace(method, by=design.by)
    correlations = ["icc", *(f"icc_{v}" for v in design.variables)]
    read = [*checked.columns, *correlations, *design.by, method.take, method.measure]
    warn_in_two_stages(table, design.variables, [*read, *term_columns(table)], chosen=chosen)
    warn_of_unknown_terms(table, design.variables)
    _warn_of_given_takes(table, method.take)
    warn_of_design(design, method)
    stated = limits_of(design, method.targets or [], undefined=method.unreachable is not None)
    limits = pursued(method, stated)
    diagnostics.warn_of_odd_targets(limits)
    if method.unreachable:
        warn_of_skipped(stated)

    def plan(size: Size | None) -> Plan:
        solution = solved(design.problem(size, limits), size, limits)
        sizes, continuous = design.from_solver(solution.n), design.from_solver(solution.continuous)
        warn_of_lone_draws(design, sizes)
        warn_of_uneven_answers(design, sizes)
        wanted = [(own.estimates, own.covered) for own in limits]
        wanted += [] if size is None else [(design.overall, design.weights > 0)]
        diagnostics.warn_of_poor_linearisation(wanted, sizes)
        diagnostics.warn_of_wider_margins(limits, sizes)
        return Plan(design, size, method, replace(solution, n=sizes, continuous=continuous))

    return plan


def _warn_of_given_takes(table: pd.DataFrame, take: int | str | None) -> None:
    """Warn of takes that no earlier plan left in the table, and that will not be kept."""
    if "m_continuous" in table:
        return
    if take != "m_h" and "m_h" in table:
        cause = "the take is chosen afresh" if take is None else "m= gives the take"
        warn(f"Ignoring 'm_h', as {cause}. To keep it, give m='m_h'.")
    if take != "m_hi" and "m_hi" in table:
        warn("Ignoring 'm_hi', as each cluster's take is worked out. To fix a stratum's, give m=.")


def in_two_stages(table: pd.DataFrame, given: Method) -> bool:
    """Say whether a report that makes its own plans is to make them by `planner`."""
    require_frame(table)
    return (
        is_two_stage(table.columns) or (given.selection, given.measure, given.take) != (None,) * 3
    )


def as_planned(table: pd.DataFrame, given: Method, by: By) -> tuple[Method, By]:
    """Fill in from a two-stage plan's record what the arguments leave open."""
    record = read_record(table).plan
    made = record.method if record is not None and record.method.estimator else Method("two_stage")
    measure = given.measure or (made.measure if given.selection != "srs" else None)
    take = made.take if given.take is None else given.take
    asked = replace(given, estimator=made.estimator or "ratio", measure=measure, take=take)
    return asked, made.by if by is None and "M_hi" in table else by
