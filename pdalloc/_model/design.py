"""The interface of a design: a checked table, and a way of drawing a sample from it.

A design's `sizes` are one array, which only the design takes apart. Plans, reports and figures
use nothing but what is here.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pdalloc._engine.arrays import Flags, Floats
from pdalloc._engine.problem import Problem, Terms, TwoStageProblem
from pdalloc._inputs.domains import Domains, domains_of
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.estimands import Estimand
from pdalloc._support.errors import StrataError, show


@dataclass(frozen=True)
class Design(ABC):
    """A way to sample a table's strata, whose first stage draws from `lo` to `hi` of `count`."""

    #: What the first stage draws, in the plural.
    first_stage_units: ClassVar[str]
    #: The call that gives an edited plan its options again.
    restated_by: ClassVar[str]

    checked: CheckedTable
    options: Options
    estimands: list[Estimand]
    count: Floats
    lo: Floats
    hi: Floats

    @property
    def variables(self) -> list[str]:
        """The names of the estimands."""
        return self.checked.variables

    @property
    def weights(self) -> Floats:
        """The importance of each variable. They add up to 1."""
        return self.checked.weights

    @property
    @abstractmethod
    def priced(self) -> bool:
        """Whether the table gives costs."""

    @property
    @abstractmethod
    def divides_by_known_count(self) -> bool:
        """Whether a mean is estimated as a total over the known count, and not as a ratio."""

    @abstractmethod
    def stratum_labels(self) -> tuple[Collection[Any], tuple[Hashable, ...]]:
        """Return the strata's labels, and the names of their parts."""

    @abstractmethod
    def first_stage(self, sizes: Floats) -> Floats:
        """Return how many units the first stage draws in each stratum."""

    @abstractmethod
    def elements(self, sizes: Floats) -> Floats:
        """Return how many of each row's elements the sample is expected to hold."""

    def design_weights(self, sizes: Floats) -> Floats:
        """Return one over the inclusion probability of each row's elements."""
        return self.checked.population / self.elements(sizes)

    @abstractmethod
    def costs(self, sizes: Floats) -> Floats:
        """Return each row's expected cost."""

    @abstractmethod
    def cost_deviation(self, sizes: Floats) -> float:
        """Return the standard deviation of the whole cost."""

    @abstractmethod
    def variance_shares(self, sizes: Floats) -> Floats:
        """Return each row's share of each variable's variance, in the whole population."""

    def variances(self, sizes: Floats) -> Floats:
        """Return each variable's variance, in the whole population."""
        shares = self.variance_shares(sizes)
        return np.asarray(np.ones(len(shares)) @ shares)

    @abstractmethod
    def estimates(self, domains: Domains) -> "Estimates":
        """Return the estimates of every variable in the given domains."""

    def domains(self, by: By) -> Domains:
        """Return the domains that `by` names."""
        return domains_of(self.checked, by)

    @cached_property
    def overall(self) -> "Estimates":
        """The estimates for the whole population."""
        return self.estimates(self.domains(None))

    @abstractmethod
    def least_variance(self, size: Size, weights: Floats) -> Problem | TwoStageProblem:
        """State the least weighted sum of the variables' variances."""

    @abstractmethod
    def proportional(self, size: Size | None, sizes: Floats) -> Floats:
        """Return the continuous sizes of proportional allocation that cost what `sizes` do."""

    @abstractmethod
    def size_columns(self, sizes: Floats, continuous: Floats) -> dict[str, Any]:
        """Return the columns that give a plan's sizes, for every row of the table."""

    def summary_fields(self, sizes: Floats) -> dict[str, float]:
        """Return what this kind of design adds to a summary."""
        return {}

    @abstractmethod
    def revised(self, columns: Mapping[str, Floats], sizes: Floats) -> Self:
        """Return the design with other values in some columns, for `sensitivity` to judge."""

    def as_sizes(self, values: Floats) -> Any:
        """Return a column of sizes for every row, as whole numbers if they are."""
        kind = np.int64 if self.options.integer else np.float64
        return self.checked.with_empty(values).astype(kind)


@dataclass(frozen=True)
class Estimates(ABC):
    """The variables of a design in some domains. Results are laid out as domains by variables."""

    design: Design
    domains: Domains

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of domains and of variables."""
        return len(self.domains.labels), len(self.design.variables)

    def _stacked(self, columns: list[Floats]) -> Floats:
        return np.column_stack(columns) if columns else np.empty(self.shape)

    @cached_property
    def values(self) -> Floats:
        """What is estimated, NaN where it is not known."""
        return self._stacked([own.values(self.domains) for own in self.design.estimands])

    @cached_property
    def inflation(self) -> Floats:
        """What turns summed shares, which are per element of the population, into variances."""
        divisors = self._stacked([own.divisors(self.domains) for own in self.design.estimands])
        return np.asarray((float(self.design.checked.population.sum()) / divisors) ** 2)

    @abstractmethod
    def shares(self, sizes: Floats) -> Floats:
        """Return each row's share of the variances of its own domain."""

    def variances(self, sizes: Floats) -> Floats:
        """Return the variance of each estimate."""
        return self.domains.sums(self.shares(sizes)) * self.inflation

    def terms(self, level: Floats, scale: Floats | None = None) -> Terms:
        """State summed shares less a `level` for the engine. NaN means that no term is wanted."""
        raise StrataError("Plans are made to precision targets in one stage only.")

    def values_for_cv(self, wanted: Flags) -> Floats:
        """Return `values`, which must be known and not 0 where they are `wanted`."""
        checked, domains = self.design.checked, self.domains
        for code, j in np.argwhere(wanted & ~(np.abs(self.values) > 0))[:1]:
            v = checked.variables[j]
            checked.needed(checked.mean_column(v), "a CV", wanted[domains.codes, j])
            raise StrataError(
                f"The mean of {show(v)} is 0 {domains.describe(code)}, so it has no CV. "
                "Ask for a standard error or a margin of error there, or leave it out."
            )
        return self.values
