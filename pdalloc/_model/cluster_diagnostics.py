"""Warnings about cluster designs that can be planned, but may not be what was meant."""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.record import Method
from pdalloc._model import cluster_terms
from pdalloc._model.cluster_setup import take_bounds
from pdalloc._model.clustered import Clustered
from pdalloc._support.errors import few, show, warn
from pdalloc._support.numbers import ratio

# More eligible persons than this in every household looks like a percentage.
_MANY = 10
# A standard error that is understated by this share is beyond the formulas' usual error.
_UNDERSTATED = 0.03


def warn_of_design(design: Clustered, method: Method) -> None:
    """Warn of a table that is unlikely to mean what it says."""
    checked = design.checked
    cluster_terms.warn_of_correlations(checked, design.modelled)
    if many := [
        v for v, e in zip(checked.variables, design.eligible.T, strict=True) if e.min() > _MANY
    ]:
        warn(
            f"eligible_<v> is above {_MANY} for {few(many)}. It counts eligible persons for each "
            "element: for 40%, write 0.4."
        )
    if design.has_fractions:
        asked = take_bounds(checked, design.strata, checked.columns, method.take)[0]
        if (cut := design.clusters.ranges.least_take < asked).any():
            warn(
                f"The take is lower than was asked in {checked.where(cut)}, whose clusters have "
                "too few elements."
            )
        return
    flat = cluster_terms.flat_variables(checked, design.strata) & ~design.modelled
    if not flat.any():
        return
    varies = design.squares.any(axis=0) & (design.count > 1).any()
    if unclustered := [
        v for v, doubtful in zip(checked.variables, flat & varies, strict=True) if doubtful
    ]:
        warn(
            f"{few(unclustered)} has the same mean in all of a stratum's clusters, so the plan "
            "allows for no variance between them. If those are the strata's means, give an icc."
        )


def warn_of_lone_draws(design: Clustered, sizes: Floats) -> None:
    """Warn where the bounds leave just one cluster to chance."""
    lone = (design.first_stage(sizes) - design.certain(sizes) == 1) & (design.lo > 1)
    if lone.any():
        warn(
            f"Only one cluster is drawn at random in the stratum of "
            f"{design.checked.where(lone[design.strata.codes])}, so its variance cannot be "
            "estimated from the sample. Raise n_max there."
        )


def warn_of_uneven_answers(design: Clustered, sizes: Floats) -> None:
    """Warn where it matters that the answers vary in number from cluster to cluster.

    The formulas give each cluster its expected m·r answers. If weights make up for the rest by
    stratum, a cluster's weight varies with its answers, by a relative variance of (1 − r)/(m·r).
    That much of the variance between clusters comes on top.
    """
    if (rates := design.response_rates()) is None:
        return
    answers = design.elements(sizes)[:, None] * rates
    extra = (design.coefficients.clustering() * np.maximum(1 - rates, 0) / answers).sum(axis=0)
    factors = np.sqrt(1 + np.nan_to_num(ratio(extra, design.overall.of_totals(sizes).sum(axis=0))))
    if (extra > 0).any() and (worst := np.where(extra > 0, factors, 1)).max() > 1 + _UNDERSTATED:
        warn(
            f"The standard error of {show(design.variables[int(worst.argmax())])} may be about "
            f"{worst.max() - 1:.0%} above its prediction: clusters differ much, and some will give "
            "few answers. Allow for that in the targets, or check with simulate(nonresponse=True)."
        )
