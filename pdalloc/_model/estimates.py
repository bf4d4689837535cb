"""The variables of a design in a set of domains."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._engine.problem import Terms
from pdalloc._inputs.domains import Domains
from pdalloc._model.estimands import Estimand
from pdalloc._support.errors import StrataError, show

if TYPE_CHECKING:
    from pdalloc._model.design import Design

# The statistics that even a single unit has.
_MEANS = ("mean_", "prop_", "num_mean_", "den_mean_")


@dataclass(frozen=True)
class Estimates(ABC):
    """An estimand for each variable, in each domain. Results are domains by variables."""

    design: "Design"
    domains: Domains
    estimands: list[Estimand]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of domains and of variables."""
        return len(self.domains.labels), len(self.estimands)

    def _stacked(self, columns: list[Floats]) -> Floats:
        return np.column_stack(columns) if columns else np.empty(self.shape)

    @cached_property
    def values(self) -> Floats:
        """What is estimated, NaN where it is not known."""
        return self._stacked([own.values(self.domains) for own in self.estimands])

    @cached_property
    def divisors(self) -> Floats:
        """What each total of residuals is divided by, NaN where the estimate is not defined."""
        return self._stacked([own.divisors(self.domains) for own in self.estimands])

    @cached_property
    def inflation(self) -> Floats:
        """What turns summed shares, which are per element of the population, into variances."""
        return (float(self.design.checked.population.sum()) / self.divisors) ** 2

    @abstractmethod
    def summed_shares(self, sizes: Floats) -> Floats:
        """Return each total of residuals' variance, over the squared population."""

    def variances(self, sizes: Floats) -> Floats:
        """Return the variance of each estimate."""
        return self.summed_shares(sizes) * self.inflation

    def terms(self, level: Floats, scale: Floats | None = None) -> Terms:
        """State summed shares less a `level` for the engine. NaN means that no term is wanted."""
        raise StrataError(
            "This method is for plans in one stage only, and the table describes clusters. Call "
            "two_stage on it instead."
        )

    @property
    def unknown(self) -> Flags:
        """Which estimates have no variance, for want of a column or of a denominator."""
        return np.isnan(self.divisors)

    def require(self, wanted: Flags) -> None:
        """Refuse wanted estimates whose variance the table does not give."""
        for code, j in np.argwhere(wanted & self.unknown)[:1]:
            self._require_columns(code, j, self.design.checked.statistics(self.design.variables[j]))
            raise StrataError(
                f"The denominator of {show(self.design.variables[j])} has a total of 0 "
                f"{self.domains.describe(code)}, so the ratio is not defined. Leave it out there."
            )

    def values_for_cv(self, wanted: Flags) -> Floats:
        """Return `values`, which must be known and not 0 where they are `wanted`."""
        checked = self.design.checked
        for code, j in np.argwhere(wanted & ~(np.abs(self.values) > 0))[:1]:
            v = checked.variables[j]
            if not checked.is_ratio(v):
                self._require_columns(code, j, [checked.mean_column(v)], "a CV")
            raise StrataError(
                f"The {'ratio' if checked.is_ratio(v) else 'mean of'} {show(v)} is 0 "
                f"{self.domains.describe(code)}, so it has no CV. Ask for a standard error or a "
                "margin of error there, or leave it out."
            )
        return self.values

    def _require_columns(self, code: int, j: int, statistics: list[str], why: str = "") -> None:
        """Name the first of a variable's statistics that is missing in a domain."""
        checked, crossing = self.design.checked, self.domains.crossing
        part, value = self.domains.part_and_value(code)
        rows = self.domains.codes == part
        why = why or f"{show(checked.variables[j])} {self.domains.describe(code)}"
        for name in statistics:
            if crossing is None:
                checked.needed(name, why, rows & (name.startswith(_MEANS) | (checked.count > 1)))
            elif (missing := rows & np.isnan(crossing.statistic(name)[:, value])).any():
                raise StrataError(
                    f"{crossing.column_name(name, value)} is missing in {checked.where(missing)}, "
                    f"and {why} needs it. tabulate(domains=) writes such columns."
                )
