"""A frame's costs and response rates, of which a stratum gets its units' mean."""

from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from pdalloc._frames.measures import Measure, read_measures
from pdalloc._frames.source import Source, not_numbers, require_names
from pdalloc._support.errors import StrataError, show, warn
from pdalloc._support.numbers import number

# By a strata table's column, the argument that fills it.
ARGUMENTS = {"c_h": "cost", "response_rate": "response_rate", "take_all": "take_all"}


class PerUnit(NamedTuple):
    """``cost=`` and ``response_rate=``, by the columns that they fill."""

    constant: dict[str, float]  # the same for every unit
    varying: dict[str, Measure]  # to be averaged in each stratum


def read_per_unit(source: Source, given: Mapping[str, float | str | None]) -> PerUnit:
    """Check what was given for ``c_h`` and ``response_rate``: a number, a column or nothing."""
    per_unit = PerUnit({}, {})
    for name, value in given.items():
        if value is None:
            continue
        constant = _checked_number(source, name, value)
        if isinstance(value, str) and np.isnan(constant):
            (per_unit.varying[name],) = read_measures(source, value)
        else:
            per_unit.constant[name] = constant
    return per_unit


def _checked_number(source: Source, name: str, given: float | str) -> float:
    """Check a cost or a response rate. Return that of every unit, or NaN if it varies."""
    argument, most = ARGUMENTS[name], np.inf if name == "c_h" else 1.0
    wanted = "above 0" + ("" if name == "c_h" else " and at most 1")
    if not isinstance(given, str):
        return number(argument, given, f"a column, or a number {wanted}", lambda x: 0 < x <= most)
    require_names([given], source.names)
    if source.kind(given) == "other":
        raise not_numbers(source, argument, given)
    cells = source.summarise([], [given], None, [given])
    least, greatest = (float(end.item()) for end in cells.ranges[0])
    complete = (cells.moments[0].observed == cells.rows).all()
    if not (complete and 0 < least <= greatest <= most and np.isfinite(greatest)):
        raise StrataError(
            f"{argument}={show(given)} must be {wanted} for every unit, none missing."
        )
    return least if least == greatest else np.nan


def warn_of_unused_columns(names: Collection[Hashable], given: Mapping[str, object]) -> None:
    """Point out the columns that would count in a strata table, and here do only if named."""
    for name, value in given.items():
        if name in names and value is None:
            warn(
                f"The frame's column {show(name)} is ignored. "
                f"Give {ARGUMENTS[name]}={show(name)}, or drop it."
            )
