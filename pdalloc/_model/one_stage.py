"""Stratified simple random sampling.

With W = N/ΣN, a response rate r and the variance S² of an estimand's residual, a stratum adds

    W²·deff·S²·(1/(r·n) − 1/N) = a·(1/n − r/N),   a = W²·deff·S²/r,

to the variance of a mean over the whole population. The a are the *coefficients*.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdalloc._engine.arrays import Floats
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.problem import (
    Cost,
    FollowRule,
    LeastCost,
    LeastVariance,
    LinearLimit,
    Problem,
    Terms,
)
from pdalloc._inputs.checks import row_labels
from pdalloc._inputs.domains import Domains, domains_of
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.table import CheckedTable
from pdalloc._model import costs
from pdalloc._model.bounds import bounds
from pdalloc._model.design import Design, Estimates
from pdalloc._model.estimands import estimands_of
from pdalloc._support.errors import StrataError

# Products of a few coefficients must stay below the largest float, about 1e308.
_LARGEST_COEFFICIENT = 1e200
# A message lists the gaps of this many variables.
_MOST_GAPS = 8


@dataclass(frozen=True)
class OneStage(Design):
    """A design whose sizes are the n of each stratum."""

    first_stage_units = "units"
    restated_by = "evaluate(fpc=…, weights=…)"

    asked: Floats  # the lower bounds without the default minimum
    coefficients: Floats  # strata by variables
    response: Floats | float  # broadcasts against the coefficients

    @property
    def priced(self) -> bool:
        """Whether the table gives costs."""
        return costs.is_priced(self.checked)

    @property
    def divides_by_known_count(self) -> bool:
        """False: with missing values, a mean is the ratio of two estimated totals."""
        return False

    @cached_property
    def rate(self) -> Floats:
        """The cost of a unit; 1 if the table gives none."""
        return costs.unit_costs(self.checked)

    def cost(self, size: Size | None) -> Cost:
        """Return what a plan is measured in: units under ``n=``, else money."""
        if size is not None and size.budget is None:
            return Cost(np.ones(len(self.count)))
        if size is not None and not self.priced:
            self.checked.needed("c_h", "budget=")
        if size is None or size.probability is None:
            return Cost(self.rate)
        return Cost(self.rate, size.z**2 * costs.unit_cost_variances(self.checked))

    def stratum_labels(self) -> tuple[Collection[Any], tuple[Hashable, ...]]:
        """Return the rows' own labels."""
        labels = self.checked.occupied(row_labels(self.checked.table))
        return labels, tuple(labels.names)

    def first_stage(self, sizes: Floats) -> Floats:
        """Return the sizes."""
        return sizes

    def elements(self, sizes: Floats) -> Floats:
        """Return the sizes."""
        return sizes

    def costs(self, sizes: Floats) -> Floats:
        """Return each stratum's expected cost."""
        return self.rate * sizes

    def cost_deviation(self, sizes: Floats) -> float:
        """Return the deviation that random rates give the cost."""
        return Cost(self.rate, costs.unit_cost_variances(self.checked)).margin(sizes)

    def variance_factors(self, sizes: Floats) -> Floats:
        """Return ``1/n − r/N``, which multiplies the coefficients, without cancellation."""
        n, count = sizes[:, None], self.count[:, None]
        return (count - self.response * n) / (n * count) if self.options.fpc else 1 / n

    def variance_shares(self, sizes: Floats) -> Floats:
        """Return each stratum's share of each variable's variance."""
        return self.coefficients * self.variance_factors(sizes)

    @cached_property
    def floors(self) -> Floats:
        """The shares that remain at the upper bounds."""
        return self.variance_shares(self.hi)

    def estimates(self, domains: Domains) -> "OneStageEstimates":
        """Return the estimates of every variable in the given domains."""
        return OneStageEstimates(self, domains)

    def problem(
        self,
        size: Size | None,
        objective: LeastCost | LeastVariance | FollowRule,
        limits: tuple[Terms, ...] = (),
    ) -> Problem:
        """State an objective within the bounds, the size and any limits on variances."""
        options, linear = self.options, []
        if size is not None:
            linear.append(LinearLimit(self.cost(size), size.net, exact=size.n is not None))
        return Problem(
            self.lo, self.hi, objective, limits, tuple(linear), options.integer, options.work
        )

    def weighted_variance(self, weights: Floats) -> LeastVariance:
        """Return the objective Σ weight·variance, over the variables in the whole population."""
        self.checked.require_variables()
        return LeastVariance(self.coefficients @ weights, float((self.floors @ weights).sum()))

    def least_variance(self, size: Size, weights: Floats) -> Problem:
        """State the least weighted sum of the variables' variances."""
        return self.problem(size, self.weighted_variance(weights))

    def proportional(self, size: Size | None, sizes: Floats) -> Floats:
        """Return the continuous sizes of proportional allocation that cost what `sizes` do."""
        cost = Cost(self.cost(size).rate)
        return water_fill(self.count, self.lo, self.hi, cost, cost.of(sizes))[0]

    def size_columns(self, sizes: Floats, continuous: Floats) -> dict[str, Any]:
        """Return ``n_h`` and the columns that follow from it."""
        given, with_empty = self.checked.columns, self.checked.with_empty
        columns = {"n_h": self.as_sizes(sizes), "n_continuous": with_empty(continuous).copy()}
        if "n_done" in given:
            columns["n_add"] = self.as_sizes(sizes - np.nan_to_num(given["n_done"]))
        if "response_rate" in given:
            columns["n_respondents"] = with_empty(sizes * given["response_rate"])
        return columns

    def revised(self, columns: Mapping[str, Floats], sizes: Floats | None = None) -> "OneStage":
        """Return the design with other values in some columns."""
        checked = replace(self.checked, columns=self.checked.columns | dict(columns))
        return one_stage(checked, self.options, sizes)


