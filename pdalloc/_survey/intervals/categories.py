"""The evidence that a sample gives about every category of a variable at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups
from pdalloc._survey.influence import Layout
from pdalloc._survey.intervals.evidence import Kind
from pdalloc._survey.intervals.observed import Observed
from pdalloc._survey.statistics import Shares, Statistic, Total


@dataclass(frozen=True)
class ObservedCategories(Observed):
    """The share or count of each category. The ratio's y numbers them from 0, and its x is 1."""

    categories: int

    @property
    def width(self) -> int:
        """The results for each domain."""
        return self.categories

    @cached_property
    def kind(self) -> Kind:
        """Each category is a flag."""
        return "share"

    @cached_property
    def _counts(self) -> Total:
        return Total(Layout(self._crossed(self.domains.layout.column)), self.ratio.x)

    @cached_property
    def statistic(self) -> Statistic:
        """What is estimated."""
        return self._counts if self.is_total else Shares(self._counts, self.width)

    def _crossed(self, groups: Groups) -> Groups:
        codes = groups.codes * self.width + self.ratio.y.astype(np.intp)
        return Groups(codes, groups.count * self.width)

    def _sums_in(self, cells: Groups, weight: Floats) -> Floats:
        return self._crossed(cells).sum(weight * self.ratio.x).reshape(-1, self.width)

    def _element_variance(self) -> Floats:
        p = Shares(self._counts, self.width).value(self.domains.design.weight)
        return p * (1 - p)

    @cached_property
    def _varies(self) -> Flags:
        seen = self._counts.domains.column.sum(self.domains.uncertain)
        return np.asarray((seen > 0) & (seen < self.each(self.domains.uncertain_rows)))

    @cached_property
    def is_drawn_by_book_value(self) -> bool:
        """False: Stringer's bound does not apply to categories."""
        return False
