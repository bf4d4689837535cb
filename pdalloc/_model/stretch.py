"""The criterion ``max_target``: the largest ratio of a reached to an asked standard error."""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import PROVED
from pdalloc._engine.problem import LeastVariance
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage
from pdalloc._support.errors import StrataError, show, warn

MAX_TARGET = "max_target"


def squared_stretch(design: OneStage, limits: list[Limits]) -> LeastVariance:
    """Return the objective: the largest variance over the one that its target allows."""
    if any((own.target == 0).any() for own in limits):
        raise StrataError(
            f"{MAX_TARGET!r} divides by each target, so none may be 0. To have strata measured in "
            "full, use the column take_all."
        )
    allowed = [own.tightest / own.estimates.inflation for own in limits]
    if len(limits) == 1 and limits[0].covered.sum() == 1:
        # One term is a plain variance, for which the search is exact.
        only = design.estimates(limits[0].estimates.domains, limits[0].estimates.estimands)
        return only.weighted_shares(np.nan_to_num(1 / allowed[0]))
    worst = tuple(
        own.estimates.terms(np.where(own.covered, 0.0, np.nan), np.where(own.covered, scale, 1.0))
        for own, scale in zip(limits, allowed, strict=True)
    )
    return LeastVariance(np.zeros(len(design.lo)), worst=worst)


def stretch(limits: list[Limits], sizes: Floats) -> float:
    """Return the largest ratio of a reached to an asked standard error."""
    return max(float((own.reached(sizes) / own.target).max()) for own in limits)


def warn_if_stuck(limits: list[Limits], sizes: Floats) -> None:
    """Warn if a target that no sample could improve decides the criterion for all the others."""
    if (
        sum(len(own.target) for own in limits) == 1
        or (sizes == limits[0].estimates.design.hi).all()
    ):
        return
    if not (reached := stretch(limits, sizes)):
        return
    for own in limits:
        for k in np.flatnonzero(own.best / own.target >= reached * (1 - PROVED))[:1]:
            variable = own.estimates.design.variables[own.variable[k]]
            warn(
                f"The stretch of {reached:.4g} is that of {show(variable)} "
                f"{own.estimates.domains.describe(own.code[k])}, whose strata are at their upper "
                "bounds. The other targets are only held to the same stretch, and might do better. "
                "Loosen that target, or leave it out."
            )
            return
