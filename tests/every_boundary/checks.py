"""Set `stratify`'s answer to a case against the oracle's."""

import re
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


def check(number, quotas=False):
    kind, oracle = make_case(number, quotas)
    return Outcome(number, kind, *judge(oracle))


def judge(oracle):
    """Return the status, the excess over the best, and what is wrong, if anything."""
    frame = oracle.frame
    tolerance = BESIDE_HUGE if frame.select_dtypes(float).max().max() > HUGE / 10 else PROVED
    try:
        strains, objective = oracle.strains(), oracle.objective(NOISE)
        allowed = oracle.fits(NOISE) & oracle.keeps_quotas(NOISE)
    except UndefinedError:
        strains, objective = {}, np.full(len(oracle.plans), np.inf)
        allowed = np.zeros(len(oracle.plans), dtype=bool)

    def worst(names):
        return np.max([np.zeros(len(allowed)), *(strains[name] for name in names)], axis=0)

    skips = "unreachable" in oracle.options
    wanted = [name for name in strains if not skips or strains[name].min() <= 1 + tolerance]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pdalloc.StrataWarning)
            plan = frame.strata.stratify(**oracle.options)
            summary = plan.strata.summary()
            met = _met(plan, strains) if skips else wanted
    except pdalloc.StrataError as error:
        if (allowed & (worst(wanted) <= 1 - tolerance)).any():
            return "refused", np.nan, f"feasible, but refused: {error}"
        return "refused", np.nan, _fault_in_advice(oracle, str(error))

    if set(wanted) - set(met) and worst(wanted).min() <= 1 - tolerance:
        return "skipped", np.nan, f"skips what can be met: {set(wanted) - set(met)}"
    strain = worst(met)
    feasible = allowed & (strain <= 1 - tolerance)
    status, gap = summary["boundary_status"], summary.get("boundary_gap")
    own = oracle.find(_pieces(plan, frame, oracle.options))
    if own is None:
        return status, np.nan, "these strata and sizes are not allowed"
    if not oracle.fits(PROVED)[own] or strain[own] > 1 + tolerance:
        return status, np.nan, f"breaks the size or a target: {strain[own]} of its limit"
    if not oracle.keeps_quotas(PROVED)[own]:
        return status, np.nan, "breaks a quota"
    best = objective[feasible].min(initial=objective[own])
    with np.errstate(divide="ignore"):
        excess = 0.0 if objective[own] <= best * (1 + tolerance) else objective[own] / best - 1
    claimed = {"optimal": 0, "bounded": gap, "searched": np.inf}[status]
    if excess > claimed * (1 + tolerance) + tolerance:
        return status, excess, f"claims a gap of {claimed}, but {objective[own]} is not {best}"
    return status, excess, ""


def _met(plan, strains):
    """Return the targets that a plan says it meets."""
    report = plan.strata.precision().query("met")
    labels = [label if isinstance(label, str) else None for label in report["domain"]]
    said = zip(
        report["variable"], labels, report["of"], report["measure"], report["target"], strict=True
    )
    return list(set(said) & set(strains))


def _fault_in_advice(oracle, message):
    """Follow the advice of a refusal with quotas, if it claims to be enough."""
    options = dict(oracle.options)
    if "quotas" not in options or "other conflicts remain" in message:
        return ""
    number = r"([\d.e+]*\d)"
    if found := re.search(rf"(?:Raise|Lower) (n|budget) to (?:at \w+ )?{number}", message):
        options[found[1]] = (int if found[1] == "n" else float)(found[2])
    elif found := re.search(r"the quota of (\w+) (?:overall|where cell is '(\w)')", message):
        advice = message.splitlines()[-1]
        sides = {
            a: float(b) for a, b in re.findall(rf"(min|max|exactly)(?: to |=){number}", advice)
        }
        rows = [
            quota | ({"domain": cell} if cell else {})
            for quota in options["quotas"]
            for cell in (quota.get("domain", "ab") if "by" in quota else [None])
        ]
        named = [row for row in rows if (row["of"], row.get("domain")) == found.groups()]
        if len(named) > 1:
            return ""
        named[0].pop("exactly", None)
        named[0].update(sides)
        options["quotas"] = rows
    else:
        return ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pdalloc.StrataWarning)
            oracle.frame.strata.stratify(**options)
    except pdalloc.InfeasibleError as error:
        return f"the advice fails: {message}\nThen: {error}"
    except pdalloc.StrataError:
        pass  # At the new size, a relative criterion may divide by 0.
    return ""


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
