"""Targets that even the largest allowed sample misses, or whose CV is not defined."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._inputs.checks import one_of
from pdalloc._inputs.record import Method
from pdalloc._inputs.targets import MEASURES
from pdalloc._model.limits import Limits
from pdalloc._support.errors import InfeasibleError, StrataError, at_least, show, warn

# A message lists this many targets that cannot be met.
_MOST_MISSED = 4

#: A set of limits, and the place of one entry in it.
_Entry = tuple[Limits, int]


def read_unreachable(unreachable: str, *, has_targets: bool) -> str | None:
    """Check the argument, and return it as a method records it: "skip", or None."""
    one_of("unreachable", unreachable, ("error", "skip"))
    if unreachable == "error":
        return None
    if not has_targets:
        warn('Ignoring unreachable="skip": no target is given, and quotas are never skipped.')
        return None
    return unreachable


def reachable_only(limits: Sequence[Limits]) -> list[Limits]:
    """Return the targets that can be met."""
    return [own.only(own.reachable) for own in limits if own.reachable.any()]


def pursued(method: Method, limits: list[Limits]) -> list[Limits]:
    """Return the targets that a method does not skip."""
    return reachable_only(limits) if method.unreachable else limits


def unreachable_error(limits: Sequence[Limits], *, skippable: bool = False) -> InfeasibleError:
    """Name the first few targets that cannot be met, and list them all in the error's table."""
    missed = _missed(limits)
    faults = [_fault(*entry) for entry in missed[:_MOST_MISSED]]
    advice = []
    if len(missed) > _MOST_MISSED:
        advice.append(
            f"Nor can {len(missed) - _MOST_MISSED:,} more targets: see the error's .table."
        )
    if any(np.isfinite(own.best[k]) for own, k in missed):
        room = limits[0].estimates.design.room_for_more
        more = f", or raise {' or '.join(room)}" if room else ""
        advice.append(f"That is with every stratum at its upper bound: loosen the target{more}.")
        advice += limits[0].estimates.design.other_ways
        if (rates := limits[0].estimates.design.response_rates()) is not None and rates.min() < 1:
            advice.append(
                "Nonresponse leaves a variance even in a census. If the largest units will be "
                "chased until they answer, give them a response rate of 1."
            )
    if skippable:
        advice.append('To meet all the others, give unreachable="skip".')
    table = pd.DataFrame([_row(*entry) for entry in missed], dtype=object)
    table = table.astype({"target": float, "best": float})
    return InfeasibleError("\n".join([*faults, " ".join(advice)]), table=table)


def first_fault(limits: Sequence[Limits]) -> str:
    """Name the first target that cannot be met, with the best that can."""
    return _fault(*_missed(limits)[0])


def warn_of_skipped(limits: Sequence[Limits]) -> None:
    """Warn that a plan leaves out the targets that cannot be met."""
    if missed := _missed(limits):
        count = sum(len(own.target) for own in limits)
        warn(
            f"Skipping {len(missed):,} of {count:,} targets, which get no sample of their own: see "
            f"precision(). {_fault(*missed[0])}"
        )


def warn_of_unreachable(limits: Sequence[Limits]) -> None:
    """Warn that ``max_target`` pursues targets that no size or budget would meet."""
    if missed := _missed(limits):
        more = f" Nor can {len(missed) - 1:,} more: see precision()." if len(missed) > 1 else ""
        count = sum(len(own.target) for own in limits)
        others = (
            " Such a target can draw the sample away from all the others. Loosen it, or give "
            'unreachable="skip".'
        )
        warn(f"{_fault(*missed[0])}{more}{others if count > len(missed) else ' Loosen it.'}")


def _missed(limits: Sequence[Limits]) -> list[_Entry]:
    """Return the entries that cannot be met, in the order of the user's targets."""
    missed = [(own, k) for own in limits for k in np.flatnonzero(~own.reachable).tolist()]
    return sorted(missed, key=lambda entry: entry[0].source[entry[1]])


def _fault(limits: Limits, k: int) -> str:
    estimates, code, j = limits.estimates, limits.code[k], limits.variable[k]
    try:
        limits.only(np.arange(len(limits.target)) == k).require_defined()
    except StrataError as undefined:
        return str(undefined)
    return (
        f"{MEASURES[limits.measure[k]]}={limits.target[k]:g} cannot be met for "
        f"{show(estimates.design.variables[j])} {estimates.domains.describe(code)}: the best "
        f"reachable is {at_least(limits.best[k], digits=4)}."
    )


def _row(limits: Limits, k: int) -> dict[str, Any]:
    domains = limits.estimates.domains
    return {
        "variable": limits.estimates.design.variables[limits.variable[k]],
        "by": domains.by,
        "domain": domains.labels[limits.code[k]],
        "of": limits.of,
        "measure": MEASURES[limits.measure[k]],
        "target": limits.target[k],
        "best": limits.best[k],
    }
