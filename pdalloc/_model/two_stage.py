"""The paper's design: simple random samples of primary units, with a take for each unit.

With n of a stratum's K primary units, and m of a unit's M elements, a stratum adds

    between·(1/n − 1/K) + Σ within·(1/m − 1/M)/n

to the variance of a mean, where the sum runs over all its units. With N elements in all, `between`
is (K/N)² times the variance of the units' totals, and a unit's `within` is K·(M/N)²·S².
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import representatives
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.problem import Cost, TwoStageProblem
from pdalloc._inputs import checks
from pdalloc._inputs.clusters import stated_selection
from pdalloc._inputs.columns import SHARED_IN_A_STRATUM
from pdalloc._inputs.domains import Domains
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.bounds import bounds
from pdalloc._model.estimands import Estimand, estimands_of
from pdalloc._model.estimates import Estimates
from pdalloc._model.moments import variances_of
from pdalloc._model.stages import (
    Estimator,
    InTwoStages,
    agreed,
    like_cluster_squares,
    squared_deviations,
    strata_of,
)

# The best common m is found on a grid that is narrowed fourfold in each round. Ten rounds fix
# it to a millionth of its range, on the log scale.
_GRID_POINTS, _GRID_ROUNDS = 9, 10


@dataclass(frozen=True)
class TwoStage(InTwoStages):
    """A design whose sizes are each stratum's n, followed by each row's m.

    A row stands for `copies` like primary units: one, or all of its stratum's.
    """

    takes_targets = False

    copies: Floats
    unit_size: Floats  # the elements in each primary unit
    within: Floats  # rows by variables

    @property
    def squares(self) -> Floats:
        """The sum of squares within each row."""
        if "M_h" in self.checked.columns:
            return like_cluster_squares(self.checked)
        variances = np.column_stack([variances_of(self.checked, v) for v in self.variables])
        return variances * (self.unit_size - 1)[:, None]

    @property
    def take_column(self) -> str:
        """The name of the column that holds m."""
        return "m_hi" if "M_hi" in self.checked.columns else "m_h"

    def stages(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Return n by stratum, and m by row."""
        return sizes[: len(self.count)], sizes[len(self.count) :]

    def _units_drawn(self, sizes: Floats) -> Floats:
        """Return how many of each row's primary units are expected in the sample."""
        return (self.first_stage(sizes) / self.count)[self.strata.codes] * self.copies

    def elements(self, sizes: Floats) -> Floats:
        """Return how many of each row's elements the sample is expected to hold."""
        return self._units_drawn(sizes) * self.stages(sizes)[1]

    def costs(self, sizes: Floats) -> Floats:
        """Return each row's expected cost."""
        columns = self.checked.columns
        return self._units_drawn(sizes) * (
            columns["c1_h"] + columns["c2_h"] * self.stages(sizes)[1]
        )

    def cost_deviation(self, sizes: Floats) -> float:
        """Return the standard deviation of the cost, over the draws of primary units."""
        (n, m), strata = self.stages(sizes), self.strata
        each = self.checked.columns["c2_h"] * m
        mean = strata.sums(each * self.copies) / self.count
        variance = strata.sums((each - mean[strata.codes]) ** 2) / np.maximum(self.count - 1, 1)
        return float(np.sqrt(variance @ (n * (1 - n / self.count))))

    def estimates(
        self, domains: Domains, estimands: list[Estimand] | None = None
    ) -> "TwoStageEstimates":
        """Return the estimates of every variable in the given domains."""
        return TwoStageEstimates(self, domains, self.estimands if estimands is None else estimands)

    @cached_property
    def overall(self) -> "TwoStageEstimates":
        """The estimates for the whole population."""
        return self.estimates(self.domains(None))

    def variance_shares(self, sizes: Floats) -> Floats:
        """Return each row's share of each variable's variance."""
        return self.overall.shares(sizes)

    def least_variance(self, size: Size, weights: Floats) -> TwoStageProblem:
        """State the least weighted variance within a budget."""
        columns, strata, row = self.checked.columns, self.strata, representatives(self.strata.codes)
        between, within = strata.sums(self.overall.between @ weights), self.within @ weights
        if not self.options.fpc:
            # The engine measures 1/m from 1/M. Without the correction, the rest goes with 1/n.
            between = between + strata.sums(within / self.unit_size)
        floor = self.variance_shares(np.append(self.hi, self.unit_size)) @ weights
        return TwoStageProblem(
            between,
            columns["c1_h"][row],
            (columns["c2_h"] * self.copies)[row] / self.count,
            self.lo,
            self.hi,
            strata.codes,
            within,
            self.unit_size,
            size.net,
            float(floor.sum()),
            self.options.integer,
            self.options.work,
        )

    def proportional(self, size: Size | None, sizes: Floats) -> Floats:
        """Return n in proportion to N_h, and the best m common to all, at the cost of `sizes`."""
        cost = float(self.costs(sizes).sum())
        problem = self.least_variance(Size(budget=cost), self.weights)

        def with_take(common: float) -> tuple[float, Floats]:
            m = np.minimum(common, self.unit_size)
            n = water_fill(self.count, self.lo, self.hi, Cost(problem.rate(m)), cost)[0]
            affordable = problem.cost(n, m).sum() <= problem.ceiling
            return float(problem.value(n, m).sum()) if affordable else np.inf, np.append(n, m)

        low, high = 1.0, float(self.unit_size.max())
        for _ in range(_GRID_ROUNDS):
            grid = np.geomspace(low, high, _GRID_POINTS)
            best = int(np.argmin([with_take(common)[0] for common in grid]))
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, _GRID_POINTS - 1)]
        return with_take(grid[best])[1]

    def size_columns(self, sizes: Floats, continuous: Floats) -> dict[str, Any]:
        """Return both stages' sizes, and their continuous optima."""
        (n, m), (x, y) = self.stages(sizes), self.stages(continuous)
        codes, with_empty, table = self.strata.codes, self.checked.with_empty, self.checked.table
        own = "selection" in table and stated_selection(table) is None  # The user's column stays.
        selection = {} if own else {"selection": np.full(len(table), "srs", dtype=object)}
        return {
            "n_h": self.as_sizes(n[codes]),
            self.take_column: self.as_sizes(m),
            "n_continuous": with_empty(x[codes]),
            "m_continuous": with_empty(y).copy(),
        } | selection


