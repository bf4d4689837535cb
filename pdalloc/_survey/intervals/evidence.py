"""Which interval is asked for, and what it is worked out from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._survey.intervals.exact import Taints
from pdalloc._survey.intervals.score import Binomials
from pdalloc._survey.intervals.skewed import Skew

Name = Literal["auto", "normal", "t", "score", "exact", "skewed", "stringer"]
Side = Literal["both", "upper", "lower"]
#: A share lies from 0 to 1. A rate is a flag over an amount, such as deaths over years at risk.
Kind = Literal["amount", "share", "rate"]

#: The intervals that suit each kind. ``"skewed"`` and ``"stringer"`` ask more, of the design.
SUITED: dict[Kind, tuple[Name, ...]] = {
    "amount": ("t", "normal", "skewed", "stringer"),
    "share": ("score", "exact", "t", "normal", "stringer"),
    "rate": ("exact", "t", "normal"),
}

_NEEDS: dict[Name, str] = {
    "score": "a share: a column of True and False, or a ratio of two such",
    "exact": "a share, or a rate: a flag or a count of events, over an amount",
    "skewed": "an amount, and one stage of simple random strata with equal weights in each",
    "stringer": "a ratio of errors to book values that they do not exceed, in one stage of units "
    "that were drawn in proportion to those book values, and not reweighted for missing errors",
}

# The score interval's two tails make up for each other. One alone, or a wide one, errs too often.
_LEAST_LEVEL_FOR_SCORE = 0.95


class Interval(NamedTuple):
    """A method, a confidence level, and the sides that are limited."""

    name: Name = "auto"
    level: float = 0.95
    side: Side = "both"

    @property
    def tail(self) -> float:
        """The chance that the truth lies beyond one limit."""
        return (1 - self.level) / 2 if self.side == "both" else 1 - self.level

    @property
    def z(self) -> float:
        """The normal deviate that leaves that chance."""
        return -NormalDist().inv_cdf(self.tail)

    def method(self, kind: Kind) -> Name:
        """Return the name that ``"auto"`` stands for."""
        if self.name != "auto":
            return self.name
        is_usual = self.side == "both" and self.level >= _LEAST_LEVEL_FOR_SCORE
        return "exact" if kind == "share" and not is_usual else SUITED[kind][0]


class UnsuitedIntervalError(Exception):
    """An interval that does not suit a variable or a design, with the names that do."""

    def __init__(self, method: Name, suited: Sequence[Name], needs: str | None = None) -> None:
        super().__init__(method)
        self.method, self.needs, self.suited = method, needs or _NEEDS[method], suited


class Events(NamedTuple):
    """What a share or a rate rests on, where it is not too large for single events to matter."""

    step: Floats  # what one more event would add to it, times the finite population correction
    n: Floats  # of the rows in its denominator
    strata: Binomials | None = None  # of a share
    #: Whether those strata are simple random samples, which show all of a domain's variance.
    is_simple: Flags | bool = False
    #: The part of a share that one unit of the population is, or 0 without the correction.
    unit: Floats | float = 0.0
    is_clustered: bool = False


@dataclass(frozen=True)
class Evidence:
    """An estimate in each domain, with as much about it as the method asked for needs."""

    kind: Kind
    value: Floats
    se: Floats
    degrees_of_freedom: Floats
    #: The range that the quantity can take.
    least: Floats | float = -np.inf
    most: Floats | float = np.inf
    events: Events | None = None
    #: For a count, the share or rate that it is a multiple of, and that multiple.
    per_unit: "tuple[Evidence, Floats] | None" = None
    skew: Skew | None = None
    taints: Taints | None = None

    def enlarged(self, factor: float) -> "Evidence":
        """Return what a sample with so many times the information would show."""
        events, per_unit = self.events, self.per_unit
        if events is not None:
            strata = events.strata and events.strata._replace(m=events.strata.m * factor)
            events = events._replace(step=events.step / factor, n=events.n * factor, strata=strata)
        return replace(
            self,
            se=self.se / np.sqrt(factor),
            degrees_of_freedom=self.degrees_of_freedom * factor,
            events=events,
            per_unit=per_unit and (per_unit[0].enlarged(factor), per_unit[1]),
        )
