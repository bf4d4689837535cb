"""Confidence limits."""

import numpy as np
import scipy

from pdalloc._core.arrays import Floats
from pdalloc._survey.intervals import exact, score, skewed
from pdalloc._survey.intervals.evidence import Events, Evidence, Interval, Name

# A few clusters may agree by chance, and then show almost no variance. Clustering seldom brings a
# design effect below this in truth. The number is empirical: at 1, margins were a tenth too wide.
_LEAST_CLUSTERED_DEFF = 0.25


def limits(evidence: Evidence, interval: Interval) -> tuple[Floats, Floats]:
    """Return each domain's limits. A side that is not limited gets the end of the range."""
    value, least, most = evidence.value, evidence.least, evidence.most
    low, high = _both(evidence, interval.method(evidence.kind), interval.tail)
    low = np.full(len(value), least) if interval.side == "upper" else low
    high = np.full(len(value), most) if interval.side == "lower" else high
    # Negative weights can put an estimate out of range. Its limits then still hold it.
    return np.minimum(np.maximum(low, least), value), np.maximum(np.minimum(high, most), value)


def margin(evidence: Evidence, interval: Interval) -> Floats:
    """Return half the width of each interval, or with one side the distance to its limit."""
    low, high = limits(evidence, interval)
    if interval.side == "both":
        return (high - low) / 2
    return high - evidence.value if interval.side == "upper" else evidence.value - low


def t_quantile(degrees_of_freedom: Floats, tail: float) -> Floats:
    """Return the multiple of the standard error, from Student's t."""
    distinct, place = np.unique(degrees_of_freedom, return_inverse=True)
    return np.asarray(-scipy.special.stdtrit(distinct, tail)[place])


def _both(evidence: Evidence, method: Name, tail: float) -> tuple[Floats, Floats]:
    value, se = evidence.value, evidence.se
    if method == "normal":
        z = -scipy.special.ndtri(tail)
        return value - z * se, value + z * se
    if method == "stringer":
        assert evidence.taints is not None
        return np.full(len(value), evidence.least), exact.stringer(evidence.taints, tail)
    if method == "skewed":
        assert evidence.skew is not None
        degrees = np.fmin(evidence.skew.degrees_of_freedom, evidence.degrees_of_freedom)
        down, up = skewed.multiples(evidence.skew, t_quantile(degrees, tail))
        return value - down * se, value + up * se
    t = t_quantile(evidence.degrees_of_freedom, tail)
    if method == "t":
        return value - t * se, value + t * se
    if evidence.per_unit is not None:
        return _of_count(evidence, method, tail, t)
    assert evidence.events is not None
    # Korn and Graubard (1998) allow for few degrees of freedom by shrinking the effective size.
    inflation = (t / t_quantile(np.maximum(evidence.events.n - 1, 1), tail)) ** 2
    if evidence.kind == "rate":
        step = evidence.events.step
        variance = np.maximum(se**2, value * step * _least_deff(evidence.events))
        return exact.poisson(value, variance * inflation, step * inflation, tail)
    return _of_share(evidence, method, tail, t, inflation)


def _least_deff(events: Events) -> float:
    return _LEAST_CLUSTERED_DEFF if events.is_clustered else 0.0


def _of_share(
    evidence: Evidence, method: Name, tail: float, t: Floats, inflation: Floats
) -> tuple[Floats, Floats]:
    """Return the limits at the effective size, or the stratified score's where those are wider.

    One effective size cannot see a stratum of large weights in which no event was found. Simple
    random strata need no effective size, and get the score's limits alone.
    """
    events, p, variance = evidence.events, np.clip(evidence.value, 0, 1), evidence.se**2
    assert events is not None
    assert events.strata is not None
    strata, in_strata = events.strata, events.strata.variance
    design_effect = np.where((in_strata > 0) & ~events.is_simple, variance / in_strata, 1)
    strata = strata._replace(m=strata.m / design_effect[strata.domain.codes])
    score_low, score_high = score.stratified(strata, -scipy.special.ndtri(tail))

    # One over the size of a simple random sample with this error; where none shows, over Kish's.
    inverse_size = np.where((variance > 0) & (p > 0) & (p < 1), variance / (p - p**2), events.step)
    inverse_size = np.maximum(inverse_size, events.step * _least_deff(events))
    if method == "exact":
        # Σ w² is Σ w²·(1 − π) plus Σ w, which gives the effective sampling fraction.
        unit = np.where(events.is_simple, events.unit, 0.0)
        fraction = np.where(unit > 0, unit / (unit + events.step), 0.0)
        # One simple stratum has n trials, where its standard error suggests n − 1, and hides
        # no other. So its limits are those of the published tables. That does not hold for a part
        # of a finite stratum, whose size is only estimated.
        is_alone = events.is_simple & (strata.domain.sizes == 1) & ((unit == 0) | ~strata.is_cut)
        inverse_size = np.where(is_alone, events.step, inverse_size)
        low, high = exact.hypergeometric(p, inverse_size * inflation, unit, fraction, tail)
        lot_unit = np.where(is_alone, unit, 0.0)
        high = exact.reaching_whole_counts(high, p, lot_unit, fraction, tail)
        lacking = exact.reaching_whole_counts(1 - low, 1 - p, lot_unit, fraction, tail)
        low = np.where(lacking > 1 - low, 1 - lacking, low)
        score_low, score_high = np.where(is_alone, (low, high), (score_low, score_high))
    else:
        low, high = score.wilson(p, inverse_size, t)
        low, high = np.where(events.is_simple, (score_low, score_high), (low, high))
    return np.minimum(low, score_low), np.maximum(high, score_high)


def _of_count(evidence: Evidence, method: Name, tail: float, t: Floats) -> tuple[Floats, Floats]:
    """Return a share's limits times its domain's size, widened as far as that size is unsure."""
    assert evidence.per_unit is not None
    (share, size), count = evidence.per_unit, evidence.value
    from_size = t**2 * np.maximum(evidence.se**2 - (size * share.se) ** 2, 0)
    down, up = (
        np.sqrt((size * (limit - share.value)) ** 2 + from_size)
        for limit in _both(share, method, tail)
    )
    return count - down, count + up
