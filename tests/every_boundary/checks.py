"""Set `stratify`'s answer to a case against the oracle's."""

import warnings
from typing import NamedTuple

import numpy as np

import pdalloc
from tests.every_boundary.generator import HUGE, make_case
from tests.every_boundary.oracle import UndefinedError

# Rounding error in the oracle's own sums. A plan this near a limit meets it exactly.
NOISE = 1e-13
# The manual's tolerance for `optimal`.
PROVED = 1e-9
# Beside a value of 1e9, a double holds a difference of 1 to seven digits.
BESIDE_HUGE = 1e-6


class Outcome(NamedTuple):
    number: int
    kind: str
    status: str
    excess: float = np.nan  # of the plan over the best, relatively
    fault: str = ""


def check(number):
    kind, oracle = make_case(number)
    return Outcome(number, kind, *judge(oracle))


def judge(oracle):
    """Return the status, the excess over the best, and what is wrong, if anything."""
    frame = oracle.frame
    tolerance = BESIDE_HUGE if frame.select_dtypes(float).max().max() > HUGE / 10 else PROVED
    try:
        strain, objective = oracle.strain(), oracle.objective(NOISE)
    except UndefinedError:
        strain = objective = np.full(len(oracle.plans), np.inf)
    feasible = oracle.fits(NOISE) & (strain <= 1 - tolerance)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pdalloc.StrataWarning)
            plan = frame.strata.stratify(**oracle.options)
            summary = plan.strata.summary()
    except pdalloc.StrataError as error:
        return "refused", np.nan, f"feasible, but refused: {error}" if feasible.any() else ""

    status, gap = summary["boundary_status"], summary.get("boundary_gap")
    own = oracle.find(_pieces(plan, frame, oracle.options))
    if own is None:
        return status, np.nan, "these strata and sizes are not allowed"
    if not oracle.fits(PROVED)[own] or strain[own] > 1 + tolerance:
        return status, np.nan, f"breaks the size or a target: {strain[own]} of its limit"
    best = objective[feasible].min(initial=objective[own])
    with np.errstate(divide="ignore"):
        excess = 0.0 if objective[own] <= best * (1 + tolerance) else objective[own] / best - 1
    claimed = {"optimal": 0, "bounded": gap, "searched": np.inf}[status]
    if excess > claimed * (1 + tolerance) + tolerance:
        return status, excess, f"claims a gap of {claimed}, but {objective[own]} is not {best}"
    return status, excess, ""


def _pieces(plan, frame, options):
    """Read the strata from the published boundaries. One with a wrong N_h comes back empty."""
    along, pieces = options["along"], []
    forced = frame["must"].to_numpy() if "take_all" in options else np.zeros(len(frame), bool)
    missing = frame[along].isna().any(axis=1).to_numpy()
    for row in plan.to_dict("records"):
        if row.get("must"):
            inside = forced
        elif np.isnan(row["lower_x"]):
            inside = missing & ~forced
        else:
            inside = ~forced
            for name in along:
                values = frame[name].to_numpy()
                inside = inside & (row[f"lower_{name}"] <= values) & (values < row[f"upper_{name}"])
        if "within" in options:
            inside = inside & (frame["cell"] == row["cell"]).to_numpy()
        rows = np.flatnonzero(inside).tolist() if inside.sum() == row["N_h"] else []
        pieces.append((frozenset(rows), row["n_h"]))
    return pieces
