"""Plans in fractions of units, from general solvers, since those cannot be listed."""

import warnings

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

# A solver's plan counts only if it is this far inside each curved limit, relatively.
ROOM = 1e-7


def linear_limits(oracle, rows):
    """Return the quotas, with the size or the expected cost."""
    design, options = oracle.design, oracle.options
    limits = [(row.rates, row.low, row.high) for row in rows]
    if "n" in options:
        limits.append((np.ones(len(design.rate)), options["n"], options["n"]))
    if "budget" in options:
        limits.append((design.rate, -np.inf, options["budget"] - options.get("overhead", 0)))
    return [LinearConstraint(*limit) for limit in limits]


def cheapest(oracle, rows):
    """Return the cheapest plan within the linear limits, or None."""
    design = oracle.design
    if (design.least > design.most).any():
        return None
    bounds = Bounds(design.least, design.most)
    return milp(design.rate, constraints=linear_limits(oracle, rows), bounds=bounds).x


def candidates(oracle, start=None):
    """Return plans that may be feasible or good. The caller checks whether they are."""
    design = oracle.design
    if (corner := cheapest(oracle, oracle.quotas)) is None:
        return np.empty((0, len(design.least)))
    start = corner if start is None else start
    scale = abs(oracle.objective(start[None])[0]) or 1
    limits = linear_limits(oracle, oracle.quotas)
    for target in oracle.binding:
        limits.append(_inside(lambda plans, own=target: design.stretch(plans, own)))
    if design.z:
        net = oracle.options["budget"] - oracle.options.get("overhead", 0)
        limits.append(_inside(lambda plans: design.outlay(plans) / net))
    with warnings.catch_warnings(action="ignore"):
        found = minimize(
            lambda n: oracle.objective(n[None])[0] / scale,
            start,
            method="SLSQP",
            bounds=Bounds(design.least, design.most),
            constraints=limits,
            options={"ftol": 1e-12, "maxiter": 30},
        )
    return np.clip([corner, found.x], design.least, design.most)


def _inside(share_used):
    return {"type": "ineq", "fun": lambda n: 1 - ROOM - share_used(n[None])}
