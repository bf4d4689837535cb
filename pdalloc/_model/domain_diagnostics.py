"""Warnings about the figures that a table has for domains which cut across its strata."""

import numpy as np

from pdalloc._core.arrays import Flags
from pdalloc._inputs.crossing import Crossing
from pdalloc._model.estimates import Estimates
from pdalloc._model.moments import moments_of
from pdalloc._support.errors import few, show, warn

# A deviation from fewer units than this is off by over a sixth even for normal values, and for
# skewed ones is mostly too low.
_FEWEST_PILOT_UNITS = 20
# Even cells that borrowed their figures pool to within this factor of their strata.
_AGREEMENT = 1.25
# Shares that add up to this describe the whole of their stratum.
_WHOLE = 0.98


def warn_of_doubtful_domains(estimates: Estimates, wanted: Flags) -> None:
    """Warn of wanted domains that are empty, rest on little, or disagree with their strata."""
    crossing = estimates.domains.crossing
    if crossing is None:
        return
    wanted = np.broadcast_to(wanted, estimates.shape)
    empty = [
        x for x, shares in zip(crossing.labels, crossing.shares.T, strict=True) if not shares.any()
    ]
    if empty and wanted.any(axis=1).all():
        warn(f"No stratum has units where {crossing.by} is {few(empty)}, so that is left out.")
    for j in np.flatnonzero(wanted.any(axis=0)).tolist():
        _warn_of_thin_pilot(estimates, j, wanted[:, j])
        _warn_of_disagreement(estimates, crossing, j)


def _warn_of_thin_pilot(estimates: Estimates, j: int, wanted: Flags) -> None:
    checked, domains = estimates.design.checked, estimates.domains
    v = checked.variables[j]
    pilot = checked.columns.get(checked.pilot_column(v))
    if pilot is None:
        return
    seen = domains.sums(np.fmin(pilot, checked.count))
    flat = estimates.variances(np.ones(len(pilot)))[:, j] == 0
    # A frame with a few gaps is no pilot.
    sampled = seen < domains.sums(checked.count) / 2
    if (thin := wanted & sampled & ((seen < _FEWEST_PILOT_UNITS) | flat)).any():
        labels = [domains.labels[code] for code in np.flatnonzero(thin)]
        warn(
            f"Where {domains.by} is {few(labels)}, the figures for {show(v)} come from under "
            f"{_FEWEST_PILOT_UNITS} pilot units, or from units that were all alike. The precision "
            "there may be far worse than predicted. Merge such domains, or use a larger pilot."
        )


def _warn_of_disagreement(estimates: Estimates, crossing: Crossing, j: int) -> None:
    """Pool each stratum's cells, and compare its deviation with the table's own."""
    checked = estimates.design.checked
    v, shares = checked.variables[j], crossing.shares
    if checked.is_ratio(v):
        return
    cells, stated = moments_of(checked, v, crossing), moments_of(checked, v).variance[:, 0]
    mean = (shares * cells.mean).sum(axis=1, keepdims=True)
    pooled = (shares * (cells.variance + (cells.mean - mean) ** 2)).sum(axis=1)
    # In small cells the divisors N − 1 matter too much for so rough a comparison.
    large = checked.count >= _FEWEST_PILOT_UNITS * (shares > 0).sum(axis=1)
    rows = large & (shares.sum(axis=1) >= _WHOLE) & np.isfinite(pooled + stated)
    ours, theirs = (checked.population[rows] @ np.sqrt(x[rows]) for x in (pooled, stated))
    if max(ours, theirs) > _AGREEMENT * min(ours, theirs):
        warn(
            f"{checked.deviation_column(v)} disagrees with the domain_ columns of "
            f"{show(crossing.by)}, which are what counts in those domains. If you edit one, edit "
            "the others too."
        )
