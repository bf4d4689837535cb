"""Two stages with one take in each stratum; clusters are drawn by size or with equal probabilities.

`cluster_terms` has the formulas, and the engine's `clusters` works them out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import representatives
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
from pdalloc._model.cluster_terms import Coefficients, response_rates
from pdalloc._model.estimands import Estimand
from pdalloc._model.estimates import Estimates
from pdalloc._model.limits import Limits
from pdalloc._model.stages import InTwoStages

# A cluster's expected cost hardly moves with n, so the baseline's settles in a few rounds.
_BASELINE_ROUNDS = 8


@dataclass(frozen=True)
class Clustered(InTwoStages):
    """A design whose sizes are each stratum's n, each stratum's m, and then each row's take."""

    takes_targets = True

    selection: str
    fixed_take: bool
    clusters: EqualSizeClusters | ListedClusters
    coefficients: Coefficients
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
        stated = []
        for own in limits:
            estimates = self.estimates(own.estimates.domains, own.estimates.estimands)
            stated.append(estimates.limited_to(own.levels))
        # The copy caches the search's running sums, which then last no longer than the problem.
        clusters, options = replace(self.clusters), self.options
        return ClusterProblem(clusters, aim, tuple(stated), budget, options.integer, options.work)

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
    def totals(self) -> Floats:
        """Each listed cluster's total of residuals. Means may be lacking only if they cancel."""
        design, checked = self.design, self.design.checked
        if not (design.has_fractions or self._means_cancel):
            for v in design.variables:
                checked.needed(checked.mean_column(v), "this way of drawing clusters")
        totals = design.row_means  # A new array, which is changed in place to save memory.
        if not design.divides_by_known_count:
            # A ratio's error is that of the total of deviations from the domain's own mean.
            for j, means in enumerate(design.estimates(self.domains).values.T):
                totals[:, j] -= means[self.domains.codes]
        np.nan_to_num(totals, copy=False)
        totals *= checked.population[:, None]
        totals *= design.eligible
        return totals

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
            return design.coefficients.constant
        # Without the correction, the 1/K that Rosén's term takes from 1/n is put back.
        count = design.count[strata.codes, None]
        deviations = self.totals - strata.sums(self.totals)[strata.codes] / count
        return np.asarray(
            design.coefficients.constant + deviations**2 * count / np.maximum(count - 1, 1)
        )

    def of_totals(self, sizes: Floats) -> Floats:
        """Return each row's share of the variance of its domain's total of residuals."""
        n, _, takes = self.design.parts(sizes)
        shares = self.design.clusters.shares(n, takes, self.totals)
        shares += self.constant
        return np.maximum(shares, 0, out=shares)

    def summed_shares(self, sizes: Floats) -> Floats:
        """Return each total of residuals' variance, over the squared population."""
        return self.domains.sums(self.of_totals(sizes)) / self._squared_population

    def limited_to(self, level: Floats) -> VarianceLimits:
        """State a `level` of the summed shares for the engine. NaN means no limit."""
        allowance = level * self._squared_population - self.domains.sums(self.constant)
        domain = self.domains.codes[representatives(self.design.strata.codes)]
        return VarianceLimits(self.totals, domain, allowance)

    @property
    def _squared_population(self) -> float:
        return float(self.design.checked.population.sum()) ** 2
