"""Two stages with one take in each stratum; clusters are drawn by size or with equal probabilities.

`cluster_terms` has the formulas, and the engine's `clusters` works them out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import representatives
from pdalloc._engine.clusters.columnwise import columnwise
from pdalloc._engine.clusters.equal_size import EqualSizeClusters
from pdalloc._engine.clusters.listed import ListedClusters
from pdalloc._engine.clusters.problem import (
    ClusterProblem,
    VarianceLimits,
    WeightedVariance,
    largest_sizes,
    row_costs,
)
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.problem import Cost
from pdalloc._inputs.clusters import MEASURE
from pdalloc._inputs.domains import Domains
from pdalloc._inputs.labels import key, numbered
from pdalloc._inputs.options import Size
from pdalloc._model.cluster_terms import Coefficients, Column, columns_of, response_rates
from pdalloc._model.estimands import Estimand, Mean
from pdalloc._model.estimates import Estimates
from pdalloc._model.limits import Limits
from pdalloc._model.stages import InTwoStages, given_deff
from pdalloc._support.errors import StrataError, few, show

# A cluster's expected cost hardly moves with n, so the baseline's settles in a few rounds.
_BASELINE_ROUNDS = 8


@dataclass(frozen=True)
class Clustered(InTwoStages):
    """A design whose sizes are each stratum's n, each stratum's m, and then each row's take."""

    takes_targets = True

    selection: str
    fixed_take: bool
    clusters: EqualSizeClusters | ListedClusters
    coefficients: Coefficients  # of the estimates for the whole population
    coefficients_of: Callable[[list[Column]], Coefficients]
    modelled: Flags  # the variables that are planned from an icc

    def parts(self, sizes: Floats) -> list[Floats]:
        """Return n and m by stratum, and the takes by row."""
        return np.split(sizes, [len(self.count), 2 * len(self.count)])

    def from_solver(self, sizes: Floats) -> Floats:
        """Add the takes that follow from n and m."""
        return np.append(sizes, self.clusters.takes(*np.split(sizes, 2)))

    @property
    def largest(self) -> Floats:
        """The most clusters, each with the largest take."""
        return self.from_solver(largest_sizes(self.clusters))

    @property
    def room_for_more(self) -> list[str]:
        """What the user could raise, to allow a larger sample."""
        names = ("n_max",) if self.fixed_take else ("n_max", "m_max")
        return [name for name in names if name in self.checked.columns] + ["m"] * self.fixed_take

    @property
    def other_ways(self) -> list[str]:
        """Advice to draw by size, if unequal clusters are drawn with equal probabilities."""
        unequal = not self.has_fractions and np.ptp(self.checked.population) > 0
        return ['selection="pps" may do better.'] if unequal and self.selection == "srs" else []

    @property
    def has_fractions(self) -> bool:
        """Whether there is a continuous optimum. A list of clusters has none."""
        return isinstance(self.clusters, EqualSizeClusters)

    @property
    def squares(self) -> Floats:
        """The sum of squares within each row."""
        return self.coefficients.squares()

    def check_crossing(self, by: str) -> None:
        """Refuse a crossing, unless each cluster has its own figures, for all of its elements."""
        if self.has_fractions or self.modelled.any():
            super().check_crossing(by)
        if given := [name for name in self.checked.columns if name.startswith("eligible_")]:
            raise StrataError(
                f"{few(given)} does not say how many of the eligible have each value of "
                f"{show(by)}, which cuts across the strata. Drop it, and tabulate that variable "
                "as a ratio to a column that counts the eligible."
            )

    def domain_squares(self, estimates: Estimates) -> Floats:
        """Return each domain's sum of squared residuals, by variable."""
        assert isinstance(estimates, ClusteredEstimates)
        if all(estimates.plain):
            return super().domain_squares(estimates)
        means = [
            np.zeros(len(self.eligible)) if z is None else z.mean for _, z in estimates.columns
        ]
        between = self.checked.population[:, None] * np.column_stack(means) ** 2
        squares = estimates.by_domain(estimates.coefficients.squares() + between)
        if any(estimates.plain):
            return np.where(estimates.plain, super().domain_squares(estimates), squares)
        return squares

    def with_coefficients(
        self, between: Floats, within: Floats
    ) -> EqualSizeClusters | ListedClusters:
        """Return a copy of the clusters, with other columns."""
        if isinstance(self.clusters, ListedClusters):
            return replace(self.clusters, spread=between, within=within)
        return replace(self.clusters, between=between, within=within)

    def response_rates(self) -> Floats | None:
        """Return the answers that an element yields for each variable, if not just one."""
        given = any(
            name.startswith(("response_rate", "eligible_")) for name in self.checked.columns
        )
        return response_rates(self.checked) * self.eligible if given else None

    def elements(self, sizes: Floats) -> Floats:
        """Return how many of each row's elements the sample is expected to hold."""
        n, _, takes = self.parts(sizes)
        return self.clusters.drawn(n) * takes

    def costs(self, sizes: Floats) -> Floats:
        """Return each row's expected cost."""
        n, _, takes = self.parts(sizes)
        return row_costs(self.clusters, n, takes)

    def cost_deviation(self, sizes: Floats) -> float:
        """Return the deviation that clusters smaller than the take give the cost."""
        if not isinstance(self.clusters, ListedClusters):
            return 0.0
        # The cost is the unbiased estimate of the total of each cluster's expected cost.
        expected = self.costs(sizes)
        return float(np.sqrt(self.clusters.rosen(self.first_stage(sizes), expected).sum()))

    def estimates(
        self, domains: Domains, estimands: list[Estimand] | None = None
    ) -> "ClusteredEstimates":
        """Return the estimates of every variable in the given domains."""
        return ClusteredEstimates(self, domains, self.estimands if estimands is None else estimands)

    @cached_property
    def overall(self) -> "ClusteredEstimates":
        """The estimates for the whole population."""
        # They refer to a copy, as a cycle would keep the arrays until the next garbage collection.
        return replace(self).estimates(self.domains(None))

    def variance_shares(self, sizes: Floats) -> Floats:
        """Return each row's share of each variable's variance."""
        shares = self.overall.of_totals(sizes)
        shares /= self.overall.divisors**2
        return shares

    def problem(
        self, size: Size | None, limits: list[Limits], weights: Floats | None = None
    ) -> ClusterProblem:
        """State the least weighted variance within a budget, or without one the least cost."""
        aim, budget = None, np.inf
        if size is not None:
            scaled = (self.weights if weights is None else weights) / self.overall.divisors[0] ** 2
            constant = float((self.overall.constant @ scaled).sum())
            aim, budget = WeightedVariance(self.overall.totals, scaled, constant), size.net
        blocks = [self.estimates(own.estimates.domains, own.estimates.estimands) for own in limits]
        stated = [block.limited_to(own.levels) for block, own in zip(blocks, limits, strict=True)]
        # The copy caches the search's running sums, which then last no longer than the problem.
        clusters, options = replace(self.clusters), self.options
        problem = ClusterProblem(
            clusters, aim, tuple(stated), budget, options.integer, options.work
        )
        if all(block.coefficients is self.coefficients for block in blocks):
            return problem
        return self._side_by_side(problem, blocks)

    def _side_by_side(
        self, problem: ClusterProblem, blocks: list["ClusteredEstimates"]
    ) -> ClusterProblem:
        """Restate a problem whose blocks of limits have different residuals.

        The engine has one set of columns. So each block adds those that it limits, and leaves the
        others' free. The objective's come last.
        """
        kept = [np.flatnonzero(~np.isnan(own.allowance).all(axis=0)) for own in problem.limits]
        if (aim := problem.variance) is not None:
            blocks, kept = [*blocks, self.overall], [*kept, np.arange(len(aim.weights))]
        arrays = [(x.totals, x.coefficients.between, x.coefficients.within) for x in blocks]
        totals, between, within = (
            np.hstack([values[:, own] for values, own in zip(of_blocks, kept, strict=True)])
            for of_blocks in zip(*arrays, strict=True)
        )
        owner = np.repeat(np.arange(len(kept)), [len(own) for own in kept])
        limits = []
        for k, own in enumerate(problem.limits):
            allowance = np.full((len(own.allowance), len(owner)), np.nan)
            allowance[:, owner == k] = own.allowance[:, kept[k]]
            limits.append(VarianceLimits(totals, own.domain, allowance))
        if aim is not None:
            weights = np.pad(aim.weights, (len(owner) - len(aim.weights), 0))
            aim = WeightedVariance(totals, weights, aim.constant)
        clusters = self.with_coefficients(between, within)
        return replace(problem, clusters=clusters, variance=aim, limits=tuple(limits))

    def least_variance(self, size: Size, weights: Floats) -> ClusterProblem:
        """State the least weighted variance within a budget."""
        return self.problem(size, [], weights)

    def proportional(self, size: Size | None, sizes: Floats) -> Floats:
        """Return clusters in proportion to the strata's elements, at the same m and cost."""
        (n, m, _), cost = self.parts(sizes), float(self.costs(sizes).sum())
        elements = self.strata.sums(self.checked.population)
        hi = np.minimum(self.hi, elements / m) if self.has_fractions else self.hi
        for _ in range(_BASELINE_ROUNDS):
            rate = self.strata.sums(self.costs(self.from_solver(np.append(n, m)))) / n
            n = water_fill(elements, self.lo, np.maximum(hi, self.lo), Cost(rate), cost)[0]
        return self.from_solver(np.append(n, m))

    def certain(self, sizes: Floats) -> Floats:
        """Return how many of each stratum's clusters are sure to be drawn."""
        if not isinstance(self.clusters, ListedClusters):
            return super().certain(sizes)
        return self.strata.sums((self.clusters.drawn(self.first_stage(sizes)) == 1).astype(float))

    def size_columns(self, sizes: Floats, continuous: Floats) -> dict[str, Any]:
        """Return both stages' sizes, their continuous optima, and how clusters are drawn."""
        (n, m, takes), (x, y, _) = self.parts(sizes), self.parts(continuous)
        kind = np.int64 if self.options.integer else np.float64
        columns = {
            "n_h": self._by_stratum(n).astype(kind),
            "n_certain": self._by_stratum(self.certain(sizes)).astype(np.int64),
            "m_h": self._by_stratum(m).astype(kind),
        }
        if isinstance(self.clusters, ListedClusters):
            columns["inclusion_prob"] = self.checked.with_empty(self.clusters.drawn(n))
            columns["m_hi"] = self.as_sizes(takes)
        columns |= {"n_continuous": self._by_stratum(x), "m_continuous": self._by_stratum(y)}
        return columns | {
            "selection": np.full(len(self.checked.table), self.selection, dtype=object)
        }

    def _by_stratum(self, values: Floats) -> Floats:
        """Repeat each stratum's value on all its rows, those of empty clusters too."""
        checked = self.checked
        if checked.rows is None or self.has_fractions:
            return checked.with_empty(values[self.strata.codes])
        codes = self._strata_of_all_rows
        by_code = np.zeros(codes.max() + 1)
        by_code[codes[checked.rows]] = values[self.strata.codes]
        return by_code[codes]

    @cached_property
    def _strata_of_all_rows(self) -> Ints:
        table = self.checked.table
        keys: list[Any] = [key(table, name) for name in self.by]
        return numbered(keys or [np.zeros(len(table))])[0]


