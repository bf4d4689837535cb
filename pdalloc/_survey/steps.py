"""What a stage of sampling and an adjustment of the weights have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._survey.influence import Influence


@dataclass(frozen=True, eq=False)
class Step(ABC):
    """One step from the population to the final weights. Its arrays have a value for each row."""

    #: The units that the step selects or adjusts. None if each row is one.
    units: Groups | None

    @property
    @abstractmethod
    def chance(self) -> Floats:
        """The probability that each row's unit passes this step, having passed those before."""

    @abstractmethod
    def variance(self, values: Influence, reach: Floats) -> Floats:
        """Return the variance that this step's chance adds, each unit's part times its `reach`."""

    def linearised(self, values: Influence) -> Influence:
        """Return the influence values as the earlier steps see them."""
        return values

    def by_unit(self, by_row: Floats) -> Floats:
        """Return each unit's value of something that its rows share."""
        return by_row if self.units is None else by_row[self.units.member]

    def at(self, rows: Ints, units: Groups | None) -> Self:
        """Return the step for copies of these rows, which form the given units."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        copied = {name: x[rows] for name, x in values.items() if isinstance(x, np.ndarray)}
        return replace(self, units=units, **copied)


@dataclass(frozen=True, eq=False)
class Adjustment(Step, ABC):
    """A step that multiplies each weight by a factor."""

    start: Floats  # the weight before it; 0 if the row had left the sample by then
    factor: Floats

    @cached_property
    def _share(self) -> Floats | float:
        """Each row's share of its unit, if a later stage has given that several rows."""
        return 1.0 if self.units is None else 1 / self.units.sizes[self.units.codes]

    def among(self, before: Flags, after: Flags) -> Self:
        """Return the step, given the rows that were in the sample before it and after it."""
        return replace(self, start=self.start * before)
