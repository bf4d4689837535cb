"""A two-stage table as checked arrays, and the variance that it implies."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pdalloc import schemas
from pdalloc._engine.codes import examples
from pdalloc._engine.problem import Cost, Floats, TwoStage
from pdalloc._engine.threshold import fill
from pdalloc._inputs import checks
from pdalloc._inputs.columns import DECLARING, TWO_STAGE_PREFIXES, variables_in
from pdalloc._inputs.labels import By, Domains, domains_of, key_names
from pdalloc._inputs.options import Options
from pdalloc._inputs.record import read_record
from pdalloc._model import estimates
from pdalloc._model.bounds import bounds
from pdalloc._model.one_stage import Sheet, occupied_rows
from pdalloc._support.errors import StrataError

Estimator = Literal["ratio", "unbiased"]
ESTIMATORS = get_args(Estimator)
_SHARED = ("c1_h", "c2_h", "n_min", "n_max", "take_all")


@dataclass(frozen=True)
class Clusters:
    """A row stands for `copies` like primary units: one, or all of its stratum's."""

    sheet: Sheet
    options: Options
    estimator: str
    by: list[Hashable]
    strata: Domains
    copies: Floats
    elements: Floats  # in each primary unit
    count: Floats  # primary units in each stratum
    lo: Floats
    hi: Floats
    within: Floats  # rows by variables: the coefficient of 1/(n·m)

    def between(self, domains: Domains) -> Floats:
        """Return each row's part of the coefficient of 1/n, for estimates in the domains."""
        sheet, codes = self.sheet, self.strata.codes
        if "M_h" in sheet.columns:
            share: Floats = sheet.size / sheet.size.sum()
            return _deviations(sheet, "sb_", self.count) * share[:, None] ** 2
        names = [sheet.mean_column(v) for v in sheet.variables]
        means = np.column_stack([sheet.needed(name, "two_stage") for name in names])
        if self.estimator == "ratio":
            means = means - estimates.means(sheet, domains)[domains.codes]
        totals, count = means * self.elements[:, None], self.count[codes, None]
        spread = (totals - self.strata.sums(totals)[codes] / count) * count / sheet.size.sum()
        return np.asarray(spread**2 / np.maximum(count - 1, 1))

    def shares(self, n: Floats, m: Floats, between: Floats) -> Floats:
        """Return each row's share of each variable's variance, given `between`."""
        n, count, fpc = n[self.strata.codes], self.count[self.strata.codes], self.options.fpc
        first, second = 1 / n - fpc / count, (1 / m - fpc / self.elements) / n
        return between * first[:, None] + self.within * second[:, None]

    def chosen(self, n: Floats) -> Floats:
        """Return how many of each row's primary units are expected in the sample."""
        return (n / self.count)[self.strata.codes] * self.copies

    def costs(self, n: Floats, m: Floats) -> Floats:
        """Return each row's expected cost."""
        return self.chosen(n) * (self.sheet.columns["c1_h"] + self.sheet.columns["c2_h"] * m)

    def cost_deviation(self, n: Floats, m: Floats) -> float:
        """Return the standard deviation of the cost, over the draws of primary units."""
        each, codes = self.sheet.columns["c2_h"] * m, self.strata.codes
        mean = self.strata.sums(each * self.copies) / self.count
        squares = self.strata.sums((each - mean[codes]) ** 2) / np.maximum(self.count - 1, 1)
        return float(np.sqrt(squares @ (n * (1 - n / self.count))))

    def problem(self, between: Floats, budget: float) -> TwoStage:
        """State the least weighted variance within a budget."""
        sheet, row = self.sheet, examples(self.strata.codes)
        within, first = self.within @ sheet.weights, self.strata.sums(between @ sheet.weights)
        if not self.options.fpc:
            first = first + self.strata.sums(within / self.elements)
        floor = float((self.shares(self.hi, self.elements, between) @ sheet.weights).sum())
        second = (sheet.columns["c2_h"] * self.copies)[row] / self.count
        return TwoStage(
            first, sheet.columns["c1_h"][row], second, self.lo, self.hi, self.strata.codes, within,
            self.elements, budget, floor, self.options.integer, self.options.work,
        )  # fmt: skip

    def proportional_variances(self, between: Floats, cost: float) -> Floats:
        """Return the variances of the `proportional` design."""
        return np.asarray(self.shares(*self.proportional(between, cost), between).sum(axis=0))

    def proportional(self, between: Floats, cost: float) -> tuple[Floats, Floats]:
        """Return n in proportion to N_h, and the best m common to all, at the given cost."""
        problem = self.problem(between, cost)

        def design(common: float) -> tuple[float, Floats, Floats]:
            m = np.minimum(common, self.elements)
            n = fill(self.count, self.lo, self.hi, Cost(problem.rate(m)), cost)[0]
            affordable = problem.cost(n, m).sum() <= problem.ceiling
            return float(problem.value(n, m).sum()) if affordable else np.inf, n, m

        low, high = 1.0, float(self.elements.max())
        for _ in range(10):
            grid = np.geomspace(low, high, 9)
            best = int(np.argmin([design(common)[0] for common in grid]))
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, 8)]
        return design(grid[best])[1:]

    def per_stratum(self, name: str, values: Floats) -> Floats:
        """Return each stratum's value of something that its rows must agree on."""
        return _agreed(self.sheet, self.strata, name, values)


