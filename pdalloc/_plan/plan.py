"""A plan: a design, its sizes, and how they were chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine.problem import Solution
from pdalloc._inputs.options import Size
from pdalloc._inputs.record import Method
from pdalloc._model.design import Design, summed
from pdalloc._support.numbers import ratio


@dataclass(frozen=True)
class Plan:
    """What methods return and reports read. It becomes a DataFrame only for the user."""

    design: Design
    size: Size | None
    method: Method
    solution: Solution
    columns: Mapping[str, Any] = field(default_factory=dict)  # that the method adds to its table
    restatable: bool = True  # whether the problem that chose the sizes is known in full

    @property
    def sizes(self) -> Floats:
        """The sample sizes, as the design lays them out."""
        return self.solution.n

    @cached_property
    def shares(self) -> Floats:
        """Each row's share of each variable's variance."""
        return self.design.variance_shares(self.sizes)

    @cached_property
    def variances(self) -> Floats:
        """Each variable's variance."""
        return summed(self.shares)

    @property
    def variance(self) -> float:
        """The variances, weighted over the variables."""
        return float(self.design.checked.overall(self.variances))

    @property
    def cost(self) -> float:
        """The expected cost, without any overhead."""
        return float(self.design.costs(self.sizes).sum())

    @property
    def n(self) -> float:
        """The units that the first stage draws: an int, unless some sizes are fractions."""
        n = self.design.first_stage(self.sizes)
        return int(n.sum()) if (n == np.rint(n)).all() else float(n.sum())

    @property
    def spent(self) -> Size:
        """What the plan takes, in the terms that its size was asked in."""
        counts_units = self.size is not None and self.size.budget is None
        return Size(budget=self.cost) if self.design.priced and not counts_units else Size(n=self.n)

    @cached_property
    def baseline(self) -> Floats:
        """The sizes of proportional allocation at the same cost."""
        return self.design.proportional(self.size, self.sizes)

    @cached_property
    def _baseline_variances(self) -> Floats:
        return self.design.variances(self.baseline)

    @property
    def efficiencies(self) -> Floats:
        """Each variable's variance under the baseline, over that under this plan."""
        return np.asarray(ratio(self._baseline_variances, self.variances))

    @property
    def efficiency(self) -> float:
        """The same, of the weighted variances."""
        return float(ratio(self.design.checked.overall(self._baseline_variances), self.variance))


def given_plan(design: Design, sizes: Floats, size: Size | None = None) -> Plan:
    """Return the plan of sizes that were chosen elsewhere, of which nothing is proved."""
    return Plan(design, size, Method("evaluate"), Solution(sizes, sizes, "rule", np.nan))