@dataclass(frozen=True)
class OneStageEstimates(Estimates):
    """Estimates whose variances the engine can take as terms."""

    design: OneStage

    @property
    def coefficients(self) -> Floats:
        """Each stratum's coefficients in its own domain. A mean's are the same in any domain."""
        return self.design.coefficients

    def shares(self, sizes: Floats) -> Floats:
        """Return each stratum's share of the variances of its own domain."""
        return self.design.variance_shares(sizes)

    @cached_property
    def floors(self) -> Floats:
        """The summed shares that remain at the upper bounds."""
        return self.domains.sums(self.design.floors)

    def terms(self, level: Floats, scale: Floats | None = None) -> Terms:
        """State summed shares less a `level`, which is NaN where no term is wanted."""
        return Terms(self.coefficients, self.domains.codes, level - self.floors, scale)

    def weighted_shares(self, weights: Floats) -> LeastVariance:
        """Return the objective Σ weight·(summed shares), over the domains and variables."""
        if len(weights) == 1:
            return self.design.weighted_variance(weights[0])
        by_stratum = np.einsum("hv,hv->h", self.coefficients, weights[self.domains.codes])
        return LeastVariance(by_stratum, float(np.vdot(self.floors, weights)))


def one_stage(checked: CheckedTable, options: Options, given: Floats | None = None) -> OneStage:
    """Work out bounds and coefficients. Bounds are widened to admit the `given` sizes."""
    count, columns, estimands = checked.population, checked.columns, estimands_of(checked)
    lo, hi, asked = bounds(count, columns, options, checked.where)
    if given is not None:
        lo, hi = np.minimum(lo, given), np.maximum(hi, given)
    everyone, squared_weight = domains_of(checked, None), (count / count.sum()) ** 2
    coefficients = np.empty((len(count), len(estimands)))
    rates, gaps = [], []
    for j, (v, estimand) in enumerate(zip(checked.variables, estimands, strict=True)):
        rate = columns.get("response_rate", 1.0) * columns.get(f"response_rate_{v}", 1.0)
        variances = estimand.residual_variances(everyone)
        if (missing := np.isnan(variances)).any():
            # A deviation plays no part in a stratum that is, and stays, measured in full.
            measured = ((lo if given is None else given) == count) & (rate == 1) & options.fpc
            lo, variances = np.where(missing, count, lo), np.nan_to_num(variances)
            if (missing := missing & ~measured).any():
                gaps.append(
                    f"{checked.deviation_column(v)} is missing in {checked.where(missing)}."
                )
        deff = columns.get(f"deff_{v}", columns.get("deff", 1.0))
        coefficients[:, j] = squared_weight * variances * (deff / rate)
        rates.append(rate)
    _refuse_unusable(coefficients, gaps)
    response: Floats | float = 1.0
    if any(np.ndim(rate) for rate in rates):
        response = np.column_stack([np.broadcast_to(rate, count.shape) for rate in rates])
    return OneStage(checked, options, estimands, count, lo, hi, asked, coefficients, response)


def _refuse_unusable(coefficients: Floats, gaps: list[str]) -> None:
    if gaps:
        advice = (
            "Fill in the gaps, or borrow from the other strata with .strata.shrink(), which needs "
            "the pilot's sizes in n_pilot."
        )
        raise StrataError("\n".join([*gaps[:_MOST_GAPS], advice]))
    if coefficients.size and not coefficients.max() < _LARGEST_COEFFICIENT:
        raise StrataError("A standard deviation is too large to compute with. Use larger units.")