@dataclass(frozen=True)
class ClusteredEstimates(Estimates):
    """Estimates from clusters with one take in each stratum."""

    design: Clustered

    @cached_property
    def plain(self) -> list[bool]:
        """Which estimands are their variable's own mean or total, in whole strata."""
        return [
            self.domains.crossing is None and isinstance(x, Mean) and x.total() == own.total()
            for x, own in zip(self.estimands, self.design.estimands, strict=True)
        ]

    @cached_property
    def columns(self) -> list[Column]:
        """What the arrays of rows have a column for."""
        return columns_of(self.domains, self.estimands, self.plain)

    @cached_property
    def coefficients(self) -> Coefficients:
        """The columns' coefficients: the design's own, unless residuals depend on the domain."""
        design = self.design
        is_overall = self.domains.by is None and self.estimands == design.estimands
        if is_overall or all(self.plain):
            return design.coefficients
        return design.coefficients_of(self.columns)

    @cached_property
    def unknown(self) -> Flags:
        """Which estimates have no variance, for want of a column or of a denominator."""
        if all(self.plain):
            return super().unknown
        rows = len(self.domains.codes)
        gaps = np.column_stack([np.broadcast_to(own.gaps, rows) for own in self.columns])
        return np.asarray(super().unknown | (self.by_domain(gaps.astype(float)) > 0))

    @cached_property
    def totals(self) -> Floats:
        """Each listed cluster's total of residuals. Means may be lacking only if they cancel."""
        design, checked, deff = self.design, self.design.checked, given_deff(self.design.checked)
        centres = design.estimates(self.domains).values

        def of_variable(j: int) -> Floats:
            name = checked.mean_column(design.variables[j])
            if not (design.has_fractions or self._means_cancel):
                checked.needed(name, "this way of drawing clusters")
            means = checked.columns.get(name, np.zeros(1))
            # A ratio's error is that of the total of deviations from the domain's own mean.
            return means - (0 if design.divides_by_known_count else centres[self.domains.codes, j])

        def of_column(k: int) -> Floats:
            j, residual = self.columns[k]
            means = np.nan_to_num(of_variable(j) if residual is None else residual.mean)
            return np.asarray(
                means * checked.population * design.eligible[:, j] * np.sqrt(deff[:, j])
            )

        return columnwise(of_column, (len(checked.population), len(self.columns)))

    @property
    def _means_cancel(self) -> bool:
        """Whether a stratum's mean adds the same to each cluster's t/π, or else nothing at all."""
        design = self.design
        if design.selection == "pps" and MEASURE not in design.checked.columns:
            return True
        return len(self.domains.labels) == len(design.count) and not design.divides_by_known_count

    @cached_property
    def constant(self) -> Floats:
        """What each row adds to the variance of the total at any sizes."""
        design, strata = self.design, self.design.strata
        if design.options.fpc or design.has_fractions:
            return self.coefficients.constant
        # Without the correction, the 1/K that Rosén's term takes from 1/n is put back.
        count = design.count[strata.codes, None]
        deviations = self.totals - strata.sums(self.totals)[strata.codes] / count
        return np.asarray(
            self.coefficients.constant + deviations**2 * count / np.maximum(count - 1, 1)
        )

    def of_totals(self, sizes: Floats) -> Floats:
        """Return each row's share of the variance of its domain's total of residuals."""
        n, _, takes = self.design.parts(sizes)
        clusters = self.design.with_coefficients(
            self.coefficients.between, self.coefficients.within
        )
        shares = clusters.shares(n, takes, self.totals)
        shares += self.constant
        return np.maximum(shares, 0, out=shares)

    def summed_shares(self, sizes: Floats) -> Floats:
        """Return each total of residuals' variance, over the squared population."""
        shares = self.by_domain(self.of_totals(sizes)) / self._squared_population
        return np.where(self.unknown, np.nan, shares)

    def by_domain(self, by_column: Floats) -> Floats:
        """Add up an array of rows by columns, into one of domains by variables."""
        return self.domains.totals(by_column.reshape(len(by_column), self.domains.width, -1))

    def limited_to(self, level: Floats) -> VarianceLimits:
        """State a `level` of the summed shares for the engine. NaN means no limit."""
        allowance = level * self._squared_population - self.by_domain(self.constant)
        by_part = self.domains.by_part(allowance, np.nan)
        domain = self.domains.codes[representatives(self.design.strata.codes)]
        return VarianceLimits(self.totals, domain, by_part.reshape(len(by_part), -1))

    @property
    def _squared_population(self) -> float:
        return float(self.design.checked.population.sum()) ** 2
