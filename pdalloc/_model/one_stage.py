"""A strata table as checked arrays, and the variance that it implies."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdalloc import schemas
from pdalloc._engine.problem import Cost, Flags, Floats, Ints
from pdalloc._inputs import checks
from pdalloc._inputs.columns import DECLARING, DESCRIBING, PLAIN, variables_in
from pdalloc._inputs.ignored import warn_in_one_stage
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.record import read_record
from pdalloc._model.bounds import bounds
from pdalloc._support.errors import StrataError, few, warn
from pdalloc._support.numbers import floats


@dataclass
class Sheet:
    """The checked columns of a table's non-empty rows."""

    table: pd.DataFrame
    rows: Ints | None  # None: all of them
    columns: dict[str, Floats]
    variables: list[str]
    weights: Floats
    size: Floats  # the population of each row

    @property
    def priced(self) -> bool:
        """Whether the table gives costs."""
        return any(name.startswith("c_") for name in self.columns)

    def where(self, mask: Flags) -> str:
        """Name a few of the marked rows."""
        return checks.strata_named(self.table, mask if self.rows is None else self.rows[mask])

    def take(self, values: Any) -> Any:
        """Keep the non-empty rows of something with an entry for every row."""
        return values if self.rows is None else values[self.rows]

    def spread(self, values: Floats, empty: float = 0.0) -> Floats:
        """Put values back among the empty rows."""
        if self.rows is None:
            return values
        full = np.full((len(self.table), *values.shape[1:]), empty)
        full[self.rows] = values
        return full

    def overall(self, values: Floats) -> Floats:
        """Weight values over the variables, along the last axis; NaN if there are none."""
        return values @ self.weights if self.variables else np.full(values.shape[:-1], np.nan)

    def needed(self, name: str, why: str, rows: Flags | None = None) -> Floats:
        """Return a column that must be there, and complete on the given rows."""
        checks.require_columns(self.table, [name], f", which {why} needs")
        missing = np.isnan(self.columns[name]) & (True if rows is None else rows)
        if missing.any():
            raise StrataError(f"{name} is missing in {self.where(missing)}, and {why} needs it.")
        return self.columns[name]

    def mean_column(self, variable: str) -> str:
        """Return the name of the column that holds a variable's means."""
        return f"prop_{variable}" if f"prop_{variable}" in self.columns else f"mean_{variable}"

    def spread_column(self, variable: str) -> str:
        """Return the name of the column that gives a variable's variability."""
        return f"prop_{variable}" if f"prop_{variable}" in self.columns else f"s_{variable}"

    def piloted(self, why: str) -> list[str]:
        """Return the variables that have pilot sizes, of which there must be some."""
        found = [v for v in self.variables if self.pilot_column(v) in self.columns]
        if not found:
            raise StrataError(
                f"{why} needs n_pilot or n_pilot_<v>, the number of units behind each s_<v> or "
                f"prop_<v>.{checks.rename_hint(self.table)}"
            )
        return found

    def squares(self, variable: str) -> Floats:
        """Return a variable's s², NaN where it is missing."""
        if (p := self.columns.get(f"prop_{variable}")) is not None:
            squares = p * (1 - p) * self.size / np.maximum(self.size - 1, 1)
        else:
            squares = self.columns[f"s_{variable}"] ** 2
        squares[self.size == 1] = 0
        return squares

    def pilot_column(self, variable: str) -> str:
        """Return the name of the column that counts the units behind a variable's s."""
        return f"n_pilot_{variable}" if f"n_pilot_{variable}" in self.columns else "n_pilot"


def our_columns(table: pd.DataFrame, variables: list[str]) -> list[str]:
    """Return the columns of a one-stage table that bear on the given variables."""
    known = variables_in(table.columns)
    wanted = [*PLAIN, *(prefix + v for v in variables for prefix in DECLARING + DESCRIBING)]
    # Every variable is paid for, whether or not it steers the plan.
    wanted += [prefix + v for v in known for prefix in ("c_", "var_c_")]
    return [name for name in dict.fromkeys(wanted) if name in table.columns]


def occupied_rows(table: pd.DataFrame) -> Ints | None:
    """Return the rows whose N_h is not 0, or None if that is all of them."""
    empty = floats(table["N_h"])[0] == 0
    if empty.all():
        raise StrataError("N_h is 0 in every stratum: there is nothing to sample.")
    return np.flatnonzero(~empty) if empty.any() else None


def read_sheet(table: pd.DataFrame, options: Options) -> Sheet:
    """Check a one-stage table column by column."""
    checks.require_frame(table)
    checks.refuse_long(table)
    if is_two_stage(table):
        raise StrataError("This is a two-stage table (it has M_hi, or M_h and sb_): use two_stage.")
    counts = " (the number of units in each stratum, which tabulate counts in a frame)"
    checks.require_columns(table, ["N_h"], counts)
    variables, weights = options.choose(variables_in(table.columns))
    if both := [v for v in variables if f"s_{v}" in table and f"prop_{v}" in table]:
        raise StrataError(f"Give s_<v> or prop_<v>, not both: there are both for {few(both)}.")
    keys = read_record(table).get("keys", [])
    if clash := [x for x in our_columns(table, variables) if x in keys and x != "take_all"]:
        raise StrataError(
            f"The stratum key {few(clash)} would mean something else here. Rename it."
        )
    rows = occupied_rows(table)
    columns = checks.checked_columns(table, schemas.strata, our_columns(table, variables), rows)
    return Sheet(table, rows, columns, variables, weights, columns["N_h"])


