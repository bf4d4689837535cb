"""Stratified simple random sampling.

With W = N/ΣN, a response rate r and the variance S² of an estimand's residual, a stratum has the
share

    W²·deff·S²·(1/(r·n) − 1/N) = a·(1/n − r/N),   a = W²·deff·S²/r,

in the variance of the residual's mean over the whole population. The a are the *coefficients*.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdalloc._core.arrays import Flags, Floats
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
from pdalloc._model.design import Answers, Design
from pdalloc._model.estimands import Estimand, Mean, estimands_of
from pdalloc._model.estimates import Estimates
from pdalloc._model.gains import Gains, read_gains
from pdalloc._model.spent_money import random_cost
from pdalloc._support.errors import StrataError, show

# Products of a few coefficients must stay below the largest float, about 1e308.
_LARGEST_COEFFICIENT = 1e200
# A message lists the gaps of this many variables.
_MOST_GAPS = 8


def variance_factor(n: Floats, count: Floats, response: Floats | float, corrected: bool) -> Floats:
    """Return ``1/n − r/N`` without cancellation; without the correction, ``1/n``."""
    return (count - response * n) / (n * count) if corrected else 1 / n


@dataclass(frozen=True)
class OneStage(Design):
    """A design whose sizes are the n of each stratum."""

    first_stage_units = "units"
    restated_by = "evaluate(fpc=…, weights=…)"
    takes_targets = True

    asked: Floats  # the lower bounds without the default minimum
    coefficients: Floats  # strata by variables, of the estimates for the whole population
    response: Floats | float  # broadcasts against the coefficients
    deff: Floats | float  # likewise
    gains: Gains | None = None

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
        return self._random_cost(size.z)

    def _random_cost(self, z: float) -> Cost:
        """Return the cost with a margin of `z` standard deviations."""
        risk = z**2 * costs.unit_cost_variances(self.checked)
        return random_cost(self.rate, risk, self.checked.columns.get("n_done"))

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

    def answers(self, sizes: Floats, variable: int) -> Answers:
        """Return the expected respondents. A stratum has one degree of freedom fewer, or none."""
        rate, deff = (
            np.broadcast_to(x, self.coefficients.shape)[:, variable]
            for x in (self.response, self.deff)
        )
        n, corrected = sizes * rate, _is_corrected(self.checked, self.options)
        degrees = np.maximum(n - 1, 0) * ((n < self.count) | (not corrected))
        rows = np.arange(len(n))
        is_simple = self.gains is None
        return Answers(rows, self.checked.population, n, degrees, deff, corrected, is_simple)

    def costs(self, sizes: Floats) -> Floats:
        """Return each stratum's expected cost."""
        return self.rate * sizes

    def cost_deviation(self, sizes: Floats) -> float:
        """Return the deviation that random rates give the cost."""
        return self._random_cost(1.0).margin(sizes)

    def variance_factors(self, sizes: Floats) -> Floats:
        """Return what multiplies the coefficients."""
        corrected = _is_corrected(self.checked, self.options)
        return variance_factor(sizes[:, None], self.count[:, None], self.response, corrected)

    def variance_shares(self, sizes: Floats) -> Floats:
        """Return each stratum's share of each variable's variance."""
        return self._credited(sizes) * self.variance_factors(sizes)

    def _credited(self, sizes: Floats) -> Floats:
        """Return the coefficients, with any gains at these sizes."""
        if self.gains is None:
            return self.coefficients
        variances = self.gains.variances(sizes)[0] * self.overall.inflation
        return _coefficients(self.checked, variances[:, None], self.deff, self.response)[:, 0]

    @cached_property
    def floors(self) -> Floats:
        """The shares that remain at the upper bounds."""
        return self.variance_shares(self.hi)

    @cached_property
    def always_measured(self) -> Flags:
        """Where a variable is measured on every unit, at any sizes, as strata by variables."""
        whole = (self.lo == self.count) & _is_corrected(self.checked, self.options)
        return np.asarray(whole[:, None] & (self.response == 1))

    def estimates(
        self, domains: Domains, estimands: list[Estimand] | None = None
    ) -> "OneStageEstimates":
        """Return the estimates in the given domains."""
        return OneStageEstimates(self, domains, self.estimands if estimands is None else estimands)

    def response_rates(self) -> Floats | None:
        """Return the share of each stratum's units that will answer each variable, if not all."""
        return self.response if isinstance(self.response, np.ndarray) else None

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
        coefficients = self._credited(self.hi)
        return LeastVariance(coefficients @ weights, float((self.floors @ weights).sum()))

    def least_variance(self, size: Size, weights: Floats) -> Problem:
        """State the least weighted sum of the variables' variances."""
        return self.problem(size, self.weighted_variance(weights))

    def proportional(self, size: Size | None, sizes: Floats) -> Floats:
        """Return the continuous sizes of proportional allocation that cost what `sizes` do."""
        cost = Cost(self.cost(size).rate)
        return water_fill(self.checked.population, self.lo, self.hi, cost, cost.of(sizes))[0]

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
    #: Variances to use in place of the residuals' own, as in `settling`.
    stand_ins: Floats | None = None

    @property
    def residual_variances(self) -> Floats:
        """The S² as strata by cells by variables, in a new array."""
        return self._residual_variances(self.design.hi)

    def _residual_variances(self, sizes: Floats) -> Floats:
        if self.stand_ins is not None:
            return self.stand_ins.copy()
        variances = np.stack([own.residual_variances(self.domains) for own in self.estimands], -1)
        gains, in_domains = self.design.gains, self.domains.by is not None
        if gains is not None and self.domains.crossing is None:
            credited = gains.variances(sizes)[int(in_domains)]
            for j, (asked, own) in enumerate(
                zip(self.estimands, self.design.estimands, strict=True)
            ):
                # A domain's ratio has residuals of its own, of which the table says nothing.
                if asked.total() == own.total() and (isinstance(own, Mean) or not in_domains):
                    variances[:, 0, j] = credited[:, j]
        return variances

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients as strata by cells by variables, NaN where they are not known."""
        return self._coefficients_at(self.design.hi)

    def _coefficients_at(self, sizes: Floats) -> Floats:
        design = self.design
        if self._has_plain_coefficients:
            return design.coefficients[:, None]
        variances = self._residual_variances(sizes)
        variances[np.isnan(variances) & design.always_measured[:, None]] = 0
        return _coefficients(design.checked, variances, design.deff, design.response)

    @cached_property
    def _has_plain_coefficients(self) -> bool:
        """Whether these are the variables' means or totals in whole strata, as overall."""
        ours = zip(self.estimands, self.design.estimands, strict=True)
        same = all(isinstance(x, Mean) and x.total() == own.total() for x, own in ours)
        is_plain = self.stand_ins is None and self.design.gains is None
        return same and is_plain and self.domains.crossing is None

    @cached_property
    def known_coefficients(self) -> Floats:
        """The coefficients as the engine takes them: strata by cells and variables, without NaN."""
        if self._has_plain_coefficients:
            return self.design.coefficients  # The very same array lets blocks share their work.
        return np.nan_to_num(self.coefficients).reshape(len(self.coefficients), -1)

    def summed_shares(self, sizes: Floats) -> Floats:
        """Return each total of residuals' variance, over the squared population."""
        factors = self.design.variance_factors(sizes)
        if self._has_plain_coefficients and factors.shape[1] == 1:
            return self.domains.totals(self.coefficients, factors[:, 0])
        has_gains = self.design.gains is not None
        coefficients = self._coefficients_at(sizes) if has_gains else self.coefficients
        return self.domains.totals(coefficients * factors[:, None])

    @cached_property
    def floors(self) -> Floats:
        """The summed shares that remain at the upper bounds."""
        return self.summed_shares(self.design.hi)

    @property
    def unknown(self) -> Flags:
        """Which estimates have no variance, for want of a column or of a denominator."""
        return np.asarray(super().unknown | np.isnan(self.floors))

    def terms(self, level: Floats, scale: Floats | None = None) -> Terms:
        """State summed shares less a `level`, which is NaN where no term is wanted."""
        allowance = self._as_block(level - self.floors, np.nan)
        scale = None if scale is None else self._as_block(scale, 1.0)
        return Terms(self.known_coefficients, self.domains.codes, allowance, scale)

    def _as_block(self, values: Floats, empty: float) -> Floats:
        by_part = self.domains.by_part(values, empty)
        return by_part.reshape(len(by_part), -1)

    def weighted_shares(self, weights: Floats) -> LeastVariance:
        """Return the objective Σ weight·(summed shares), over the domains and variables."""
        block, coefficients = self._as_block(weights, 0.0), self.known_coefficients
        if len(block) == 1:
            by_stratum = coefficients @ block[0]
        else:
            by_stratum = np.einsum("hv,hv->h", coefficients, block[self.domains.codes])
        return LeastVariance(by_stratum, float(np.vdot(np.nan_to_num(self.floors), weights)))