@dataclass(frozen=True)
class TwoStageEstimates(Estimates):
    """Estimates from two stages."""

    design: TwoStage

    @cached_property
    def between(self) -> Floats:
        """Each row's part of the coefficient of 1/n, by variable."""
        design, checked = self.design, self.design.checked
        population = checked.population.sum()
        if "M_h" in checked.columns:
            share: Floats = checked.population / population
            return squared_deviations(checked, "sb_", design.count) * share[:, None] ** 2
        names = [checked.mean_column(v) for v in checked.variables]
        means = np.column_stack([checked.needed(name, "two_stage") for name in names])
        if not design.divides_by_known_count:
            # A ratio's error is that of the total of deviations from the domain's own mean.
            means = means - design.estimates(self.domains).values[self.domains.codes]
        codes = design.strata.codes
        totals, count = means * design.unit_size[:, None], design.count[codes, None]
        deviations = (totals - design.strata.sums(totals)[codes] / count) * count / population
        return np.asarray(deviations**2 / np.maximum(count - 1, 1))

    def summed_shares(self, sizes: Floats) -> Floats:
        """Return each total of residuals' variance, over the squared population."""
        return self.domains.sums(self.shares(sizes))

    def shares(self, sizes: Floats) -> Floats:
        """Return each row's share of the variances of its own domain."""
        design, codes, fpc = self.design, self.design.strata.codes, self.design.options.fpc
        n, m = design.stages(sizes)
        first = (1 / n - fpc / design.count)[codes]
        second = (1 / m - fpc / design.unit_size) / n[codes]
        return self.between * first[:, None] + design.within * second[:, None]


def two_stages(checked: CheckedTable, options: Options, by: By, estimator: str) -> TwoStage:
    """Find a two-stage table's strata, bounds and coefficients."""
    checks.one_of("estimator", estimator, get_args(Estimator))
    columns, estimands = checked.columns, estimands_of(checked)
    keys, strata = strata_of(checked, by)
    if "M_hi" in columns:
        unit_size, copies = columns["M_hi"], np.ones(len(checked.population))
        variances = np.column_stack([own.residual_variances(strata) for own in estimands])
        for j in np.flatnonzero(np.isnan(variances).any(axis=0)):
            name = checked.deviation_column(checked.variables[j])
            checked.needed(name, "two_stage", unit_size > 1)
    else:
        unit_size, copies = columns["M_h"], columns["N_h"]
        variances = squared_deviations(checked, "sw_", unit_size)
    count = strata.sums(copies)
    shared = {
        name: agreed(checked, strata, name, columns[name])
        for name in SHARED_IN_A_STRATUM
        if name in columns
    }
    lo, hi, _ = bounds(count, shared, options, lambda bad: checked.where(bad[strata.codes]))
    share = unit_size / checked.population.sum()
    within = variances * (copies * count[strata.codes] * share**2)[:, None]
    return TwoStage(
        checked,
        options,
        estimands,
        count,
        lo,
        hi,
        estimator,
        keys,
        strata,
        copies,
        unit_size,
        within,
    )
