"""A frame's values of the things that a plan estimates."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Ints
from pdalloc._core.partitions import Groups
from pdalloc._estimation.diagnostics import FEW_GAPS
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import Measure, Ratios, read_ratios
from pdalloc._frames.source import require_names
from pdalloc._inputs.crossing import Crossing
from pdalloc._inputs.domain_columns import SHARE, domain_column
from pdalloc._inputs.domains import Domains
from pdalloc._inputs.gains import CALIBRATED_ON, listed_in
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import key, numbered, ranks
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._survey.calibration import Auxiliaries
from pdalloc._survey.estimator import Variable


def read_values(
    source: PandasSource, checked: CheckedTable, ratios: Ratios | None
) -> list[Variable]:
    """Read the plan's variables from the frame. One with ``eligible_<v>`` is a ratio to a flag."""
    variables, names = checked.variables, {str(name): name for name in source.names}
    wanted = [v for v in variables if checked.is_ratio(v)]
    if unknown := [v for v in wanted if v not in (ratios or {})]:
        raise StrataError(
            f"The plan no longer knows the terms of the ratio {few(unknown)}. Give ratios=, as "
            "tabulate had it."
        )
    measures = {
        own.name: own for own in read_ratios(source, {v: (ratios or {})[v] for v in wanted})
    }
    require_names([names.get(v, v) for v in variables if v not in measures], source.names)
    read = []
    for v in variables:
        measure = measures[v] if v in measures else Measure(v, ((names[v],),))
        y, *denominator = (measure.value(term, source.values) for term in measure.terms)
        x = denominator[0] if denominator else None
        missing = np.isnan(y if x is None else y + x)
        if np.isinf([y, *denominator]).any() or missing.all():
            break
        y = np.where(missing, np.nan, y)
        if f"eligible_{v}" in checked.columns:
            _check_eligibility(checked, v, missing)
            y, x = np.nan_to_num(y), 1.0 - missing
        read.append(Variable(y, x, measure.form(source)))
    if not read or len(read) < len(variables):
        raise StrataError(
            f"simulate needs variables with finite numbers; the plan has {variables}."
        )
    return read


def read_auxiliaries(
    plan: pd.DataFrame, source: PandasSource, strata: Groups
) -> Auxiliaries | None:
    """Read the columns that the plan's sample is to be calibrated on, if there are any."""
    if not (names := listed_in(plan, CALIBRATED_ON)):
        return None
    require_names(names, source.names)
    amounts = {name: source.values(name) for name in names if source.kind(name) == "number"}
    if gaps := [name for name, values in amounts.items() if not np.isfinite(values).all()]:
        raise StrataError(f"The plan is calibrated on {few(gaps)}, which has gaps in this frame.")
    margins = [Groups.of(ranks(source.frame, [name])) for name in names if name not in amounts]
    return Auxiliaries([strata, *margins], list(amounts.values()))


def _check_eligibility(checked: CheckedTable, v: str, missing: Flags) -> None:
    """Make sure that the frame's missing values can stand for the ineligible elements."""
    eligible = checked.columns[f"eligible_{v}"]
    if (eligible > 1).any():
        raise StrataError(
            f"simulate cannot draw eligible_{v} above 1 (in {checked.where(eligible > 1)}): the "
            "frame has one value for each element."
        )
    planned, found = np.average(eligible, weights=checked.population), 1 - missing.mean()
    if abs(found / planned - 1) > FEW_GAPS:
        warn(
            f"eligible_{v} is {planned:.0%} of the plan's elements, but {found:.0%} of the frame's "
            f"have a value of {show(v)}, and the simulation takes those for the eligible. Leave it "
            f"missing for the others; or if it is, correct eligible_{v}."
        )


def unit_domains(source: PandasSource, domains: Domains, rows: Ints) -> Ints:
    """Return each unit's domain, or −1, given its row among the plan's occupied ones."""
    codes = domains.by_part(np.arange(len(domains.labels), dtype=float), -1).astype(np.intp)
    value = 0 if domains.crossing is None else _unit_values(source, domains.crossing)
    return np.where(value < 0, -1, codes[domains.codes[rows], value])


def _unit_values(source: PandasSource, crossing: Crossing) -> Ints:
    names: dict[str, Hashable] = {str(name): name for name in source.names}
    require_names([names.get(crossing.by, crossing.by)], source.names)
    column = key(source.frame, names[crossing.by]).array
    codes, first = numbered([column])
    known = {crossing.column_name(SHARE, value): value for value in range(len(crossing.labels))}
    labels = plain_values(pd.Series(column[first]))
    values = np.array([known.get(domain_column(SHARE, crossing.by, x), -1) for x in labels])
    if strange := [label for label, value in zip(labels, values, strict=True) if value < 0]:
        warn(
            f"The frame's {show(crossing.by)} has values that the plan lacks, and has no target or "
            f"prediction for: {few(strange)}."
        )
    return np.asarray(values[codes])
