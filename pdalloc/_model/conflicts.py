"""Quotas that cannot all be kept, in the user's words."""

import numpy as np

from pdalloc._engine.refusals import QuotaConflictError
from pdalloc._inputs.options import Size
from pdalloc._model.quotas import QuotaRows
from pdalloc._support.errors import InfeasibleError, at_least, at_most

# A message lists this many quotas: a small table's rows and columns.
_MOST_LISTED = 12


def conflict_in_words(
    conflict: QuotaConflictError, quotas: QuotaRows, size: Size | None, note: str, *, integer: bool
) -> InfeasibleError:
    """Say what conflicts, and the nearest value that works. A `note` on the cause comes first."""
    rows = conflict.quotas.tolist()
    listed = [f"- {quotas.describe(row)}" for row in rows[:_MOST_LISTED]]
    if len(rows) > _MOST_LISTED:
        listed.append(f"- and {len(rows) - _MOST_LISTED:,} more")
    advice = _advice(conflict, quotas, size)
    limits = quotas.limits
    exact = [quotas.subjects[k].of for k in rows if limits.least[k] == limits.most[k]]
    if integer and set(exact) - {"n"}:
        advice = (
            "Allow a range, since whole units seldom give an exact cost or number of respondents. "
            f"Failing that: {advice}"
        )
    return InfeasibleError("\n".join([_verdict(conflict, size), *listed, note + advice]))


def _verdict(conflict: QuotaConflictError, size: Size | None) -> str:
    these = "this quota" if len(conflict.quotas) == 1 else "these quotas"
    beside = ["the strata's bounds"]
    if conflict.with_limits:
        beside.append("the precision targets")
    if conflict.with_budget and size is not None:
        beside.append(size.describe())
    kept = f"{these} together with {' and '.join(beside)}"
    if conflict.proved:
        return f"No plan can keep {kept}:"
    return f"No plan was found, though one may exist that a greater effort= would find, for {kept}:"


def _advice(conflict: QuotaConflictError, quotas: QuotaRows, size: Size | None) -> str:
    if np.isnan(conflict.nearest):
        return "Loosen or drop one of them."
    # The nearest size is that for all the quotas, whichever of them show the conflict.
    unlisted = min(len(conflict.quotas), _MOST_LISTED) < len(quotas.subjects)
    aim = " to keep all the quotas" if unlisted else ""
    if conflict.change is not None:
        change = _change_of_quota(quotas, conflict.change, conflict.nearest)
    elif size is not None and size.budget is not None:
        change = f"Raise budget to at least {at_least(conflict.nearest + size.overhead, 12)}{aim}."
    elif size is not None and conflict.nearest < size.net:
        change = f"Lower n to {at_most(conflict.nearest, 12)}{aim}."
    else:
        change = f"Raise n to {at_least(conflict.nearest, 12)}{aim}."
    return (
        change if conflict.enough else f"{change} That settles these, but other conflicts remain."
    )


def _change_of_quota(quotas: QuotaRows, row: int, nearest: float) -> str:
    subject, least, most = quotas.subjects[row], quotas.limits.least[row], quotas.limits.most[row]
    which = f"the quota of {subject.of} {subject.where}"
    if sum((own.of, own.where) == (subject.of, subject.where) for own in quotas.subjects) > 1:
        which += f" [now {quotas.describe(row).removesuffix(subject.where).strip()}]"
    lower = nearest < least
    # A count between 0 and 1 would be refused as a share.
    if fraction := subject.of != "cost" and 0 < nearest < 1:
        nearest = 0 if lower else 1
    value = at_most(nearest) if lower else at_least(nearest)
    if least < most:
        return f"{'Lower min' if lower else 'Raise max'} to {value} in {which}."
    if at_most(nearest) == at_least(nearest) and not fraction:
        return f"Change {which} to exactly={value}."
    # No rounding of an exact value is safe, but a range that holds it is.
    low, high = (value, f"{most:.15g}") if lower else (f"{least:.15g}", value)
    return f"Change {which} to min={low} and max={high}."
