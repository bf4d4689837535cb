"""A table of strata or of primary units, checked column by column and turned into arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._inputs import checks
from pdalloc._inputs.columns import (
    COUNTED_RESULTS,
    DECLARING,
    OF_RATIOS,
    SHARED_IN_A_STRATUM,
    TWO_STAGE_PREFIXES,
    is_count,
    is_two_stage,
    one_stage_columns,
    ratios_in,
    size_column,
    variables_in,
)
from pdalloc._inputs.options import Options
from pdalloc._inputs.ratio_terms import combined, inherited
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import LARGEST_COUNT, SMALLEST_DEVIATION, floats

#: What to do about an ``N_h`` that has fractions.
AREAS_HINT = "If N_h holds areas or shares, and not counts of units, rename it to W_h."


@dataclass(frozen=True)
class CheckedTable:
    """The checked columns of a table's occupied rows: those that have a population."""

    table: pd.DataFrame
    rows: Ints | None  # None: all of them
    columns: dict[str, Floats]
    variables: list[str]
    weights: Floats
    population: Floats  # the elements that each row stands for, or its area

    @property
    def counted(self) -> bool:
        """Whether the population is a number of units, and not an area or a share."""
        return "W_h" not in self.columns

    @cached_property
    def count(self) -> Floats:
        """The units in each row. An area has more than could ever be drawn."""
        return self.population if self.counted else np.full(len(self.population), LARGEST_COUNT)

    def where(self, mask: Flags) -> str:
        """Name a few of the marked rows."""
        return checks.strata_named(self.table, mask if self.rows is None else self.rows[mask])

    def occupied(self, values: Any) -> Any:
        """Keep the occupied rows of something with an entry for every row."""
        return values if self.rows is None else values[self.rows]

    def with_empty(self, values: Floats, empty: float = 0.0) -> Floats:
        """Put values back among the empty rows."""
        if self.rows is None:
            return values
        full = np.full((len(self.table), *values.shape[1:]), empty)
        full[self.rows] = values
        return full

    def unchecked(self, name: Any) -> Floats:
        """Return any column's numbers in the occupied rows, NaN where it has none."""
        return np.asarray(self.occupied(floats(self.table[name])[0]))

    def needed(self, name: str, why: str, rows: Flags | None = None) -> Floats:
        """Return a column that must be there, and complete on the given rows."""
        checks.require_columns(self.table, [name], f", which {why} needs")
        missing = np.isnan(self.columns[name]) & (True if rows is None else rows)
        if missing.any():
            raise StrataError(f"{name} is missing in {self.where(missing)}, and {why} needs it.")
        return self.columns[name]

    def overall(self, values: Floats) -> Floats:
        """Weight values over the variables, along the last axis; NaN if there are none."""
        return values @ self.weights if self.variables else np.full(values.shape[:-1], np.nan)

    def require_variables(self) -> None:
        """Refuse a table that says nothing about variability."""
        if not self.variables:
            raise StrataError(
                "The table has no standard deviation: add a column such as s_h or s_income, or "
                "a proportion such as prop_employed. With no figures at all, prop_yes=0.5 is the "
                f"cautious choice for a share.{checks.rename_hint(self.table)}"
            )

    def is_ratio(self, variable: str) -> bool:
        """Say whether a variable is a ratio."""
        return f"num_mean_{variable}" in self.columns

    def statistics(self, variable: str) -> list[str]:
        """Return the names of the columns that describe a variable."""
        if self.is_ratio(variable):
            return [prefix + variable for prefix in OF_RATIOS]
        return list(dict.fromkeys([self.deviation_column(variable), self.mean_column(variable)]))

    def mean_column(self, variable: str) -> str:
        """Return the name of the column that holds a variable's means."""
        return self._first_there(f"prop_{variable}", f"mean_{variable}")

    def deviation_column(self, variable: str) -> str:
        """Return the name of the column that says how a variable varies among elements."""
        return self._first_there(f"prop_{variable}", f"sw_{variable}", f"s_{variable}")

    def pilot_column(self, variable: str) -> str:
        """Return the name of the column that counts the units behind a variable's s."""
        return self._first_there(f"n_pilot_{variable}", "n_pilot")

    def _first_there(self, *names: str) -> str:
        return next((name for name in names if name in self.columns), names[-1])

    def piloted(self, why: str) -> list[str]:
        """Return the variables that have pilot sizes, of which there must be some."""
        found = [v for v in self.variables if self.pilot_column(v) in self.columns]
        if not found:
            raise StrataError(
                f"{why} needs n_pilot or n_pilot_<v>, the number of units behind each s_<v> or "
                f"prop_<v>. Add it to the table before allocating.{checks.rename_hint(self.table)}"
            )
        return found


def occupied_rows(table: pd.DataFrame) -> Ints | None:
    """Return the rows whose size is not 0, or None if that is all of them."""
    name = size_column(table.columns)
    empty = floats(table[name])[0] == 0
    if empty.all():
        raise StrataError(f"{name} is 0 in every stratum: there is nothing to sample.")
    return np.flatnonzero(~empty) if empty.any() else None