def _agreed(sheet: Sheet, strata: Domains, name: str, values: Floats) -> Floats:
    own = values[examples(strata.codes)]
    if (odd := ~np.isclose(values, own[strata.codes], rtol=1e-12, atol=0, equal_nan=True)).any():
        raise StrataError(
            f"{name} must be the same throughout a stratum, and differs in {sheet.where(odd)}. "
            "Is by= right?"
        )
    return own


def _deviations(sheet: Sheet, prefix: str, size: Floats) -> Floats:
    """Return squared deviations by variable; where `size` is 1 they are 0, and may be missing."""
    columns = [sheet.needed(prefix + v, "two_stage", size > 1) for v in sheet.variables]
    return np.where(size[:, None] > 1, np.column_stack(columns), 0) ** 2


def read_two_stage_sheet(table: pd.DataFrame, options: Options) -> Sheet:
    """Check a table of either two-stage shape column by column. Its size is in elements."""
    checks.require_frame(table)
    by_unit = "M_hi" in table
    sizes, prefixes = (["M_hi"], DECLARING) if by_unit else (["N_h", "M_h"], TWO_STAGE_PREFIXES)
    checks.require_columns(table, [*sizes, "c1_h", "c2_h"], ", which two_stage needs")
    variables, weights = options.choose(variables_in(table.columns, prefixes))
    if not variables:
        wanted = "mean_<v> and s_<v>" if by_unit else "sb_<v> and sw_<v>"
        raise StrataError(f"two_stage needs {wanted} for some variable.")
    names = [*sizes, *_SHARED, *(prefix + v for v in variables for prefix in (*prefixes, "mean_"))]
    rows = None if by_unit else occupied_rows(table)
    schema = schemas.primary_units if by_unit else schemas.two_stage_strata
    columns = checks.checked_columns(table, schema, [x for x in names if x in table], rows)
    size = columns["M_hi"] if by_unit else columns["N_h"] * columns["M_h"]
    return Sheet(table, rows, columns, variables, weights, size)


def read_clusters(table: pd.DataFrame, options: Options, by: By, estimator: str) -> Clusters:
    """Check a two-stage table in full, and find its strata."""
    checks.one_of("estimator", estimator, ESTIMATORS)
    sheet, by_unit = read_two_stage_sheet(table, options), "M_hi" in table
    columns, variables = sheet.columns, sheet.variables
    elements = columns["M_hi" if by_unit else "M_h"]
    copies = np.ones(len(elements)) if by_unit else columns["N_h"]
    if by_unit:
        keys = read_record(table).get("keys", []) if by is None else key_names(by)
        strata, squares = domains_of(sheet, keys), np.column_stack([*map(sheet.squares, variables)])
        for j in np.flatnonzero(np.isnan(squares).any(axis=0)):
            sheet.needed(sheet.spread_column(variables[j]), "two_stage", elements > 1)
    elif by is not None:
        raise StrataError("by= names the strata of a table with M_hi. Here each row is a stratum.")
    else:
        keys, squares = [], _deviations(sheet, "sw_", elements)
        strata = Domains(None, np.arange(len(copies)), list(range(len(copies))))
    count = strata.sums(copies)
    shared = {x: _agreed(sheet, strata, x, columns[x]) for x in _SHARED if x in columns}
    lo, hi, _ = bounds(count, shared, options, lambda bad: sheet.where(bad[strata.codes]))
    within = squares * (copies * count[strata.codes] * (elements / sheet.size.sum()) ** 2)[:, None]
    return Clusters(
        sheet, options, estimator, keys, strata, copies, elements, count, lo, hi, within
    )
