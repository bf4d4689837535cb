"""The problem that a plan solved, from its record."""

from pdalloc._engine.problem import Problem
from pdalloc._methods.allocate import rule_problem
from pdalloc._methods.compromise import compromise_problem
from pdalloc._model.criteria import RELATIVE, target_problem
from pdalloc._model.limits import limits_of
from pdalloc._model.memberships import fuzzy_problem, held_limits
from pdalloc._model.one_stage import OneStage
from pdalloc._model.unreachable import pursued, reachable_only
from pdalloc._plan.plan import Plan


def restated(plan: Plan) -> Problem | None:
    """Return the problem of a method that takes quotas, without them; None if it is not known."""
    design, method, size = plan.design, plan.method, plan.size
    if not (plan.restatable and isinstance(design, OneStage) and design.gains is None):
        return None
    limits = limits_of(design, method.targets or [], undefined=True)
    if not all(own.is_normal for own in limits):
        return None
    if method.name in ("min_cost", "stratify"):
        return target_problem(design, None, method, reachable_only(limits))
    if size is None:
        return None
    # A method's name holds its first argument, as in "allocate(neyman)".
    name, _, argument = method.name.removesuffix(")").partition("(")
    if name == "allocate":
        return rule_problem(design, size, argument)
    # The V* of a search for boundaries cannot be had again from its strata.
    if name == "compromise" or (name == "stratify" and method.criterion not in RELATIVE):
        return compromise_problem(design, size, method, pursued(method, limits))
    if name == "fuzzy" and method.memberships:
        held = [*pursued(method, limits), *held_limits(design, method)]
        return fuzzy_problem(design, size, method, held)
    return None