def check_one_stage(table: pd.DataFrame, options: Options) -> CheckedTable:
    """Check a table with a row per stratum of single units."""
    checks.require_frame(table)
    checks.refuse_long(table)
    present = table.columns.tolist()
    if is_two_stage(present):
        raise StrataError(
            "This is a two-stage table (it has M_hi, or M_h and sb_, or m_h and an icc): use "
            "two_stage."
        )
    size = size_column(present)
    counts = " (the number of units in each stratum, which tabulate counts in a frame)"
    other = ", and may have it misspelt" if "W_h" in table else " or 'W_h' (its area or share)"
    checks.require_columns(table, [size], counts + other)
    variables, weights = options.choose(variables_in(present))
    refuse_unclear_variables(table, variables)
    names = one_stage_columns(present, variables)
    rows = occupied_rows(table)
    try:
        columns = with_inherited(table, "strata", names, rows, variables)
    except StrataError as error:
        if size == "N_h" and _has_fractions(table[size]):
            raise StrataError(f"{error}\n{AREAS_HINT}") from None
        raise
    _refuse_tiny_deviations(columns)
    return CheckedTable(table, rows, columns, variables, weights, columns[size])


def with_inherited(
    table: pd.DataFrame, schema: str, names: list[str], rows: Ints | None, variables: list[str]
) -> dict[str, Floats]:
    """Check the named columns, and add those that ratios take over from their terms."""
    sources = inherited(table, variables)
    of_terms = [name for given in sources.values() for name in given if name not in names]
    of_terms = [name for name in of_terms if name in table]
    read = checks.checked_columns(table, schema, [*names, *dict.fromkeys(of_terms)], rows)
    columns = {name: read[name] for name in names}
    for name, given in sources.items():
        ones = np.ones(len(read[names[0]]))
        columns[name] = combined(name, [read.get(source, ones) for source in given])
    return columns


def _refuse_tiny_deviations(columns: dict[str, Floats]) -> None:
    """Refuse standard deviations whose squares would be 0, and so ask for no sample."""
    for name, values in columns.items():
        is_deviation = name.startswith(("s_", "sb_", "sw_", "num_s_", "den_s_"))
        if is_deviation and 0 < np.nanmax(values, initial=0) < SMALLEST_DEVIATION:
            raise StrataError(
                f"{name} is under {SMALLEST_DEVIATION:g} in every row, and its square is too small "
                "to compute with. Give that variable in a smaller unit."
            )


def _has_fractions(column: "pd.Series[Any]") -> bool:
    sizes = floats(column)[0]
    return bool(((sizes > 0) & (sizes != np.rint(sizes))).any())


def refuse_unclear_variables(table: pd.DataFrame, variables: list[str]) -> None:
    """Refuse a variable that is declared in two ways, or a ratio that lacks columns."""
    if both := [v for v in variables if f"s_{v}" in table and f"prop_{v}" in table]:
        raise StrataError(f"Give s_<v> or prop_<v>, not both: there are both for {few(both)}.")
    plain = variables_in(table.columns, DECLARING)
    for v in (v for v in ratios_in(table.columns) if v in variables):
        if v in plain:
            raise StrataError(f"{show(v)} names both a ratio and a plain variable. Rename one.")
        names = [prefix + v for prefix in OF_RATIOS]
        checks.require_columns(table, names, f", which the ratio {show(v)} needs")


def check_two_stage(table: pd.DataFrame, options: Options) -> CheckedTable:
    """Check a table with a row per primary unit, or per stratum of like primary units."""
    checks.require_frame(table)
    by_unit = "M_hi" in table
    sizes, prefixes = (["M_hi"], DECLARING) if by_unit else (["N_h", "M_h"], TWO_STAGE_PREFIXES)
    checks.require_columns(table, [*sizes, "c1_h", "c2_h"], ", which two_stage needs")
    variables, weights = two_stage_variables(table, options, prefixes)
    names = [*sizes, *SHARED_IN_A_STRATUM]
    names += [prefix + v for v in variables for prefix in (*prefixes, "mean_")]
    rows = None if by_unit else occupied_rows(table)
    schema = "primary_units" if by_unit else "two_stage_strata"
    columns = checks.checked_columns(table, schema, [x for x in names if x in table], rows)
    _refuse_tiny_deviations(columns)
    population = columns["M_hi"] if by_unit else columns["N_h"] * columns["M_h"]
    return CheckedTable(table, rows, columns, variables, weights, population)


def two_stage_variables(
    table: pd.DataFrame, options: Options, prefixes: tuple[str, ...]
) -> tuple[list[str], Floats]:
    """Return the variables in use, which the prefixes declare, and their weights."""
    ratios = [v for v in ratios_in(table.columns) if v in (options.variables or [v])]
    if ratios and prefixes != DECLARING:
        raise StrataError(
            f"The ratio {few(ratios)} does not go with M_h and sb_<v>. Give a row per cluster, as "
            "tabulate(psu=..., ratios=...) does, or leave it out with variables=."
        )
    declared = variables_in(table.columns, None if prefixes == DECLARING else prefixes)
    variables, weights = options.choose(declared)
    if not variables:
        wanted = "mean_<v> and s_<v>" if prefixes == DECLARING else "sb_<v> and sw_<v>"
        raise StrataError(f"two_stage needs {wanted} for some variable.")
    return variables, weights


def typed(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Return a copy in which those of the named columns that are there have plain dtypes."""
    table = table.copy()
    for name in filter(table.__contains__, names):
        values = floats(table[name], flags=True)[0].copy()
        whole = (np.abs(values) <= LARGEST_COUNT).all() and (values == np.rint(values)).all()
        if name == "take_all":
            table[name] = values == 1
        elif whole and (is_count(name) or name in COUNTED_RESULTS):
            table[name] = values.astype(np.int64)
        else:
            table[name] = values
    return table
