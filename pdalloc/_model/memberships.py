"""The models of fuzzy programming, as problems for the engine."""

from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine.problem import LeastVariance, Problem
from pdalloc._inputs.options import Size
from pdalloc._inputs.record import Method
from pdalloc._model.limits import Limits, limits_of
from pdalloc._model.one_stage import OneStage

# A gap is relative to the membership, or to this if that is nearer to 0.
_LEAST_MEMBERSHIP = 0.01


def fuzzy_problem(design: OneStage, size: Size, method: Method, limits: list[Limits]) -> Problem:
    """State `fuzzy` for a method's memberships. The `limits` must include its `held_limits`."""
    terms = tuple(own.terms() for own in limits)
    return design.problem(size, _objective(design, *_model_and_ends(design, method)), terms)


def _model_and_ends(design: OneStage, method: Method) -> tuple[str, Floats, Floats]:
    """Return the model, as in "fuzzy(goal)", and each variable's lower and upper variance."""
    ends = method.memberships or {}
    best, worst = np.array([ends.get(v, [0.0, 0.0]) for v in design.variables]).T
    return method.name.removesuffix(")").partition("(")[2], best, worst


def held_limits(design: OneStage, method: Method) -> list[Limits]:
    """Return the limits that hold variables to their upper variance."""
    model, best, worst = _model_and_ends(design, method)
    graded = worst > best
    # If no variable has a range, all are minimised together, and only a variance of 0 is held.
    held = ~graded | (model == "per_objective") if graded.any() else worst == 0
    columns = np.flatnonzero(held & (design.weights > 0))
    targets = [{"variable": design.variables[j], "se": np.sqrt(worst[j])} for j in columns]
    return limits_of(design, targets)


def _objective(design: OneStage, model: str, best: Floats, worst: Floats) -> LeastVariance:
    """Return minus the mean, or the least, membership. A shortfall 1 − g is (V − L)/(U − L)."""
    graded = worst > best
    if not graded.any():
        return design.weighted_variance(design.weights / np.where(best > 0, best, 1))
    weights = design.weights * graded
    weights /= weights.max() if model == "maxmin" else weights.sum()
    weights /= np.where(graded, worst - best, 1)
    if model == "additive":
        objective = design.weighted_variance(weights)
        constant = objective.constant - float(weights @ worst)
        return replace(objective, constant=constant, unit=_LEAST_MEMBERSHIP)
    level, scale = np.where(graded, best, np.nan), 1 / np.where(graded, weights, 1)
    inflation = design.overall.inflation
    shortfalls = design.overall.terms(level / inflation, scale / inflation)
    objective = LeastVariance(np.zeros(len(design.count)), -1.0, unit=_LEAST_MEMBERSHIP)
    if model == "maxmin":
        return replace(objective, worst=(shortfalls,))
    return replace(objective, shortfall=shortfalls)
