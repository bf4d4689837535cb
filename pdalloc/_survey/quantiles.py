"""Weighted quantiles, with Woodruff's (1952) interval.

The quantile at p is the least value q whose weighted share F(q) reaches p. The share of y ≤ q is a
mean like any other, with a standard error on every design. Its limits, read back through F, are
limits for the quantile.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import in_order
from pdalloc._survey.domains import Domains
from pdalloc._survey.intervals.evidence import Interval, UnsuitedIntervalError
from pdalloc._survey.intervals.limits import t_quantile
from pdalloc._survey.intervals.observed import Observed
from pdalloc._survey.statistics import Ratio

# A share that reaches p exactly, as 5 of 10 equal weights do, may fall this short in its sum.
_SHORT = 1e-9
# The share's interval is centred on F(q), as in R. Many ties would take that far above p, and the
# lower limit with it, so it stays within this many rows of p.
_TIED_ROWS = 3


@dataclass(frozen=True)
class Distribution:
    """A variable's weighted distribution in each domain."""

    domains: Domains
    y: Floats

    @cached_property
    def _sorted(self) -> Ints:
        """The rows that count, by domain and then by value."""
        column, inside = self.domains.layout.column, self.domains.inside
        # The rows that do not count sort last, and are cut off.
        rows = np.argsort(np.where(inside, self.y, np.inf))[: np.count_nonzero(inside)]
        return rows if column.count == 1 else rows[in_order(column.codes[rows], column.count)]

    @cached_property
    def _steps(self) -> tuple[Floats, Floats, Ints, Ints]:
        """The running sum of the rows' shares; and each domain's sum before it, start and end."""
        domains, rows = self.domains, self._sorted
        sizes = domains.n.astype(np.intp)
        share = domains.design.weight[rows] / domains.weighted_n.repeat(sizes)
        ends = np.cumsum(sizes)
        starts, running = ends - sizes, np.cumsum(share)
        before = np.where(starts > 0, running[starts - 1], 0)
        # Negative weights make the sum fall, and it is the first to reach p that counts.
        return np.maximum.accumulate(running), before, starts, ends

    def _place(self, p: Floats | float) -> Ints:
        running, before, starts, ends = self._steps
        place = np.searchsorted(running, before + p - _SHORT)
        return np.asarray(np.clip(place, starts, ends - 1))

    def at(self, p: Floats | float) -> Floats:
        """Return each domain's quantile, or NaN if it has no rows."""
        return np.where(
            (self.domains.n > 0) & ~np.isnan(p), self.y[self._sorted[self._place(p)]], np.nan
        )

    def share_up_to(self, value: Floats) -> Observed:
        """Return the share of each domain that is at most its value."""
        domains = self.domains
        below = domains.inside & (self.y <= value[domains.layout.column.codes])
        ratio = Ratio(domains.layout, below.astype(float), domains.inside.astype(float))
        return Observed(domains, ratio, "flag", is_total=False)

    def limits(
        self, p: float, below: Observed, interval: Interval
    ) -> tuple[Floats, Floats, Floats]:
        """Return both limits of the quantile at p, and the standard error that they imply.

        Where the share's limit passes 0 or 1, the sample is too small to bound the quantile.
        """
        if interval.name not in ("auto", "t", "normal"):
            raise UnsuitedIntervalError(
                interval.name, ["t", "normal"], "a mean, a total or a ratio, and not a quantile"
            )
        domains, (share, se), design = self.domains, below.estimate, self.domains.design
        centre = np.minimum(share, p + _TIED_ROWS / domains.n)
        centre = np.where(centre < 1 - _SHORT, centre, p)
        # Nothing in the sample may lie above q. Kish's size then gives the share's error.
        kish = domains.sums(design.squared_weight * domains.inside) / domains.weighted_n**2
        inverse_size = np.where(share < 1 - _SHORT, se**2 / (share * (1 - share)), kish)
        inverse_size[np.isnan(se)] = np.nan
        t = t_quantile(domains.degrees_of_freedom, interval.tail)
        t = np.full(len(t), interval.z) if interval.name == "normal" else t
        margin = t * np.sqrt(inverse_size * centre * (1 - centre))

        value = self.at(p)
        low = np.minimum(self.at(centre - margin), value)
        high = np.maximum(self.at(centre + margin), value)
        low, high = np.where(margin == 0, value, (low, high))
        is_open_below, is_open_above = centre - margin < 0, centre + margin > 1
        # The side that is bounded is the short one, and would give far too small an error.
        half = np.where(is_open_below | is_open_above, np.nan, (high - low) / 2)
        return (
            np.where(is_open_below, self.least, low),
            np.where(is_open_above, np.inf, high),
            half / t,
        )

    @cached_property
    def least(self) -> float:
        """The lower end of the variable's range."""
        return 0.0 if self.y[self.domains.inside].min() >= 0 else -np.inf
