"""What the designs in two stages share."""

from abc import abstractmethod
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import representatives
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._inputs import checks
from pdalloc._inputs.domains import Domains, domains_of
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.record import read_record
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.design import Answers, Design
from pdalloc._model.estimates import Estimates
from pdalloc._support.errors import StrataError, show
from pdalloc._support.numbers import ratio

Estimator = Literal["ratio", "unbiased"]


@dataclass(frozen=True)
class InTwoStages(Design):
    """A design whose sizes begin with each stratum's number of primary units."""

    first_stage_units = "primary units"
    restated_by = "two_stage again"

    estimator: str
    by: list[Hashable]
    strata: Domains

    @property
    def priced(self) -> bool:
        """True: both stages must have costs."""
        return True

    @property
    def divides_by_known_count(self) -> bool:
        """Whether the estimator is the unbiased one."""
        return self.estimator == "unbiased"

    @property
    @abstractmethod
    def squares(self) -> Floats:
        """The sum of squares of each row's elements about their mean, by variable."""

    @cached_property
    def eligible(self) -> Floats:
        """The persons in an element that each variable applies to."""
        return per_variable(self.checked, "eligible_")

    @property
    def row_means(self) -> Floats:
        """Each row's mean of each variable, NaN where the table has none."""
        checked, unknown = self.checked, np.full(len(self.checked.population), np.nan)
        return np.column_stack(
            [checked.columns.get(checked.mean_column(v), unknown) for v in self.variables]
        )

    def stratum_labels(self) -> tuple[Collection[Any], tuple[Hashable, ...]]:
        """Return the values of `by`, or the rows' own labels if each row is a stratum."""
        if "M_hi" in self.checked.columns:
            return self.strata.labels, tuple(self.by)
        labels = self.checked.occupied(checks.row_labels(self.checked.table))
        return labels, tuple(labels.names)

    def first_stage(self, sizes: Floats) -> Floats:
        """Return the primary units drawn in each stratum."""
        return sizes[: len(self.count)]

    def certain(self, sizes: Floats) -> Floats:
        """Return how many of each stratum's clusters are sure to be drawn."""
        n = self.first_stage(sizes)
        return np.where(n == self.count, n, 0.0)

    def answers(self, sizes: Floats, variable: int) -> Answers:
        """Return the expected answers. A certain cluster is a stratum of its elements."""
        rates, stratum = self.response_rates(), self.strata.codes
        population = self.checked.population * self.eligible[:, variable]
        n = self.elements(sizes) * (1 if rates is None else rates[:, variable])
        drawn, in_stratum = self.first_stage(sizes), self.strata.sums(n)
        certain = self.certain(sizes) * self.options.fpc
        within = np.maximum(in_stratum / drawn - 1, 0) * (in_stratum < self.strata.sums(population))
        degrees = np.maximum(drawn - certain - 1, 0) + certain * within
        of_row = (degrees / np.bincount(stratum))[stratum]
        deff = given_deff(self.checked)[:, variable]
        return Answers(stratum, population, n, of_row, deff, self.options.fpc, is_simple=False)

    def summary_fields(self, sizes: Floats) -> dict[str, float]:
        """Return the expected elements, and how much the cost varies."""
        return {
            "elements": float(self.elements(sizes).sum()),
            "cost_sd": self.cost_deviation(sizes),
        }

    def domains(self, by: By) -> Domains:
        """Return the domains that `by` names. Its keys must name sets of whole strata."""
        domains = domains_of(self.checked, by)
        if domains.crossing is not None:
            self.check_crossing(domains.crossing.by)
        self.per_stratum(f"To be a domain, {by}", domains.codes.astype(float))
        return domains

    def check_crossing(self, by: str) -> None:
        """Refuse a column whose values cut across the strata, unless the design can take it."""
        raise StrataError(
            f"{show(by)} cuts across the strata, and its variance depends on how its values lie in "
            "the clusters, which neither an icc nor sb_<v> says. Call two_stage on a table from "
            f"tabulate(psu=..., domains={show(by)}). Or, for a subgroup that is spread evenly, "
            "give it a variable of its own, with its share of the elements in eligible_<v>."
        )

    def domain_squares(self, estimates: Estimates) -> Floats:
        """Return the sum of squares of each domain's elements about its mean, by variable."""
        domains, persons = estimates.domains, self.checked.population[:, None] * self.eligible
        # A domain of one stratum needs no means, unless its clusters have their own.
        deviations = self.row_means - estimates.values[domains.codes]
        alone = np.bincount(domains.codes[representatives(self.strata.codes)]) == 1
        deviations = np.where(alone[domains.codes, None], np.nan_to_num(deviations), deviations)
        return domains.sums(self.squares + persons * deviations**2)

    def revised(self, columns: Mapping[str, Floats], sizes: Floats) -> Self:
        """Refuse: the uncertainty of a clustered pilot is not modelled."""
        raise StrataError(
            "sensitivity is for one-stage plans, and this plan is from two_stage. To see what a "
            "wrong guess would cost, call two_stage again with another icc, or other deviations."
        )

    def admitting(self, n: Floats) -> Self:
        """Return the design with bounds that are widened to admit the given primary units."""
        return replace(self, lo=np.minimum(self.lo, n), hi=np.maximum(self.hi, n))

    def per_stratum(self, name: str, values: Floats) -> Floats:
        """Return each stratum's value of something that its rows must agree on."""
        return agreed(self.checked, self.strata, name, values)


