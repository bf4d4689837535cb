"""The interface of a design: a checked table, and a way of drawing a sample from it.

A design's `sizes` are one array, which only the design takes apart. Plans, reports and figures
use nothing but what is here.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._engine.problem import AnyProblem
from pdalloc._inputs.domains import Domains, domains_of
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.estimands import Estimand
from pdalloc._model.estimates import Estimates


def summed(shares: Floats) -> Floats:
    """Add up the rows' shares. On narrow arrays a product is quicker than ``sum``."""
    return np.asarray(np.ones(len(shares)) @ shares)


class Answers(NamedTuple):
    """What a sample is expected to yield on one variable, for each row of the table."""

    stratum: Ints
    population: Floats  # that the variable applies to
    n: Floats
    degrees_of_freedom: Floats  # the row's part of its stratum's
    deff: Floats | float
    is_corrected: bool  # for a finite population
    is_simple: bool  # whether the strata are simple random samples of elements


@dataclass(frozen=True)
class Design(ABC):
    """A way to sample a table's strata, whose first stage draws from `lo` to `hi` of `count`."""

    #: What the first stage draws, in the plural.
    first_stage_units: ClassVar[str]
    #: The call that gives an edited plan its options again.
    restated_by: ClassVar[str]
    #: Whether its methods take precision targets.
    takes_targets: ClassVar[bool]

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

    @property
    def largest(self) -> Floats:
        """The sizes of the largest sample allowed."""
        return self.hi

    @property
    def room_for_more(self) -> list[str]:
        """What the user could raise, to allow a larger sample."""
        return ["n_max"] if "n_max" in self.checked.columns else []

    @property
    def other_ways(self) -> list[str]:
        """Advice on another design that may reach what this one cannot."""
        return []

    @property
    def has_fractions(self) -> bool:
        """Whether there is a continuous optimum to compare a plan with."""
        return True

    def from_solver(self, sizes: Floats) -> Floats:
        """Lay out the sizes that the engine found for one of this design's problems."""
        return sizes

    @abstractmethod
    def stratum_labels(self) -> tuple[Collection[Any], tuple[Hashable, ...]]:
        """Return the strata's labels, and the names of their parts."""

    @abstractmethod
    def first_stage(self, sizes: Floats) -> Floats:
        """Return how many units the first stage draws in each stratum."""

    @abstractmethod
    def elements(self, sizes: Floats) -> Floats:
        """Return how many of each row's elements the sample is expected to hold."""

    @abstractmethod
    def answers(self, sizes: Floats, variable: int) -> Answers:
        """Return what the intervals of a variable will rest on."""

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
        return summed(self.variance_shares(sizes))

    @abstractmethod
    def estimates(self, domains: Domains, estimands: list[Estimand] | None = None) -> Estimates:
        """Return the estimates in the given domains: by default, of the means and ratios."""

    @property
    def totals(self) -> list[Estimand]:
        """The total that goes with each variable."""
        return [estimand.total() for estimand in self.estimands]

    def response_rates(self) -> Floats | None:
        """Return the share of each row's elements that will answer each variable, if not all."""
        return None

    def domains(self, by: By) -> Domains:
        """Return the domains that `by` names."""
        return domains_of(self.checked, by)

    @cached_property
    def overall(self) -> Estimates:
        """The estimates for the whole population."""
        return self.estimates(self.domains(None))

    @abstractmethod
    def least_variance(self, size: Size, weights: Floats) -> AnyProblem:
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
