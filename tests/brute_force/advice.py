"""Do what an InfeasibleError says, to the letter."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tests.brute_force.case import Case, measure_of
from tests.brute_force.quotas import Row
from tests.brute_force.verdicts import require

NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
SIZE = re.compile(rf"(Raise|Lower) (n|budget) to at (?:least|most) {NUMBER}")
TARGET = re.compile(rf"(cv|se|moe)={NUMBER} cannot be met (.*): the best reachable is {NUMBER}")
CAP = re.compile(rf"n_max of at least {NUMBER}")
SKIP = 'give unreachable="skip"'
WHERE = r"(overall|where .*?)"
LISTED = re.compile(
    rf"^- (exactly |at most |at least |){NUMBER}(?: to {NUMBER})? (.*?) {WHERE}$", re.MULTILINE
)
NEW_SIZE = re.compile(rf"(?:Raise|Lower) (n|budget) to (?:at least |at most )?{NUMBER}")
NOW = re.compile(rf" \[now (exactly |at most |at least |){NUMBER}(?: to {NUMBER})? (.*?)\]")
NEW_END = re.compile(rf"(?:Lower|Raise) (min|max) to {NUMBER} in the quota of (\w+) {WHERE}\.")
NEW_ENDS = re.compile(
    rf"Change the quota of (\w+) {WHERE} to (?:exactly|min)={NUMBER}(?: and max={NUMBER})?"
)


class Conflict(NamedTuple):
    """What a message says of quotas that cannot all be kept."""

    message: str
    named: list  # the rows that it lists
    amended: Case
    change: tuple[Row, Row] | None  # a row before and after the advice, if that is to change one
    enough: bool  # whether the advice is said to settle everything


def conflict_in(oracle, message):
    """Read a message on quotas, and follow it. Return None for any other message."""
    if not (listed := LISTED.findall(message)):
        return None
    named = [_row_meant(oracle.quotas, *entry) for entry in listed]
    require(all(row is not None for row in named), "names an unknown quota", message)
    options, change = dict(oracle.options), None
    if found := NEW_SIZE.search(message):
        options[found[1]] = float(found[2])
    else:
        change = old, new = _change_of_quota(named, message)
        rows = [new if row is old else row for row in oracle.quotas]
        options["quotas"] = [row.stated() for row in rows]
    amended = replace(oracle.case, options=options)
    return Conflict(message, named, amended, change, "other conflicts remain" not in message)


def _place(row):
    return "overall" if row.by is None else f"where {row.by} is {row.domain!r}"


def _is_about(row, of, where):
    return row.of == of and where == _place(row)


def _row_meant(rows, kind, first, second, unit, where):
    value = float(first)
    ends = {"exactly ": (value, value), "at most ": (-np.inf, value), "at least ": (value, np.inf)}
    low, high = ends[kind] if kind else (value, float(second))
    of = "n" if "unit" in unit else "respondents" if "respondent" in unit else "cost"
    for row in rows:
        if _is_about(row, of, where) and np.allclose([row.low, row.high], [low, high], 2e-12, 0):
            return row
    return None


def _change_of_quota(named, message):
    if now := NOW.search(message):
        named = [row for row in named if _row_meant([row], *now.groups(), _place(row))]
        message = message.replace(now[0], "")
    if found := NEW_END.search(message):
        side, value, of, where = found[1], float(found[2]), found[3], found[4]
        if side == "min":
            meant = [(row, row._replace(low=value)) for row in named if value < row.low < row.high]
        else:
            meant = [(row, row._replace(high=value)) for row in named if row.low < row.high < value]
    else:
        found = NEW_ENDS.search(message)
        require(found, "no advice to follow", message)
        of, where, low, high = found[1], found[2], float(found[3]), float(found[4] or found[3])
        meant = [(row, row._replace(low=low, high=high)) for row in named if row.low == row.high]
    meant = [(old, new) for old, new in meant if _is_about(old, of, where)]
    require(meant, "advice is for a quota that is not listed", message)
    require(len(meant) == 1, "advice could mean several quotas", message)
    return meant[0]


def follow(case, message):
    """Return the amended case and the complaints that it answers; none if there is no advice.

    A request can be wrong in several ways, so a new complaint may follow. The same one must not.
    """
    if found := SIZE.search(message):
        direction, name, value = found.groups()
        return replace(case, options=case.options | {name: float(value)}), {f"{direction} {name}"}
    if found := CAP.search(message):
        raised = np.maximum(case.columns["n_max"], float(found[1]))
        return replace(case, columns=case.columns | {"n_max": raised}), {found[0]}
    targets, complaints = [dict(target) for target in case.targets], set()
    for measure, asked, estimate, reachable in TARGET.findall(message):
        for place, target in enumerate(case.targets):
            if measure_of(target) == measure and f"{target[measure]:g}" == asked:
                targets[place][measure] = max(targets[place][measure], float(reachable))
                complaints.add(f"{measure}={reachable} {estimate}")
    return replace(case, targets=targets), complaints