def strata_of(checked: CheckedTable, by: By) -> tuple[list[Hashable], Domains]:
    """Return the keys of a table's strata, and the strata. Without M_hi, each row is one."""
    if "M_hi" in checked.columns:
        keys = read_record(checked.table).keys or [] if by is None else key_names(by)
        return keys, domains_of(checked, keys)
    if by is not None:
        raise StrataError(
            "by= names the strata of a table with M_hi. Here each row is a stratum. If the rows "
            "are clusters, name their counts of elements M_hi."
        )
    rows = len(checked.population)
    return [], Domains(None, np.arange(rows), list(range(rows)))


def per_variable(checked: CheckedTable, prefix: str, default: Floats | float = 1.0) -> Floats:
    """Return a factor that each variable may have, and the `default` for those that have none."""
    rest = np.broadcast_to(default, (len(checked.variables), len(checked.population))).T
    if not any(prefix + v in checked.columns for v in checked.variables):
        return rest
    return np.column_stack([checked.columns.get(prefix + v, rest[:, 0]) for v in checked.variables])


def given_deff(checked: CheckedTable) -> Floats:
    """Return the table's factor on each variable's variance, beyond what the clusters explain."""
    return per_variable(checked, "deff_", checked.columns.get("deff", 1.0))


def agreed(checked: CheckedTable, strata: Domains, name: str, values: Floats) -> Floats:
    """Return each stratum's value of something that its rows must agree on."""
    of_stratum = values[representatives(strata.codes)]
    same = np.isclose(values, of_stratum[strata.codes], rtol=TOLERANCE, atol=0, equal_nan=True)
    if not same.all():
        raise StrataError(
            f"{name} must be the same throughout a stratum, and differs in {checked.where(~same)}. "
            "Give it one value in each stratum, or check that by= names all the columns that make "
            "the strata."
        )
    return of_stratum


def squared_deviations(checked: CheckedTable, prefix: str, count: Floats) -> Floats:
    """Return squared deviations by variable; where `count` is 1 they are 0, and may be missing."""
    columns = [checked.needed(prefix + v, "two_stage", count > 1) for v in checked.variables]
    return np.where(count[:, None] > 1, np.column_stack(columns), 0) ** 2


def like_cluster_squares(checked: CheckedTable) -> Floats:
    """Return the sums of squares of strata of like clusters: within those, and between them."""
    count, elements = checked.columns["N_h"], checked.columns["M_h"]
    within = squared_deviations(checked, "sw_", elements) * (count * (elements - 1))[:, None]
    return within + squared_deviations(checked, "sb_", count) * (elements * (count - 1))[:, None]


def design_effects(design: InTwoStages, domains: Domains, sizes: Floats) -> Floats:
    """Return each variance over that of a simple random sample with as many answers.

    There is one for each domain and variable. It is NaN where it needs means that the table lacks.
    """
    estimates = design.estimates(domains)
    rates = design.response_rates()
    answers = design.elements(sizes)[:, None] * (1.0 if rates is None else rates)
    answers, population = (
        np.column_stack([domains.sums(column) for column in by_row.T])
        for by_row in (answers, design.checked.population[:, None] * design.eligible)
    )
    variance = design.domain_squares(estimates) / np.maximum(population - 1, 1)
    simple = variance * np.maximum(1 / answers - design.options.fpc / population, 0)
    simple *= (population / estimates.divisors) ** 2  # 1, except for a ratio
    return np.asarray(ratio(estimates.variances(sizes), simple))