def _is_corrected(checked: CheckedTable, options: Options) -> bool:
    """Say whether variances have the finite population correction."""
    return options.fpc and checked.counted


def _coefficients(
    checked: CheckedTable, variances: Floats, deff: Floats | float, response: Floats | float
) -> Floats:
    """Return W²·deff·S²/r, for variances that are laid out as strata by cells by variables."""
    squared_weight = (checked.population / checked.population.sum())[:, None] ** 2
    return np.asarray(variances * (squared_weight * (deff / response))[:, None])


def _by_variable(rows: int, columns: list[Floats | float]) -> Floats | float:
    """Put a factor for each variable side by side, unless the table gives none."""
    if not any(np.ndim(column) for column in columns):
        return 1.0
    return np.column_stack([np.broadcast_to(column, rows) for column in columns])


def one_stage(checked: CheckedTable, options: Options, given: Floats | None = None) -> OneStage:
    """Work out bounds and coefficients. Bounds are widened to admit the `given` sizes."""
    count, columns, variables = checked.count, checked.columns, checked.variables
    area = None if checked.counted else checked.population
    lo, hi, asked = bounds(count, columns, options, checked.where, area)
    if given is not None:
        lo, hi = np.minimum(lo, given), np.maximum(hi, given)
    unit_rate, any_deff = columns.get("response_rate", 1.0), columns.get("deff", 1.0)
    rates = [unit_rate * columns.get(f"response_rate_{v}", 1.0) for v in variables]
    response = _by_variable(len(count), rates)
    deff = _by_variable(len(count), [columns.get(f"deff_{v}", any_deff) for v in variables])

    estimands, everyone = estimands_of(checked), domains_of(checked, None)
    variances = np.empty((len(count), 1, len(variables)))
    for j, estimand in enumerate(estimands):
        variances[..., j] = estimand.residual_variances(everyone)
    gains = read_gains(
        checked, variances[:, 0], response, is_corrected=_is_corrected(checked, options)
    )
    for j, (v, estimand) in enumerate(zip(variables, estimands, strict=True)):
        if checked.is_ratio(v):
            # These shares are to add up to the ratio's variance, as a mean's do.
            variances[..., j] *= _ratio_inflation(checked, v, estimand.divisors(everyone)[0])
    if (missing := np.isnan(variances[:, 0])).any():
        # A deviation plays no part in a stratum that is, and stays, measured in full.
        whole = ((lo if given is None else given) == count) & _is_corrected(checked, options)
        _refuse_gaps(checked, missing & ~(whole[:, None] & (response == 1)))
        lo, variances = np.where(missing.any(axis=1), count, lo), np.nan_to_num(variances)
    coefficients = _coefficients(checked, variances, deff, response)[:, 0]
    if coefficients.size and not coefficients.max() < _LARGEST_COEFFICIENT:
        raise StrataError("A standard deviation is too large to compute with. Use larger units.")
    return OneStage(
        checked, options, estimands, count, lo, hi, asked, coefficients, response, deff, gains
    )


