"""Warn of estimates that rest on little. Nothing here changes a number."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import interaction
from pdalloc._estimation.reading import Sample
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import Measure
from pdalloc._inputs.labels import ranks
from pdalloc._support.errors import few, show, warn
from pdalloc._survey.domains import Domains
from pdalloc._survey.estimator import Estimate, Estimator
from pdalloc._survey.intervals.limits import t_quantile
from pdalloc._survey.intervals.observed import Observed
from pdalloc._survey.stages import Stage

#: Losing this share of a sample raises its standard error by 2.5%, about a simulation's noise.
FEW_GAPS = 0.05
# With fewer values than this that are not 0, a total is too skewed for Student's t.
_FEW_AMOUNTS = 20
# At this skewness of an estimate, t's limits are off by 0.7 standard errors, and the truth lies
# beyond the long one about three times as often as it should.
_TOO_SKEWED = 0.5
# A standard error this many times another is more than the noise in the two explains.
_MUCH_LARGER = 2
# Rounding the strata's sizes to whole items makes their sampling intervals differ by less.
_UNEVEN_INTERVALS = 1.2
# Leaving out this share of a variance makes a standard error a tenth too low.
_MUCH_HIDDEN = 0.2


@dataclass(frozen=True)
class Diagnostics:
    """One call of `estimate`."""

    sample: Sample
    estimator: Estimator
    source: PandasSource
    by: list[Hashable]
    labels: list[Any]
    _singletons: list[Ints] = field(default_factory=list)

    def check(self, measure: Measure, result: Estimate, *, total: bool) -> None:
        """Warn of what any kind of estimate may call for."""
        name, observed, domains = show(measure.name), result.observed, result.observed.domains
        lacks_error = np.isnan(observed.estimate[1]) & ~np.isnan(result.value)
        if not observed.is_total and (single := domains.rests_on_one_unit).any():
            warn(
                f"{name} rests on one unit or cluster{self._where(single)}, so it has no standard "
                "error. Join small domains."
            )
        elif (fixed := _in_any(lacks_error, observed)).any():
            warn(
                f"{name} is the same in every replicate{self._where(fixed)}, as when it rests on "
                "one cluster or the weights were calibrated to it, so it has no standard error."
            )
        if measure.is_ratio and (void := np.isnan(result.value) & (domains.n > 0)).any():
            warn(f"The denominator of {name} is 0{self._where(void)}, so it has no estimate.")
        if self.estimator.missing == "adjust" and result.unanswered.any():
            self._check_item_nonresponse(measure, result, total and not measure.is_ratio)
        if domains.design.replicates is None:
            lone = domains.singletons.of_strata | domains.singletons.of_classes
            self._singletons.append(np.flatnonzero(lone & domains.inside))

    def check_values(self, measure: Measure, result: Estimate, *, total: bool) -> None:
        """Warn of what the values of a mean, total or ratio call for."""
        name, observed = show(measure.name), result.observed
        is_mean = not (measure.is_ratio or total)
        if is_mean and observed.kind == "amount" and self.estimator.divisor is None:
            self._check_divisor(name, result)
        if observed.kind == "share":
            self._check_unseen_strata(name, result)
        self._check_interval(name, observed)

    def warn_of_singletons(self) -> None:
        """Warn once of the lone units that any variable had."""
        if self._singletons and len(rows := np.concatenate(self._singletons)):
            warn(
                "One respondent or cluster stands alone for its stratum or class in "
                f"{self.sample.where(rows)}. Its variance cannot be estimated, so the average of "
                "the other strata's is used, or a cautious guess if there are no others. Join thin "
                "strata with reweight(..., collapse=5, along=), or choose a rule with singleton=."
            )

    def warn_of_hidden_stages(self) -> None:
        """Warn where one unit a cluster hides variance that the stage before does not hold."""
        design = self.sample.design
        for step, reach in zip(design.steps[1:], design.reaches[1:], strict=False):
            if isinstance(step, Stage) and design.replicates is None:
                alone = step.strata.sizes[step.strata.codes] == 1
                hidden = step.by_unit(reach * (reach < 1) * (1 - step.probability)) * alone
                if hidden.mean() > _MUCH_HIDDEN:
                    warn(
                        "One unit was drawn from each of many clusters, which were themselves a "
                        "large part of their strata. The variance within them cannot be estimated, "
                        f"so variances may be up to {hidden.mean():.0%} too low. Where you can, "
                        "draw at least two units in each cluster."
                    )

    def _check_divisor(self, name: str, result: Estimate) -> None:
        """Warn where a mean over the known count is poor: y is far from proportional to size."""
        if not self.estimator.defaults_to_count:
            return
        if not result.observed.is_total:
            warn(
                f"{name} has gaps, so its mean is divided by the sum of the weights. Without gaps "
                "it is divided by the known count of units, as the plan assumes for a draw by "
                "size. The two can be far apart: choose one with divisor='weights' or "
                "divisor='count'."
            )
            return
        domains, ratio = result.observed.domains, result.observed.ratio
        y = ratio.y
        other, mean = domains.estimate(ratio)[1], result.value[domains.layout.column.codes]
        above, below = (domains.sums(domains.inside & side) for side in (y >= mean, y <= mean))
        is_out_of_range = (above == 0) | (below == 0)
        poor = result.se > np.where(is_out_of_range, 1, _MUCH_LARGER) * other
        if (poor := poor & (domains.primary_units > 1)).any():
            warn(
                f"The mean of {name} is divided by the known count of units, as the plan assumes "
                "for a draw by size. Divided by the sum of the weights, it is more "
                f"precise{self._where(poor)}, with a standard error of {other[poor][0]:.3g} "
                f"against {result.se[poor][0]:.3g}, and stays among the values seen. For that, "
                "give divisor='weights'."
            )

    def _check_unseen_strata(self, name: str, result: Estimate) -> None:
        """Warn where a domain may have members in a heavy stratum that gave it no row."""
        domains, ratio = result.observed.domains, result.observed.ratio
        if not (unseen := self._unseen_weight(domains)).any():
            return
        size = domains.sums(domains.design.weight * ratio.x)
        share = ratio.value(domains.design.weight)
        # One more element of weight w moves p by p·w/(X + w) down, or (1 − p)·w/(X + w) up.
        shift = np.maximum(share, 1 - share) * unseen / (size + unseen)
        shift = np.abs(result.scale) * (unseen if result.observed.is_total else shift)
        t = t_quantile(domains.degrees_of_freedom, self.estimator.interval.tail)
        margin = np.maximum(result.value - result.low, result.high - result.value)
        if (fragile := (shift > margin / t) & (margin > 0)).any():
            warn(
                f"The interval of {name} may be much too short{self._where(fragile)}. A stratum "
                "with large weights has no sampled row in the domain, and one such row could move "
                "the estimate by more than its standard error. If there can be such rows, mark "
                "the domain in a column 'member' of True and False, and ask for the ratio "
                f"([{name}, 'member'], 'member'), whose interval allows for them."
            )

    def _unseen_weight(self, domains: Domains) -> Floats:
        """Return the largest mean weight among the strata where a domain may have been missed.

        Those are the strata of its block in which it has no member. A domain that fills each
        stratum it meets is taken to be defined by them, and gets 0.
        """
        design, unseen = domains.design, np.zeros(len(self.labels))
        strata = design.primary.strata
        cells, by_cell = domains.layout.merged(strata)
        members, rows = cells.sum(domains.inside), design.strata_sums[0]
        cuts_strata = by_cell.column.sum((members > 0) & (members < rows[by_cell.row])) > 0
        if not cuts_strata.any():
            return unseen
        weight = strata.sum(design.weight * (1 - design.reaches[-1])) / np.maximum(rows, 1)
        block = self._blocks[strata.member]
        # Rank each block's strata from the heaviest down, and find each domain's first gap.
        order = np.lexsort([-weight, block])
        rank = np.argsort(order)[by_cell.row][members > 0]
        domain = by_cell.column.codes[members > 0]
        in_order = np.lexsort([rank, domain])
        rank, domain = rank[in_order], domain[in_order]
        of_domain = np.zeros(len(unseen), dtype=np.intp)
        of_domain[domain] = block[order][rank]
        start, end = (np.searchsorted(block[order], of_domain, side) for side in ("left", "right"))
        place = np.arange(len(domain)) - np.searchsorted(domain, domain)
        gap = start + np.bincount(domain[rank == start[domain] + place], minlength=len(unseen))
        return np.where(cuts_strata & (gap < end), np.append(weight[order], 0)[gap], 0)

    @cached_property
    def _blocks(self) -> Ints:
        """Cross those columns of by= that follow the strata. A domain cannot leave its block."""
        block = np.zeros(len(self.sample.row), dtype=np.intp)
        for name in self.by:
            codes = ranks(self.source.frame, [name])[self.sample.row]
            if not self.sample.design.primary.strata.varies(codes).any():
                block = interaction(block, codes)
        return block

    def _check_interval(self, name: str, observed: Observed) -> None:
        """Warn where an interval that rests on the normal law is likely to be too short."""
        domains, method = observed.domains, self.estimator.interval.method(observed.kind)
        if method == "stringer":
            self._check_sampling_intervals(observed)
        if method not in ("normal", "t", "skewed"):
            return
        if (flat := observed.shows_no_spread).any():
            warn(
                f"{name} shows no spread in the rows that were drawn by chance{self._where(flat)}, "
                f"so it gets no interval. {self._for_rare_values(observed)}"
            )
        if observed.kind != "amount":
            return
        rows = domains.uncertain_rows
        amounts = domains.sums(domains.uncertain & (observed.ratio.y != 0))
        if (rare := (amounts > 0) & (amounts < np.minimum(_FEW_AMOUNTS, rows / 2))).any():
            warn(
                f"{name} is 0 in all but {few(amounts[rare].astype(int).tolist())} of the rows "
                f"that were drawn by chance{self._where(rare)}, so its interval is likely to be "
                f"too short. {self._for_rare_values(observed)}"
            )
        if self.estimator.interval.name == "auto" and domains.design.has_simple_strata:
            skewed = (np.abs(observed.skew.b) > _TOO_SKEWED) & (observed.estimate[1] > 0) & ~rare
            if skewed.any():
                warn(
                    f"{name} is so skewed{self._where(skewed)} that Student's interval is likely "
                    "to be too short on its long side. Give interval='skewed'."
                )

    def _check_sampling_intervals(self, observed: Observed) -> None:
        """Warn where one stratum's long interval sets Stringer's bound for the others too."""
        domains = observed.domains
        rows = domains.uncertain_rows
        if (loose := observed.taints.n * _UNEVEN_INTERVALS < rows).any():
            warn(
                f"The strata were sampled at different rates per unit of book value"
                f"{self._where(loose)}. Stringer's bound goes by the sparsest, so "
                f"{rows[loose][0]:g} items count as {observed.taints.n[loose][0]:.0f}. Draw an "
                "audit as one stratum, or allocate in proportion to book value."
            )

    def _for_rare_values(self, observed: Observed) -> str:
        if observed.kind != "amount":
            return "Give interval='auto'."
        if observed.is_drawn_by_book_value:
            return "For an upper bound, give interval='stringer'."
        return (
            "If it marks events, make it a column of True and False; if it counts them, give "
            "interval='exact'. If it is the error in a book value, draw with size= that value, and "
            "estimate their ratio with interval='stringer'."
        )

    def _check_item_nonresponse(self, measure: Measure, result: Estimate, is_total: bool) -> None:
        rows, asked = self.sample.row[result.unanswered], self.estimator.respondents.inside.sum()
        blank = list(measure.columns)
        if len(blank) > 1:
            blank = [x for x in blank if np.isnan(self.source.values(x)[rows]).any()]
        name = " or ".join(map(show, blank))
        if result.unrepresented.any():
            warn(
                f"{name} has no value at all in {self.sample.where(result.unrepresented)}. Means "
                "and ratios leave those units out, and totals that need them are missing. To let "
                "others stand for them, call reweight with wider classes in by=."
            )
        elif is_total or len(rows) > FEW_GAPS * asked:
            warn(
                f"{name} is missing in {len(rows):,} of {asked:,} rows, and the answers of each "
                "stratum or class are weighted up to stand for them. Where it does not apply, give "
                "missing='drop', or where= a column that marks where it does."
            )

    def _where(self, marked: Flags) -> str:
        named = [self.labels[domain] for domain in np.flatnonzero(marked)]
        return "" if len(self.labels) == 1 else f" in the domain {few(named)}"


def _in_any(marked: Flags, observed: Observed) -> Flags:
    """Mark the domains that have a marked result."""
    return np.asarray(marked.reshape(-1, observed.width).any(axis=1))