def is_two_stage(table: pd.DataFrame) -> bool:
    """Say whether a table has one of the two-stage shapes."""
    return "M_hi" in table or ("M_h" in table and bool(variables_in(table.columns, ["sb_"])))


@dataclass
class Survey(Sheet):
    """A one-stage design problem: ``V = Σ a·(1/n − response/N)`` for each variable."""

    options: Options
    lo: Floats
    hi: Floats
    asked: Floats  # the lower bounds without the default minimum
    a: Floats  # strata by variables
    response: Floats | float  # broadcasts against `a`

    def shares(self, n: Floats) -> Floats:
        """Return each stratum's share of each variable's variance."""
        n, size = n[:, None], self.size[:, None]
        return self.a * ((size - self.response * n) / (n * size) if self.options.fpc else 1 / n)

    def variances(self, n: Floats) -> Floats:
        """Return each variable's variance."""
        return np.asarray(np.ones(len(n)) @ self.shares(n))

    @cached_property
    def floors(self) -> Floats:
        """The shares that remain at the upper bounds."""
        return self.shares(self.hi)

    @cached_property
    def rate(self) -> Floats:
        """The cost of a unit; 1 if the table gives none."""
        rate = self._summed("c_")
        if rate is None:
            return np.ones(len(self.size))
        if not rate.all():
            raise StrataError(f"The costs c_<v> add up to 0 in {self.where(rate == 0)}.")
        return rate

    def _summed(self, prefix: str) -> Floats | None:
        if prefix + "h" in self.columns:
            return self.columns[prefix + "h"]
        names = [prefix + v for v in variables_in(self.table.columns)]
        parts = [self.columns[name] for name in names if name in self.columns]
        return np.sum(parts, axis=0) if parts else None

    def cost_variance(self) -> Floats:
        """Return the variance of each stratum's rate."""
        variance = self._summed("var_c_")
        return self.needed("var_c_h", "probability=") if variance is None else variance

    def cost(self, size: Size | None) -> Cost:
        """Return what a plan is measured in: units under ``n=``, else money."""
        if size is not None and size.budget is None:
            return Cost(np.ones(len(self.size)))
        if size is not None and not self.priced:
            self.needed("c_h", "budget=")
        if size is None or size.probability is None:
            return Cost(self.rate)
        return Cost(self.rate, size.z**2 * self.cost_variance())

    def require_variables(self) -> None:
        """Refuse a table that says nothing about variability."""
        if not self.variables:
            raise StrataError(
                "The table has no standard deviation: add a column such as s_h or s_income, or "
                f"a proportion such as prop_employed.{checks.rename_hint(self.table)}"
            )


def survey_of(sheet: Sheet, options: Options, given: Floats | None = None) -> Survey:
    """Work out bounds and variances. Bounds are widened to admit the `given` sizes."""
    size, columns = sheet.size, sheet.columns
    lo, hi, asked = bounds(size, columns, options, sheet.where)
    if given is not None:
        lo, hi = np.minimum(lo, given), np.maximum(hi, given)
    unit_response = columns.get("response_rate", 1.0)
    a = np.empty((len(size), len(sheet.variables)))
    rates, faults = [], []
    weight = (size / size.sum()) ** 2
    for j, v in enumerate(sheet.variables):
        rates.append(rate := unit_response * columns.get(f"response_rate_{v}", 1.0))
        squares = sheet.squares(v)
        if (missing := np.isnan(squares)).any():
            vanishes = ((lo if given is None else given) == size) & (rate == 1) & options.fpc
            lo = np.where(missing, size, lo)
            squares[missing] = 0
            if (missing := missing & ~vanishes).any():
                faults.append(f"{sheet.spread_column(v)} is missing in {sheet.where(missing)}.")
        a[:, j] = weight * squares * (columns.get(f"deff_{v}", columns.get("deff", 1.0)) / rate)
    if faults:
        faults[8:] = [
            "Fill in the gaps, or borrow from the other strata with .strata.shrink(), which needs "
            "the pilot's sizes in n_pilot."
        ]
        raise StrataError("\n".join(faults))
    if a.size and not a.max() < 1e200:
        raise StrataError("A standard deviation is too large to compute with. Use larger units.")
    response: Floats | float = 1.0
    if any(np.ndim(rate) for rate in rates):
        response = np.column_stack([np.broadcast_to(rate, size.shape) for rate in rates])
    parts = {name: getattr(sheet, name) for name in Sheet.__dataclass_fields__}
    return Survey(**parts, options=options, lo=lo, hi=hi, asked=asked, a=a, response=response)


def read_survey(table: pd.DataFrame, options: Options, used: Collection[object] = ()) -> Survey:
    """Check a table in full, and warn of what looks like a mistake, unless the column is `used`."""
    survey = survey_of(read_sheet(table, options), options)
    warn_in_one_stage(table, priced=survey.priced, used=used)
    _warn_of_thin_pilots(survey)
    return survey


def _warn_of_thin_pilots(survey: Survey) -> None:
    found = []
    for j, v in enumerate(survey.variables):
        if (pilot := survey.columns.get(survey.pilot_column(v))) is not None:
            flat = (survey.a[:, j] == 0) & (pilot < survey.size) & (survey.lo < survey.size)
            if flat.any():
                found.append(f"{v} in {survey.where(flat)}")
    if found:
        warn(
            f"A pilot saw no variation in {'; '.join(found[:3])}. Taken as exact, that starves "
            "those strata and overstates the precision. Use .strata.shrink() first."
        )