def _ratio_inflation(checked: CheckedTable, v: str, denominator: float) -> float:
    """Return what turns the variance of a ratio's mean residual into that of the ratio."""
    for name in (f"num_mean_{v}", f"den_mean_{v}"):
        checked.needed(name, f"the ratio {show(v)}")
    if np.isnan(denominator):
        raise StrataError(
            f"The denominator of {show(v)} has a total of 0, so the ratio is not defined."
        )
    return float(checked.population.sum() / denominator) ** 2


def _refuse_gaps(checked: CheckedTable, missing: Flags) -> None:
    """Name the strata that lack a variable's variance."""
    gaps, plain = [], False
    for j in np.flatnonzero(missing.any(axis=0)):
        v = checked.variables[j]
        plain |= not checked.is_ratio(v)
        lacking = (
            x for x in checked.statistics(v) if np.isnan(checked.columns[x][missing[:, j]]).any()
        )
        gaps.append(f"{next(lacking)} is missing in {checked.where(missing[:, j])}.")
    if gaps:
        advice = "Fill in the gaps."
        if plain:
            advice = (
                "Fill in the gaps, or borrow from the other strata with .strata.shrink(), which "
                "needs the pilot's sizes in n_pilot."
            )
        raise StrataError("\n".join([*gaps[:_MOST_GAPS], advice]))
